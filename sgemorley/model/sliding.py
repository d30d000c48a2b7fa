"""Sliding walls, as one constraint for each facet: no volume crosses the surface there.

Holding u·n at the ridges too, or all over a facet, would lock a polygon. A chord of a circle passes
no volume when the circle turns, but a triangle on a cylinder does. So in 3D the volume also counts
that passes the slivers between its edges and the surface. Neighbours' slivers cancel, which keeps a
uniform pressure exact.
"""

from collections.abc import Sequence

import numpy as np

from sgemorley.mesh.domain import Domain
from sgemorley.mesh.surface import fit_surface
from sgemorley.model.conditions import Sliding


class SlidingWalls:
    """The constraint is mean(u)·n + Σ slivers[k]·(mean of u on the ridge opposite corner k) = 0.

    Attributes:
        facets: Their positions in the boundary.
        exist: Whether any rank has one.
        normals: The smooth surface's normal at their centres.
        slivers: The slivers' vector areas over the facet's area, (facets, d, d).
        arms: From each facet's centre to those ridges' centres.
    """

    def __init__(self, domain: Domain, conditions: Sequence[Sliding]):
        boundary, dim = domain.boundary, domain.dim
        chosen = [domain.boundary_facets(condition.where) for condition in conditions]
        self.facets = facets = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *chosen]))
        self.exist, self.normals = bool(conditions), boundary.normals[facets]
        self.slivers, corners = np.zeros((len(facets), dim, dim)), boundary.corners[facets]
        self.arms = (boundary.centres[facets, None] - corners) / (dim - 1)
        if dim == 3 and self.exist:
            numbers = np.asarray(domain.geometry.mesh.geometry.input_global_indices)
            numbers, flat = numbers[boundary.vertices[facets]], self.normals
            self.normals, steps = fit_surface(domain.comm, numbers, corners, flat)
            # A sliver is a parabolic segment, and closes the gap between two neighbours.
            edges = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
            outward = np.sign(np.sum(np.cross(flat[:, None], edges) * self.arms, axis=2))
            areas = 2 / 3 * outward[..., None] * np.cross(steps, edges)
            self.slivers = -areas / boundary.areas[facets, None, None]
