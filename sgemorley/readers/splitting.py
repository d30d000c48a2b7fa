"""The order of the nodes that decides how bricks, prisms and pyramids are split.

A face is cut from its first corner. In a solid, the nodes are ordered by their height along an
oblique direction. A translation keeps that order, so the opposite faces of a periodic cell are cut
alike, whatever the file's numbers are.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.raw import Elements
from sgemorley.readers.shapes import exposed_faces, faces_where, split

_DIRECTIONS = np.array(
    [
        np.roll(np.sqrt([0.13, 0.31, 0.56]), turn) * (x, y, 1)
        for turn, x, y in itertools.product(range(3), (1, -1), (1, -1))
    ]
)
_ROUNDING = 3e-4  # of the mesh's size, by which the coordinates of a periodic cell may be off


class Splitter(NamedTuple):
    """Splits the elements of one mesh, so that any two cut their common face alike.

    Attributes:
        order: The nodes, from the first to the last.
        ranks: The place of each node in that order.
        plane_points: The points of a plane mesh, whose order is that of their numbers.
    """

    order: Ints
    ranks: Ints
    plane_points: Floats | None = None

    def split(self, shape: str, corners: Ints) -> Ints:
        """The simplices that fill the elements."""
        return self.order[split(shape, self.ranks[corners], self.plane_points)]


def by_height(points: Floats, direction: Floats = _DIRECTIONS[0]) -> Splitter:
    """The splitter that orders the points along a direction."""
    order = np.argsort(np.sum(points * direction[: points.shape[1]], axis=1), kind="stable")
    return Splitter(order, np.argsort(order))


def splitter_for(solids: list[Elements], points: Floats) -> Splitter:
    """The splitter for the cells of a mesh."""
    if solids[0].dim == 2:
        return Splitter(np.arange(len(points)), np.arange(len(points)), points)
    if any(block.shape == "tetra" for block in solids):
        return by_height(points)  # as the polyhedra were split that these may come from
    exposed = map(faces_where, solids, exposed_faces(solids))
    quads = [face.corners for faces in exposed for face in faces if face.shape == "quad"]
    if not quads:
        return by_height(points)
    corners = points[np.vstack(quads)]
    return by_height(points, max(_DIRECTIONS, key=lambda direction: _merit(corners, direction)))


def _merit(quads: Floats, direction: Floats) -> tuple[float, float]:
    """First that no rounding could change a diagonal, and then that the diagonals are short."""
    size = np.ptp(quads, axis=(0, 1)).max()
    heights = quads @ direction
    leads = heights[:, 1::2].min(axis=1) - heights[:, ::2].min(axis=1)
    lengths = np.linalg.norm(quads[:, 2:] - quads[:, :2], axis=2)
    chosen = np.where(leads > 0, lengths[:, 0], lengths[:, 1])
    margin = np.abs(leads[leads != 0]).min(initial=_ROUNDING * size)  # collapsed faces may tie
    return float(margin), -round(chosen.sum() / max(lengths.sum(), 1e-300), 3)
