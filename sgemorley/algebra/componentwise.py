"""A Componentwise operator for inner loops. It reads its matrix once for all components."""

import copy
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.halo import Halo
from sgemorley.algebra.operators import Componentwise, Operator
from sgemorley.compiling import Kernels


class CompiledComponentwise(Componentwise):
    """A scalar matrix applied to each component by a C kernel, from a copy of this rank's rows."""

    def __init__(self, matrix: PETSc.Mat, components: int):
        super().__init__(matrix, components)
        comm = matrix.comm.tompi4py()
        self._kernels = Kernels(Path(__file__).with_suffix(".c"), components, comm)
        used, rows = sparse.without_empty_columns(sparse.local_rows(matrix))
        self._halo = Halo(comm, matrix.getLocalSize()[1], used, components)
        self._rows = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
        self._shape = rows.shape

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        height, width = self._shape
        if self._transposed:
            sums = np.zeros((width, self._components))
            self._kernels("add_transposed", height, *self._rows, sums, x.array_r)
            return self._halo.summed(sums)
        result = np.empty(height * self._components)
        self._kernels("product", height, *self._rows, self._halo.fetch(x), result)
        return sparse.wrapped(x.comm, result, self.matrix.getSize()[0] * self._components)

    @property
    def T(self) -> Operator:
        result = copy.copy(self)
        result._transposed = not self._transposed
        return result
