"""The energy of a large λ at finite strain. It is qᵀ K q/2 as before, with other dilatations.

In each slot θ is det F/det F* - 1, or tr(E - ε*) in a law that takes Green's strain. Taken at any
more points, it would lock. The springs' axial kinks are those of `TurnedSprings`.
"""

import copy

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.arrays import Floats, Mask, diagonal_sums
from sgemorley.model.tables import at_gauss_points
from sgemorley.parallel import with_ghosts
from sgemorley.schemes.lifted.finite.determinants import cofactors, curvatures, volume_changes
from sgemorley.schemes.lifted.finite.springs import TurnedSprings
from sgemorley.schemes.lifted.finite.term import (
    CellStiffness,
    Deformation,
    FiniteTerm,
    green_dilatations,
)
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.rubber.compression import Compression
from sgemorley.schemes.lifted.rubber.pressure import hydrostatic_load
from sgemorley.schemes.lifted.terms.tangent import Rows, Tangent
from sgemorley.schemes.lifted.terms.term import Case, Forces, Term


class FiniteCompression(Compression, FiniteTerm):
    """The term of a linear `Compression`, at finite strain.

    Args:
        keeps_volume: The owned cells whose law puts λ on det F.
    """

    def __init__(self, linear: Compression, springs: TurnedSprings, keeps_volume: Mask):
        vars(self).update(vars(linear))
        kinematics = self.kinematics
        nodes = self.model.nodes
        self._linear = linear
        self._turned = springs
        self._keeps = with_ghosts(self.model.geometry.cell_map, 1.0 * keeps_volume) > 0
        self._keeps_in_slots = self._in_slots(1.0 * self._keeps[:, None]) > 0.5
        cells = np.zeros(len(kinematics.lifting.masses), dtype=np.int64)
        owned = np.arange(len(keeps_volume))
        cells[nodes.slots_of_cells[owned]] = owned[:, None]
        matrix = kinematics.slot_gradient.matrix
        self._rows = Rows(kinematics, matrix, cells[: kinematics.lifting.num_slots], nodes.dim)

    def take(self, case: Case) -> None:
        self._deformation = Deformation(case)
        self._springs_now = self._turned.under(case)
        if case.work is not None and self.model.dim == 3:
            self._load = hydrostatic_load(self.kinematics, case.work.body_forces)
        # The swelling s is ln det F*, or else tr ε*.
        self._swellings = np.zeros(self.model.geometry.facets.shape)
        if (free := self._deformation.eigenstrain) is not None:
            with np.errstate(invalid="ignore", divide="ignore"):  # the energy is then undefined
                logarithms = np.log1p(volume_changes(2 * free)) / 2
            self._swellings = np.where(self._keeps[:, None], logarithms, diagonal_sums(free))
            self._take_swelling(self._swellings, is_in_gradient=False)
        self._s = self._in_slots(self._swellings)

    def add_forces(self, state: State, forces: Forces) -> None:
        forces.on_traces += self._measure(state).T(self._pressure(state))
        if self._load is not None:
            forces.on_traces -= self._load

    def tangents(self, state: State, brief: CellStiffness) -> list[Term]:
        """Qᵀ K Q and the pressure's own stiffness. The pressure is that of the unknowns q.

        Newton's method then corrects a small error of the volume without a huge false pressure.
        """
        q = self.dilatations
        dim = self.model.dim
        tangent = _CompressionTangent.like(self._linear)
        tangent.dilatations = copy.copy(q)
        tangent.dilatations.measure = Factor(sparse.detach(self._measure(state).assemble()))

        pressure = self._pressure(state)
        F = np.eye(dim) + self._deformation.in_slots(state)
        of_volume = np.exp(-self._s)[:, None, None] * curvatures(F).reshape(-1, dim**2, dim**2)
        second = np.where(self._keeps_in_slots[:, None, None], of_volume, np.eye(dim**2))
        blocks = q.theta(pressure).array_r[:, None, None] * second
        lifting = self.kinematics.lifting
        per_volume = blocks / lifting.masses[: len(blocks), None, None]
        means = self.model.nodes.slot_values_by_cell(per_volume).mean(axis=1)
        brief.elastic += (self.model.body.volumes[:, None, None] * means)[: len(brief.elastic)]

        on_kinks = q.own_kinks(pressure).array_r[:, None] * self._springs.axes
        of_springs = Tangent(self._turned.rows, self._springs_now.curvature(state, on_kinks))
        return [tangent, Tangent(self._rows, blocks), of_springs]

    def stress(self, state: State) -> Floats:
        pressure = at_gauss_points(super().stress(state))[..., :1, :1]
        F = np.eye(3) + self._deformation.gradients(state)
        return self._deformation.cauchy_stress(state, pressure * self._slopes(F))

    def double_stress(self, state: State) -> Floats | float:
        linear = super().double_stress(state)
        if not isinstance(linear, np.ndarray):
            return linear
        F = np.eye(3) + self._deformation.gradients(state).mean(axis=1, keepdims=True)
        return np.linalg.solve(F, self._slopes(F))[:, 0, ..., None] * linear[:, :1, :1]

    def stress_integral(self, state: State) -> Floats:
        pressures = self.dilatations.theta(self._pressure(state)).array_r
        integral = np.tensordot(pressures, self._slot_slopes(state), 1).T
        return np.pad(integral, (0, 3 - self.model.dim))

    def _measured(self, state: State) -> PETSc.Vec:
        G = self._deformation.in_slots(state)
        of_volume = (volume_changes(G) - np.expm1(self._s)) * np.exp(-self._s)
        theta = np.where(self._keeps_in_slots, of_volume, green_dilatations(G) - self._s)
        kinks = np.sum(self._springs_now.pulled(state)[0] * self._springs.axes, axis=1)
        q = self.dilatations
        return sparse.vector(self.model.comm, np.append(theta[q.slots], kinks[q.springs]))

    def _measure(self, state: State) -> Operator:
        """Q: the derivative of the dilatations by the traces."""
        comm = self.model.comm
        q = self.dilatations
        of_slots = self._slot_slopes(state).reshape(-1, 1, self.model.dim**2)
        of_springs = self._springs.axes[:, None] @ self._springs_now.pulled(state)[1]
        theta = Factor(sparse.block_diagonal(comm, of_slots)) @ self._rows.operator
        kinks = Factor(sparse.block_diagonal(comm, of_springs)) @ self._turned.rows.operator
        return q.theta.T @ theta + q.own_kinks.T @ kinks

    def _slot_slopes(self, state: State) -> Floats:
        """∂θ/∂F in the owned slots, transposed."""
        F = np.eye(self.model.dim) + self._deformation.in_slots(state)
        of_volume = np.exp(-self._s)[:, None, None] * cofactors(F)
        return np.where(self._keeps_in_slots[:, None, None], of_volume, F)

    def _slopes(self, F: Floats) -> Floats:
        """∂θ/∂F at some points of each cell, (cells, points, 3, 3)."""
        swellings = self._swellings.mean(axis=1)[:, None, None, None]
        return np.where(self._keeps[:, None, None, None], np.exp(-swellings) * cofactors(F), F)

    def _in_slots(self, by_side: Floats) -> Floats:
        lifting = self.kinematics.lifting
        whole = np.broadcast_to(by_side, self.model.geometry.facets.shape)
        return lifting.slot_means(whole)[: lifting.num_slots]


class _CompressionTangent(Compression):
    """Qᵀ K Q about a deformed state, whose change of stress `Increments` gives."""

    def stress(self, state: State) -> Floats:
        return np.zeros(state.strain.shape)
