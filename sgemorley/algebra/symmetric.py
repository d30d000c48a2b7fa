"""A symmetric matrix of small blocks, held as arrays that compiled kernels fill in and read."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.halo import Halo
from sgemorley.arrays import Floats, Ints
from sgemorley.parallel import count_before


@dataclass(frozen=True)
class Window:
    """The upper triangle among some unknowns of any ranks, numbered from zero in rising order.

    Attributes:
        pointers, columns: The triangle's pattern, by rows.
        halo: Exchanges the triangle's blocks with their owners.
    """

    pointers: Ints
    columns: Ints
    halo: Halo


class SymmetricBlocks:
    """The upper triangle of a matrix with a block for each entry of a pattern.

    Attributes:
        values: The blocks of this rank's rows, each by rows.
    """

    def __init__(self, pattern: PETSc.Mat, dim: int):
        self._comm = pattern.comm.tompi4py()
        self._dim = dim
        self._first = pattern.getOwnershipRange()[0]
        rows = scipy.sparse.triu(sparse.local_rows(pattern), self._first, "csr")
        self._rows = rows
        # Each entry's value is its number among all, from one, so that fetching rows finds those.
        rows.data = 1.0 + count_before(self._comm, rows.nnz) + np.arange(rows.nnz)
        self._numbers = sparse.from_rows(self._comm, rows, rows.shape[0])
        self.values = sparse.wrapped(self._comm, np.zeros(rows.nnz * dim**2))

    def window(self, unknowns: Ints) -> Window:
        """The matrix among some unknowns, which are given by global numbers in rising order."""
        rows = sparse.fetch_rows(self._numbers, unknowns)[:, unknowns]
        rows.sort_indices()
        halo = Halo(self._comm, self._rows.nnz, rows.data.astype(np.int64) - 1, self._dim**2)
        return Window(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), halo)

    def add_diagonal(self, blocks: Floats) -> None:
        """Add a block to each owned row. The pattern must hold the diagonal."""
        self.values.array.reshape(-1, *blocks.shape[1:])[self._rows.indptr[:-1]] += blocks

    def add(self, matrix: PETSc.Mat) -> None:
        """Add those blocks of a matrix that lie in the pattern."""
        own = sparse.local_rows(matrix).tobsr((self._dim, self._dim))
        if own.nnz:
            rows = np.repeat(np.arange(len(own.indptr) - 1), np.diff(own.indptr))
            numbers = self._rows[rows, own.indices].astype(np.int64)
            places = numbers[numbers > 0] - int(self._rows.data[0])
            self.values.array.reshape(-1, self._dim, self._dim)[places] += own.data[numbers > 0]

    def matrix(self) -> PETSc.Mat:
        """A PETSc matrix with these blocks. It too stores only the upper triangle."""
        rows = self._rows
        size = (self._dim * self._rows.shape[0], None)
        columns = rows.indices.astype(PETSc.IntType)
        pattern = (rows.indptr.astype(PETSc.IntType), columns)
        matrix = PETSc.Mat().createSBAIJ((size, size), self._dim, csr=pattern, comm=self._comm)
        if rows.nnz:
            places = np.repeat(self._first + np.arange(rows.shape[0]), np.diff(rows.indptr))
            values = self.values.array_r.reshape(rows.nnz, -1)
            matrix.setValuesBlockedRCV(
                places.astype(PETSc.IntType)[:, None],
                columns[:, None],
                values,
            )
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix
