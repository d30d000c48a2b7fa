"""The zones in which fields are continuous, and so may be averaged at the vertices."""

import numpy as np

from sgemorley.arrays import Ints, Mask, outer
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import sum_into


def sides_of_sheets(geometry: Geometry, sheets: Mask) -> Ints:
    """For each vertex of each cell, 1 if the cell lies above a charged sheet there, and else 0."""
    owned = slice(geometry.num_owned)
    on_facet = 1 - np.eye(geometry.dim + 1)
    squares = sheets[owned, :, None, None] * outer(geometry.normals[owned])
    # Axes: cell c, vertex v, facet f, coordinates i and j.
    by_vertex = np.einsum("vf,cfij->cvij", on_facet, squares)
    sums = sum_into(geometry.vertex_map, geometry.vertices[owned], by_vertex)
    # The facets' normals have no common sign, but the main direction of Σ n ⊗ n needs none.
    on_sheet = sums.any(axis=(1, 2))
    normals = np.zeros((len(sums), geometry.dim))
    normals[on_sheet] = np.linalg.eigh(sums[on_sheet])[1][..., -1]
    arms = geometry.centres[:, None] - geometry.corners
    return (np.sum(arms * normals[geometry.vertices], axis=2) > 0).astype(np.int64)
