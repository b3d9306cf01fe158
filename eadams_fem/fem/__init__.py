"""Meshes, assembly, boundary conditions and partitioning."""
