"""The error of the mesh."""
