"""The boundary facets of a rank's owned cells, with quadrature on them."""

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.geometry import Geometry, diameters, entity_vertices
from sgemorley.mesh.quadrature import entity_rule, simplex_rule

# High, because λ multiplies any error in the volume that prescribed displacements sweep.
DATA_DEGREE = 10


class Boundary:
    """Arrays over the boundary facets of the owned cells.

    Attributes:
        cells, sides: Each facet's cell, and its number within that cell.
        points: Barycentric quadrature points on each side of a cell, (d + 1, points, d + 1).
        weights: Quadrature weights, which sum to one.
    """

    def __init__(self, geometry: Geometry):
        dim = geometry.dim
        cells, sides = np.nonzero(geometry.is_exterior)
        self.cells = cells
        self.sides = sides
        local_vertices = entity_vertices(dim, dim - 1)[sides]
        self.facets = geometry.facets[cells, sides]
        self.vertices = geometry.vertices[cells[:, None], local_vertices]
        self.corners = geometry.corners[cells[:, None], local_vertices]
        self.centres = self.corners.mean(axis=1)
        self.diameters = diameters(self.corners)
        self.normals = geometry.normals[cells, sides]
        self.heights = geometry.heights[cells, sides]
        self.areas = geometry.areas[cells, sides]
        self.points, self.weights = entity_rule(dim, dim - 1, DATA_DEGREE)

    def arms(self, facets: Ints | slice = slice(None)) -> Floats:
        """The vectors from some facets' centres to their quadrature points, (facets, points, d)."""
        own = simplex_rule(self.corners.shape[1] - 1, DATA_DEGREE)[0]
        return own @ (self.corners[facets] - self.centres[facets, None])

    def __len__(self) -> int:
        return len(self.cells)
