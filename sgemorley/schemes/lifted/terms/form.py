"""A term that is written in UFL, such as a user's own. FFCx assembles it on each cell by itself.

With B the map to its fields z, and r and K its first two derivatives by z, its forces are Bᵀr and
its tangent is BᵀKB.
"""

import copy
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Factor, Operator
from sgemorley.arrays import Floats, from_eigenpairs
from sgemorley.laws.tensors import strain_basis
from sgemorley.mesh.fields import at_vertices, facet_means, linear_mass
from sgemorley.model.energy.form_energy import FormEnergy, work
from sgemorley.model.energy.integrals import Integrals, Values
from sgemorley.model.rigid import drives
from sgemorley.model.spread import Spread
from sgemorley.parallel import largest, on_any_rank, total, with_ghosts
from sgemorley.schemes.lifted.kinematics.fields import field_map
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.term import (
    CLASSICAL,
    GRADIENT,
    SURFACE,
    Case,
    Forces,
    Results,
    Term,
)

_UNCHANGED = 1e-3  # the fraction by which a rigid motion may change the forces of a term
_NO_FORCE = 1e-10  # of the force with which a cell would resist the whole displacement
_CANCELLED = 1e-12  # the fraction of their sum below which forces are round-off


class FormTerm(Term):
    """The term. Without a static load case it is its own second derivative, as a square.

    Attributes:
        point: The fields at which that derivative is taken.
        factor: Multiplies the whole term.
    """

    is_factored = True
    factor = 1.0
    _is_loaded = False
    _is_linearised = False
    _of_mean_strain: Values | None = None

    def __init__(self, kinematics: Kinematics, energy: FormEnergy):
        super().__init__(kinematics)
        self.energy = energy
        self.point = energy.zeros()
        self._maps = {name: field_map(kinematics, name, energy.cells) for name in energy.fields}

    def linearised(self, point: Values) -> "FormTerm":
        """A copy whose forces follow the tangent at that point."""
        result = copy.copy(self)
        vars(result).pop("stiffening", None)
        result.point = point
        result._is_linearised = True
        return result

    def tangent_at(self, state: State) -> "FormTerm":
        """A copy without a load case, which is the second derivative in a state."""
        result = self.linearised(self.values(state))
        result._is_loaded = False
        result._of_mean_strain = None
        return result

    def take(self, case: Case) -> None:
        self._is_loaded = case.is_static
        if case.mean_strain is not None:
            self._require_periodic(case.mean_strain)
            self._of_mean_strain = self.energy.affine(case.mean_strain)

    def _require_periodic(self, mean_strain: Floats) -> None:
        """Raise ValueError if the term resists the shift E a from one cell to the next."""
        energy = self.energy
        if "u" not in energy.fields or not energy.has_stiffness:
            return
        dim = self.model.dim
        lattice = self.model.geometry.lattice

        def resistance(shift: Floats) -> float:
            motion = energy.affine(np.zeros((dim, dim)), shift)
            works = work(motion, energy.products(self.point, motion))
            return float(total(self.model.comm, np.abs(works).sum()))

        shifts = lattice @ mean_strain
        stiffest = max(map(resistance, np.abs(shifts).max() * np.eye(dim)))
        if max(map(resistance, shifts)) > 1e-10 * stiffest:
            raise ValueError(
                f"{energy.name} resists a translation that the mean strain of Periodic makes from "
                "one cell to the next, so the state cannot repeat. Leave out that strain, or the "
                "springs along it."
            )

    def values(self, state: State) -> Values:
        """The fields of a state."""
        values = {}
        for name, (operator, is_nodal) in self._maps.items():
            own = operator(state.u if is_nodal else state.traces)
            values[name] = own.array.reshape(self.point[name].shape)
            if self._of_mean_strain is not None:
                values[name] = values[name] + self._of_mean_strain[name]
        return values

    def add_forces(self, state: State, forces: Forces) -> None:
        derivative = self._derivative(self.energy, self.values(state))
        if not (self._is_loaded and self._cancels(derivative)):
            self._add(derivative, forces)

    def is_defined(self, state: State) -> bool:
        """Whether the energy of a state is finite. Its forces can be so where it is not."""
        energies = self.energy.energies(self.values(state))
        return not on_any_rank(self.model.comm, ~np.isfinite(energies))

    def feels_free_motions(self, state: State, moved: State) -> bool:
        """Whether the term drives a free motion, or tells a state from a rigidly moved copy."""
        energy = self.energy
        model = self.model
        forces = energy.forces(self.values(state))
        gross = energy.gross_force(forces)
        others = energy.forces(self.values(moved))
        change = energy.gross_force({name: others[name] - own for name, own in forces.items()})
        geometry = model.geometry
        stiffness = (model.materials.mu * geometry.volumes / geometry.diameters**2)[energy.cells]
        reach = model.nodes.largest_ridge_value(state.u)
        # The term may lie where nothing is strained, so that its forces are all round-off.
        gross += _NO_FORCE * reach * float(total(model.comm, stiffness.sum()))
        if not change <= _UNCHANGED * gross:
            return True
        added = (self._by_nodes(forces) + self.dead_loads()).array_r.reshape(-1, model.dim)
        return any(drives(model.comm, motion, added, gross) for motion in model.free_motions)

    def dead_loads(self) -> PETSc.Vec:
        derivative = self.energy.forces(self.energy.zeros())
        return self._by_nodes(derivative) * (0 if self._cancels(derivative) else -1)

    def gross_load(self) -> float:
        return self.energy.gross_force(self.energy.forces(self.energy.zeros()))

    def tangent(self) -> Operator:
        names = list(self._maps)
        return self._on_nodes(names, self.factor * self.energy.blocks(self.point, names))

    @property
    def may_soften(self) -> bool:
        return not self.stiffening[1]

    @cached_property
    def stiffening(self) -> tuple[Operator, bool]:
        """The definite part of the tangent that no moduli stand for, and whether that is all."""
        names = [name for name in self._maps if name not in ("cell_gradient", "hessian")]
        if not (names and self.energy.has_stiffness):
            return ZERO, not self.energy.has_stiffness
        values, vectors = np.linalg.eigh(self.factor * self.energy.blocks(self.point, names))
        is_soft = values[:, :1] < -1e-10 * np.abs(values).max(axis=1, keepdims=True)
        is_all = len(names) == len(self._maps) and not on_any_rank(self.model.comm, is_soft)
        return self._on_nodes(names, from_eigenpairs(values.clip(0), vectors)), is_all

    def stress(self, state: State) -> Floats | float:
        if "cell_gradient" not in self._maps:
            return 0.0
        whole = self._derivative_by_gradient(state)
        return (whole + whole.swapaxes(2, 3)) / 2

    def _derivative_by_gradient(self, state: State) -> Floats:
        """The density's derivative by ∇u, as facet means, (cells, d + 1, 3, 3)."""
        # As for the laws, the stress that users get is that of the slot strain.
        model = self.model
        dim = model.dim
        cells = self.energy.cells
        gamma = self.kinematics.slot_gradient(state.traces).array_r.reshape(-1, dim, dim)
        values = self.values(state)
        values["cell_gradient"] = at_vertices(model.nodes.slot_values_by_cell(gamma)[cells])
        if self._of_mean_strain is not None:
            values["cell_gradient"] += self._of_mean_strain["cell_gradient"]
        moments = self._derivative(self.energy, values)["cell_gradient"].swapaxes(2, 3)
        corners = np.tensordot(np.linalg.inv(linear_mass(dim)), moments, (1, 1)).swapaxes(0, 1)
        return self._in_all_cells(facet_means(corners), (dim + 1, 3, 3))

    def stress_integral(self, state: State) -> Floats:
        dim = self.model.dim
        derivative = self._derivative(self.energy, self.values(state))
        basis = strain_basis(dim)
        works = [work(derivative, self.energy.affine(own[:dim, :dim])).sum() for own in basis]
        return np.tensordot(works, basis, 1)

    def add_results(self, state: State, results: Results) -> None:
        energy = self.energy
        values = self.values(state)
        derivative = self._derivative(energy, values)
        whole = self._energies(values)
        if energy.is_on_boundary:
            results.energies[SURFACE, energy.cells] += whole
            results.misfits[energy.cells] += np.abs(whole) * energy.misfits
            self._add_facet_forces(values, results)
            return
        corners = self.model.geometry.corners[energy.cells]
        if "u" in derivative:
            results.spreads.append(Spread.in_cells(corners, -derivative["u"]))
        if "cell_gradient" in derivative:
            results.spreads.append(Spread.of_stress(corners, -derivative["cell_gradient"]))
        classical = whole
        if (double_stress := energy.stresses(derivative)[1]) is not None:
            results.double_stress += self._in_all_cells(double_stress, (3, 3, self.model.dim))
            classical = self._energies(values | {"hessian": 0 * values["hessian"]})
        results.energies[CLASSICAL, energy.cells] += classical
        results.energies[GRADIENT, energy.cells] += whole - classical

    def _derivative(self, integrals: Integrals, values: Values) -> Values:
        whole = self._unscaled_derivative(integrals, values)
        return (
            whole if self.factor == 1 else {name: self.factor * own for name, own in whole.items()}
        )

    def _unscaled_derivative(self, integrals: Integrals, values: Values) -> Values:
        if not self._is_loaded:
            return integrals.products(self.point, values)
        if not self._is_linearised:
            return integrals.forces(values)
        steps: Values = {name: values[name] - self.point[name] for name in values}
        changes = integrals.products(self.point, steps)
        return {name: own + changes[name] for name, own in integrals.forces(self.point).items()}

    def _energies(self, values: Values) -> Floats:
        if self._is_loaded:
            return self.factor * self.energy.energies(values)
        return self.factor * work(values, self.energy.products(self.point, values)) / 2

    def _add(self, derivative: Values, forces: Forces) -> None:
        for name, (operator, is_nodal) in self._maps.items():
            own = operator.T(sparse.wrapped(self.model.comm, derivative[name].ravel()))
            (forces.on_nodes if is_nodal else forces.on_traces).axpy(1.0, own)

    def _cancels(self, derivative: Values) -> bool:
        """Whether a surface's forces leave only round-off, as a tension's do on an endless film.

        No solver could resolve the stress of that load, if it were the only one.
        """
        if "on_surface" not in self._maps:
            return False
        nodes = self.model.nodes
        net = np.abs(self._by_nodes(derivative).array_r).reshape(-1, self.model.dim)
        net[nodes.is_slot[: len(net)]] /= largest(nodes.comm, self.model.geometry.diameters)
        return bool(total(nodes.comm, net.sum()) < _CANCELLED * self.energy.gross_force(derivative))

    def _by_nodes(self, derivative: Values) -> PETSc.Vec:
        forces = Forces(*self.kinematics.zeros())
        self._add(derivative, forces)
        return forces.on_nodes + self.kinematics.relative_traces.T(forces.on_traces)

    def _add_facet_forces(self, values: Values, results: Results) -> None:
        """The force and the moment on each facet are minus the energy's change in rigid motions.

        They count as reactions if the term has a stiffness, and otherwise as loads.
        """
        model = self.model
        boundary = model.boundary
        cells = self.energy.cells
        for side in range(model.dim + 1):
            facets = np.flatnonzero((boundary.sides == side) & np.isin(boundary.cells, cells))
            rows = np.searchsorted(cells, boundary.cells[facets])
            centres = np.zeros((len(cells), model.dim))
            centres[rows] = boundary.centres[facets]
            derivative = self._derivative(self.energy.on_side(side), values)
            motions = self.energy.rigid_motions(centres)
            works = np.column_stack([work(derivative, motion)[rows] for motion in motions])
            forces = -works[:, : model.dim]
            couples = np.zeros((len(facets), 3))
            couples[:, model.dim - works.shape[1] :] = -works[:, model.dim :]
            if self.energy.has_stiffness:
                results.on_facets[facets] += forces
                results.couples[facets] += couples
            else:
                results.spreads.append(Spread.even(boundary.corners[facets], forces, couples))
            if "u" in derivative:  # how those forces vary within each facet
                places = (boundary.cells[facets], boundary.sides[facets])
                spread = Spread.on_facets(model.geometry, *places, -derivative["u"][rows])
                results.spreads += [spread, spread.cancelled()]

    def _on_nodes(self, names: list[str], blocks: Floats) -> Operator:
        """BᵀKB, from each cell's K on the joined values of some fields."""
        sizes = [int(np.prod(self.point[name].shape[1:])) for name in names]
        ranges = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        starts = sum(sizes) * np.arange(len(blocks))[:, None]
        joined = ZERO
        for name, own in zip(names, ranges, strict=True):
            operator, is_nodal = self._maps[name]
            placing = sparse.selection(
                self.model.comm, sum(sizes) * len(blocks), (starts + own).ravel()
            )
            joined += Factor(placing) @ (
                operator if is_nodal else operator @ self.kinematics.traces
            )
        B = Factor(sparse.detach(joined.assemble()))
        return B.T @ (Factor(sparse.block_diagonal(self.model.comm, blocks)) @ B)

    def _in_all_cells(self, integrals: Floats, shape: tuple[int, ...]) -> Floats:
        """From integrals over the term's cells to means, with that shape, in all local cells."""
        geometry = self.model.geometry
        cells = self.energy.cells
        result = np.zeros((geometry.num_owned, *shape))
        corner = result[:, *map(slice, integrals.shape[1:])]
        corner[cells] = (integrals.T / self.energy.volumes).T
        return with_ghosts(geometry.cell_map, result)
