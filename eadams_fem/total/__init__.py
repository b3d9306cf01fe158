"""The total error, of mesh and time together, from a second run in a richer space."""
