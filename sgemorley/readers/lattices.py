"""Lattice vectors as arrays. A *shift* is a row of integers s, for the translation Σ sᵢ aᵢ."""

import itertools
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints

_DEPENDENT = 1e-6  # unit vectors that span less volume than this are not independent


def as_lattice(vectors: Any, dim: int) -> Floats:
    """The user's lattice vectors as rows, (m, d). Raises ValueError if they make no lattice."""
    lattice = _as_rows(vectors, dim)
    lengths = np.linalg.norm(lattice, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(lattice / lengths, _DEPENDENT) < len(lattice):
        raise ValueError(
            f"The lattice vectors {lattice.tolist()} must be independent: none of them zero, "
            f"no two parallel, and at most {dim} in {dim}D."
        )
    return lattice


def neighbouring_shifts(count: int) -> Ints:
    """The shifts to all cells that may touch a given one. Hexagons also touch across a₁ - a₂."""
    return np.array([s for s in itertools.product((-1, 0, 1), repeat=count) if any(s)])


def _as_rows(vectors: Any, dim: int) -> Floats:
    try:
        rows = np.atleast_2d(np.asarray(vectors).astype(np.float64, casting="same_kind"))
    except (TypeError, ValueError):
        rows = np.zeros((0, 0))
    if rows.ndim == 2 and rows.shape[1] == 3 and not rows[:, dim:].any():
        rows = rows[:, :dim]
    if rows.ndim != 2 or rows.shape[1] != dim or not (len(rows) and np.isfinite(rows).all()):
        raise ValueError(f"Each lattice vector must be {dim} finite numbers, not {vectors!r}.")
    return rows
