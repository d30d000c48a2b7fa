"""An additive Schwarz smoother on many small patches, as one matrix for PETSc's PCMAT.

PCASM would make a KSP for each patch, which costs far more than these patches' own arithmetic.
"""

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints

_ENTRIES = 2**21  # in the patches that are inverted together


def invert_patches(matrix: PETSc.Mat, patches: PETSc.Mat) -> None:
    """Replace a block matrix A by Σ Rᵀ (R A Rᵀ)⁻¹ R over the patches.

    Args:
        matrix: A, with a block for each entry of patchesᵀ patches.
        patches: One row for each patch, with an entry for each of its block rows.
    """
    dim, members = matrix.getBlockSize(), sparse.local_rows(patches)
    needed = np.unique(members.indices)
    blocks, position = _local_blocks(matrix, needed)
    matrix.zeroEntries()
    lengths = np.diff(members.indptr)
    for length in np.unique(lengths[lengths > 0]):  # patches of one size are inverted together
        starts, size = members.indptr[:-1][lengths == length], dim * length
        for some in np.array_split(starts, 1 + len(starts) * size**2 // _ENTRIES):
            nodes = members.indices[some[:, None] + np.arange(length)]
            here = np.searchsorted(needed, nodes)
            pairs = np.broadcast_arrays(here[:, :, None], here[:, None, :])
            dense = blocks[position[pairs[0].ravel(), pairs[1].ravel()]]
            dense = dense.reshape(-1, length, length, dim, dim).transpose(0, 1, 3, 2, 4)
            inverses = np.linalg.inv(dense.reshape(-1, size, size))
            inverses = (inverses + inverses.transpose(0, 2, 1)).reshape(len(some), -1) / 2
            matrix.setValuesBlockedRCV(nodes, nodes, inverses, addv=True)
    matrix.assemble()


def _local_blocks(matrix: PETSc.Mat, rows: Ints) -> tuple[Floats, scipy.sparse.csr_array]:
    """The blocks among some block rows of any rank, (n, d, d), and which each pair of rows has."""
    dim = matrix.getBlockSize()
    (local,) = matrix.createSubMatrices(PETSc.IS().createBlock(dim, rows, comm=PETSc.COMM_SELF))
    blocks = sparse.local_rows(local).tobsr((dim, dim))
    local.destroy()
    numbers = (np.arange(len(blocks.indices)), blocks.indices, blocks.indptr)
    return blocks.data, scipy.sparse.csr_array(numbers, (len(rows),) * 2)
