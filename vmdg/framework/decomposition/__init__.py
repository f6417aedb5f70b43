"""Sharing the cells among ranks: serial, an MPI Cartesian communicator, or a PETSc DMDA."""
