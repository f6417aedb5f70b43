"""Evaluating the equations for an integrator: stages, array code, budgets and replays."""
