"""Sums and products of PETSc matrices that are applied factor by factor, or multiplied out."""

from abc import ABC, abstractmethod
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.columns import ColumnProduct, Columns, Field, as_vector, entries
from sgemorley.arrays import Floats, Ints

_CHUNK = 1024  # blocks for each dense product, which should stay in the cache


class Operator(ABC):
    """A linear map. `+`, `-`, `@` and `.T` build larger ones and compute nothing."""

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        """Apply the map. The result is a new vector."""
        return as_vector(self._apply(x, False))

    @abstractmethod
    def _apply(self, x: Field, overwrite: bool) -> Field:
        """The result, in whichever layout is cheapest. It is x itself only with `overwrite`."""

    @abstractmethod
    def assemble(self) -> PETSc.Mat:
        """Multiply the map out. The result may be one of its factors, so do not change it."""

    @property
    @abstractmethod
    def T(self) -> "Operator":
        """The transpose."""

    def __matmul__(self, other: "Operator") -> "Operator":
        return ZERO if ZERO in (self, other) else _Product(self, other)

    def __add__(self, other: "Operator") -> "Operator":
        return _sum(self._terms() + other._terms())

    def __sub__(self, other: "Operator") -> "Operator":
        return _sum(self._terms() + [(-sign, term) for sign, term in other._terms()])

    def _terms(self) -> list[tuple[float, "Operator"]]:
        return [(1.0, self)]


class Factor(Operator):
    """One PETSc matrix."""

    def __init__(self, matrix: PETSc.Mat, transposed: bool = False):
        self._matrix, self._transposed = matrix, transposed

    def _apply(self, x: Field, overwrite: bool) -> Field:
        matrix = self._matrix
        y = matrix.createVecRight() if self._transposed else matrix.createVecLeft()
        (matrix.multTranspose if self._transposed else matrix.mult)(as_vector(x), y)
        return y

    def assemble(self) -> PETSc.Mat:
        return self._matrix.transpose(PETSc.Mat()) if self._transposed else self._matrix

    @property
    def T(self) -> Operator:
        return Factor(self._matrix, not self._transposed)


class Componentwise(Operator):
    """A matrix on scalar fields, applied to each component of a field that has several."""

    def __init__(self, matrix: PETSc.Mat, components: int):
        self.matrix, self._components = matrix, components
        self._product = ColumnProduct(matrix, components)

    def _apply(self, x: Field, overwrite: bool) -> Field:
        return self._product(x)

    def assemble(self) -> PETSc.Mat:
        return sparse.for_each_component(self.matrix, self._components)

    @cached_property
    def T(self) -> Operator:
        return Componentwise(self.matrix.transpose(PETSc.Mat()), self._components)


class Pointwise(Operator):
    """A symmetric block diagonal matrix, most of whose blocks are multiples of the identity.

    Args:
        scales: The factor at each of this rank's places.
        places, blocks: Where it multiplies another block, and that block.
    """

    def __init__(self, comm: MPI.Comm, scales: Floats, places: Ints, blocks: Floats):
        self._comm, self._places, self._blocks = comm, places, blocks
        self._scales = scales

    def _apply(self, x: Field, overwrite: bool) -> Field:
        y = x if overwrite else _copy(x)
        values = entries(y, self._blocks.shape[1])
        for column in values.T:
            column *= self._scales
        values[self._places] = np.einsum("nij,nj->ni", self._blocks, values[self._places])
        return y

    def assemble(self) -> PETSc.Mat:
        blocks = self._scales[:, None, None] * np.eye(self._blocks.shape[1])
        blocks[self._places] = blocks[self._places] @ self._blocks
        return sparse.block_diagonal(self._comm, blocks)

    @property
    def T(self) -> Operator:
        return self


class Blocks(Operator):
    """A block diagonal matrix that has few distinct blocks, all symmetric.

    Args:
        tables: The distinct blocks, (kinds, n, n), on (row, component).
        kinds: Which of them stands at each of this rank's places.
    """

    def __init__(self, comm: MPI.Comm, tables: Floats, kinds: Ints, components: int):
        self._comm, self._tables, self._kinds, self._components = comm, tables, kinds, components
        self._chunks: list[tuple[Floats, Ints | slice]] = []
        by_component = np.arange(tables.shape[1]).reshape(-1, components).T.ravel()
        for kind in np.unique(kinds):
            table = tables[kind][by_component][:, by_component]
            places = np.flatnonzero(kinds == kind)
            for some in np.split(places, range(_CHUNK, len(places), _CHUNK)):
                run = slice(some[0], some[-1] + 1)  # a slice needs no copy
                self._chunks.append((table, run if run.stop - run.start == len(some) else some))

    def _apply(self, x: Field, overwrite: bool) -> Field:
        y, count = x if overwrite else _copy(x), self._components
        values = entries(y, count).reshape(-1, self._tables.shape[1] // count, count)
        values = values.transpose(0, 2, 1)
        for table, places in self._chunks:
            some = values[places]
            values[places] = (some.reshape(len(some), -1) @ table).reshape(some.shape)
        return y

    def assemble(self) -> PETSc.Mat:
        return sparse.block_diagonal(self._comm, self._tables[self._kinds])

    @property
    def T(self) -> Operator:
        return self


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator):
        self._left, self._right = left, right

    def _apply(self, x: Field, overwrite: bool) -> Field:
        return self._left._apply(self._right._apply(x, overwrite), True)

    def assemble(self) -> PETSc.Mat:
        return sparse.multiply(self._left.assemble(), self._right.assemble())

    @cached_property
    def T(self) -> Operator:
        return self._right.T @ self._left.T


class _Sum(Operator):
    def __init__(self, terms: list[tuple[float, Operator]]):
        self._signed = terms

    def _apply(self, x: Field, overwrite: bool) -> Field:
        (sign, first), *rest = self._signed
        y = first._apply(x, False)
        if sign != 1:
            y.array[:] *= sign
        for sign, term in rest:
            z = term._apply(x, False)
            if isinstance(y, Columns) and isinstance(z, Columns):
                y.matrix.axpy(sign, z.matrix)
            else:
                y = as_vector(y)
                y.axpy(sign, as_vector(z))
        return y

    def assemble(self) -> PETSc.Mat:
        (sign, first), *rest = self._signed
        matrix = first.assemble().copy()
        matrix.scale(sign)
        for sign, term in rest:
            sparse.add_to(matrix, term.assemble(), sign)
        return matrix

    @property
    def T(self) -> Operator:
        return _sum([(sign, term.T) for sign, term in self._signed])

    def _terms(self) -> list[tuple[float, Operator]]:
        return self._signed


def _copy(x: Field) -> PETSc.Vec:
    return as_vector(x) if isinstance(x, Columns) else x.copy()


def _sum(terms: list[tuple[float, Operator]]) -> Operator:
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return _Sum(terms) if terms else ZERO


# Stands for a term that a scheme lacks. It drops out of sums and products.
ZERO: Operator = _Sum([])
