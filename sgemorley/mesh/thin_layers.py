"""Finding points in curved layers whose cells are thinner than their sag.

The true shapes of such cells fold and overlap, so they cannot tell which layer holds a point. The
surfaces can. A point moves with the nearest surface that bounds its material and with the one
across from that, so that it keeps its share of the way between the two. Moved to the polygon, it
finds its cells. Moved to the shape that was solved on, it finds its values.
"""

from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.nearby import MARGIN, TOLERANCE, barycentric_in, cells_near
from sgemorley.mesh.shape.shape import FLAT, FREEFORM, Shape
from sgemorley.parallel import on_any_rank, total

_THIN = 0.25  # a cell's true shape can fold once a step exceeds this share of its height
_ACROSS = -0.5  # two surfaces face each other if the cosine between their normals is below this
_SLACK = 1e-3  # in barycentric coordinates, for a point that was moved along a face of the body


class LayerPoints(NamedTuple):
    """The points that lie near thin cells.

    Attributes:
        is_in_layer: Which of all points do.
        moves: From each point to its matching place in the solved shape. The others have zero.
        indices, cells: Each pair of such a point and an owned cell that holds it.
    """

    is_in_layer: Mask
    moves: Floats
    indices: Ints
    cells: Ints


class _Feet(NamedTuple):
    """Where some points stand on the true surface of a facet each.

    Attributes:
        distances, heights: From the foot, and above it along the facet's outward normal.
        sizes: The facet's longest edge. A point that is further away does not move with it.
        true_shifts, solved_shifts: From the flat facet to the two shapes, at the foot.
    """

    distances: Floats
    heights: Floats
    sizes: Floats
    normals: Floats
    true_shifts: Floats
    solved_shifts: Floats

    def nearest(self, geometry: Geometry, indices: Ints, allowed: Mask, count: int) -> "_Feet":
        """Each point's nearest allowed foot on any rank. Without one, its distance is infinite."""
        order = np.flatnonzero(allowed)[np.argsort(self.distances[allowed])]
        found, first = np.unique(indices[order], return_index=True)
        vectors = np.zeros(3 * geometry.dim)
        rows = np.tile([np.inf, 0, 1, *vectors], (count, 1))
        rows[found] = np.column_stack(self)[order[first]]
        of_ranks = np.array(geometry.comm.allgather(rows))
        rows = of_ranks[of_ranks[..., 0].argmin(axis=0), np.arange(count)]
        return _Feet(*rows[:, :3].T, *np.split(rows[:, 3:], 3, axis=1))


def in_thin_layers(geometry: Geometry, shape: Shape, solved: Shape, points: Floats) -> LayerPoints:
    """Find those of some points of the true shape that lie near thin cells."""
    owned = slice(geometry.num_owned)
    count = len(points)
    is_skin = shape.surfaces[owned] >= FLAT
    is_curved = shape.surfaces[owned] >= FREEFORM
    sags = _sags(geometry, shape, is_curved)
    is_shortened = (shape.steps[owned] != solved.steps[owned]).any(axis=(1, 2))
    is_thin = is_curved & (is_shortened[:, None] | (sags > _THIN * geometry.heights[owned]))
    if not on_any_rank(geometry.comm, is_thin):
        none = np.zeros(0, dtype=np.int64)
        return LayerPoints(np.zeros(count, dtype=bool), np.zeros(points.shape), none, none)

    reaches = geometry.diameters[owned] * is_skin.any(axis=1)
    indices, cells, _ = cells_near(geometry, points, reaches)
    pairs, sides = np.nonzero(is_skin[cells])
    indices = indices[pairs]
    cells = cells[pairs]
    feet = _feet(geometry, shape, solved, cells, sides, points[indices])
    is_near = feet.distances < feet.sizes
    margins = MARGIN * sags[cells, sides] * geometry.is_exterior[cells, sides]
    is_behind = is_near & (feet.heights <= margins + TOLERANCE * geometry.heights[cells, sides])
    first = feet.nearest(geometry, indices, is_behind & is_curved[cells, sides], count)
    is_across = np.sum(feet.normals * first.normals[indices], axis=1) < _ACROSS
    second = feet.nearest(geometry, indices, is_behind & is_across, count)
    thin_facets = np.bincount(indices[is_near & is_thin[cells, sides]], minlength=count)
    is_in_layer = (total(geometry.comm, thin_facets) > 0) & np.isfinite(first.distances)

    to_polygon, to_solved = _moves(first, second)
    chosen = np.flatnonzero(is_in_layer)
    indices, cells = _cells_nearly_holding(geometry, (points + to_polygon)[chosen])
    # In a thick body the fields of those cells hold at the point itself.
    is_moved = is_in_layer & np.isfinite(second.distances)
    return LayerPoints(is_in_layer, to_solved * is_moved[:, None], chosen[indices], cells)


def _sags(geometry: Geometry, shape: Shape, is_curved: Mask) -> Floats:
    """The largest step along the normal of each facet of the owned cells."""
    cells, sides = np.nonzero(is_curved)
    heights = shape.heights(cells, sides, geometry.normals[cells, sides])
    sags = np.zeros(is_curved.shape)
    sags[cells, sides] = np.abs(heights).max(axis=1)
    return sags


def _moves(first: _Feet, second: _Feet) -> tuple[Floats, Floats]:
    """The moves of points between two surfaces, to the polygon and to the solved shape."""
    beyond = first.heights.clip(0)  # a point within the margin goes onto the surface
    to_polygon = -beyond[:, None] * first.normals
    to_solved = to_polygon.copy()
    depths = (first.distances - beyond, second.distances)
    for foot, depth in zip((first, second), depths, strict=True):
        spans = (depths[0] + depths[1]).clip(TOLERANCE**2 * foot.sizes, foot.sizes)
        weights = (1 - depth / spans).clip(0, 1)[:, None]
        to_polygon -= weights * foot.true_shifts
        to_solved += weights * (foot.solved_shifts - foot.true_shifts)
    return to_polygon, to_solved


def _feet(
    geometry: Geometry, shape: Shape, solved: Shape, cells: Ints, sides: Ints, points: Floats
) -> _Feet:
    """Drop each point along a facet's normal onto its true surface, or else onto its rim."""
    normals = geometry.normals[cells, sides]
    shifts: Floats = np.zeros(points.shape)
    on_facet = np.arange(geometry.dim + 1) != sides[:, None]
    rises = (geometry.gradients[cells] @ normals[..., None])[..., 0]
    rises /= rises[~on_facet][:, None]
    for _ in range(6):  # a fixed-point iteration, since steps are short against their edges
        places = barycentric_in(geometry, cells, points - shifts)
        places = (places - places[~on_facet][:, None] * rises).clip(0)
        places = (places / places.sum(axis=1, keepdims=True))[:, None]
        shifts = shape.shifts(cells, places)[:, 0]
    offsets = points - shifts - (places @ geometry.corners[cells])[:, 0]
    vertices = entity_vertices(geometry.dim, geometry.dim - 1)[sides]
    corners = geometry.corners[cells[:, None], vertices]
    return _Feet(
        np.linalg.norm(offsets, axis=1),
        np.sum(offsets * normals, axis=1),
        np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1),
        normals,
        shifts,
        solved.shifts(cells, places)[:, 0],
    )


def _cells_nearly_holding(geometry: Geometry, points: Floats) -> tuple[Ints, Ints]:
    """Each pair of a point and an owned cell that holds it, or nearly does if none holds it."""
    reaches = _SLACK * geometry.diameters[: geometry.num_owned]
    indices, cells, barycentric = cells_near(geometry, points, reaches)
    least = barycentric.min(axis=1)
    counts = np.bincount(indices[least > -TOLERANCE], minlength=len(points))
    inside = least > -np.where(total(geometry.comm, counts) > 0, TOLERANCE, _SLACK)[indices]
    return indices[inside], cells[inside]
