"""Finite element spaces, assembly and boundary conditions."""
