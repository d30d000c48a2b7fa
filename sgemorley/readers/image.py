"""From an image to simplices. A pixel counts as a voxel too.

Voxels are bonded by their faces alone. All voxels are cut alike, around the diagonal from their
lowest corner to their highest, so a periodic image has the same mesh wherever it is cut.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.readers.dialects import IMAGE
from sgemorley.readers.raw import RawMesh, rows_by_value


class Image(NamedTuple):
    """Which voxels are solid, and along which axes the last layer is next to the first."""

    is_solid: Mask
    wraps: tuple[bool, ...]

    def neighbours(self, step: Ints) -> Ints:
        """For each solid voxel, the number of the solid voxel at that step from it, or -1."""
        shape = self.is_solid.shape
        numbers = np.where(self.is_solid, np.cumsum(self.is_solid).reshape(shape) - 1, -1)
        places = np.argwhere(self.is_solid) + step
        exists = (((places >= 0) & (places < shape)) | self.wraps).all(axis=1)
        return np.where(exists, numbers[tuple((places % shape).T)], -1)


def largest_piece(image: Image) -> tuple[Image, int]:
    """The image with only its largest piece, and the number of other pieces."""
    links = []
    for step in np.eye(len(image.wraps), dtype=np.int64):
        others = image.neighbours(step)
        links.append(np.array([np.arange(len(others)), others])[:, others >= 0])
    labels = _components(len(others), links)
    sizes = np.bincount(labels)
    is_solid = image.is_solid.copy()
    is_solid[image.is_solid] = labels == sizes.argmax()
    return image._replace(is_solid=is_solid), len(sizes) - 1


def hinges(image: Image) -> Iterator[tuple[Ints, Ints]]:
    """The voxels that touch another at a ridge alone, which is an edge, or in 2D a corner.

    Each ridge is listed for one of its two voxels.

    Yields:
        For each ridge of a voxel, the numbers of its corners, and the voxels with a hinge there.
    """
    steps = np.eye(len(image.wraps), dtype=np.int64)
    offsets = _corner_offsets(len(steps))
    for (i, j), sign in itertools.product(itertools.combinations(range(len(steps)), 2), (1, -1)):
        is_hinge = image.neighbours(steps[i] + sign * steps[j]) >= 0
        is_hinge &= (image.neighbours(steps[i]) < 0) & (image.neighbours(sign * steps[j]) < 0)
        corners = (offsets[:, i] == 1) & (offsets[:, j] == (sign > 0))
        yield np.flatnonzero(corners), np.flatnonzero(is_hinge)


def as_mesh(image: Image, tags: Ints, spacing: Floats) -> RawMesh:
    """The mesh of the solid voxels, given a tag for each. No ridge joins two voxels by itself."""
    dim = len(spacing)
    nodes = _corner_nodes(image)
    points = np.zeros((nodes.max() + 1, dim))
    points[nodes] = (np.argwhere(image.is_solid)[:, None] + _corner_offsets(dim)) * spacing
    # Each simplex is a path along the axes, from the lowest corner to the highest.
    paths = np.cumsum(
        [(0, *order) for order in itertools.permutations(2 ** np.arange(dim))], axis=1
    )
    cells = nodes[:, paths].reshape(-1, dim + 1)
    voxels = np.arange(len(nodes)).repeat(len(paths))
    if dim == 3:
        # An edge is known by its ends, which other voxels may join. So one side gets a middle node.
        for corners, hinged in hinges(image):
            ends = np.full((len(nodes), 2), -1)
            ends[hinged] = nodes[hinged][:, corners]
            middles = np.full(len(nodes), -1)
            middles[hinged] = len(points) + np.arange(len(hinged))
            points = np.vstack([points, points[ends[hinged]].mean(axis=1)])
            cells, parents = _bisected(cells, ends[voxels], middles[voxels])
            voxels = voxels[parents]
    groups = {(dim, tag): cells[rows] for tag, rows in rows_by_value(tags[voxels]).items()}
    no_curves = (np.zeros((0, 2, dim)), np.zeros((0, dim)))  # so that none is fitted to the steps
    raw = RawMesh(points, cells, groups, curves=no_curves, dialect=IMAGE)
    if any(image.wraps):
        raw.lattice = np.diag(spacing * image.is_solid.shape)[list(image.wraps)]
    return raw


def _corner_offsets(dim: int) -> Ints:
    """The corners of a voxel. Bit k of a corner's number is its offset along the axis k."""
    return np.arange(2**dim)[:, None] >> np.arange(dim) & 1


def _corner_nodes(image: Image) -> Ints:
    """The node at each corner of each solid voxel. Only a chain of shared faces shares a node."""
    dim = len(image.wraps)
    unwrapped = image._replace(wraps=(False,) * dim)
    corners = np.arange(image.is_solid.sum() * 2**dim).reshape(-1, 2**dim)
    links = []
    for step in np.eye(dim, dtype=np.int64):
        others = unwrapped.neighbours(step)
        is_high = _corner_offsets(dim) @ step == 1
        pairs = [corners[others >= 0][:, is_high], corners[others[others >= 0]][:, ~is_high]]
        links.append(np.reshape(pairs, (2, -1)))
    return _components(corners.size, links).reshape(corners.shape)


def _bisected(cells: Ints, ends: Ints, middles: Ints) -> tuple[Ints, Ints]:
    """Cut each cell that has the edge in its row. Returns the new cells, and each one's parent."""
    at_first = cells == ends[:, :1]
    at_second = cells == ends[:, 1:]
    is_cut = at_first.any(axis=1) & at_second.any(axis=1)
    halves = [np.where(at_end, middles[:, None], cells)[is_cut] for at_end in (at_first, at_second)]
    parents = np.concatenate([np.flatnonzero(~is_cut), np.tile(np.flatnonzero(is_cut), 2)])
    return np.vstack([cells[~is_cut], *halves]), parents


def _components(size: int, links: list[Ints]) -> Ints:
    pairs = np.hstack(links)
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)
