"""Names for array types, and for products that recur on stacks of small matrices."""

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.floating]
Ints = npt.NDArray[np.integer]
Mask = npt.NDArray[np.bool_]


def outer(vectors: Floats) -> Floats:
    """v ⊗ v, from (..., d) to (..., d, d). Of a unit vector, that is the projector on it."""
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal_sums(matrices: Floats) -> Floats:
    """From (..., d, d) to (...). That of a projector counts its directions."""
    return np.einsum("...ii->...", matrices)


def from_eigenpairs(values: Floats | Mask, vectors: Floats) -> Floats:
    """Σ value v ⊗ v over the columns v, (n, d, d)."""
    return np.einsum("nik,nk,njk->nij", vectors, values, vectors)
