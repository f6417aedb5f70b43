"""The linear waves of an equilibrium, as eigenvalues of the linearised terms."""
