"""Names for array types, and for products that recur on stacks of small matrices."""

import math

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.floating]
Ints = npt.NDArray[np.integer]
Mask = npt.NDArray[np.bool_]
_FEW = 8  # matrices, each of which is then worth a pass over all rows
_CHUNK = 512


def outer(vectors: Floats) -> Floats:
    """v ⊗ v, from (..., d) to (..., d, d). Of a unit vector, that is the projector on it."""
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal_sums(matrices: Floats) -> Floats:
    """The sum of each diagonal, from (..., d, d) to (...). A projector's counts its directions."""
    return np.einsum("...ii->...", matrices)


def from_eigenpairs(values: Floats | Mask, vectors: Floats) -> Floats:
    """Σ value v ⊗ v over the columns v, (n, d, d)."""
    # n: matrix, k: eigenpair, i and j: row and column.
    return np.einsum("nik,nk,njk->nij", vectors, values, vectors)


def products_by_kind(matrices: Floats, kinds: Ints, vectors: Floats) -> Floats:
    """The matrix of each row's kind, (kinds, a, b), times that row's vectors, (rows, ..., b)."""
    height, width = matrices.shape[1:]
    if len(matrices) == 1:
        return (vectors.reshape(-1, width) @ matrices[0].T).reshape(*vectors.shape[:-1], height)
    stacked = vectors.reshape(len(kinds), math.prod(vectors.shape[1:-1]), width)
    result = np.empty((*stacked.shape[:2], height))
    if len(matrices) <= _FEW:
        for kind, matrix in enumerate(matrices):
            result[kinds == kind] = products_by_kind(matrix[None], kinds, stacked[kinds == kind])
    else:
        for rows in chunks(len(kinds)):
            result[rows] = stacked[rows] @ matrices[kinds[rows]].swapaxes(1, 2)
    return result.reshape(*vectors.shape[:-1], height)


def chunks(count: int) -> list[slice]:
    """Runs of rows whose tensors fit in the processor's cache. There is always at least one."""
    return [slice(start, min(start + _CHUNK, count)) for start in range(0, max(count, 1), _CHUNK)]
