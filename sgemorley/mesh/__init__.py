"""Stage 2: the distributed mesh, its geometry and its named parts."""
