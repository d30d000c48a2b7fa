"""Distributed PETSc matrices and vectors, made from and reshaped by rank-local arrays."""

import functools
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.parallel import count_before


def vector(comm: MPI.Comm, owned: Any) -> PETSc.Vec:
    """A distributed vector with a copy of this rank's entries."""
    return wrapped(comm, np.array(owned, dtype=np.float64).ravel())


def wrapped(comm: Any, values: Floats, size: int | None = None) -> PETSc.Vec:
    """A distributed vector around this rank's array. Its whole size saves a collective sum."""
    result = PETSc.Vec().createWithArray(values, size=(values.size, size), comm=comm)
    result.stateIncrease()  # in state 0, PETSc takes its empty cache of norms for norms of zero
    return result


def from_entries(
    comm: MPI.Comm, owned_shape: tuple[int, int], rows: Any, columns: Any, values: Any
) -> PETSc.Mat:
    """A matrix from local row numbers, global column numbers and values that broadcast together.

    Repeated entries add up and zeros are dropped.
    """
    rows, columns, values = np.broadcast_arrays(rows, columns, np.asarray(values, np.float64))
    kept = values != 0
    shape = (owned_shape[0], comm.allreduce(owned_shape[1]))
    block = scipy.sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
    return from_rows(comm, block, owned_shape[1])


def from_stencils(comm: MPI.Comm, owned_columns: int, columns: Any, values: Any) -> PETSc.Mat:
    """A matrix with one row for each vector along the last axis. Repeated columns add up."""
    columns, values = np.broadcast_arrays(columns, values)
    length = values.shape[-1]
    kept = values != 0
    pointers = np.concatenate([[0], np.cumsum(kept.reshape(-1, length).sum(axis=1))])
    arrays = (values[kept], columns[kept].astype(PETSc.IntType), pointers.astype(PETSc.IntType))
    shape = (len(pointers) - 1, comm.allreduce(owned_columns))
    return from_rows(comm, scipy.sparse.csr_array(arrays, shape=shape), owned_columns)


def block_diagonal(comm: MPI.Comm, blocks: Floats) -> PETSc.Mat:
    """A matrix from this rank's blocks, (count, rows, columns)."""
    count, _, width = blocks.shape
    columns = count_before(comm, count * width) + np.arange(count * width).reshape(count, 1, width)
    return from_stencils(comm, count * width, columns, blocks)


def from_rows(comm: MPI.Comm, rows: scipy.sparse.csr_array, owned_columns: int) -> PETSc.Mat:
    """A matrix from this rank's rows, which span all columns. It may keep their arrays."""
    rows.sum_duplicates()  # which sorts them too
    size = ((rows.shape[0], None), (owned_columns, None))
    if comm.size == 1:
        return PETSc.Mat().createAIJWithArrays(size, _arrays(rows), comm=comm)
    # PETSc stores the owned columns apart from the rest, and is slow to split them itself.
    first = count_before(comm, owned_columns)
    outside = np.flatnonzero((rows.indices < first) | (rows.indices >= first + owned_columns))
    pointers = np.searchsorted(outside, rows.indptr)
    rest = scipy.sparse.csr_array((rows.data[outside], rows.indices[outside], pointers), rows.shape)
    owned = rows[:, first : first + owned_columns]
    return PETSc.Mat().createAIJWithArrays(size, (_arrays(owned), _arrays(rest)), comm=comm)


def _arrays(rows: scipy.sparse.csr_array) -> tuple[Any, Any, Floats]:
    pointers = rows.indptr.astype(PETSc.IntType, copy=False)
    columns = rows.indices.astype(PETSc.IntType, copy=False)
    return pointers, columns, rows.data


def diagonal(comm: MPI.Comm, values: Floats | Mask) -> PETSc.Mat:
    """A diagonal matrix with this rank's values."""
    rows = np.arange(len(values))
    return from_entries(
        comm, (len(rows), len(rows)), rows, rows + count_before(comm, len(rows)), values
    )


def selection(comm: MPI.Comm, size: int, positions: Any) -> PETSc.Mat:
    """The matrix that puts a shorter vector at some of this rank's `size` positions."""
    columns = np.arange(len(positions)) + count_before(comm, len(positions))
    return from_entries(comm, (size, len(positions)), positions, columns, 1.0)


def set_near_null_vector(matrix: PETSc.Mat, owned: Floats) -> None:
    """Tell algebraic multigrid which vector is the constant field."""
    constant = vector(matrix.comm, owned)
    constant.normalize()
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=[constant], comm=matrix.comm))


def with_block_size(matrix: PETSc.Mat, block_size: int, comm: MPI.Comm) -> PETSc.Mat:
    """A copy of a matrix with the given block size and communicator."""
    copy = from_rows(comm, local_rows(matrix), matrix.getLocalSize()[1])
    copy.setBlockSizes(block_size, block_size)
    return copy


def squared_row_norms(matrix: PETSc.Mat) -> Floats:
    """The sum of squares in each owned row of a matrix."""
    pointers, _, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(pointers) - 1), np.diff(pointers))
    return np.bincount(rows, values**2, minlength=len(pointers) - 1)


def scale_rows(matrix: PETSc.Mat, factors: Floats) -> PETSc.Mat:
    """A copy of a matrix with each owned row multiplied by its factor."""
    scaled = matrix.copy()
    scaled.diagonalScale(L=vector(matrix.comm, factors))
    return scaled


def by_components(matrix: PETSc.Mat, table: Floats) -> PETSc.Mat:
    """Turn a matrix on scalar fields into one on fields with several components.

    With rows of `matrix` in blocks over j, the result is

        result[(row, m), (column, i)] = Σⱼ table[m, j, i] matrix[(row, j), column].
    """
    parts, block, components = table.shape
    blocks = local_rows(matrix).tobsr((block, 1))
    blocks.sort_indices()
    values = np.tensordot(blocks.data[..., 0], table, axes=(1, 1))  # (blocks, m, i)
    shape = (blocks.shape[0] // block * parts, blocks.shape[1] * components)
    rows = scipy.sparse.bsr_array((values, blocks.indices, blocks.indptr), shape=shape).tocsr()
    rows.eliminate_zeros()
    return from_rows(matrix.comm.tompi4py(), rows, matrix.getLocalSize()[1] * components)


def for_each_component(matrix: PETSc.Mat, components: int) -> PETSc.Mat:
    """The Kronecker product of the matrix with an identity."""
    rows = local_rows(matrix, components)
    repeated = rows[np.repeat(np.arange(rows.shape[0]), components)]
    shifts = np.tile(np.arange(components, dtype=rows.indices.dtype), rows.shape[0])
    repeated.indices += np.repeat(shifts, np.diff(repeated.indptr))
    return from_rows(matrix.comm.tompi4py(), repeated, matrix.getLocalSize()[1] * components)


def local_rows(matrix: PETSc.Mat, spacing: int = 1) -> scipy.sparse.csr_array:
    """The rows of a matrix that this rank owns, with column c moved to c × spacing."""
    pointers, columns, values = matrix.getValuesCSR()
    shape = (len(pointers) - 1, matrix.getSize()[1] * spacing)
    return scipy.sparse.csr_array((values, columns * spacing, pointers), shape=shape)


def without_empty_columns(rows: scipy.sparse.csr_array) -> tuple[Ints, scipy.sparse.csr_array]:
    """The numbers of the columns that have an entry, and the matrix of those columns."""
    used = np.zeros(rows.shape[1], dtype=bool)
    used[rows.indices] = True
    kept = np.flatnonzero(used)
    numbers = np.empty(len(used), dtype=rows.indices.dtype)
    numbers[kept] = np.arange(len(kept))
    shape = (rows.shape[0], len(kept))
    return kept, scipy.sparse.csr_array((rows.data, numbers[rows.indices], rows.indptr), shape)


def fetch_rows(matrix: PETSc.Mat, rows: Ints) -> scipy.sparse.csr_array:
    """The rows with these global numbers, as a rank-local matrix."""
    comm = matrix.comm.tompi4py()
    own = local_rows(matrix)
    first, end = matrix.getOwnershipRange()
    if comm.size == 1:
        return own if np.array_equal(rows, np.arange(end)) else own[rows]
    is_foreign = (rows < first) | (rows >= end)
    picker = from_stencils(comm, end - first, rows[is_foreign, None], 1.0)
    both = scipy.sparse.vstack([own, local_rows(multiply(picker, matrix))], format="csr")
    return both[np.where(is_foreign, end - first + np.cumsum(is_foreign) - 1, rows - first)]


def multiply(left: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    """The product of two matrices. It keeps them alive, so `detach` a product that is to last."""
    interrupts.raise_if_held(left.comm.tompi4py())  # every long set-up passes here often
    release(left.comm)
    return left.matMult(right)


def reduce(matrix: PETSc.Mat, basis: PETSc.Mat) -> PETSc.Mat:
    """The matrix on the columns of a basis: basisᵀ matrix basis."""
    return detach(multiply(basis.transpose(PETSc.Mat()), multiply(matrix, basis)))


def pattern(matrix: PETSc.Mat) -> PETSc.Mat:
    """A matrix of ones wherever the given matrix is not zero."""
    rows = local_rows(matrix)
    rows.eliminate_zeros()
    rows.data[:] = 1
    return from_rows(matrix.comm.tompi4py(), rows, matrix.getLocalSize()[1])


def reached(matrix: PETSc.Mat, columns: Mask) -> Mask:
    """Which owned rows have an entry in one of the marked columns."""
    return (pattern(matrix) @ vector(matrix.comm, columns)).array_r > 0


def gram(matrix: PETSc.Mat) -> PETSc.Mat:
    """The Gram matrix of the columns: matrixᵀ matrix."""
    return detach(multiply(matrix.transpose(PETSc.Mat()), matrix))


def add_to(matrix: PETSc.Mat, term: PETSc.Mat, factor: float = 1.0) -> PETSc.Mat:
    """Add a multiple of a term with any sparsity to the matrix, and return the matrix."""
    matrix.axpy(factor, term, PETSc.Mat.Structure.DIFFERENT)
    return matrix


def summed(terms: list[PETSc.Mat]) -> PETSc.Mat:
    """The sum of some matrices, as a new matrix."""
    return functools.reduce(add_to, terms[1:], terms[0].copy())


def release(comm: Any) -> None:
    """Free the PETSc objects that all ranks have dropped. In parallel petsc4py only queues them."""
    PETSc.garbage_cleanup(comm)


def detach(product: PETSc.Mat) -> PETSc.Mat:
    """Destroy a product, and return a copy that holds none of its factors or workspace."""
    copy = product.copy()
    product.destroy()
    release(copy.comm)
    return copy
