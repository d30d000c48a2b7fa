"""Where a mesh leaves its shape open, and by how much that could change the stress there."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from sgemorley.arrays import Floats, Mask
from sgemorley.mesh.shape import rules
from sgemorley.mesh.shape.skin import Skin

_NEAREST = 8  # facets, among which a point looks for those that reach it


def open_bends(skin: Skin, is_curved: Mask) -> Floats:
    """The largest bend at each facet that is taken as flat, although nothing shows that it is."""
    limits = np.where(is_curved[skin.links].any(axis=1), rules.TIP, rules.DOUBTFUL[1])
    is_open = ~skin.is_coplanar & (skin.angles < limits)
    bends = np.zeros(skin.count)
    np.maximum.at(bends, skin.links[is_open], skin.angles[is_open, None])
    return bends * (~is_curved & ~skin.in_flat_face)


class Risks:
    """The facets of a first mesh whose true shape is not certain.

    Args:
        bends: For each facet, the angle of a bend beside it that may stand for a curve.
        doubts: Gives the angle by which the normals of each freeform facet may be wrong.
    """

    def __init__(self, skin: Skin, bends: Floats, doubts: Callable[[], Floats] | None = None):
        self._skin = skin
        self._doubts = doubts
        self._bends = bends

    @property
    def exist(self) -> bool:
        """Whether any facet may be in doubt."""
        return self._doubts is not None or bool(self._bends.any())

    def at(self, points: Floats) -> Floats:
        """The share by which the stress at each point could differ on another likely shape."""
        shares = rules.STRESS_PER_BEND * self._bends
        if self._doubts is not None:
            shares = np.maximum(shares, rules.STRESS_PER_TILT * self._doubts())
        facets = np.flatnonzero(shares)
        if len(facets) == 0:
            return np.zeros(len(points))
        ranks = 1 + np.arange(min(_NEAREST, len(facets)))
        distances, nearest = KDTree(self._skin.centres[facets]).query(points, ranks)
        is_near = distances < rules.REACH * self._skin.sizes[facets[nearest]]
        return np.max(shares[facets[nearest]] * is_near, axis=1)
