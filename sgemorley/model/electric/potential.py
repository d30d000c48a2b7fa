"""The nodes of the potential φ, which is continuous and quadratic in the dielectrics."""

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats, Mask
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.pieces import label_components
from sgemorley.mesh.shape.shape import facet_edges
from sgemorley.parallel import sum_into


class PotentialNodes:
    """The quadratic Lagrange nodes of the whole mesh. Only the dielectrics use theirs.

    Args:
        dielectric: Which cells carry a field.

    Attributes:
        of_cells: The local nodes of each cell, in the order of `lagrange_points`.
        shifts: The shift of each cell's nodes from their homes, (cells, nodes, m).
        on_facets: Which of a cell's nodes lie on each of its facets, (d + 1, nodes).
        pieces: The number of connected dielectrics, and each local node's number or else -1.
    """

    def __init__(self, geometry: Geometry, dielectric: Mask):
        self._geometry = geometry
        dim = geometry.dim
        dofmap = fem.functionspace(geometry.mesh, ("Lagrange", 2)).dofmap
        edges = dim + 1 + np.broadcast_to(facet_edges(dim), (dim + 1, dim))
        by_vertex = np.dstack([entity_vertices(dim, dim - 1), edges])
        glued = geometry.glued(dofmap.index_map, dofmap.list, by_vertex)
        self.index_map, self.of_cells, self.shifts = glued
        self.on_facets = lagrange_points(dim, 2).T < 1e-9
        own = self.of_cells[dielectric]
        self.is_used = sum_into(self.index_map, own, 1.0) > 0
        links = np.array([own.ravel(), own[:, 0].repeat(own.shape[1])])
        self.pieces = label_components(self.index_map, links, self.is_used)

    def of_facets(self, facets: Mask) -> Mask:
        """The used local nodes on some facets of the owned cells."""
        own = self.of_cells[: len(facets)][facets @ self.on_facets]
        return (sum_into(self.index_map, own, 1.0) > 0) & self.is_used

    def positions(self) -> Floats:
        """The position of each local node. A node on a seam gets that of any of its copies."""
        geometry = self._geometry
        result = np.zeros((len(self.is_used), geometry.dim))
        result[self.of_cells] = lagrange_points(geometry.dim, 2) @ geometry.corners
        return result
