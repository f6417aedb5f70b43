"""How f and the fields become numbers: the mesh, the bases, phase space and the state."""
