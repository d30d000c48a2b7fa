"""The estimate of the error of the largest von Mises stress.

A cell's *doubt* is the error that its stress may have at a point: a multiple of its mean error, and
the height of any layer that it cannot show. The true peak may lie in any cell that comes within its
doubt of the computed one.
"""

import numpy as np

from sgemorley.arrays import Floats, Mask, diagonal_sums
from sgemorley.mesh.fields import at_vertices, vertex_means
from sgemorley.mesh.shape.shape import FREEFORM
from sgemorley.parallel import largest, largest_into, on_any_rank, sum_into
from sgemorley.results.body import Body
from sgemorley.results.estimate import squared_errors
from sgemorley.results.quantities import top_point, von_mises
from sgemorley.schemes.interface import Fields

_POINTWISE = {2: 2.0, 3: 1.0}  # a vertex's error over its cell's mean one, by measurement
# On a smooth free surface in 3D the mean at a vertex is far better than its cells, and errors far
# away count for less. Both numbers are measured on balls, grooves and holes.
_POINTWISE_IF_SMOOTH = 0.4
_FAR_IF_SMOOTH = 0.5
_POINTWISE_ON_CREASE = 2.0  # few cells meet at the edge of a curved surface, as where holes cross
_ALIGNED = 0.9  # the least length of the mean normal at a smooth vertex
_LEAST_RATIO = {2: 0.2, 3: 0.4}  # of a new size to the old, since the doubts are rough
_SPREAD = {2: 3, 3: 1}  # the layers of cells over which a wish for a smaller size spreads
_FADING = 0.7  # the part of a wish that reaches the next layer


class PeakError:
    """The doubts of the owned cells, relative to the peak.

    Attributes:
        estimate: The relative error of the peak.
        far_share: The share of the stress's relative L² error that may show in the peak.
    """

    def __init__(self, body: Body, fields: Fields):
        geometry = body.domain.geometry
        self._geometry = geometry
        owned = slice(geometry.num_owned)
        values = von_mises(vertex_means(geometry, at_vertices(fields.stress), body.zones))[owned]
        # A body under pure pressure has no von Mises stress, but for round-off.
        floor = max(1e-6 * largest(geometry.comm, np.abs(fields.stress)), 1e-300)
        peak = max(largest(geometry.comm, values), floor)
        means = np.sqrt(squared_errors(body, fields) / geometry.volumes[owned])
        is_smooth, is_rough, on_crease = _surface_vertices(body, fields)
        on_smooth_surface = is_smooth.any(axis=1) & ~is_rough.any(axis=1)
        factors = np.where(on_smooth_surface, _POINTWISE_IF_SMOOTH, _POINTWISE[geometry.dim])
        factors[on_crease.any(axis=1)] = _POINTWISE_ON_CREASE
        self._doubts = (factors * means + fields.hidden_peaks) / peak
        self._margins = 1 - values / peak
        has_smooth_peak = on_any_rank(geometry.comm, is_smooth & (self._margins < 1e-9))
        self.far_share = _FAR_IF_SMOOTH if has_smooth_peak else 1.0
        self.estimate = largest(geometry.comm, self._doubts - self._margins.min(axis=1))

    def roughest_point(self) -> Floats:
        """The vertex with the most doubt around it. A singular one need not have the peak."""
        geometry = self._geometry
        owned = slice(self._geometry.num_owned)
        sums = sum_into(geometry.vertex_map, geometry.vertices[owned].T, self._doubts[None] ** 2)
        return top_point(geometry, sums[geometry.vertices[owned]], geometry.corners[owned])

    def size_ratios(self, target: float) -> Floats:
        """New sizes over old ones at the owned cells' vertices, to reach a target estimate."""
        geometry = self._geometry
        allowed = target + self._margins / 2
        ratios = np.sqrt(allowed / np.maximum(self._doubts[:, None], 1e-12))
        ratios = np.maximum(ratios, _LEAST_RATIO[geometry.dim])
        # A coarse cell spoils the stress in its neighbours, so each wish spreads over a few cells.
        vertices = geometry.vertices[: geometry.num_owned]
        for _ in range(_SPREAD[geometry.dim]):
            wishes = np.maximum(-np.log(ratios.min(axis=1, keepdims=True)), 0)
            around = largest_into(geometry.vertex_map, vertices, wishes)[vertices]
            ratios = np.minimum(ratios, np.exp(-_FADING * around))
        return ratios


def _surface_vertices(body: Body, fields: Fields) -> tuple[Mask, Mask, Mask]:
    """The smooth, the rough and the creased vertices of the owned cells, on a curved part in 3D.

    A smooth vertex lies within a free curved surface, and a creased one on a sharp edge of it. A
    rough vertex lies on any sharp edge, a support or an interface. A plane that holds one direction
    is taken as a mirror, and does not count.
    """
    geometry = body.domain.geometry
    boundary = body.domain.boundary
    vertices = geometry.vertices[: geometry.num_owned]
    if geometry.dim == 2 or not body.shape.is_curved or fields.applied is None:
        none = np.zeros(vertices.shape, dtype=bool)
        return none, none, none
    num_held = np.rint(diagonal_sums(fields.applied.held_values))
    is_curved = body.shape.surfaces[boundary.cells, boundary.sides] >= FREEFORM
    is_free = num_held == 0
    is_support = (num_held > 1) | (is_curved & ~is_free)
    rows = np.column_stack([boundary.normals * is_free[:, None], is_free, is_curved, is_support])
    sums = sum_into(geometry.vertex_map, boundary.vertices, rows[:, None].repeat(3, axis=1))
    free, curved, supports = sums[:, 3:].T
    zones = 1.0 * body.zones[: len(vertices)]
    highest = largest_into(geometry.vertex_map, vertices, zones)
    on_interface = highest != -largest_into(geometry.vertex_map, vertices, -zones)
    on_crease = np.linalg.norm(sums[:, :3], axis=1) < _ALIGNED * free
    is_rough = on_crease | on_interface | (supports > 0)
    is_smooth = (curved > 0) & ~is_rough
    return is_smooth[vertices], is_rough[vertices], ((curved > 0) & on_crease)[vertices]
