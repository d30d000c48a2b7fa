"""Whether the boundary facets without a partner face a void, and so are free surfaces.

All ranks hold all these facets, and get the same answers.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.periodic.lattice import dual_vectors, extents
from sgemorley.mesh.points import cells_holding
from sgemorley.parallel import total

PARALLEL = 0.99  # the least cosine between the normals of one face
_FLUSH = 1e-3  # of a lattice vector, by which copies that touch may seem to stand apart
_FURTHEST = 8  # lattice vectors, beyond which no copy is looked for


class Facets(NamedTuple):
    """Boundary facets.

    Attributes:
        corners: The vertices, (facets, d, d).
        normals: The outward unit normals.
        tolerances: By how much each facet's vertices may miss those of its partner.
    """

    corners: Floats
    normals: Floats
    tolerances: Floats

    @property
    def centres(self) -> Floats:
        """The mean of each facet's vertices."""
        return self.corners.mean(axis=1)

    def some(self, rows: Ints | Mask) -> "Facets":
        """The facets in the given rows."""
        return Facets(self.corners[rows], self.normals[rows], self.tolerances[rows])


def face_a_solid(geometry: Geometry, lattice: Floats, facets: Facets) -> Mask:
    """Which facets have the material of a copy of the mesh in front of any part of them."""
    result = np.zeros(len(facets.normals), dtype=bool)
    if len(result) == 0:
        return result
    directions = np.vstack([np.eye(geometry.dim), dual_vectors(lattice)])
    low, high = extents(geometry, directions)
    margin = _FLUSH * (high - low)
    reaches = np.minimum(high - low + margin, _FURTHEST)[geometry.dim :].astype(np.int64)
    shifts = np.array(
        [s for s in itertools.product(*(range(-n, n + 1) for n in reaches)) if any(s)]
    )
    along = facets.corners @ directions.T
    least = low - margin - along.max(axis=1)
    most = high + margin - along.min(axis=1)
    centres = facets.centres
    tree = KDTree(centres)
    rows = []
    fronts = []
    for translation in shifts @ lattice:
        step = directions @ translation
        near = np.flatnonzero(((step > least) & (step < most)).all(axis=1))
        moved = facets.some(near)
        moved = moved._replace(corners=moved.corners + translation)
        first, second = _overlapping(moved, facets, tree)
        result[near[first]] = True
        result[second] = True
        rows.append(near)
        fronts.append(moved.centres + 2 * moved.tolerances[:, None] * moved.normals)
    inside = np.concatenate(rows)[cells_holding(geometry, np.vstack(fronts))[0]]
    return result | (total(geometry.comm, np.bincount(inside, minlength=len(result))) > 0)


def face_a_gap(paired: Facets, alone: Facets, translations: Floats) -> Mask:
    """Which of the lone facets lie on a flat face of the cell, and have no copy of the cell ahead.

    The cell is what those planes enclose that bound the mesh and have paired facets. Its copies
    leave no gaps if the lattice is right, whatever voids lie within them.
    """
    corners = np.concatenate([paired.corners, alone.corners])
    tolerance = paired.tolerances.max()
    centres = alone.centres
    on_a_face = np.zeros(len(centres), dtype=bool)
    in_copy = np.ones((len(centres), len(translations)), dtype=bool)
    for _ in range(14):  # no cell that fills space has more flat faces
        if len(paired.normals) == 0:
            break
        is_parallel = paired.normals @ paired.normals[0] > PARALLEL
        normal = paired.normals[is_parallel].mean(axis=0)  # the mean removes rounding
        normal /= np.linalg.norm(normal)
        top = (corners @ normal).max()
        if ((paired.corners @ normal).min(axis=1) > top - tolerance).any():
            is_flush = (alone.corners @ normal).min(axis=1) > top - tolerance
            on_a_face |= is_flush & (alone.normals @ normal > PARALLEL)
            in_copy &= np.add.outer(centres @ normal, translations @ normal) < top + tolerance
        paired = paired.some(~is_parallel)
    # A copy that slides along a face is not ahead of it.
    is_ahead = alone.normals @ translations.T < -2 * tolerance
    return on_a_face & ~(in_copy & is_ahead).any(axis=1)


def _overlapping(moved: Facets, fixed: Facets, tree: KDTree) -> tuple[Ints, Ints]:
    """The pairs of a moved and a fixed facet that lie face to face over some area.

    Of two such facets, the larger one finds the other. The tree holds the fixed ones' centres.
    """
    radii = np.linalg.norm(moved.corners - moved.centres[:, None], axis=2).max(axis=1)
    found = tree.query_ball_point(moved.centres, 2 * radii)
    first = np.repeat(np.arange(len(found)), list(map(len, found)))
    second = np.fromiter(itertools.chain.from_iterable(found), dtype=np.int64)
    is_opposed = np.sum(moved.normals[first] * fixed.normals[second], axis=1) < -PARALLEL
    first = first[is_opposed]
    second = second[is_opposed]
    one = moved.some(first)
    other = fixed.some(second)
    allowed = np.minimum(one.tolerances, other.tolerances)
    fits = np.abs(np.sum((other.centres - one.centres) * one.normals, axis=1)) < allowed
    # Two simplices in a plane are apart if a side of either one separates them.
    axes = np.concatenate([_side_normals(one), _side_normals(other)], axis=1).swapaxes(1, 2)
    a = one.corners @ axes
    b = other.corners @ axes
    shared = np.minimum(a.max(axis=1), b.max(axis=1)) - np.maximum(a.min(axis=1), b.min(axis=1))
    fits &= shared.min(axis=1) > allowed
    return first[fits], second[fits]


def _side_normals(facets: Facets) -> Floats:
    """The unit vectors that lie in each facet, and stand across its sides, (facets, d, d)."""
    vectors = facets.corners - np.roll(facets.corners, 1, axis=1)
    if vectors.shape[2] == 3:
        vectors = np.cross(vectors, facets.normals[:, None])
    return vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
