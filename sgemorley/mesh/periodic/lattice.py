"""The vectors by which a cell repeats."""

from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import errors_on_every_rank, largest, require_same

_DEPENDENT = 1e-6  # unit vectors that span less volume than this are not independent


def checked_lattice(geometry: Geometry, vectors: Any) -> Floats:
    """The lattice vectors as rows, (m, d). None stands for the edges of the bounding box."""
    comm = geometry.comm
    dim = geometry.dim
    require_same(comm, vectors is None, "The lattices")
    if vectors is None:
        return np.diag(np.ptp(extents(geometry, np.eye(dim)), axis=0))
    with errors_on_every_rank(comm):
        lattice = _as_rows(vectors, dim)
        lengths = np.linalg.norm(lattice, axis=1, keepdims=True)
        if not lengths.all() or np.linalg.matrix_rank(lattice / lengths, _DEPENDENT) < len(lattice):
            raise ValueError(
                f"The lattice vectors {lattice.tolist()} must be independent: none of them zero, "
                f"no two parallel, and at most {dim} in {dim}D."
            )
    require_same(comm, lattice.tolist(), "The lattices")
    return lattice


def extents(geometry: Geometry, directions: Floats) -> Floats:
    """The least and the largest x·v in the mesh for each row v, (2, rows)."""
    along = (geometry.corners @ directions.T).reshape(-1, len(directions)).T
    low = [-largest(geometry.comm, -row) for row in along]
    high = [largest(geometry.comm, row) for row in along]
    return np.array([low, high])


def dual_vectors(lattice: Floats) -> Floats:
    """The rows bⱼ in the span of the aᵢ that have aᵢ·bⱼ = δᵢⱼ."""
    return np.linalg.pinv(lattice).T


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
