"""Matrices and solves: one small protocol, on SciPy or on PETSc."""
