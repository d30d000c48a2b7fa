"""The distributed mesh, its geometry and its named parts."""
