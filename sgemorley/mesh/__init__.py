"""Stage 1: meshes, their geometry and their named parts."""
