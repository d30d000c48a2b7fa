"""Finding points in a distributed mesh, in any unit of length."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx.geometry import bb_tree, compute_collisions_points

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.shape.shape import FREEFORM, Shape, bubbles
from sgemorley.parallel import (
    errors_on_every_rank,
    format_point,
    largest,
    reject_at,
    require_same,
    total,
)

_TOLERANCE = 1e-6  # in barycentric coordinates, since DOLFINx's own test is absolute
_MARGIN = 0.05  # of a curved facet's sag
_REACH = 2  # how far a true shape and its margin may leave the straight cell, in longest steps


class LocatedPoints:
    """Every pair of a point and an owned cell that holds it.

    Fields jump between cells, so a point on a facet or vertex belongs in equal shares to all the
    cells there. That keeps values independent of the numbering and the partition.

    Args:
        may_miss: Allow points outside the mesh, which then have no pair.

    Attributes:
        indices, cells, barycentric, shares: One entry for each pair.
        is_found: Whether each point has a pair on any rank.
    """

    def __init__(
        self, geometry: Geometry, points: Any, shape: Shape | None = None, may_miss: bool = False
    ):
        comm = geometry.comm
        with errors_on_every_rank(comm):
            points = _as_points(points, geometry.dim)
        self._comm = comm
        self.points = points
        geometry.require_unmoved()
        require_same(comm, points.tobytes(), "The points")
        if shape is not None and shape.is_curved:
            pairs = _curved_cells_holding(geometry, shape, points)
        else:
            pairs = cells_holding(geometry, points)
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
    indices, cells, barycentric = _cells_near(geometry, points, np.zeros(geometry.num_owned))
    inside = (barycentric > -_TOLERANCE).all(axis=1)
    return indices[inside], cells[inside], barycentric[inside]


def _curved_cells_holding(
    geometry: Geometry, shape: Shape, points: Floats
) -> tuple[Ints, Ints, Floats]:
    """Each pair of a point and an owned cell whose true shape holds it.

    The barycentric coordinates are those in the straight cell. A point in the sliver of a hole is
    in no true shape, and goes to the straight cells that hold it.
    """
    sags = np.linalg.norm(shape.steps[: geometry.num_owned], axis=2).max(axis=1)
    indices, cells, barycentric = _cells_near(geometry, points, _REACH * sags)
    in_straight = (barycentric > -_TOLERANCE).all(axis=1)
    in_curved = in_straight.copy()
    bent = sags[cells] > 0
    in_curved[bent] = _in_true_shape(geometry, shape, cells[bent], barycentric[bent])
    is_found = total(geometry.comm, np.bincount(indices[in_curved], minlength=len(points))) > 0
    inside = np.where(is_found[indices], in_curved, in_straight)
    return indices[inside], cells[inside], barycentric[inside]


def _in_true_shape(geometry: Geometry, shape: Shape, cells: Ints, barycentric: Floats) -> Mask:
    """Whether each cell's true shape holds the point with these coordinates."""
    steps = shape.steps[cells] @ geometry.gradients[cells].transpose(0, 2, 1)
    unbent = barycentric
    for _ in range(12):  # a fixed-point iteration inverts the quadratic map
        before = unbent
        unbent = barycentric - (bubbles(before.clip(0, 1))[:, None] @ steps)[:, 0]
    # A parabola is only close to the true curve.
    margins = _MARGIN * np.abs(steps).max(axis=1) * (shape.surfaces[cells] >= FREEFORM)
    margins += _TOLERANCE + np.abs(unbent - before).clip(0, 1e-3)
    return (unbent > -margins).all(axis=1)


def _cells_near(geometry: Geometry, points: Floats, reaches: Floats) -> tuple[Ints, Ints, Floats]:
    """Pairs of a point and an owned cell, among them all that lie within that cell's reach."""
    sizes = geometry.diameters[: geometry.num_owned]
    paddings = reaches + geometry.dim * _TOLERANCE * sizes
    # The points of a plane mesh are put in its plane, which may be a little uneven.
    levels = geometry.handle.x[:, geometry.dim :]
    paddings += np.abs(levels - levels[:1]).max(initial=0)
    in_space = np.hstack([points, np.tile(levels[:1].sum(axis=0), (len(points), 1))])
    pairs = [np.zeros((2, 0), dtype=np.int64)]
    for group in _padded_alike(paddings, sizes):
        tree = bb_tree(geometry.mesh, geometry.dim, entities=group, padding=paddings[group].max())
        found = compute_collisions_points(tree, in_space)
        of_points = np.repeat(np.arange(len(points)), np.diff(found.offsets))
        pairs.append(np.array([of_points, found.array]))
    indices, cells = np.hstack(pairs)
    offsets = points[indices] - geometry.centres[cells]
    # Axes: pair n, vertex v, coordinate i.
    barycentric = np.einsum("nvi,ni->nv", geometry.gradients[cells], offsets)
    return indices, cells, barycentric + 1 / (geometry.dim + 1)


def _padded_alike(paddings: Floats, sizes: Floats) -> Iterator[Ints]:
    """Split the cells into a few groups, each of which can bear its largest padding.

    DOLFINx pads all boxes of a tree alike. With the padding of a large cell, the boxes of all small
    cells would overlap, and each point among them would have to try them all.
    """
    bearable = np.maximum(2 * paddings, sizes / 4)
    cells = np.arange(len(sizes), dtype=np.int32)
    while len(cells):
        fits = bearable[cells] >= paddings[cells].max()
        yield cells[fits]
        cells = cells[~fits]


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
