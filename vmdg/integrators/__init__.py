"""Runge-Kutta methods. They see a flat array, a right-hand side and a solve, nothing more."""
