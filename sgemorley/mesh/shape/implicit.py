"""Surfaces φ = 0, with φ a quadratic in y plus multiples of |y|² y and |y|⁴.

These are Darboux's cyclides. They include all conics and quadrics, and the torus, which is the
shape of most fillets. Each is one row: an origin, a length that scales x to y, and coefficients.
"""

import numpy as np

from sgemorley.arrays import Floats

_EVENNESS = 30  # in a fit, the weight of an even curvature over that of a small one


def family(name: str, dim: int) -> Floats:
    """A matrix whose columns span the coefficients of the circles, quadrics or cyclides."""
    i, j = np.triu_indices(dim)
    eye = np.eye(2 * dim + 2 + len(i))
    if name == "circle":
        return np.column_stack([eye[:, : dim + 1], eye[:, dim + 1 + np.flatnonzero(i == j)].sum(1)])
    return eye[:, : dim + 1 + len(i)] if name == "quadric" else eye


def _terms(y: Floats) -> Floats:
    i, j = np.triu_indices(y.shape[-1])
    square = np.sum(y * y, axis=-1, keepdims=True)
    return np.concatenate([square**0, y, y[..., i] * y[..., j], square * y, square**2], axis=-1)


def evaluate(surfaces: Floats, x: Floats) -> tuple[Floats, Floats]:
    """φ and ∇φ, scaled so that φ/|∇φ| is a length. The rows and the points broadcast together."""
    dim = x.shape[-1]
    origin, length, constant, linear, quadratic, cubic, quartic = np.split(
        surfaces, np.cumsum([dim, 1, 1, dim, dim * (dim + 1) // 2, dim]), axis=-1
    )
    y = (x - origin) / length
    i, j = np.triu_indices(dim)
    square = np.sum(y * y, axis=-1, keepdims=True)
    odd = np.sum(y * cubic, axis=-1, keepdims=True)
    eye = np.eye(dim)
    of_quadratic = (quadratic * y[..., j]) @ eye[i] + (quadratic * y[..., i]) @ eye[j]
    value = constant + np.sum(y * (linear + of_quadratic / 2), axis=-1, keepdims=True)
    value = value + square * (odd + quartic * square)
    slope = linear + of_quadratic + square * cubic + (2 * odd + 4 * quartic * square) * y
    return (length * value)[..., 0], slope


def distances(surfaces: Floats, x: Floats) -> tuple[Floats, Floats]:
    """How far each point must move along the unit normal, to first order, and that normal."""
    value, slope = evaluate(surfaces, x)
    size = np.maximum(np.linalg.norm(slope, axis=-1), 1e-100)
    return -value / size, slope / size[..., None]


def fit(columns: Floats, points: Floats, normals: Floats, tolerance: float) -> Floats:
    """The surface of a family that best passes the points, (facets, k, d), of some facets.

    The fit minimises Σ φ² with the mean of ∇φ·n fixed. Many surfaces may pass equally well: two
    circles lie on a sphere as well as on a cylinder. So terms as weak as the tolerance pick the
    surface whose curvature is the most even, and of those the flattest.
    """
    origin = points.mean(axis=(0, 1))
    length = np.abs(points - origin).max()
    y = (points - origin) / length
    centres = y.mean(axis=1)
    step = 1e-2
    rises = _terms(centres + step * normals) - _terms(centres - step * normals)
    bends = tolerance / length * _bends(centres, normals, step)
    sums = bends[:, :: y.shape[2]].sum(axis=1, keepdims=True)
    uneven = _EVENNESS * (sums - sums.mean(axis=0))
    rows = np.hstack([_terms(y), bends, uneven]).reshape(-1, len(columns))
    _, sizes, vectors = np.linalg.svd(rows @ columns, full_matrices=False)
    weights = (vectors @ (rises.mean(axis=0) @ columns)) / np.maximum(sizes, 1e-14) ** 2
    coefficients = columns @ (weights @ vectors)
    return np.concatenate(
        [origin, [length], coefficients / np.abs(coefficients).max().clip(1e-100)]
    )


def _bends(y: Floats, normals: Floats, step: float) -> Floats:
    """The second derivatives of the terms along each pair of tangents, (points, pairs, terms)."""
    tangents = step * np.linalg.svd(normals[:, None])[2][:, 1:]
    a = tangents[:, :, None]
    b = tangents[:, None]
    y = y[:, None, None]
    mixed = _terms(y + a + b) - _terms(y + a - b) - _terms(y - a + b) + _terms(y - a - b)
    return mixed.reshape(len(normals), -1, mixed.shape[-1]) / (2 * step) ** 2
