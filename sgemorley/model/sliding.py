"""Sliding walls, as one constraint for each facet: no volume crosses the surface there.

Holding u·n at the ridges too, or all over a facet, would lock a polygon. A chord of a circle passes
no volume when the circle turns, but a triangle on a cylinder does. So in 3D the volume also counts
that passes the slivers between its edges and the surface. Neighbours' slivers cancel, which keeps a
uniform pressure exact.
"""

from collections.abc import Sequence

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.shape.shape import FREEFORM, Shape, facet_edges
from sgemorley.model.conditions import Sliding
from sgemorley.parallel import reject_at, sum_into


class SlidingWalls:
    """The facets of all Sliding conditions, each with the constraint

        mean(u)·n + Σ slivers[k]·(mean of u on the ridge opposite corner k) = 0.

    Args:
        curved: Whether the body is the true one, and not the polygon.

    Attributes:
        facets: The positions in the boundary of the facets that slide.
        exist: Whether any rank has such a facet.
        points, normals: For each facet, a point on the smooth surface and the normal there.
        slivers: The slivers' vector areas over the facet's area, (facets, d, d).
        arms: From each facet's centre to its ridges' centres.
    """

    def __init__(self, domain: Domain, conditions: Sequence[Sliding], shape: Shape, curved: bool):
        boundary = domain.boundary
        geometry = domain.geometry
        dim = domain.dim
        chosen = [domain.boundary_facets(condition.where) for condition in conditions]
        facets = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *chosen]))
        self.facets = facets
        self.exist = bool(conditions)
        self.normals = boundary.normals[facets]
        self.points = boundary.centres[facets]
        self.slivers = np.zeros((len(facets), dim, dim))
        self.arms = (self.points[:, None] - boundary.corners[facets]) / (dim - 1)
        if dim == 3 and self.exist and shape.is_curved:
            cells = boundary.cells[facets]
            sides = boundary.sides[facets]
            middles = (1 - np.eye(4))[sides, None] / 3
            self.normals = shape.normals(geometry.corners[cells], cells, sides, middles)[:, 0]
            self.points = self.points + shape.shifts(cells, middles)[:, 0]
            self.slivers = self._slivers(domain, shape, curved)

    def require_unmoved_by(self, mean_strain: Floats, domain: Domain) -> None:
        """Raise ValueError unless u = E x slides along the walls, as the periodic part does."""
        moves = domain.boundary.corners[self.facets] @ mean_strain
        through = np.abs(moves @ self.normals[..., None]).max(axis=(1, 2), initial=0)
        reject_at(
            domain.comm,
            self.points[through > 1e-9 * np.abs(mean_strain).max() * domain.geometry.length],
            "Sliding cannot be used with a mean strain of Periodic that moves its wall, as at "
            "{where}. Hold a flat wall with Displacement and its components.",
        )

    def _slivers(self, domain: Domain, shape: Shape, curved: bool) -> Floats:
        """The vector areas of the parabolic segments that close the gaps between neighbours."""
        boundary = domain.boundary
        geometry = domain.geometry
        facets = self.facets
        cells = boundary.cells[facets]
        sides = boundary.sides[facets]
        corners = boundary.corners[facets]
        own = (cells[:, None], facet_edges(3)[sides])
        # A polygon's plane wall needs slivers along its rim only where a curved wall meets it.
        numbers = geometry.entities(1)[own]
        is_curved = shape.surfaces[cells, sides] >= FREEFORM
        counts = sum_into(geometry.mesh.topology.index_map(1), numbers[is_curved], 1.0)
        steps = shape.steps[own] * (curved | (counts[numbers, None] > 0))
        edges = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
        outward = np.sum(np.cross(boundary.normals[facets, None], edges) * self.arms, axis=2)
        areas = 2 / 3 * np.sign(outward)[..., None] * np.cross(steps, edges)
        return -areas / boundary.areas[facets, None, None]
