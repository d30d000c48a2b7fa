"""Meshing a geometry as a cell, with the same mesh on its opposite faces."""
