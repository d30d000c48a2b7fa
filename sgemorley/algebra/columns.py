"""Fields with a column for each component, in dense matrices that are used again and again.

PETSc multiplies all columns in one pass over a sparse matrix. On a large mesh, reordering the
components and getting fresh memory from the system would each take about as long as that product.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats


class Columns:
    """This rank's part of a field. Its matrix becomes a spare one when this object is dropped.

    Args:
        size: The number of entries on all ranks.
    """

    def __init__(self, matrix: PETSc.Mat, spares: list[PETSc.Mat], size: int, comm: PETSc.Comm):
        self.matrix, self._spares, self.size, self.comm = matrix, spares, size, comm

    def __del__(self) -> None:
        self._spares.append(self.matrix)

    @property
    def array(self) -> Floats:
        """This rank's entries, (places, components), to read and write."""
        return self.matrix.getDenseArray()


Field: TypeAlias = PETSc.Vec | Columns


def entries(field: Field, components: int) -> Floats:
    """This rank's entries, (places, components), to read and write."""
    return field.array.reshape(-1, components)


def as_vector(field: Field) -> PETSc.Vec:
    """The field with its components side by side."""
    if not isinstance(field, Columns):
        return field
    result = np.empty(field.array.shape)
    for component, column in enumerate(field.array.T):  # NumPy's own order of copying is slower
        result[:, component] = column
    return sparse.wrapped(field.comm, result.ravel(), field.size)


class ColumnProduct:
    """Multiplies each component of a field by a distributed matrix.

    PETSc's own parallel product passes over all rows a second time for the few that need other
    ranks' entries, which costs much of what a second rank gains. Here those rows stand apart.
    """

    def __init__(self, matrix: PETSc.Mat, components: int):
        self._matrix, self._components = matrix, components
        self._inputs: list[PETSc.Mat] = []
        self._products: list[PETSc.Mat] = []

    def __call__(self, field: Field) -> Columns:
        matrix, columns = self._matrix, self._as_columns(field)
        spare = self._products.pop() if self._products else None
        product = matrix.getDiagonalBlock().matMult(columns.matrix, spare)
        result = Columns(product, self._products, matrix.size[0] * self._components, matrix.comm)
        if self._across is not None:
            self._across.add(columns.array.ravel(order="F"), result.array.ravel(order="F"))
        return result

    def _as_columns(self, field: Field) -> Columns:
        if isinstance(field, Columns):
            return field
        values = field.array_r.reshape(-1, self._components)
        if not self._inputs:
            self._inputs.append(PETSc.Mat().createDense(values.shape, comm=PETSc.COMM_SELF).setUp())
            self._inputs[0].assemble()
        columns = Columns(self._inputs.pop(), self._inputs, field.size, self._matrix.comm)
        columns.array[:] = values
        return columns

    @cached_property
    def _across(self) -> "_Across | None":
        return _Across(self._matrix, self._components) if self._matrix.comm.size > 1 else None


class _Across:
    """A matrix's entries in other ranks' columns, for fields stored component after component."""

    def __init__(self, matrix: PETSc.Mat, components: int):
        comm, starts = matrix.comm.tompi4py(), matrix.getOwnershipRangesColumn()
        entries = sparse.local_rows(matrix).tocoo()
        owners = np.searchsorted(starts, entries.col, "right") - 1
        outside = owners != comm.rank
        rows, columns, owners = entries.row[outside], entries.col[outside], owners[outside]
        # Each rank stores all of its first component, then all of its second, and so on.
        component, (height, width) = np.arange(components)[:, None], matrix.local_size
        within_owner = columns - starts[owners] + component * np.diff(starts)[owners]
        self._rows, places = np.unique(rows + component * height, return_inverse=True)
        self._matrix = sparse.from_entries(
            comm,
            (len(self._rows), components * width),
            places.reshape(within_owner.shape),
            components * starts[owners] + within_owner,
            entries.data[outside],
        )
        self._input, self._output = self._matrix.createVecs()

    def add(self, x: Floats, y: Floats) -> None:
        """Add the product with x to y."""
        self._input.placeArray(x)
        self._matrix.mult(self._input, self._output)
        self._input.resetArray()
        np.add.at(y, self._rows, self._output.array_r)
