"""Explicit Runge-Kutta methods. They see a flat array and a right-hand side, nothing more."""
