"""An additive Schwarz smoother on many small patches.

PCASM would make a KSP for each patch, which costs far more than these patches' own arithmetic.
"""

from pathlib import Path

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.halo import Halo
from sgemorley.algebra.symmetric import SymmetricBlocks
from sgemorley.compiling import Kernels


class PatchSolver:
    """The operator Σ Rᵀ (R A Rᵀ)⁻¹ R, with R the restriction to a patch.

    Args:
        matrix: A, with a block for each entry of patchesᵀ patches.
        patches: One row for each patch, with an entry for each of its block rows.
        dim: The size of a block.
    """

    def __init__(self, matrix: SymmetricBlocks, patches: PETSc.Mat, dim: int):
        comm = patches.comm.tompi4py()
        self._kernels = Kernels(Path(__file__).with_suffix(".c"), dim, comm)
        needed, members = sparse.without_empty_columns(sparse.local_rows(patches))
        self._halo = Halo(comm, patches.getLocalSize()[1], needed, dim)
        counts = np.diff(members.indptr)
        starts = members.indptr.astype(np.int32)
        nodes = members.indices.astype(np.int32)
        self._patches = (len(counts), int(counts.max(initial=1)), starts, nodes)
        tiles = (dim * counts.astype(np.int64) + 3) // 4  # along a side of each triangle
        self._factors = np.empty(16 * np.sum(tiles * (tiles + 1) // 2), dtype=np.float32)
        window = matrix.window(needed)
        entries = window.pointers, window.columns, window.halo.fetch(matrix.values)
        self._kernels("factor_patches", *self._patches, *entries, self._factors)

    def __call__(self, residual: PETSc.Vec) -> PETSc.Vec:
        x = self._halo.fetch(residual)
        y = np.zeros(x.shape)
        self._kernels("solve_patches", *self._patches, self._factors, x, y)
        return self._halo.summed(y)
