"""Where a mesh leaves its shape open, and by how much that could change the stress there."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from sgemorley.arrays import Floats, Mask
from sgemorley.mesh.shape import rules
from sgemorley.mesh.shape.skin import Skin

_NEAREST = 8  # facets, among which a point looks for those that reach it


class Risks:
    """The facets of a first mesh whose true shape is not certain.

    Args:
        is_loose: The facets that are taken as flat, although nothing shows that they are.
        doubts: Gives the angle by which the normals of each freeform facet may be wrong.
    """

    def __init__(self, skin: Skin, is_loose: Mask, doubts: Callable[[], Floats] | None = None):
        self._skin = skin
        self._doubts = doubts
        is_shallow = ~skin.is_coplanar & (skin.angles < rules.DOUBTFUL[1])
        self._bends = np.zeros(skin.count)
        np.maximum.at(self._bends, skin.links[is_shallow], skin.angles[is_shallow, None])
        self._bends *= is_loose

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
