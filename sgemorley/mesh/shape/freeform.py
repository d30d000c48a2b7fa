"""Smooth surfaces that are of no exact kind, such as splines.

Around each facet, the height w over its plane is fitted through the nearby vertices, by a cubic in
the other coordinates and a multiple of w². Beside a kink, a neighbour's fit passes them far better,
and takes its place. A facet that has no good fit stays flat.
"""

import itertools

import numpy as np
from scipy.sparse import csr_array

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.shape import rules
from sgemorley.mesh.shape.skin import Skin, components, padded, unit_vectors

_BATCH = 2048
_FACETS_OF_A_CUBIC = 5  # in 2D. They have one vertex more than the fit has terms.
_BETTER = 0.2  # a neighbour's misfit, over the facet's own


def freeform_heights(skin: Skin, links: Ints) -> tuple[Mask, Floats]:
    """Which facets lie on a freeform surface, and its height over their edges' middles."""
    is_curved = np.zeros(skin.count, dtype=bool)
    heights = np.zeros(skin.ends.shape[:2])
    labels = components(skin.count, links)
    planes = np.bincount(labels[np.unique(skin.planes, return_index=True)[1]], None, skin.count)
    facets = np.flatnonzero(planes[labels] >= rules.FEWEST_FREEFORM)
    if len(facets) == 0:
        return is_curved, heights
    near = csr_array((np.ones(len(links)), tuple(links.T)), (skin.count,) * 2)[facets][:, facets]
    near = near + near.T + csr_array((np.ones(len(facets)), (np.arange(len(facets)),) * 2))
    stencils = _stencils(near, skin.dim)
    near = near @ near
    fits = _Fits(skin, facets, stencils)
    others = padded(near)
    best = np.take_along_axis(others, fits.misfits[others].argmin(axis=1)[:, None], 1)[:, 0]
    # A surface hardly leaves its plane at an inflection, so the neighbours' heights count too.
    ranges = fits.ranges[others].max(axis=1)
    is_good = fits.misfits < rules.TYPICAL * ranges
    is_replaced = ~is_good & (fits.misfits[best] < _BETTER * fits.misfits)
    chosen = np.where(is_replaced, best, np.arange(len(facets)))
    is_curved[facets] = fits.misfits[chosen] < rules.SMOOTH * ranges[chosen]
    # A jagged outline has good fits by chance, but not for most of its facets.
    own = labels[facets]
    is_curved[facets] &= (np.bincount(own, is_good) > 0.6 * np.bincount(own))[own]
    # A fit misses the vertices a little, so the middle is measured from the ends.
    ends = skin.ends[facets]
    at_ends = fits.gaps(chosen, ends.reshape(len(facets), -1, skin.dim)).reshape(ends.shape[:3])
    cosines = np.sum(skin.normals[facets] * skin.normals[facets[chosen]], axis=1, keepdims=True)
    heights[facets] = (fits.gaps(chosen, ends.mean(axis=2)) - at_ends.mean(axis=2)) * cosines
    heights *= is_curved[:, None]
    if skin.dim == 2:
        is_even, sags = _even_curves(skin, links, labels)
        is_missed = is_even & np.isin(labels, own[~is_curved[facets]])
        heights[is_missed, 0] = sags[is_missed]
        is_curved |= is_missed
    # Two bends of 41 degrees make a sag of a tenth of the size, so a far higher one is a bad fit.
    is_curved &= np.abs(heights).max(axis=1) < rules.HIGHEST * skin.sizes
    return is_curved, heights * is_curved[:, None]


def _even_curves(skin: Skin, links: Ints, labels: Ints) -> tuple[Mask, Floats]:
    """Which facets lie on a plane curve whose curvature changes evenly, and their sags.

    That tells a smooth curve even if it turns too far within a few facets for a cubic.
    """
    first, second = links.T
    arms = skin.centres[second] - skin.centres[first]
    turns = np.sum((skin.normals[second] - skin.normals[first]) * unit_vectors(arms), axis=1)
    curvatures = turns / skin.sizes[links].mean(axis=1)
    counts = np.bincount(links.ravel(), minlength=skin.count)
    means = np.bincount(links.ravel(), curvatures.repeat(2), skin.count) / np.maximum(counts, 1)
    # This is each vertex's curvature less the mean of its two neighbours'.
    misses = 2 * (curvatures - means[links].mean(axis=1)) * (counts[links] == 2).all(axis=1)
    squares = [np.bincount(labels[first], own**2, skin.count) for own in (misses, curvatures)]
    is_even = squares[0] < rules.EVEN**2 * squares[1]
    return is_even[labels], means * skin.sizes**2 / 8


def _stencils(near: csr_array, dim: int) -> csr_array:
    """The facets that each fit goes through, given those that touch each facet."""
    stencils = near @ near
    if dim == 3:
        return stencils @ stencils
    # At the end of a curve, a fit reaches further the other way, or it could not be a cubic.
    for _ in range(2):
        is_short = np.diff(stencils.indptr) < _FACETS_OF_A_CUBIC
        stencils = csr_array(stencils + (stencils * is_short[:, None]) @ near)
        stencils.eliminate_zeros()
    return stencils


class _Fits:
    """A fit for each facet, through the vertices of the facets in its row of `stencils`."""

    def __init__(self, skin: Skin, facets: Ints, stencils: csr_array):
        dim = skin.dim
        normals = skin.normals[facets]
        self._origins = skin.centres[facets]
        self._sizes = skin.sizes[facets]
        tangents = np.linalg.svd(normals[:, None])[2][:, 1:]
        self._frames = np.hstack([tangents, normals[:, None]]).transpose(0, 2, 1)
        points = np.empty((skin.vertices.max() + 1, dim))
        points[skin.vertices] = skin.corners
        corners = (np.arange(len(facets)).repeat(dim), skin.vertices[facets].ravel())
        clouds = padded(stencils @ csr_array((np.ones(len(facets) * dim), corners)))
        self._coefficients = np.zeros((len(facets), _terms(np.zeros(dim))[0].size))
        self.misfits = np.zeros(len(facets))
        self.ranges = np.zeros(len(facets))
        for rows in np.array_split(np.arange(len(facets)), 1 + len(facets) // _BATCH):
            self._fit(rows, points[clouds[rows]], np.diff(clouds[rows], prepend=-1) != 0)

    def gaps(self, fits: Ints, points: Floats) -> Floats:
        """The distances from points, (fits, k, d), to each fit's surface along its normal."""
        y = self._local(fits, points)
        gaps = (_terms(y)[0] @ self._coefficients[fits, :, None])[..., 0] - y[..., -1]
        return gaps * self._sizes[fits, None]

    def _fit(self, rows: Ints, points: Floats, is_distinct: Mask) -> None:
        y = self._local(rows, points)
        terms, is_high = _terms(y)
        # Near vertices count most. The high terms need a vertex more than there are terms.
        weights = is_distinct / (1 + np.sum(y**2, axis=2))
        is_rich = is_distinct.sum(axis=1) >= len(is_high) + 1
        terms = terms * weights[..., None] * (is_rich[:, None] | ~is_high)[:, None]
        # Where vertices stand in a few rows, some terms are open. Those stay zero, the high first.
        damping = np.diag(np.where(is_high, 1e-4, 1e-10))
        transposed = terms.transpose(0, 2, 1)
        wanted = (weights * y[..., -1])[..., None]
        found = np.linalg.solve(transposed @ terms + damping, transposed @ wanted)
        self._coefficients[rows] = found[..., 0]
        self.misfits[rows] = np.abs(terms @ found - wanted).max(axis=(1, 2))
        self.ranges[rows] = np.abs(wanted).max(axis=(1, 2))

    def _local(self, fits: Ints, points: Floats) -> Floats:
        arms = (points - self._origins[fits, None]) / self._sizes[fits, None, None]
        return arms @ self._frames[fits]


def _terms(y: Floats) -> tuple[Floats, Mask]:
    """The terms of a fit at local points, and which are high: the cubic ones and the last, w²."""
    powers = [p for p in itertools.product(range(4), repeat=y.shape[-1] - 1) if sum(p) <= 3]
    terms = [np.prod(y[..., :-1] ** np.array(p), axis=-1) for p in powers] + [y[..., -1] ** 2]
    return np.stack(terms, axis=-1), np.array([sum(p) == 3 for p in powers] + [True])
