"""Lengths, areas and volumes on the true shape."""

import math

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.mesh.shape.shape import bubbles


def true_measures(corners: Floats, steps: Floats) -> Floats:
    """The measures of simplices, (n, k + 1, d), whose edges have these steps, (n, edges, d)."""
    dim = corners.shape[1] - 1
    chords = corners[:, 1:] - corners[:, :1]
    measures = _spanned(chords)
    is_curved = steps.any(axis=(1, 2))
    if is_curved.any():
        points, weights = simplex_rule(dim, 4)
        directions = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
        # A central difference is exact for a quadratic.
        slopes = (bubbles(points[:, None] + directions) - bubbles(points[:, None] - directions)) / 2
        tangents = chords[is_curved, None] + slopes @ steps[is_curved, None]
        measures[is_curved] = _spanned(tangents) @ weights
    return measures / math.factorial(dim)


def _spanned(vectors: Floats) -> Floats:
    """The measure of the parallelepiped of each set of rows."""
    return np.sqrt(np.abs(np.linalg.det(vectors @ vectors.swapaxes(-1, -2))))
