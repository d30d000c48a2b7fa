"""The electric field. With B the coupling and K the matrix of (κ∇φ, ∇ψ), the equations are

    A u + Bᵀ φ = f,    K φ - B u = q,

for the free charges q. K is far smaller than A, and is factored. So φ follows from u exactly, the
charges balance to round-off, and the solvers see the definite A + Bᵀ K⁻¹ B, in no electric unit.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.operators import ZERO, Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import linear_mass, quadratic_gradients
from sgemorley.parallel import global_indices, largest
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.polarization import Polarization

_PREFIX = "sgemorley_potential_"


@dataclass(frozen=True)
class Sources:
    """The data of the field.

    Attributes:
        levels: On each owned node, the value in its circuit's range of voltages nearest to zero.
        voltages: The prescribed potential less that level, on the owned nodes.
        surface, floating: The surface charges and the floating electrodes' charges on those.
        of_walls, of_mean_strain: The moments of the polarization that the traces do not give.
    """

    levels: PETSc.Vec
    voltages: PETSc.Vec
    surface: PETSc.Vec
    floating: PETSc.Vec
    of_walls: PETSc.Vec
    of_mean_strain: PETSc.Vec


@dataclass(frozen=True)
class FieldState:
    """φ on the owned nodes, φ less its levels, and the moments of the whole polarization."""

    potential: PETSc.Vec
    varying: PETSc.Vec
    polarization: PETSc.Vec


class Field:
    """The potential's equation.

    Attributes:
        gradient: From the nodes to ∇φ at each owned cell's vertices, in rows (cell, v, l).
        matrix: K on the nodes.
        reduced: K on the unknowns, which are scaled so that its diagonal is one.
        coupling: B, from the traces to those unknowns. It is ZERO without p and f.
    """

    def __init__(self, energy: Energy):
        self._model = model = energy.model
        assert model.electrodes is not None
        assert energy.laws.electric is not None
        self.electrodes, geometry, nodes = model.electrodes, model.geometry, model.electrodes.nodes
        owned = slice(geometry.num_owned)
        columns = global_indices(nodes.index_map)[nodes.of_cells[owned, None, None]]
        slopes = quadratic_gradients(geometry.gradients[owned])
        slopes *= model.materials.dielectric[owned, None, None, None]
        gradient = sparse.from_stencils(model.comm, nodes.index_map.size_local, columns, slopes)
        tables = np.array([np.kron(linear_mass(model.dim), own) for own in energy.laws.electric[0]])
        weights = geometry.volumes[owned, None, None] * tables[model.materials.index[owned]]
        self.matrix = sparse.reduce(sparse.block_diagonal(model.comm, weights), gradient)

        unknowns = self.electrodes.unknowns()
        self.reduced = sparse.reduce(self.matrix, unknowns)
        scales = sparse.vector(model.comm, self.reduced.getDiagonal().array ** -0.5)
        self.reduced.diagonalScale(scales, scales)
        self.reduced.setOption(PETSc.Mat.Option.SPD, True)
        unknowns.diagonalScale(R=scales)
        self.gradient, self._unknowns = Factor(gradient), Factor(unknowns)
        self.polarization = Polarization(energy)
        self.coupling: Operator = self.polarization.times(self._unknowns.T @ self.gradient.T)
        self._forces = self.polarization.times(self.gradient.T).T
        self._coupling_forces = self.coupling.T
        ksp.require_mumps()
        options = {"ksp_type": "preonly", **ksp.cholesky_options(model.dim)}
        with (
            ksp.options_set(_PREFIX, options | ksp.options_with_prefix(_PREFIX)),
            ksp.stage("setup"),
        ):
            self._solver = ksp.new_solver(self.reduced, _PREFIX)
            self._solver.setUp()

    def sources(self, surface: Floats | float) -> Sources:
        """As they stand now, given the surface charges on the local nodes."""
        model, electrodes, walls = self._model, self.electrodes, self.polarization.walls
        floating, owned = electrodes.floating_charges(), electrodes.nodes.index_map.size_local
        electrodes.require_neutral(floating + surface)
        on_nodes = (*self._levels_and_voltages(), surface + 0 * floating, floating)
        strain = np.zeros((model.dim,) * 2) if model.mean_strain is None else model.mean_strain
        uniform = self.polarization.of_uniform(strain)
        moments = (0 * uniform if walls is None else walls.of_data(), uniform)
        arrays = (*(values[:owned] for values in on_nodes), *moments)
        return Sources(*(sparse.vector(model.comm, values) for values in arrays))

    def _levels_and_voltages(self) -> tuple[Floats, Floats]:
        """The prescribed potential in two parts, so that equal voltages leave no round-off."""
        electrodes = self.electrodes
        is_free = sparse.squared_row_norms(self._unknowns.assemble()) > 0
        voltages = electrodes.voltages()[: len(is_free)]
        levels = np.zeros(len(is_free))
        for circuit in np.flatnonzero(~electrodes.is_loose):
            is_own = electrodes.circuits[: len(is_free)] == circuit
            given = voltages[is_own & ~is_free]
            comm = self._model.comm
            levels[is_own] = np.clip(0, -largest(comm, -given), largest(comm, given))
        is_level = is_free | np.isclose(voltages, levels, rtol=1e-14, atol=0)
        return levels, np.where(is_level, 0, voltages - levels)

    def state(self, traces: PETSc.Vec, sources: Sources | None) -> FieldState:
        """The field that goes with a displacement."""
        moments = self.polarization(traces)
        if sources is None:
            potential = self._potential(self.gradient.T(moments))
            return FieldState(potential, potential, moments)
        moments += sources.of_walls + sources.of_mean_strain
        charges = self.gradient.T(moments) + sources.surface + sources.floating
        varying = sources.voltages + self._potential(charges - self.matrix @ sources.voltages)
        return FieldState(sources.levels + varying, varying, moments)

    def forces(self, state: FieldState) -> PETSc.Vec | float:
        """Bᵀ φ, on the traces."""
        return 0.0 if self._forces is ZERO else self._forces(state.varying)

    def stiffening(self, traces: PETSc.Vec) -> PETSc.Vec:
        """Bᵀ K⁻¹ B, on the traces."""
        return self._coupling_forces(self._inverse(self.coupling(traces)))

    def slopes(self, state: FieldState) -> Floats:
        """∇φ at the vertices of the owned cells."""
        dim = self._model.dim
        return self.gradient(state.varying).array_r.reshape(-1, dim + 1, dim).copy()

    def _potential(self, charges: PETSc.Vec) -> PETSc.Vec:
        return self._unknowns(self._inverse(self._unknowns.T(charges)))

    def _inverse(self, charges: PETSc.Vec) -> PETSc.Vec:
        result = charges.duplicate()
        self._solver.solve(charges, result)
        ksp.require_converged(self._solver, "The solver for the potential")
        return result
