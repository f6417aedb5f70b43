"""The terms of the equations, one operator for each physical effect."""
