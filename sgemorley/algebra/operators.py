"""Sums and products of PETSc matrices that are applied factor by factor, or multiplied out."""

from abc import ABC, abstractmethod
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints, products_by_kind


class Operator(ABC):
    """A linear map. `+`, `-`, `@` and `.T` build larger ones and compute nothing."""

    @abstractmethod
    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        """Apply the map. The result is a new vector."""

    @abstractmethod
    def assemble(self) -> PETSc.Mat:
        """Multiply the map out. The result may be one of its factors, so do not change it."""

    @property
    @abstractmethod
    def T(self) -> "Operator":
        """The transpose."""

    def __matmul__(self, other: "Operator") -> "Operator":
        if IDENTITY in (self, other):
            return other if self is IDENTITY else self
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
        self._matrix = matrix
        self._transposed = transposed

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        matrix = self._matrix
        y = matrix.createVecRight() if self._transposed else matrix.createVecLeft()
        multiply = matrix.multTranspose if self._transposed else matrix.mult
        multiply(x, y)
        return y

    def assemble(self) -> PETSc.Mat:
        return self._matrix.transpose(PETSc.Mat()) if self._transposed else self._matrix

    @property
    def T(self) -> Operator:
        return Factor(self._matrix, not self._transposed)


class Componentwise(Operator):
    """A matrix on scalar fields, applied to each component of a field that has several."""

    def __init__(self, matrix: PETSc.Mat, components: int, transposed: bool = False):
        self.matrix = matrix
        self._components = components
        self._transposed = transposed

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        scalar = Factor(self.matrix, self._transposed)
        columns = x.array_r.reshape(-1, self._components).T
        products = [scalar(sparse.vector(x.comm, column)).array_r for column in columns]
        return sparse.wrapped(x.comm, np.column_stack(products).ravel())

    def assemble(self) -> PETSc.Mat:
        scalar = Factor(self.matrix, self._transposed).assemble()
        return sparse.for_each_component(scalar, self._components)

    @property
    def T(self) -> Operator:
        return Componentwise(self.matrix, self._components, not self._transposed)


class Pointwise(Operator):
    """A symmetric block diagonal matrix, most of whose blocks are multiples of the identity.

    Args:
        scales: The factor at each of this rank's places.
        places, blocks: The places at which the factor multiplies a block, and their blocks.
    """

    def __init__(self, comm: MPI.Comm, scales: Floats, places: Ints, blocks: Floats):
        self._comm = comm
        self._places = places
        self._blocks = blocks
        self._scales = scales

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        values = x.array_r.reshape(-1, self._blocks.shape[1]) * self._scales[:, None]
        # n: place, i and j: components.
        values[self._places] = np.einsum("nij,nj->ni", self._blocks, values[self._places])
        return sparse.wrapped(x.comm, values.ravel(), x.size)

    def assemble(self) -> PETSc.Mat:
        blocks = self._scales[:, None, None] * np.eye(self._blocks.shape[1])
        blocks[self._places] = blocks[self._places] @ self._blocks
        return sparse.block_diagonal(self._comm, blocks)

    @property
    def T(self) -> Operator:
        return self


class Blocks(Operator):
    """A block diagonal matrix that has few distinct blocks.

    Args:
        tables: The distinct blocks, (kinds, rows, columns).
        kinds: Which block stands at each of this rank's places.
    """

    def __init__(self, comm: MPI.Comm, tables: Floats, kinds: Ints):
        self._comm = comm
        self._tables = tables
        self._kinds = kinds

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        _, height, width = self._tables.shape
        products = products_by_kind(self._tables, self._kinds, x.array_r.reshape(-1, width))
        return sparse.wrapped(x.comm, products.ravel(), x.size // width * height)

    def assemble(self) -> PETSc.Mat:
        return sparse.block_diagonal(self._comm, self._tables[self._kinds])

    @cached_property
    def T(self) -> Operator:
        return Blocks(self._comm, self._tables.transpose(0, 2, 1), self._kinds)


class _Identity(Operator):
    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        return x.copy()

    def assemble(self) -> PETSc.Mat:
        raise NotImplementedError("The identity has no size of its own.")

    @property
    def T(self) -> Operator:
        return self


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator):
        self._left = left
        self._right = right

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._left(self._right(x))

    def assemble(self) -> PETSc.Mat:
        return sparse.multiply(self._left.assemble(), self._right.assemble())

    @cached_property
    def T(self) -> Operator:
        return self._right.T @ self._left.T


class _Sum(Operator):
    def __init__(self, terms: list[tuple[float, Operator]]):
        self._signed = terms

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        (sign, first), *rest = self._signed
        y = first(x)
        y.scale(sign)
        for sign, term in rest:
            y.axpy(sign, term(x))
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


def _sum(terms: list[tuple[float, Operator]]) -> Operator:
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return _Sum(terms) if terms else ZERO


# Stands for a term that a scheme lacks. It drops out of sums and products.
ZERO: Operator = _Sum([])
IDENTITY: Operator = _Identity()
