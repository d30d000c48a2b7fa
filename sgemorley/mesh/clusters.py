"""Compact clusters of linked points, by Ward's method."""

import numpy as np
import scipy.sparse

from sgemorley.arrays import Floats, Ints

_RANK = 1e-6  # a function that the points of a cluster see less of is left out


def cluster(points: Floats, links: Ints, radii: Floats) -> Ints:
    """The cluster of each point, numbered from zero.

    Two linked clusters merge if neither has a partner that would spread it less.

    Args:
        links: Pairs of points.
        radii: A cluster's radius of gyration stays below the mean of these over its points.
    """
    labels = np.arange(len(points))
    random = np.random.default_rng(0)
    while len(links):
        counts = np.bincount(labels)
        centres = means(labels, points)
        spreads = np.bincount(labels, np.sum((points - centres[labels]) ** 2, axis=1))
        pairs = scipy.sparse.csr_array((np.ones(len(links)), tuple(np.sort(links, axis=1).T)))
        a, b = pairs.nonzero()
        together = counts[a] + counts[b]
        allowed = np.bincount(labels, radii)
        added = np.sum((centres[a] - centres[b]) ** 2, axis=1) * counts[a] * counts[b] / together
        fits = together * (spreads[a] + spreads[b] + added) < (allowed[a] + allowed[b]) ** 2
        may_merge = fits & (a != b)
        a = a[may_merge]
        b = b[may_merge]
        added = added[may_merge]
        # Chance breaks the ties of a regular mesh.
        ranks = np.argsort(np.argsort(added * random.uniform(1, 1.001, len(added))))
        best = np.full(len(counts), len(ranks))
        np.minimum.at(best, np.append(a, b), np.tile(ranks, 2))
        mutual = (ranks == best[a]) & (ranks == best[b])
        merged = np.arange(len(counts))
        merged[b[mutual]] = a[mutual]
        merged = np.unique(merged, return_inverse=True)[1]
        labels = merged[labels]
        links = merged[np.column_stack([a, b])]
    return labels


def means(labels: Ints, values: Floats) -> Floats:
    """The mean of the rows of `values` that have each label."""
    sums = [np.bincount(labels, column) for column in values.T]
    return np.column_stack(sums) / np.bincount(labels)[:, None]


def monomials(x: Floats) -> Floats:
    """The value and the gradient of 1, xᵢ and xᵢxⱼ at points, (points, 1 + d, functions)."""
    dim = x.shape[1]
    eye = np.eye(dim)
    i, j = np.triu_indices(dim)
    jets = np.zeros((len(x), 1 + dim, 1 + dim + len(i)))
    jets[:, 0] = np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])
    jets[:, 1:, 1 : 1 + dim] = eye
    jets[:, 1:, 1 + dim :] = eye[:, i] * x[:, None, j] + eye[:, j] * x[:, None, i]
    return jets


def orthonormal_rows(samples: Floats, labels: Ints) -> scipy.sparse.csr_array:
    """An orthonormal basis of some functions on each cluster, as rows on (point, sample).

    Args:
        samples: The functions' values at each point, (points, samples, functions).
    """
    _, width, functions = samples.shape
    counts = np.bincount(labels)
    order = np.argsort(labels, kind="stable")
    values = np.zeros_like(samples)
    kept = np.zeros((len(counts), functions), dtype=bool)
    for count in np.unique(counts):  # clusters of one size go through the SVD together
        alike = np.flatnonzero(counts == count)
        members = order[(np.cumsum(counts) - counts)[alike, None] + np.arange(count)]
        basis, seen, _ = np.linalg.svd(samples[members].reshape(len(alike), -1, functions), False)
        values[members, :, : seen.shape[1]] = basis.reshape(len(alike), count, width, -1)
        kept[alike, : seen.shape[1]] = seen > _RANK * seen[:, :1]
    columns = np.arange(width * len(labels)).reshape(-1, width, 1)
    rows = functions * labels[:, None, None] + np.arange(functions)
    places = tuple(array.ravel() for array in np.broadcast_arrays(rows, columns))
    shape = (kept.size, width * len(labels))
    return scipy.sparse.csr_array((values.ravel(), places), shape)[np.flatnonzero(kept)]
