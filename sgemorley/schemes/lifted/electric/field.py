"""The electric field. With B the coupling and K the matrix of (κ∇φ, ∇ψ), the equations are

    A u + Bᵀ φ = f,    K φ - B u = q,

for the free charges q. K is far smaller than A, and is factored. So φ follows from u exactly, the
charges balance to round-off, and the solvers see the definite A + Bᵀ K⁻¹ B, in no electric unit.
In a periodic cell with the mean field Ē, the nodes hold only the periodic part φ + Ē·x.
"""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.operators import IDENTITY, ZERO, Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import facet_means, quadratic_gradients
from sgemorley.mesh.geometry import cross
from sgemorley.model.model import Model
from sgemorley.parallel import largest, reject_at, total, with_ghosts
from sgemorley.schemes.lifted.electric.polarization import Polarization
from sgemorley.schemes.lifted.electric.results import (
    Potential,
    electric_fields,
    on_conductors,
    reported,
)
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.terms.term import ELECTRIC, Case, Forces, Results, Term

_PREFIX = "sgemorley_potential_"
_NO_DROP = 1e-6  # of the largest voltage across a periodic cell


class ElectricTerm(Term):
    """The energy of the electric field, with the potential eliminated.

    Attributes:
        gradient: From the nodes to ∇φ at each owned cell's vertices, in rows (cell, v, l).
        matrix: K on the nodes.
        reduced: K on the unknowns, which are scaled so that its diagonal is one.
        coupling: B, from the traces to those unknowns. It is ZERO without p and f.
    """

    # The data of a load case, on the owned nodes.
    _levels: Floats | float = 0.0  # the value nearest to zero in each circuit's range of voltages
    _voltages: PETSc.Vec | None = None  # the prescribed potential less that level
    _surface_charges: PETSc.Vec | float = 0.0
    _floating_charges: PETSc.Vec | float = 0.0
    # The data of a load case, in the rows of `gradient`.
    _of_walls: PETSc.Vec | float = 0.0  # the polarization of the supports' values
    _of_mean_strain: PETSc.Vec | float = 0.0  # the polarization of a periodic cell's mean strain
    _mean_slopes: PETSc.Vec | float = 0.0  # -Ē in the dielectrics
    _mean_field: Floats | None = None

    def __init__(self, energy: Energy):
        super().__init__(energy.kinematics)
        model = self.model
        assert model.electrodes is not None
        assert model.materials.electric is not None
        self._electrodes = model.electrodes
        self._tensors = model.materials.electric
        gradient = sparse.multiply(cell_slopes(model), model.electrodes.potential.values)
        gradient = sparse.detach(gradient)
        self._masses = Factor(cell_masses(model))
        self.matrix = sparse.reduce(self._masses.assemble(), gradient)

        unknowns = self._electrodes.unknowns()
        self.reduced = sparse.reduce(self.matrix, unknowns)
        scales = sparse.vector(model.comm, self.reduced.getDiagonal().array ** -0.5)
        self.reduced.diagonalScale(scales, scales)
        self.reduced.setOption(PETSc.Mat.Option.SPD, True)
        unknowns.diagonalScale(R=scales)
        self.gradient = Factor(gradient)
        self._unknowns = Factor(unknowns)
        self.polarization = Polarization(energy)
        self.coupling: Operator = self.polarization.times(self._unknowns.T @ self.gradient.T)
        self.is_fused = self.coupling is ZERO  # which leaves nothing to apply
        self._forces = self.polarization.times(self.gradient.T).T
        self._coupling_forces = self.coupling.T
        self._solver = potential_solver(self.reduced, model.dim)

    def take(self, case: Case) -> None:
        model = self.model
        if case.mean_strain is not None:
            moments = self.polarization.of_mean_strain(case.mean_strain)
            self._of_mean_strain = sparse.vector(model.comm, moments)
        if case.mean_field is not None:
            self._mean_field = case.mean_field
            has_field = model.materials.dielectric[: model.geometry.num_owned].repeat(model.dim + 1)
            self._mean_slopes = sparse.vector(model.comm, np.outer(has_field, -case.mean_field))
        if not case.is_static or case.work is None:
            return
        floating = self._electrodes.floating_charges()
        surface = case.work.charges + 0 * floating
        self._electrodes.require_neutral(floating + surface)
        owned = self._electrodes.nodes.index_map.size_local
        self._levels, voltages = self._levels_and_voltages()
        self._voltages = sparse.vector(model.comm, voltages + self._rises_on_conductors())
        self._surface_charges = sparse.vector(model.comm, surface[:owned])
        self._floating_charges = sparse.vector(model.comm, floating[:owned])
        self._of_walls = sparse.vector(model.comm, self.polarization.of_walls())

    def driven(self, factor: float, voltages: Mapping[int, float]) -> Self:
        """A loaded copy whose data are multiplied, with voltages added on numbered conductors."""
        assert self._voltages is not None
        result = copy.copy(self)
        result._levels = self._levels * factor
        result._voltages = self._voltages * factor
        result._surface_charges = self._surface_charges * factor
        result._floating_charges = self._floating_charges * factor
        result._of_walls = self._of_walls * factor
        result._of_mean_strain = self._of_mean_strain * factor
        result._mean_slopes = self._mean_slopes * factor
        if self._mean_field is not None:
            result._mean_field = self._mean_field * factor
        for number, voltage in voltages.items():
            nodes = self._electrodes.on_nodes[number][: self._voltages.local_size]
            result._voltages.array[nodes] += voltage
        return result

    def weakened(self, factor: float) -> Self:
        """A copy whose stiffness BᵀK⁻¹B is multiplied by a factor."""
        comm = self.model.comm
        roots = Factor(sparse.diagonal(comm, np.full(self.reduced.getLocalSize()[0], factor**0.5)))
        on_nodes = Factor(sparse.diagonal(comm, np.full(self.matrix.getLocalSize()[0], factor)))
        result = copy.copy(self)
        result.coupling = roots @ self.coupling
        result._coupling_forces = result.coupling.T
        result._forces = self._forces @ on_nodes
        return result

    def on_conductors(self, state: State) -> tuple[Floats, Floats]:
        """The voltage and the charge of each conductor."""
        return on_conductors(self.model, self._potential(state))

    def add_forces(self, state: State, forces: Forces) -> None:
        if self._forces is not ZERO:
            forces.on_traces += self._forces(self._solved(state)[0])
            if self._mean_field is not None:
                forces.on_traces += self.polarization.times(IDENTITY).T(self._mean_slopes)

    def add_products(self, state: State, forces: Forces) -> None:
        forces.on_traces += self._coupling_forces(self._inverse(self.coupling(state.traces)))

    def widened(self, matrix: PETSc.Mat, basis: Operator) -> PETSc.Mat:
        """[[A, Bᵀ], [B, -K]], whose inverse holds that of A + BᵀK⁻¹B. LDLᵀ needs no pivoting."""
        if self.coupling is ZERO:
            return matrix
        B = (self.coupling @ (self.kinematics.traces @ basis)).assemble()
        rows = [[matrix.convert("aij"), B.transpose(PETSc.Mat())], [B, -self.reduced]]
        whole = PETSc.Mat().createNest(rows, comm=self.model.comm).convert("aij")
        whole.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return whole

    def stress(self, state: State) -> Floats:
        return self._stress_of(reported(self.model, -self._slopes(state)))

    def stress_integral(self, state: State) -> Floats:
        means = self._stress_of(facet_means(-self._slopes(state))).mean(axis=1)
        return np.tensordot(self.model.body.volumes[: len(means)], means, 1)

    def displacement_integral(self, state: State) -> Floats:
        """∫ D over all ranks, (d,)."""
        moments = self._displacement_moments(state).array_r.reshape(-1, self.model.dim)
        return total(self.model.comm, moments.sum(axis=0))

    def least_stress(self) -> float:
        # A uniform field in a clamped flexoelectric body causes no stress at all.
        # Nor does a mean field in a free periodic crystal, whose nodes do not even move.
        model = self.model
        length = model.geometry.length
        piezo = largest(model.comm, self._tensors.piezo.in_dimension(model.dim).largest())
        flexo = largest(model.comm, self._tensors.flexo.in_dimension(model.dim).largest())
        stress = 0.0
        if self._voltages is not None:
            stress += flexo * (self._voltages.max()[1] - self._voltages.min()[1]) / length**2
        if self._mean_field is not None:
            stress += (piezo + flexo / length) * float(np.linalg.norm(self._mean_field))
        return float(stress)

    def add_results(self, state: State, results: Results) -> None:
        dim = self.model.dim
        potential = self._solved(state)[0]
        slopes = self._slopes(state)
        mean = with_ghosts(self.model.geometry.cell_map, slopes.mean(axis=1, keepdims=True))
        flexo = self._tensors.flexo.mapped(lambda f: np.moveaxis(f[:, :dim, ..., :dim], 1, -1))
        results.double_stress += flexo.times(mean)[:, 0]
        moments = self._masses(self._whole_gradient(state)).array_r.reshape(slopes.shape)
        results.energies[ELECTRIC] += np.sum(slopes * moments, axis=(1, 2)) / 2
        results.work += potential.dot(self._charges(state))
        if isinstance(self._of_walls, PETSc.Vec):  # the field works on the prescribed strains
            results.work += self._whole_gradient(state).dot(self._of_walls)
        if self._mean_field is not None:
            results.work += float(self._mean_field @ self.displacement_integral(state))
        if self.polarization.walls is not None:
            double_forces = self.polarization.walls.double_forces(slopes)
            results.couples -= cross(np.eye(dim), double_forces).sum(axis=1)

    def complete(self, state: State, results: Results) -> None:
        results.electric = electric_fields(self.model, self._potential(state), results)

    def _potential(self, state: State) -> Potential:
        potential, polarization = self._solved(state)
        on_electrodes = self._charges(state) - self._surface_charges
        slopes = self._slopes(state)
        moments = polarization.array_r.reshape(slopes.shape)
        charges = on_electrodes.array_r.copy()
        mean_field = np.zeros(self.model.dim) if self._mean_field is None else self._mean_field
        return Potential(potential.array_r + self._levels, slopes, moments, charges, mean_field)

    def _levels_and_voltages(self) -> tuple[Floats, Floats]:
        """The prescribed potential in two parts, so that equal voltages leave no round-off."""
        electrodes = self._electrodes
        comm = self.model.comm
        is_free = sparse.squared_row_norms(self._unknowns.assemble()) > 0
        voltages = electrodes.voltages()[: len(is_free)]
        levels = np.zeros(len(is_free))
        for circuit in np.flatnonzero(~electrodes.is_loose):
            is_own = electrodes.circuits[: len(is_free)] == circuit
            given = voltages[is_own & ~is_free]
            levels[is_own] = np.clip(0, -largest(comm, -given), largest(comm, given))
        is_level = is_free | np.isclose(voltages, levels, rtol=1e-14, atol=0)
        return levels, np.where(is_level, 0, voltages - levels)

    def _rises_on_conductors(self) -> Floats | float:
        """Ē·x at the conductors' owned nodes, by which the periodic part exceeds their voltages."""
        electrodes = self._electrodes
        nodes = electrodes.nodes
        if self._mean_field is None or not electrodes.conductors:
            return 0.0
        is_covered = np.any(electrodes.on_nodes, axis=0)
        drops = self.model.geometry.lattice @ self._mean_field
        is_cut = np.abs(nodes.shifts @ drops) > _NO_DROP * np.abs(drops).max()
        places = nodes.positions() + electrodes.potential.steps
        reject_at(
            self.model.comm,
            places[nodes.of_cells[is_cut & is_covered[nodes.of_cells]]],
            "An electrode reaches the cell's face at {where}, across which the field of Periodic "
            "changes the voltage. An endless conductor allows no field along it. If the electrode "
            "is finite, cut the cell elsewhere.",
        )
        return (is_covered * (places @ self._mean_field))[: nodes.index_map.size_local]

    def _stress_of(self, field: Floats) -> Floats:
        """-E·p, for a field that is given by its facet means."""
        dim = self.model.dim
        return -self._tensors.piezo.mapped(lambda p: np.moveaxis(p[:, :dim], 1, -1)).times(field)

    def _solved(self, state: State) -> tuple[PETSc.Vec, PETSc.Vec]:
        """φ less its levels on the owned nodes, and the moments of the whole polarization."""
        if self not in state.notes:
            moments = self.polarization(state.traces) + self._of_walls + self._of_mean_strain
            charges = self.gradient.T(moments) + self._surface_charges + self._floating_charges
            if self._mean_field is not None:
                charges -= self.gradient.T(self._masses(self._mean_slopes))
            voltages = 0 * charges if self._voltages is None else self._voltages
            free_part = self._inverse(self._unknowns.T(charges - self.matrix @ voltages))
            state.notes[self] = (voltages + self._unknowns(free_part), moments)
        return state.notes[self]

    def _whole_gradient(self, state: State) -> PETSc.Vec:
        """∇φ in the rows of `gradient`, with the part of a periodic cell's mean field."""
        return self.gradient(self._solved(state)[0]) + self._mean_slopes

    def _displacement_moments(self, state: State) -> PETSc.Vec:
        """∫ λᵥ D over each owned cell."""
        return self._solved(state)[1] - self._masses(self._whole_gradient(state))

    def _slopes(self, state: State) -> Floats:
        """∇φ at the vertices of the owned cells."""
        dim = self.model.dim
        return self._whole_gradient(state).array_r.reshape(-1, dim + 1, dim).copy()

    def _charges(self, state: State) -> PETSc.Vec:
        """The free charges K φ - B u, which are -(D, ∇ψ) for each node's ψ."""
        return -self.gradient.T(self._displacement_moments(state))

    def _inverse(self, charges: PETSc.Vec) -> PETSc.Vec:
        result = charges.duplicate()
        self._solver.solve(charges, result)
        ksp.require_converged(self._solver, "The solver for the potential")
        return result


def cell_slopes(model: Model) -> PETSc.Mat:
    """From φ at the owned cells' Lagrange points to ∇φ at their vertices, in rows (cell, v, l)."""
    owned = slice(model.geometry.num_owned)
    slopes = quadratic_gradients(model.geometry.gradients[owned])
    slopes *= model.materials.dielectric[owned, None, None, None]
    slopes = model.body.at_true_vertices(slopes)
    blocks = slopes.reshape(len(slopes), (model.dim + 1) * model.dim, slopes.shape[3])
    return sparse.block_diagonal(model.comm, blocks)


def cell_masses(model: Model) -> PETSc.Mat:
    """∫ λᵥ λ_w κ over each owned cell, as a matrix on the rows of `cell_slopes`."""
    assert model.materials.electric is not None
    kappa = model.materials.electric.permittivity.in_dimension(model.dim)
    owned = slice(model.geometry.num_owned)
    size = (model.dim + 1) * model.dim
    masses = kappa.weighted_masses(model.dim).reshape(-1, size, size)
    blocks = model.body.volumes[owned, None, None] * masses[kappa.kinds[owned]]
    return sparse.block_diagonal(model.comm, blocks)


def potential_solver(matrix: PETSc.Mat, dim: int) -> PETSc.KSP:
    """The solver that factors K, unless the user's options say otherwise."""
    ksp.require_mumps()
    options = {"ksp_type": "preonly", **ksp.cholesky_options(dim)}
    with ksp.options_set(_PREFIX, options | ksp.options_with_prefix(_PREFIX)), ksp.stage("setup"):
        solver = ksp.new_solver(matrix, _PREFIX)
        solver.setUp()
    return solver
