"""The parts of straight or curved simplices that lie on one side of a plane."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.shape.shape import bubbles

# The share of its bend that a simplex's parts may keep, by its dimension.
_STRAIGHT = {1: 1e-4, 2: 4e-3, 3: 5e-2}
_MOST_BISECTIONS = 12


class Parts(NamedTuple):
    """Small simplices within larger ones.

    Attributes:
        parents: The larger simplex of each part.
        vertices: The part's vertices in that, in barycentric coordinates.
        shares: The part's share of its size.
    """

    parents: Ints
    vertices: Floats
    shares: Floats

    @classmethod
    def whole(cls, count: int, size: int) -> "Parts":
        """Each of some simplices with `size` vertices as its own only part."""
        return cls(np.arange(count), np.tile(np.eye(size), (count, 1, 1)), np.ones(count))


def positive_parts(heights: Floats) -> Parts:
    """Cut some simplices into smaller ones, and keep those on which a linear height is positive."""
    count, size = heights.shape
    parents, vertices, shares = Parts.whole(count, size)
    # Each edge is split where it crosses zero. A new vertex has no height, so one pass is enough.
    for a, b in combinations(range(size), 2):
        cut = np.flatnonzero(np.sign(heights[:, a]) * np.sign(heights[:, b]) < 0)
        t = heights[cut, a] / (heights[cut, a] - heights[cut, b])
        crossing = (1 - t[:, None]) * vertices[cut, a] + t[:, None] * vertices[cut, b]
        copies = len(parents) + np.arange(len(cut))
        rows = np.concatenate([np.arange(len(parents)), cut])
        parents, vertices, shares, heights = (x[rows] for x in (parents, vertices, shares, heights))
        for parts, end, share in ((cut, b, t), (copies, a, 1 - t)):
            vertices[parts, end] = crossing
            heights[parts, end] = 0
            shares[parts] *= share
    kept = (heights > 0).any(axis=1)
    return Parts(parents[kept], vertices[kept], shares[kept])


def curved_positive_parts(heights: Floats, bends: Floats) -> Parts:
    """The parts of some simplices on which a quadratic height is positive.

    Where the height may change its sign, a simplex is bisected until the height is nearly linear.

    Args:
        heights, bends: The height at the vertices, and its excess at the edges' middles.
    """
    count, size = heights.shape
    ends = entity_vertices(size - 1, 1)
    allowed = _STRAIGHT[size - 1] * np.abs(bends).max(axis=1)
    parents, vertices, shares = Parts.whole(count, size)

    def at(points: Floats) -> Floats:
        linear = points @ heights[parents, :, None]
        return (linear + bubbles(points) @ bends[parents, :, None])[..., 0]

    for _ in range(_MOST_BISECTIONS):
        own = at(vertices)
        middles = vertices[:, ends].mean(axis=2)
        left = at(middles) - own[:, ends].mean(axis=2)
        cut = np.flatnonzero(may_cross(own, left) & (np.abs(left).max(axis=1) > allowed[parents]))
        edges = np.abs(left[cut]).argmax(axis=1)
        copies = len(parents) + np.arange(len(cut))
        shares[cut] /= 2
        rows = np.concatenate([np.arange(len(parents)), cut])
        parents, vertices, shares = (x[rows] for x in (parents, vertices, shares))
        vertices[cut, ends[edges, 0]] = vertices[copies, ends[edges, 1]] = middles[cut, edges]
    pieces, within, of_pieces = positive_parts(at(vertices))
    return Parts(parents[pieces], within @ vertices[pieces], of_pieces * shares[pieces])


def may_cross(heights: Floats, bends: Floats) -> Mask:
    """Whether a height is not linear and may change its sign, from its Bernstein coefficients.

    Args:
        heights, bends: The height at the vertices, and its excess at the edges' middles.
    """
    a, b = entity_vertices(heights.shape[1] - 1, 1).T
    bounds = np.hstack([heights, (heights[:, a] + heights[:, b]) / 2 + 2 * bends])
    return bends.any(axis=1) & (bounds.min(axis=1) <= 0) & (bounds.max(axis=1) >= 0)
