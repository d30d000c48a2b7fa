"""Compact clusters of linked points, by Ward's method."""

import numpy as np
import scipy.sparse

from sgemorley.arrays import Floats, Ints


def cluster(points: Floats, links: Ints, radii: Floats) -> Ints:
    """The cluster of each point, numbered from zero.

    Two linked clusters merge if neither has a partner that would spread it less.

    Args:
        links: Pairs of points.
        radii: A cluster's radius of gyration stays below the mean of these over its points.
    """
    labels, random = np.arange(len(points)), np.random.default_rng(0)
    while len(links):
        counts = np.bincount(labels)
        centres = means(labels, points)
        spreads = np.bincount(labels, np.sum((points - centres[labels]) ** 2, axis=1))
        pairs = scipy.sparse.csr_array((np.ones(len(links)), tuple(np.sort(links, axis=1).T)))
        a, b = pairs.nonzero()
        together, allowed = counts[a] + counts[b], np.bincount(labels, radii)
        added = np.sum((centres[a] - centres[b]) ** 2, axis=1) * counts[a] * counts[b] / together
        fits = together * (spreads[a] + spreads[b] + added) < (allowed[a] + allowed[b]) ** 2
        a, b, added = (values[fits & (a != b)] for values in (a, b, added))
        # Chance breaks the ties of a regular mesh.
        ranks = np.argsort(np.argsort(added * random.uniform(1, 1.001, len(added))))
        best = np.full(len(counts), len(ranks))
        np.minimum.at(best, np.append(a, b), np.tile(ranks, 2))
        mutual, merged = (ranks == best[a]) & (ranks == best[b]), np.arange(len(counts))
        merged[b[mutual]] = a[mutual]
        merged = np.unique(merged, return_inverse=True)[1]
        labels, links = merged[labels], merged[np.column_stack([a, b])]
    return labels


def means(labels: Ints, values: Floats) -> Floats:
    """The mean of the rows of `values` that have each label."""
    sums = [np.bincount(labels, column) for column in values.T]
    return np.column_stack(sums) / np.bincount(labels)[:, None]
