"""Assembly of Fᵀ W F, where W is block diagonal, from one dense product for each block.

That is several times faster than multiplying sparse matrices, needs no memory beyond the result's,
and can leave out all entries but those of a given pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints

_CHUNK = 1024  # groups for each sparse product
_BATCH = 5000  # blocks from each dense product, which should stay in the cache


@dataclass(frozen=True)
class Groups:
    """This rank's groups of rows of F = `outer` X, with their blocks of W.

    Attributes:
        outer: The rows, group after group. They span the rows of X on all ranks.
        tables: The distinct blocks of W, on (row, component).
        kinds: The block of each group.
    """

    outer: scipy.sparse.csr_array
    tables: Floats
    kinds: Ints


def block_matrix(pattern: PETSc.Mat, block_size: int, symmetric: bool) -> PETSc.Mat:
    """A zero matrix with a block for each entry of the pattern, which ignores all other entries."""
    rows, (first, _) = sparse.local_rows(pattern), pattern.getOwnershipRange()
    if symmetric:
        rows = scipy.sparse.triu(rows, k=first, format="csr")
    size = (block_size * rows.shape[0], None)
    create = PETSc.Mat().createSBAIJ if symmetric else PETSc.Mat().createBAIJ
    matrix = create((size, size), block_size, csr=(rows.indptr, rows.indices), comm=pattern.comm)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
    if symmetric:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    return matrix


def add_gram(target: PETSc.Mat, groups: Groups, inner: PETSc.Mat, scalar: bool) -> None:
    """Add Fᵀ W F to the target, with X = `inner`. Assemble the target afterwards.

    If `scalar`, X acts on each component of the target's blocks by itself. Otherwise its rows and
    columns hold the components side by side.
    """
    dim = target.getBlockSize()
    height, width = groups.tables.shape[1] // dim, 1 if scalar else dim
    needed, outer = sparse.without_empty_columns(groups.outer)
    rows = sparse.fetch_rows(inner, (width * needed[:, None] + np.arange(width)).ravel())
    for start in range(0, len(groups.kinds), _CHUNK):
        part = outer[start * height : (start + _CHUNK) * height]
        if not scalar:
            part = scipy.sparse.kron(part, scipy.sparse.eye_array(dim), format="csr")
        blocks = (part @ rows).tobsr((height * width, width))
        kinds = groups.kinds[start : start + _CHUNK]
        for members, columns, factors in _batches(blocks):
            matrices = _products(factors, groups.tables, kinds[members], dim)
            target.setValuesBlockedRCV(columns, columns, matrices, addv=True)


def _batches(blocks: scipy.sparse.bsr_array) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Some groups that have equally many columns, those columns, and F on them."""
    blocks.sort_indices()
    lengths = np.diff(blocks.indptr)
    for length in np.unique(lengths[lengths > 0]):
        alike = np.flatnonzero(lengths == length)
        count = max(_BATCH // length**2, 1)
        for members in np.split(alike, range(count, len(alike), count)):
            places = blocks.indptr[members, None] + np.arange(length)
            yield members, blocks.indices[places].astype(PETSc.IntType), blocks.data[places]


def _products(factors: Floats, tables: Floats, kinds: Ints, dim: int) -> Floats:
    """Fᵀ W F, flat, from F as (groups, columns, rows, 1 or d)."""
    count, columns, height, width = factors.shape
    weights = tables[kinds[:1] if (kinds == kinds[0]).all() else kinds]
    if width > 1:
        factors = factors.transpose(0, 1, 3, 2).reshape(count, -1, height)
        return (factors @ weights @ factors.transpose(0, 2, 1)).reshape(count, -1)
    # Entry (a, i, b, j) is Σ F[a, r] W[r, i, s, j] F[b, s].
    factors, half = factors[..., 0], np.empty((count, height * dim, columns, dim))
    for j in range(dim):
        half[..., j] = weights[:, j::dim].transpose(0, 2, 1) @ factors.transpose(0, 2, 1)
    return (factors @ half.reshape(count, height, -1)).reshape(count, -1)
