"""The boundary and the interfaces as one mesh of facets, which every rank holds whole."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sgemorley.arrays import Floats, Ints, Mask, diagonal_sums, outer
from sgemorley.mesh.shape import rules
from sgemorley.readers.raw import row_numbers


def facet_edge_ends(dim: int) -> Ints:
    """The corners of a facet's edges. In 3D, edge k is opposite corner k."""
    return np.array([[0, 1]] if dim == 2 else [[1, 2], [0, 2], [0, 1]])


def components(count: int, links: Ints) -> Ints:
    """The connected component of each of `count` things, given the pairs that are linked."""
    graph = csr_array((np.ones(len(links)), tuple(links.T)), (count, count))
    return connected_components(graph, directed=False)[1]


def padded(matrix: csr_array) -> Ints:
    """The columns of each row in rising order. A shorter row repeats its last."""
    matrix.sort_indices()
    lengths = np.diff(matrix.indptr)
    places = np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
    return matrix.indices[matrix.indptr[:-1, None] + places]


def unit_vectors(vectors: Floats) -> Floats:
    """The vectors along the last axis, scaled to length one. A zero vector stays zero."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


class Skin:
    """The facets of the boundary and the interfaces, and the links between neighbours.

    Args:
        numbers, corners: The numbers, (n, d), and coordinates, (n, d, d), of the facets' vertices.
        interfaces: Each facet's interface, or -1 on the boundary. Links stay within each of these.

    Attributes:
        vertices: Numbers that count from zero. Each interface, and the boundary, has its own.
        links, angles: The pairs of facets that share a ridge, and the angles between their normals.
        link_sides: For each link, d times each facet plus its corner that is opposite the ridge.
        planes: A number for each facet, which coplanar neighbours share.
    """

    def __init__(self, numbers: Ints, corners: Floats, normals: Floats, interfaces: Ints):
        self.corners = corners
        self.normals = normals
        count, dim = numbers.shape
        self.count = count
        self.dim = dim
        self.vertices = row_numbers(np.column_stack([numbers.ravel(), interfaces.repeat(dim)]))
        self.vertices = self.vertices.reshape(count, dim)
        self.centres = corners.mean(axis=1)
        self.ends = corners[:, facet_edge_ends(dim)]
        self.sizes = np.linalg.norm(np.diff(self.ends, axis=2)[:, :, 0], axis=2).max(axis=1)
        self.rounding = rules.ROUNDING * np.abs(corners).max()

        on_ridges = self.vertices[:, ::-1, None] if dim == 2 else self._edge_vertices()
        ridges = row_numbers(np.sort(on_ridges, axis=2).reshape(count * dim, -1))
        order = np.argsort(ridges, kind="stable")
        self.link_sides = order[np.bincount(ridges)[ridges[order]] == 2].reshape(-1, 2)
        self.links = self.link_sides // dim
        first, second = normals[self.links.T]
        self.angles = 2 * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=1) / 2, 1))
        noise = np.clip(self.rounding / self.sizes[self.links].min(axis=1) / 4, *rules.COPLANAR)
        self.is_coplanar = self.angles < noise
        self.is_bent = ~self.is_coplanar & (self.angles < rules.CORNER)
        self.planes = components(count, self.links[self.is_coplanar])

    @cached_property
    def in_flat_face(self) -> Mask:
        """The facets of planes that are flat on purpose, and no strip of a curved surface.

        In 2D that is any straight run of two facets. In 3D the plane must hold a vertex that no
        shallow bend touches, inside it or on a crease that runs across those bends.
        """
        if self.dim == 2:
            return np.bincount(self.planes)[self.planes] > 1
        is_inner = np.zeros(self.count * 3, dtype=bool)
        is_bend = np.zeros(self.count * 3, dtype=bool)
        is_inner[self.link_sides[self.is_coplanar]] = True
        is_bend[self.link_sides[self.is_bent]] = True
        tangents = np.diff(self.ends, axis=2).reshape(-1, 3)
        directions = outer(tangents / np.linalg.norm(tangents, axis=1, keepdims=True))
        planes = self.planes.repeat(3)
        bends = np.zeros((planes.max() + 1, 3, 3))
        np.add.at(bends, planes[is_bend], directions[is_bend])
        bends /= np.maximum(diagonal_sums(bends), 1)[:, None, None]
        # An edge of the plane's rim counts against its ends by how parallel it is to the bends.
        against = np.where(is_bend, 1.0, np.sum(directions * bends[planes], axis=(1, 2)))
        ends = row_numbers(np.column_stack([self._edge_vertices().ravel(), planes.repeat(2)]))
        is_witness = np.bincount(ends, (against * ~is_inner).repeat(2)) < 0.25
        return np.isin(self.planes, planes.repeat(2)[is_witness[ends]])

    @cached_property
    def at_inflection(self) -> Mask:
        """The facets of flat faces that only join a convex curve to a concave one.

        The two facets around a vertex at the inflection of a wave lie in one line.
        """
        is_bend = self.is_bent & self._are_alike
        bends = self.links[is_bend]
        bends = np.vstack([bends, bends[:, ::-1]])
        own, other = bends[self.in_flat_face[bends[:, 0]] & ~self.in_flat_face[bends[:, 1]]].T
        rises = np.sum((self.centres[other] - self.centres[own]) * self.normals[own], axis=1)
        found = np.isin(self.planes, self.planes[own[rises > 0]])
        found &= np.isin(self.planes, self.planes[own[rises < 0]])
        # Each facet must touch a bend, or else the face is more than two facets wide.
        touches = np.isin(self.vertices, self.vertices[other]).any(axis=1)
        return found & ~np.isin(self.planes, self.planes[~touches])

    def smooth_links(self, is_flat: Mask) -> Ints:
        """The links that may lie within one curved surface, given the facets that are on none."""
        kept = (self.is_coplanar | self.is_bent) & self._are_alike
        if self.dim == 3:  # in 2D, the fits beside a kink find it
            kept &= ~self._stand_out(kept)
        return self.links[kept & ~is_flat[self.links].any(axis=1)]

    def _stand_out(self, is_kept: Mask) -> Mask:
        """The links that bend far more than the kept ones nearby, as on a shallow crease."""
        angles = np.zeros((self.count, self.dim))
        angles.ravel()[self.link_sides] = (self.angles * is_kept)[:, None]
        others = 1 - np.eye(self.dim)
        # For each side of a facet: the largest angle at its other sides, and then behind those.
        beside = (angles[:, None] * others).max(axis=2).ravel()
        behind = angles.copy()
        across = self.link_sides[is_kept]
        behind.ravel()[across] = np.maximum(beside[across[:, ::-1]], self.angles[is_kept, None])
        nearby = (behind[:, None] * others).max(axis=2).ravel()[self.link_sides].max(axis=1)
        return (self.angles > rules.CREASE * nearby) & (nearby > rules.COPLANAR[1])

    @cached_property
    def _are_alike(self) -> Mask:
        """The links between planes of a similar size."""
        sides = self.corners[:, 1:] - self.corners[:, :1]
        areas = np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1)))
        sizes = np.sort(np.bincount(self.planes, areas)[self.planes[self.links]], axis=1)
        return sizes[:, 1] < rules.SIZE_JUMP * sizes[:, 0]

    def link_corners(self) -> Ints:
        """The corners that meet at each vertex of each link's ridge, (links, d - 1, 2).

        A corner is numbered as d times its facet plus its place there.
        """
        others = (self.link_sides[:, None] + np.arange(1, self.dim)[:, None]) % self.dim
        corners = self.dim * self.links[:, None] + others
        return np.take_along_axis(corners, self.vertices.ravel()[corners].argsort(axis=1), axis=1)

    def count_planes(self, facets: Ints) -> int:
        """The number of planes that some facets lie in."""
        return len(np.unique(self.planes[facets]))

    def _edge_vertices(self) -> Ints:
        return self.vertices[:, facet_edge_ends(3)]
