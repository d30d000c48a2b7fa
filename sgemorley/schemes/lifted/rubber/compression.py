"""The energy that a large λ adds: qᵀ K q / 2, on the dilatations q.

With λ the excess over the moderate part, and k what that adds to a spring along its axis,

    qᵀ K q = (λθ, θ) + (λι² ∇θ, ∇θ) + Σ k (axial kink - its offset)².

In forms/lifted.py, that is the share of `lmbda - moderate` in the energy of `slot_strain`.
"""

import copy
from functools import cache, partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.mesh.fields import at_vertices, gradient, linear_mass
from sgemorley.model.moduli import Bulk
from sgemorley.morley.cells import CellSpace
from sgemorley.parallel import on_any_rank, total
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.rubber.dilatations import Dilatations, SealedPieces
from sgemorley.schemes.lifted.rubber.matrices import cell_matrix, slot_matrix
from sgemorley.schemes.lifted.rubber.pressure import hydrostatic_load, smoothing_error
from sgemorley.schemes.lifted.rubber.resistance import Resistance
from sgemorley.schemes.lifted.rubber.smoothing import smoothed
from sgemorley.schemes.lifted.terms.term import CLASSICAL, GRADIENT, Case, Forces, Results, Term


class Compression(Term):
    """The energy of a large λ. The dilatations are counted from tr ε*, the *swelling*.

    Attributes:
        dilatations, sealed: What q is, and where its level is known.
        stiffness: k, for each spring.
        matrix: K.
    """

    # The data of a load case.
    _volumes: Floats | float = 0.0  # ∮ g·n - ∫ tr ε* for each piece of the mesh
    _offsets: PETSc.Vec | float = 0.0  # the axial kinks, as q gives them, of slack springs
    _stretch: Floats | float = 0.0  # the part of the offsets that comes of the walls' stretching
    _swelling: PETSc.Vec | float = 0.0
    _swelling_in_gradient: PETSc.Vec | float = 0.0  # what the gradient energy adds back to q
    _swelling_forces: PETSc.Vec | float = 0.0  # the derivative of its gradient energy
    _load: PETSc.Vec | None = None  # see `hydrostatic_load`

    def __init__(self, energy: Energy):
        super().__init__(energy.kinematics)
        self._springs = springs = energy.springs
        space = CellSpace(self.model.nodes, 1)
        moduli = self.model.materials.moduli
        self._excess = moduli.excess
        self.stiffness = springs.excess_stiffness(moduli.excess)
        stiffened = self.stiffness > 0
        self.dilatations = q = Dilatations(energy, stiffened)
        self.sealed = SealedPieces(energy, q)
        self._cell_matrix = partial(cell_matrix, self.kinematics, space, q)
        self._of_cells = self._cell_matrix(moduli.excess)
        self.matrix = sparse.add_to(q.spring_form(self.stiffness), self._of_cells)
        moderate = slot_matrix(self.kinematics, space, moduli.longitudinal)
        self.resistance = Resistance(springs, q, moderate, stiffened, self.matrix)
        self._gradient_matrix = cache(
            partial(self._cell_matrix, Bulk(0 * moduli.excess.value, moduli.excess.gradient))
        )

    def matrix_for(self, excess: Bulk) -> PETSc.Mat:
        """K for another excess of λ."""
        of_springs = self.dilatations.spring_form(self._springs.excess_stiffness(excess))
        return sparse.add_to(of_springs, self._cell_matrix(excess))

    def scaled(self, factors: Floats) -> Self:
        """A copy whose forces are those of an excess of λ that is multiplied in each cell."""
        excess = self._excess * factors
        result = copy.copy(self)
        result.stiffness = self.stiffness * factors[self._springs.cells]
        result._of_cells = self._cell_matrix(excess)
        result._gradient_matrix = cache(
            partial(self._cell_matrix, Bulk(0 * excess.value, excess.gradient))
        )
        return result

    def stiffens_a_stretching_wall(self) -> bool:
        """Whether ∂ₙu·n is prescribed on a wall of rubber that may stretch."""
        springs = self._springs
        is_such = (springs.on_wall & springs.along_normal)[self.dilatations.springs]
        return on_any_rank(self.model.comm, is_such)

    def take(self, case: Case) -> None:
        q = self.dilatations
        self._volumes = case.prescribed.volumes
        self._offsets = q.axial(self._springs.prescribed_kinks(case))
        if case.is_static:  # on a rigid wall, the prescribed values give θ - n·∂ₙu
            in_slots = np.zeros(self.kinematics.lifting.masses.shape)
            in_slots[self.kinematics.lifting.boundary_slots] = case.prescribed.stretches
            self._stretch = in_slots[self._springs.local_slots[0]] * q.on_rigid_wall
            self._offsets.array += self._stretch
        if case.work is not None and self.model.dim == 3:
            self._load = hydrostatic_load(self.kinematics, case.work.body_forces)
        if case.eigenstrain is not None:
            self._take_swelling(diagonal_sums(case.eigenstrain), case.is_gradient_elastic)

    @property
    def swelling(self) -> PETSc.Vec | float:
        """The dilatations of the load case's eigenstrain."""
        return self._swelling

    def misfit(self, state: State) -> PETSc.Vec:
        """q - Q u, less what would change the level of a sealed piece."""
        misfit = self._q(state) - self._measured(state)
        misfit.array = self.sealed.with_volumes(misfit.array, 0.0, np.ones(misfit.local_size))
        return misfit

    def add_forces(self, state: State, forces: Forces) -> None:
        # The level of a sealed piece's pressure moves nothing, so it is left to `add_results`.
        pressure = self._pressure(state)
        pressure.array = self.sealed.without_level(pressure.array)
        forces.on_traces += self.dilatations.measure.T(pressure)
        if self._load is not None:
            forces.on_traces -= self._load

    def add_products(self, state: State, forces: Forces) -> None:
        Q = self.dilatations.measure
        forces.on_traces += Q.T(self.matrix @ Q(state.traces))

    def tangent(self, excess: Bulk | None = None) -> Operator:
        Q = self.dilatations.measure @ self.kinematics.traces
        return Q.T @ (Factor(self.matrix if excess is None else self.matrix_for(excess)) @ Q)

    def stress(self, state: State) -> Floats:
        theta = smoothed(self.model, self.model.geometry, self._theta(self._q(state)))
        return self._excess.times(theta)[..., None, None] * np.eye(3)

    def stress_integral(self, state: State) -> Floats:
        return (self._of_cells @ self._q(state)).array_r.sum() * np.eye(3)

    def double_stress(self, state: State) -> Floats | float:
        if not on_any_rank(self.model.comm, self._excess.gradient):
            return 0.0
        geometry = self.model.geometry
        whole = self._theta(self._q(state) + self._swelling_in_gradient)
        slopes = gradient(geometry, smoothed(self.model, geometry, whole))
        return np.eye(3)[..., None] * (self._excess.gradient[:, None] * slopes)[:, None, None]

    def add_results(self, state: State, results: Results) -> None:
        pressure = self._pressure(state)
        pressure.array -= self.sealed.without_level(pressure.array)
        results.forces.on_traces += self.dilatations.measure.T(pressure)
        whole = self._theta(self._q(state) + self._swelling_in_gradient)
        results.double_stress += self.double_stress(state)
        of_springs = self.stiffness * self._kinks(state)
        results.double_forces = results.double_forces + of_springs[:, None] * self._springs.axes
        results.work -= float(total(self.model.comm, np.sum(of_springs * self._stretch)))
        if self._load is not None:
            results.work += self._load.dot(state.traces)
        results.energies[[CLASSICAL, GRADIENT]] += self._energies(state, whole)

    def complete(self, state: State, results: Results) -> None:
        results.hidden_error += smoothing_error(self.model, self._theta(self._q(state)))

    def _take_swelling(self, by_cell: Floats, is_in_gradient: bool) -> None:
        """Count q from the facet means of tr ε*, (cells, d + 1)."""
        model = self.model
        # Less a level for each region, a uniform swelling has no gradient, not even by round-off.
        levels = model.materials.largest_in_region(by_cell.max(axis=1))[model.materials.index, None]
        variation = self.kinematics.lifting.slot_means(by_cell - levels)
        self._swelling, varying = (
            sparse.vector(model.comm, self.dilatations.of_slots(values))
            for values in (model.nodes.slot_means(levels) + variation, variation)
        )
        if not is_in_gradient:
            self._swelling_in_gradient = self._swelling
            self._swelling_forces = self._gradient_matrix() @ varying
        self._volumes = self._volumes - self.sealed.volumes(self._swelling.array_r)
        self._offsets -= self.dilatations.kinks(self._swelling)

    def _measured(self, state: State) -> PETSc.Vec:
        """Q u, counted from the swelling."""
        return self.dilatations.measure(state.traces) - self._swelling

    def _q(self, state: State) -> PETSc.Vec:
        """The dilatations. In a sealed piece, their level comes exactly from the data."""
        if self not in state.notes:
            q = self._measured(state) if state.unknowns is None else state.unknowns.copy()
            q.array = self.sealed.with_volumes(q.array, self._volumes, self.resistance.yielding)
            state.notes[self] = q
        return state.notes[self]

    def _theta(self, q: PETSc.Vec) -> Floats:
        """θ as facet means, (cells, d + 1). It is zero where λ is moderate."""
        return self.model.nodes.slot_values_by_cell(self.dilatations.theta(q).array_r)

    def _kinks(self, state: State) -> Floats:
        """Each spring's axial kink, less its offset."""
        return (self.dilatations.kinks(self._q(state)) - self._offsets).array_r

    def _pressure(self, state: State) -> PETSc.Vec:
        """The derivative by q, which is the total pressure weighted by the slots' volumes."""
        of_springs = sparse.vector(self.model.comm, self.stiffness * self._kinks(state))
        of_cells = self._of_cells @ self._q(state) + self._swelling_forces
        return of_cells + self.dilatations.kinks.T(of_springs)

    def _energies(self, state: State, whole: Floats) -> Floats:
        """The classical and the gradient energy in each owned cell. A spring has half of each."""
        geometry = self.model.geometry
        owned = slice(geometry.num_owned)
        theta = self.model.body.centred(self._theta(self._q(state)))
        pressure = at_vertices(self._excess.times(theta))
        squares = np.sum(pressure * (at_vertices(theta) @ linear_mass(geometry.dim)), axis=1)
        slopes = self._excess.gradient * np.sum(gradient(geometry, whole) ** 2, axis=1)
        doubled = (np.array([squares, slopes]) * self.model.body.volumes)[:, owned]
        of_springs = self.stiffness * self._kinks(state) ** 2
        return (doubled + np.bincount(self._springs.cells, of_springs, geometry.num_owned) / 2) / 2
