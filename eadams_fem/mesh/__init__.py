"""Reading, making, partitioning and refining meshes."""
