"""The cells near some points, in any unit of length."""

from collections.abc import Iterator

import numpy as np
from dolfinx.geometry import bb_tree, compute_collisions_points

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.geometry import Geometry

TOLERANCE = 1e-6  # in barycentric coordinates, since DOLFINx's own test is absolute
MARGIN = 0.05  # of a curved facet's sag, since a parabola is only close to the true curve


def barycentric_in(geometry: Geometry, cells: Ints, points: Floats) -> Floats:
    """The barycentric coordinates of each point in its straight cell."""
    offsets = points - geometry.centres[cells]
    # Axes: pair n, vertex v, coordinate i.
    return np.einsum("nvi,ni->nv", geometry.gradients[cells], offsets) + 1 / (geometry.dim + 1)


def cells_near(geometry: Geometry, points: Floats, reaches: Floats) -> tuple[Ints, Ints, Floats]:
    """Pairs of a point and an owned cell, among them all that lie within that cell's reach."""
    sizes = geometry.diameters[: geometry.num_owned]
    paddings = reaches + geometry.dim * TOLERANCE * sizes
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
    return indices, cells, barycentric_in(geometry, cells, points[indices])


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
