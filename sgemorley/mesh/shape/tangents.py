"""The tangent planes of a freeform surface, and the creases at which they jump.

The parabolas of a quadratic shape meet at small angles even where the part is smooth. Such a kink
is an error of the parabolas, and is small beside the angle that they turn through. A crease is not.
The facets around a vertex that no crease parts are a *sector*, and have one normal there.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.shape import implicit, rules
from sgemorley.mesh.shape.shape import FLAT, FREEFORM
from sgemorley.mesh.shape.skin import Skin, components, facet_edge_ends, padded, unit_vectors
from sgemorley.readers.raw import row_numbers

_BATCH = 1024


class _Prior(NamedTuple):
    """What a fit expects of the height w over a tangent plane, in units of the nodes' spacing."""

    degree: int  # of the polynomial in the plane's coordinates u
    decay: float  # the size of a term over that of one degree less
    conic: float  # the size of the terms u w and w², with which the surface can turn far


# By dimension: the fit that counts, and a poorer one. Their difference shows how sure it is.
_PRIORS = {
    2: (_Prior(6, 0.15, 3.0), _Prior(4, 0.2, 3.0)),
    3: (_Prior(5, 0.15, 3.0), _Prior(4, 0.25, 2.0)),
}
_RINGS = {2: 4, 3: 3}  # of facets around a vertex. With nodes on their edges, two are enough.


class Tangents:
    """The normals of the smooth surface through a skin's vertices.

    Args:
        steps: The steps of the facets' edges, (facets, edges, d).
        surfaces, table: What each facet lies on, as in `Shape`.
        are_nodes: Whether the steps lead to points of the true surface, or are only a first guess.

    Attributes:
        at_corners: The unit normal at each corner of each facet, (facets, d, d).
        at_middles: The unit normal over the middle of each edge of each facet, (facets, edges, d).
        doubts: The angle by which the normals of each facet may be wrong.
    """

    def __init__(self, skin: Skin, steps: Floats, surfaces: Ints, table: Floats, are_nodes: bool):
        dim = skin.dim
        self._skin = skin
        self._is_free = surfaces == FREEFORM
        self._middles = skin.ends.mean(axis=2) + steps
        rough = _parabolas_normals(skin, steps)
        nodes = np.hstack([skin.corners, self._middles])
        exact = surfaces >= 0
        if exact.any():
            found = implicit.distances(table[surfaces[exact], None], nodes[exact])[1]
            rough[exact] = found * np.sign(found @ skin.normals[exact, :, None])
        rough[surfaces == FLAT] = skin.normals[surfaces == FLAT, None]
        self._pairs = skin.link_corners()
        share = rules.KINK if are_nodes else rules.FITTED_KINK
        kinks = self._kinks(rough[:, :dim])
        allowed = self._allowed(rough[:, :dim], steps, kinks, share)
        self._is_smooth = kinks < allowed
        pairs = self._pairs[self._is_smooth].reshape(-1, 2)
        sectors = components(skin.count * dim, pairs).reshape(skin.count, dim)

        # A plane or an exact surface knows its normal, and a tangent neighbour takes that over.
        known = np.zeros((sectors.max() + 1, dim))
        np.add.at(known, sectors[~self._is_free], rough[~self._is_free, :dim])
        self.at_corners = rough[:, :dim].copy()
        self.at_middles = rough[:, dim:].copy()
        self.doubts = np.zeros(skin.count)
        if self._is_free.any():
            self._fit(sectors[self._is_free], known, are_nodes)
        # A crease that only just is one may be none, and a kink shows how far apart the nodes are.
        left = np.where(self._is_smooth, rules.LEFT_OF_A_KINK * are_nodes, kinks < 2 * allowed)
        np.maximum.at(self.doubts, skin.links, (left * kinks)[:, None])
        if dim == 3:
            self._share_middles()

    def _kinks(self, normals: Floats) -> Floats:
        """The angle at each link, given the facets' own normals at their corners."""
        at_ridge = normals.reshape(-1, self._skin.dim)[self._pairs]
        return np.linalg.norm(at_ridge[:, :, 0] - at_ridge[:, :, 1], axis=2).mean(axis=1)

    def _allowed(self, normals: Floats, steps: Floats, kinks: Floats, share: float) -> Floats:
        """The largest kink at each link that is no crease. It is zero without a freeform facet.

        Args:
            share: That kink on an evenly curved surface, over the angle that a facet turns through.
        """
        skin = self._skin
        turns = np.linalg.norm(normals[:, :, None] - normals[:, None], axis=3).max(axis=(1, 2))
        turns *= self._is_free
        heights = (steps @ skin.normals[..., None])[..., 0]
        signed = turns * heights.mean(axis=1) / np.abs(heights).max(axis=1).clip(1e-300)
        near = skin.links[kinks < 2 * rules.UNEVEN_KINK * turns[skin.links].max(axis=1)]

        def largest_around(values: Floats) -> Floats:
            values = np.where(self._is_free, values, -np.inf)
            np.maximum.at(values, near, values[near[:, ::-1]])
            return values[skin.links].max(axis=1)

        # The neighbours count too: a facet at an inflection hardly turns, and a parabola is worst
        # where the curvature changes fast.
        most = largest_around(turns).clip(0)
        changes = np.clip(largest_around(signed) + largest_around(-signed), 0, most)
        allowed = np.maximum(share * most, rules.UNEVEN_KINK * changes)
        allowed = allowed.clip(rules.COPLANAR[1], rules.CORNER)
        return allowed * self._is_free[skin.links].any(axis=1)

    def _fit(self, sectors: Ints, known: Floats, are_nodes: bool) -> None:
        """Find the normals of the freeform facets, whose corners lie in these sectors."""
        skin = self._skin
        dim = skin.dim
        free = self._is_free
        numbers, own = np.unique(sectors, return_inverse=True)
        own = own.reshape(sectors.shape)
        origins = np.zeros((len(numbers), dim))
        origins[own] = skin.corners[free]
        guesses = np.zeros((len(numbers), dim))
        np.add.at(guesses, own, self.at_corners[free])
        points, clouds = self._clouds(own, origins, are_nodes)
        fits = [
            _Fits(origins, unit_vectors(guesses), points, clouds, prior) for prior in _PRIORS[dim]
        ]
        normals, poorer = (fit.normals(np.arange(len(numbers)), origins) for fit in fits)
        is_known = known[numbers].any(axis=1, keepdims=True)
        final = np.where(is_known, unit_vectors(known[numbers]), normals)
        doubts = np.linalg.norm(normals - np.where(is_known, final, poorer), axis=1)
        self.doubts[free] = doubts[own].max(axis=1)
        self.at_corners[free] = final[own]
        ends = own[:, facet_edge_ends(dim)]
        from_ends = fits[0].normals(ends, self._middles[free][:, :, None])
        self.at_middles[free] = unit_vectors(from_ends.sum(axis=2))

    def _clouds(self, sectors: Ints, origins: Floats, are_nodes: bool) -> tuple[Floats, Ints]:
        """The nodes of the freeform facets, and the numbers of those around each sector."""
        dim = self._skin.dim
        count = len(sectors)
        touches = _incidence(sectors, len(origins))
        facets = touches.T
        for _ in range(1 if are_nodes else _RINGS[dim] - 1):
            facets = facets @ touches @ touches.T
        if not are_nodes:
            return origins, padded(csr_array(facets @ touches))
        edges = row_numbers(np.sort(sectors[:, facet_edge_ends(dim)], axis=2).reshape(-1, 2))
        middles = np.zeros((edges.max() + 1, dim))
        middles[edges] = self._middles[self._is_free].reshape(-1, dim)
        nodes = np.hstack([sectors, len(origins) + edges.reshape(count, -1)])
        points = np.vstack([origins, middles])
        return points, padded(csr_array(facets @ _incidence(nodes, len(points))))

    def _share_middles(self) -> None:
        """Give both sides of each smooth edge the same normal at its middle."""
        sides = self._skin.link_sides[self._is_smooth]
        normals = self.at_middles.reshape(-1, 3)
        is_free = self._is_free[sides // 3]
        counts = is_free.all(axis=1, keepdims=True) | ~is_free
        normals[sides] = unit_vectors(np.sum(normals[sides] * counts[..., None], axis=1))[:, None]


class _Fits:
    """A surface through each origin, which passes the nearest points of its cloud best."""

    def __init__(
        self, origins: Floats, normals: Floats, points: Floats, clouds: Ints, prior: _Prior
    ):
        dim = origins.shape[1]
        self._origins = origins
        tangents = np.linalg.svd(normals[:, None])[2][:, 1:]
        self._frames = np.hstack([tangents, normals[:, None]]).transpose(0, 2, 1)
        self._powers, self._sizes = _terms(dim, prior)
        self._coefficients = np.zeros((len(origins), len(self._sizes)))
        self._spacings = np.ones(len(origins))
        for rows in np.array_split(np.arange(len(origins)), 1 + len(origins) // _BATCH):
            y = (points[clouds[rows]] - origins[rows, None]) @ self._frames[rows]
            radii = np.linalg.norm(y, axis=2)
            radii[(radii == 0) | (np.diff(clouds[rows], prepend=-1) == 0)] = np.inf
            nearest = np.sort(radii, axis=1)[:, : 3 * dim - 4]
            spacings = np.max(nearest, axis=1, initial=0, where=np.isfinite(nearest))
            self._spacings[rows] = spacings
            y /= spacings[:, None, None]
            # A point may miss the surface by as much as the first term that is left out.
            radii = np.maximum(radii / spacings[:, None], 0.5)
            weights = prior.decay ** (1 - prior.degree) / radii ** (prior.degree + 1)
            terms = _monomials(y, self._powers) * self._sizes * weights[..., None]
            left, values, right = np.linalg.svd(terms, full_matrices=False)
            parts = ((weights * y[..., -1])[:, None] @ left) * (values / (1 + values**2))[:, None]
            self._coefficients[rows] = (parts @ right)[:, 0] * self._sizes

    def normals(self, fits: Ints, points: Floats) -> Floats:
        """The unit normals of some fits, each at a point near its surface."""
        frames = self._frames[fits]
        arms = (points - self._origins[fits]) / self._spacings[fits, None]
        y = (arms[..., None, :] @ frames)[..., 0, :]
        slopes = np.zeros(y.shape)
        slopes[..., -1] = 1
        for k, lowered in enumerate(np.eye(y.shape[-1], dtype=np.int64)):
            terms = self._powers[:, k] * _monomials(y, np.maximum(self._powers - lowered, 0))
            slopes[..., k] -= np.sum(terms * self._coefficients[fits], axis=-1)
        return unit_vectors((frames @ slopes[..., None])[..., 0])


def _terms(dim: int, prior: _Prior) -> tuple[Ints, Floats]:
    """The powers of u and w in each term of a fit, and the likely size of its factor."""
    powers = np.array(list(itertools.product(range(prior.degree + 1), repeat=dim)))
    degrees = powers.sum(axis=1)
    has_height = powers[:, -1] > 0
    # The slope and the curvature are free.
    sizes = np.select(
        [has_height, degrees == 1, degrees == 2],
        [prior.conic, 1e3, 10],
        prior.decay ** (degrees - 2.0),
    )
    kept = np.where(has_height, degrees == 2, (degrees > 0) & (degrees <= prior.degree))
    return powers[kept], sizes[kept]


def _monomials(y: Floats, powers: Ints) -> Floats:
    """The products of powers of the coordinates, from (..., d) to (..., terms)."""
    table = np.vander(y.ravel(), powers.max() + 1, increasing=True).reshape(*y.shape, -1)
    return np.prod([table[..., k, own] for k, own in enumerate(powers.T)], axis=0)


def _incidence(columns: Ints, width: int) -> csr_array:
    """The matrix that has ones in these columns of each row."""
    rows = np.arange(len(columns)).repeat(columns.shape[1])
    return csr_array((np.ones(columns.size), (rows, columns.ravel())), (len(columns), width))


def _parabolas_normals(skin: Skin, steps: Floats) -> Floats:
    """The quadratic facets' normals at their corners and then their edges' middles."""
    dim = skin.dim
    a, b = facet_edge_ends(dim).T
    eye = np.eye(dim)
    nodes = np.vstack([eye, (eye[a] + eye[b]) / 2])[:, None]
    directions = eye[1:] - eye[0]
    slopes = 4 * (nodes[..., a] * directions[:, b] + nodes[..., b] * directions[:, a])
    # Axes: facet, node, direction, coordinate.
    tangents = (directions @ skin.corners)[:, None] + slopes @ steps[:, None]
    if dim == 2:
        normals = tangents[:, :, 0, ::-1] * (1, -1)
    else:
        normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
    return unit_vectors(normals) * np.sign(normals @ skin.normals[..., None])
