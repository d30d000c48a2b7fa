"""Fields with a column for each component, in dense matrices that are used again and again.

PETSc multiplies all columns in one pass over a sparse matrix. On a large mesh, reordering the
components and getting fresh memory from the system would each take about as long as that product.
"""

from typing import TypeAlias

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats


class Columns:
    """A dense matrix, which goes back to a list of spare ones when this object is dropped."""

    def __init__(self, matrix: PETSc.Mat, spares: list[PETSc.Mat]):
        self.matrix, self._spares = matrix, spares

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
    result, (rows, count) = np.empty(field.array.shape), field.matrix.getSize()
    for component, column in enumerate(field.array.T):  # NumPy's own order of copying is slower
        result[:, component] = column
    size = (result.size, rows * count)
    return PETSc.Vec().createWithArray(result.ravel(), size=size, comm=field.matrix.comm)


def as_columns(field: Field, components: int, spares: list[PETSc.Mat]) -> Columns:
    """The field in columns. A vector is copied to a spare matrix of its size."""
    if isinstance(field, Columns):
        return field
    if not spares:
        rows = tuple(size // components for size in field.sizes)
        spares.append(PETSc.Mat().createDense((rows, (None, components)), comm=field.comm).setUp())
        spares[0].assemble()
    columns = Columns(spares.pop(), spares)
    columns.array[:] = field.array_r.reshape(-1, components)
    return columns
