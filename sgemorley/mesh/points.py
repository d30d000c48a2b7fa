"""Finding the user's points in a distributed mesh, and on its true shape."""

from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.nearby import MARGIN, TOLERANCE, barycentric_in, cells_near
from sgemorley.mesh.shape.shape import FREEFORM, Shape, bubbles
from sgemorley.mesh.thin_layers import in_thin_layers
from sgemorley.parallel import (
    errors_on_every_rank,
    format_point,
    largest,
    reject_at,
    require_same,
    total,
)

_REACH = 2  # how far a true shape and its margin may leave the straight cell, in longest steps


class LocatedPoints:
    """Every pair of a point and an owned cell that holds it.

    Fields jump between cells, so a point on a facet or vertex belongs in equal shares to all the
    cells there. That keeps values independent of the numbering and the partition.

    Args:
        shape: The true shape, in which the points are given.
        solved: The shape that the fields were solved on, if its steps may be shorter.
        may_miss: Allow points outside the mesh, which then have no pair.

    Attributes:
        indices, cells, barycentric, shares: One entry for each pair.
        is_found: Whether each point has a pair on any rank.
        moves: From each point to its matching place in the solved shape.
    """

    def __init__(
        self,
        geometry: Geometry,
        points: Any,
        shape: Shape | None = None,
        solved: Shape | None = None,
        may_miss: bool = False,
    ):
        comm = geometry.comm
        with errors_on_every_rank(comm):
            points = _as_points(points, geometry.dim)
        self._comm = comm
        self.points = points
        geometry.require_unmoved()
        require_same(comm, points.tobytes(), "The points")
        if shape is not None and shape.is_curved:
            pairs, self.moves = _on_curved_part(geometry, shape, solved or shape, points)
        else:
            pairs = cells_holding(geometry, points)
            self.moves = np.zeros(points.shape)
        self.indices, self.cells, self.barycentric = pairs
        counts = total(comm, np.bincount(self.indices, minlength=len(points)))
        self.may_miss = may_miss
        self.is_found = counts > 0
        reject_at(
            comm,
            points[~(self.is_found | may_miss)],
            "The point {where} is outside the mesh. Check its unit. If it lies on a curve that was "
            "not taken as one, move it inside the straight facets.",
        )
        self.shares = 1 / counts[self.indices]

    def average(self, values: Floats) -> Floats:
        """Each point's mean of the values of its pairs, on every rank."""
        sums = np.zeros((len(self.points), *values.shape[1:]))
        shares = np.expand_dims(self.shares, tuple(range(1, values.ndim)))
        np.add.at(sums, self.indices, shares * values)
        return total(self._comm, sums)


def cells_holding(geometry: Geometry, points: Floats) -> tuple[Ints, Ints, Floats]:
    """Each pair of a point and an owned cell that holds it, and its barycentric coordinates."""
    indices, cells, barycentric = cells_near(geometry, points, np.zeros(geometry.num_owned))
    inside = (barycentric > -TOLERANCE).all(axis=1)
    return indices[inside], cells[inside], barycentric[inside]


def _on_curved_part(
    geometry: Geometry, shape: Shape, solved: Shape, points: Floats
) -> tuple[tuple[Ints, Ints, Floats], Floats]:
    """The pairs of points and cells with their barycentric coordinates, and the points' moves."""
    layers = in_thin_layers(geometry, shape, solved, points)
    others = np.flatnonzero(~layers.is_in_layer)
    indices, cells = _curved_cells_holding(geometry, shape, points[others])
    indices = np.concatenate([others[indices], layers.indices])
    cells = np.concatenate([cells, layers.cells])
    barycentric = barycentric_in(geometry, cells, (points + layers.moves)[indices])
    return (indices, cells, barycentric), layers.moves


def _curved_cells_holding(geometry: Geometry, shape: Shape, points: Floats) -> tuple[Ints, Ints]:
    """Each pair of a point and an owned cell whose true shape holds it.

    A point in the sliver of a hole is in no true shape, and goes to its straight cells.
    """
    sags = np.linalg.norm(shape.steps[: geometry.num_owned], axis=2).max(axis=1)
    indices, cells, barycentric = cells_near(geometry, points, _REACH * sags)
    in_straight = (barycentric > -TOLERANCE).all(axis=1)
    in_curved = in_straight.copy()
    bent = sags[cells] > 0
    in_curved[bent] = _in_true_shape(geometry, shape, cells[bent], barycentric[bent])
    is_found = total(geometry.comm, np.bincount(indices[in_curved], minlength=len(points))) > 0
    inside = np.where(is_found[indices], in_curved, in_straight)
    return indices[inside], cells[inside]


def _in_true_shape(geometry: Geometry, shape: Shape, cells: Ints, barycentric: Floats) -> Mask:
    """Whether each cell's true shape holds the point with these coordinates."""
    steps = shape.steps[cells] @ geometry.gradients[cells].transpose(0, 2, 1)
    unbent = barycentric
    for _ in range(12):  # a fixed-point iteration inverts the quadratic map
        before = unbent
        unbent = barycentric - (bubbles(before.clip(0, 1))[:, None] @ steps)[:, 0]
    margins = MARGIN * np.abs(steps).max(axis=1) * (shape.surfaces[cells] >= FREEFORM)
    margins += TOLERANCE + np.abs(unbent - before).clip(0, 1e-3)
    return (unbent > -margins).all(axis=1)


def one_point(geometry: Geometry, point: Any) -> Floats:
    """The user's point as an array, (d,), checked to be the same on every rank."""
    with errors_on_every_rank(geometry.comm):
        if len(points := _as_points(point, geometry.dim)) != 1:
            raise ValueError(f"Expected one point, not {len(points)}.")
    require_same(geometry.comm, points.tobytes(), "The points")
    return points[0]


def vertex_at(geometry: Geometry, where: Any) -> Mask:
    """Which vertices of the owned cells lie at a point."""
    comm = geometry.comm
    owned = slice(geometry.num_owned)
    point = one_point(geometry, where)
    distances = np.linalg.norm(geometry.corners[owned] - point, axis=2)
    least = -largest(comm, -distances)
    nearest = distances == least
    reject_at(
        comm,
        geometry.corners[owned][nearest & (distances > 1e-3 * geometry.diameters[owned, None])],
        f"The mesh has no vertex at {format_point(point)}. The nearest is at {{where}}.",
    )
    return nearest


def _as_points(points: Any, dim: int) -> Floats:
    try:
        array = np.atleast_2d(np.asarray(points, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise ValueError(f"Points must be numbers in an array of shape (n, {dim}).") from error
    if array.size == 0:
        return np.zeros((0, dim))
    if array.ndim == 2 and array.shape[1] == 3 and not array[:, dim:].any():
        array = array[:, :dim]  # DOLFINx pads plane coordinates with zeros
    if array.ndim != 2 or array.shape[1] != dim:
        raise ValueError(f"Points must have shape (n, {dim}), not {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError("A point has a coordinate that is NaN or infinite. Give finite points.")
    return array
