"""The triangles that show a field."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.geometry import entity_vertices


def visible_triangles(domain: Domain, values: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """The owned cells in 2D and the boundary facets in 3D, shifted, with their corners' values.

    A Lagrange element lists its vertices first, and a constant serves all of them.
    """
    geometry, boundary, count = domain.geometry, domain.boundary, domain.dim + 1
    corners = geometry.corners + shifts[:, :count]
    values = np.broadcast_to(values[:, :count], corners.shape[:2])
    if domain.dim == 2:
        return corners[: geometry.num_owned], values[: geometry.num_owned]
    local, sides = entity_vertices(3, 2)[boundary.sides], np.diff(boundary.corners, axis=1)
    clockwise = np.sum(np.cross(sides[:, 0], sides[:, 1]) * boundary.normals, axis=1) < 0
    local = np.where(clockwise[:, None], local[:, ::-1], local)
    return corners[boundary.cells[:, None], local], values[boundary.cells[:, None], local]
