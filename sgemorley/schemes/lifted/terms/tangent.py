"""The second derivative of a term that is not quadratic, as a term of its own."""

import copy
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.componentwise import CompiledComponentwise
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.arrays import Floats, Ints
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.term import CLASSICAL, Forces, Results, Term


class Rows:
    """A scalar matrix on the traces, which is applied to each component.

    Args:
        cells: The owned cell that each block of rows belongs to.
        height: The number of rows in a block.
    """

    def __init__(self, kinematics: Kinematics, matrix: PETSc.Mat, cells: Ints, height: int):
        self.kinematics = kinematics
        self.cells = cells
        self.shape = (len(cells), height, kinematics.model.dim)
        self.operator = CompiledComponentwise(matrix, kinematics.model.dim)

    def of(self, state: State) -> Floats:
        """The rows' values, (blocks, height, d)."""
        return self.operator(state.traces).array.reshape(self.shape)

    def add(self, derivative: Floats, forces: Forces) -> None:
        """Add the forces of a derivative by the rows' values."""
        comm = self.kinematics.model.comm
        forces.on_traces += self.operator.T(sparse.vector(comm, derivative))

    @cached_property
    def on_nodes(self) -> Operator:
        """The matrix from the nodes, multiplied out."""
        return Factor(sparse.detach((self.operator @ self.kinematics.traces).assemble()))


class Tangent(Term):
    """The energy z·K z/2, with z the values of some rows, and one matrix K for each block."""

    is_factored = True

    def __init__(self, rows: Rows, blocks: Floats, part: int = CLASSICAL):
        super().__init__(rows.kinematics)
        self._rows = rows
        self._blocks = blocks
        self._part = part

    @property
    def may_soften(self) -> bool:
        return True

    def scaled(self, factors: Floats) -> "Tangent":
        """A copy whose stiffness is multiplied by a factor in each cell."""
        result = copy.copy(self)
        result._blocks = factors[self._rows.cells, None, None] * self._blocks
        return result

    def add_forces(self, state: State, forces: Forces) -> None:
        self._rows.add(self._blocks @ self._values(state), forces)

    def tangent(self) -> Operator:
        B = self._rows.on_nodes
        return B.T @ (Factor(sparse.block_diagonal(self.model.comm, self._blocks)) @ B)

    def add_results(self, state: State, results: Results) -> None:
        results.is_prestressed = True
        z = self._values(state)
        energies = np.sum(z * (self._blocks @ z), axis=(1, 2)) / 2
        count = self.model.geometry.num_owned
        results.energies[self._part] += np.bincount(self._rows.cells, energies, count)

    def _values(self, state: State) -> Floats:
        return self._rows.of(state).reshape(*self._blocks.shape[:2], 1)
