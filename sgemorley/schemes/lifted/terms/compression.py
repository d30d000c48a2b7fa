"""The energy that a large λ adds, on unknowns of its own.

λ times a computed divergence is mostly round-off. So the *dilatations* q are unknowns: θ = tr e in
each slot of a nearly incompressible material, and the axial kink of each spring that λ stiffens,
unless that kink follows from θ. The energy is qᵀ K q / 2, and q = Q Γ is an equation.
"""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor
from sgemorley.arrays import Floats, Mask
from sgemorley.compiling import compiled_form
from sgemorley.mesh.fields import at_vertices, gradient
from sgemorley.model.model import Model
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.parallel import count_before, on_any_rank, total, with_ghosts
from sgemorley.schemes.lifted.terms import forms
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.law import Bulk
from sgemorley.schemes.lifted.terms.strain import linear_mass


@dataclass(frozen=True)
class Swelling:
    """The trace of an eigenstrain. The dilatations are counted from it.

    Attributes:
        values, kinks: Its dilatations, and the springs' kinks that those make.
        forces: The derivative of its gradient energy.
        volumes: Its integral over each piece of the mesh.
    """

    values: PETSc.Vec
    forces: PETSc.Vec
    kinks: PETSc.Vec
    volumes: Floats


class Compression:
    """The dilatations and their matrix K.

    Attributes:
        size: Their number on this rank. Those of the slots come first.
        measure: Q, from the traces.
        matrix: K.
        shear_scale: The diagonal of what K would be with the moderate moduli in place of λ.
        yielding: The share of a misfit in q = Q Γ that q, and not the displacement, takes up.
        has_loose_walls: Whether ∂ₙu·n is prescribed on a wall that may stretch.
        has_mixed_interfaces: Whether a spring joins rubber to a compressible material.
    """

    def __init__(self, energy: Energy):
        self._energy, self._model = energy, energy.model
        model, laws, lifting, springs = energy.model, energy.laws, energy.lifting, energy.springs
        comm, nodes, dim = model.comm, model.nodes, model.dim
        self._rubbery = lifting.slot_sums(1.0 * model.materials.rubbery[:, None]) > 0
        self._slots = np.flatnonzero(self._rubbery[: lifting.num_slots])
        self._stiffness = springs.excess_stiffness(laws.excess.value)
        # A kink that follows from θ gets no unknown: with one, λ would multiply their round-off.
        on_wall = springs.partners == springs.slots
        own = nodes.slots_of_cells[springs.cells, springs.sides]
        other = own + springs.partners - springs.slots
        follows = self._rubbery[own] & self._rubbery[other] & (~on_wall | self._rigid_walls())
        self._wall_springs = follows & on_wall
        separate = np.flatnonzero((self._stiffness > 0) & ~follows)
        self.has_loose_walls = on_any_rank(comm, (on_wall & springs.along_normal)[separate])
        self.size = len(self._slots) + len(separate)

        of_slots = np.arange(len(self._slots))
        of_springs = len(self._slots) + np.arange(len(separate))
        self._theta = Theta = Factor(
            sparse.from_entries(
                comm,
                (lifting.num_slots, self.size),
                self._slots,
                count_before(comm, self.size) + of_slots,
                1.0,
            )
        )
        columns = count_before(comm, self.size) + of_springs
        Own = Factor(sparse.from_entries(comm, (len(own), self.size), separate, columns, 1.0))
        pairs = np.column_stack([springs.slots, springs.partners])
        signs = follows[:, None] * np.column_stack([np.ones(len(own)), -1.0 * ~on_wall])
        jumps = Factor(sparse.from_stencils(comm, lifting.num_slots, pairs, signs))
        self._kinks = Factor((jumps @ Theta + Own).assemble())

        identity = np.broadcast_to(np.eye(dim).ravel(), (lifting.num_slots, 1, dim * dim))
        self._axial = Factor(sparse.block_diagonal(comm, springs.axes[:, None]))
        on_gamma = Theta.T @ Factor(sparse.block_diagonal(comm, identity))
        on_gamma += Own.T @ (self._axial @ energy.kinks)
        self.measure = Factor(sparse.detach((on_gamma @ energy.slot_gradient).assemble()))

        self._space = CellSpace(nodes, 1)
        self._bulk = self._bulk_matrix(laws.excess)
        self.matrix = self._with_springs(self._bulk, self._stiffness)
        moderate = self._slot_matrix(laws.longitudinal).getDiagonal().array
        # At an interface the kink is the jump of θ. Less the rubber's θ, it is the other side's.
        beside = (self._rubbery[own] != self._rubbery[other]) & (self._stiffness > 0)
        self.has_mixed_interfaces = on_any_rank(comm, beside)
        signs = beside[:, None] * np.array([1.0, -1.0])
        of_rubber = Factor(sparse.from_stencils(comm, lifting.num_slots, pairs, signs)) @ Theta
        series = 1 / with_ghosts(nodes.slot_map, moderate)
        yields = ~(beside & self._rubbery[[own, other]])
        compliance = yields[0] * series[own] + yields[1] * ~on_wall * series[other]
        weights = np.zeros(len(own))
        weights[separate] = 1 / compliance[separate]
        self._beside_springs = sparse.reduce(
            sparse.diagonal(comm, weights), (Own - of_rubber).assemble()
        )
        self.shear_scale = np.pad(moderate[self._slots], (0, len(separate)))
        for matrix in (self._beside_springs, self._with_springs(None, springs.axial)):
            self.shear_scale += matrix.getDiagonal().array
        self.yielding = 1 / (1 + self.matrix.getDiagonal().array / self.shear_scale)
        self._find_sealed_pieces()

    def matrix_for(self, excess: Bulk) -> PETSc.Mat:
        """K for another excess of λ in each material."""
        stiffness = self._energy.springs.excess_stiffness(excess.value)
        return self._with_springs(self._bulk_matrix(excess), stiffness)

    def moderate_matrix(self) -> PETSc.Mat:
        """Roughly how the moderate energy resists the dilatations. See `shear_scale`."""
        bulk = self._bulk_matrix(self._energy.laws.longitudinal)
        return sparse.add_to(
            self._with_springs(bulk, self._energy.springs.axial), self._beside_springs
        )

    def swelling(self, by_cell: Floats) -> Swelling:
        """From the facet means of tr ε* in each cell."""
        model, lifting, kinds = self._model, self._energy.lifting, self._model.materials.index
        # Less a level for each material, a uniform swelling has no gradient, not even by round-off.
        levels = np.full(len(model.materials.laws), -np.inf)
        np.maximum.at(levels, kinds, by_cell.max(axis=1))
        model.comm.Allreduce(MPI.IN_PLACE, levels, MPI.MAX)
        level = np.zeros(len(lifting.masses))
        level[model.nodes.slots_of_cells] = levels[kinds, None]
        weights = model.geometry.volumes[:, None] / (model.dim + 1)
        variation = lifting.slot_sums(weights * (by_cell - levels[kinds, None])) / lifting.masses
        whole, varying = (
            self._theta.T(sparse.vector(model.comm, values[: lifting.num_slots]))
            for values in (level + variation, variation)
        )
        volumes = np.bincount(self._pieces, self._masses * whole.array_r, len(self._sealed))
        forces = self._gradient_matrix @ varying
        return Swelling(whole, forces, self._kinks(whole), total(model.comm, volumes))

    @cached_property
    def _gradient_matrix(self) -> PETSc.Mat:
        excess = self._energy.laws.excess
        return self._bulk_matrix(Bulk(0 * excess.value, excess.gradient))

    def offsets(self, lifted: PETSc.Vec, prescribed_kinks: PETSc.Vec) -> PETSc.Vec:
        """The values of q's kinks that leave the springs slack, from the traces of the lift.

        At a rigid wall θ is the normal part of ∂ₙu plus the stretch of the wall, which is data.
        """
        kinks = self._axial(self._energy.kinks(self._energy.slot_gradient(lifted)))
        stretch = self._kinks(self.measure(lifted)) - kinks
        stretch.array *= self._wall_springs
        return self._axial(prescribed_kinks) + stretch

    def forces(self, q: PETSc.Vec, offsets: PETSc.Vec) -> PETSc.Vec:
        """The derivative of the energy: the total pressure, weighted by the slots' volumes."""
        kinks = self._kinks(q) - offsets
        kinks.array *= self._stiffness
        return self._bulk @ q + self._kinks.T(kinks)

    def spring_forces(self, q: PETSc.Vec, offsets: PETSc.Vec) -> Floats:
        """What the excess adds to each spring's force along its axis."""
        return self._stiffness * (self._kinks(q) - offsets).array_r

    def parts(self, q: PETSc.Vec, offsets: PETSc.Vec, swelling: Swelling | None) -> Floats:
        """The classical and the gradient energy, as in Energy.parts."""
        model, laws = self._model, self._energy.laws
        geometry, dim, owned = model.geometry, model.dim, slice(model.geometry.num_owned)
        vertices = at_vertices(self.dilatation(q))
        theta = self.dilatation(q if swelling is None else q + swelling.values)
        squares = np.sum(vertices * (vertices @ linear_mass(dim)), axis=1)
        slopes = np.sum(gradient(geometry, theta) ** 2, axis=1)
        moduli = np.array([laws.excess.value, laws.excess.gradient])[:, model.materials.index]
        cells = (moduli * [squares, slopes])[:, owned] @ geometry.volumes[owned]
        layers = self._stiffness @ (self._kinks(q) - offsets).array_r ** 2
        return total(model.comm, cells + layers / 2) / 2

    def dilatation(self, q: PETSc.Vec) -> Floats:
        """θ in the slots of each cell, and zero where λ is moderate."""
        return self._model.nodes.slot_values_by_cell(self._theta(q).array_r)

    def with_volumes(self, q: Floats, volumes: Floats | float, along: Floats) -> Floats:
        """q plus the multiple of `along` that makes ∫ θ over each sealed piece the given volume."""
        return self._shifted(q, self._masses, along, volumes)

    def without_level(self, forces: Floats) -> Floats:
        """The forces less each sealed piece's uniform pressure, which moves nothing."""
        return self._shifted(forces, 1.0 * (self._masses > 0), self._masses, 0.0)

    def _shifted(self, q: Floats, weights: Floats, along: Floats, sums: Floats | float) -> Floats:
        if not self._sealed.any():
            return q
        along, count = along * (self._masses > 0), len(self._sealed)
        found, unit = total(
            self._model.comm, [np.bincount(self._pieces, weights * v, count) for v in (q, along)]
        )
        shifts = np.divide(sums - found, unit, out=np.zeros(count), where=self._sealed)
        return q + shifts[self._pieces] * along

    def _find_sealed_pieces(self) -> None:
        """In an all-rubber piece with u·n prescribed all round, Σ mₛθₛ = ∮ g·n for every u."""
        model = self._model
        cells = np.arange(model.geometry.num_owned)
        compressible = model.domain.sum_by_piece(cells, ~model.materials.rubbery[cells])
        self._sealed = model.sealed & (compressible == 0)
        of_slots = np.zeros(len(self._rubbery), dtype=np.int64)
        of_slots[model.nodes.slots_of_cells] = model.domain.pieces[1][:, None]
        springs = (0, self.size - len(self._slots))
        self._pieces = np.pad(of_slots[self._slots], springs)
        self._masses = np.pad(self._energy.lifting.masses[self._slots], springs)

    def _rigid_walls(self) -> Mask:
        """Which springs act along the normal of a facet whose area the supports fix."""
        model, springs = self._model, self._energy.springs
        slopes = model.nodes.ridge_slopes(springs.cells, springs.sides)
        held = model.supports.held_nodes[model.nodes.ridges_of(springs.cells, springs.sides)]
        free = slopes - np.einsum("skij,skj->ski", held, slopes)
        fixed = np.sum(free**2, axis=(1, 2)) < 1e-20 * np.sum(slopes**2, axis=(1, 2))
        return fixed & springs.along_normal

    def _slot_matrix(self, moduli: Bulk) -> PETSc.Mat:
        kinds = self._model.materials.index
        form = _dilatation_form(self._space, moduli.value[kinds], moduli.gradient[kinds])
        return sparse.reduce(form_matrix(form, self._model.comm), self._space.from_slots)

    def _bulk_matrix(self, excess: Bulk) -> PETSc.Mat:
        return sparse.reduce(self._slot_matrix(excess), self._theta.assemble())

    def _with_springs(self, bulk: PETSc.Mat | None, stiffness: Floats) -> PETSc.Mat:
        diagonal = sparse.diagonal(self._model.comm, stiffness)
        springs = sparse.reduce(diagonal, self._kinks.assemble())
        return springs if bulk is None else sparse.add_to(springs, bulk)


def compile_dilatation_form(model: Model) -> None:
    """Put the form in the cache of compiled ones."""
    compiled_form(_dilatation_form(CellSpace(model.nodes, 1), *[model.materials.mu] * 2))


def _dilatation_form(space: CellSpace, *moduli: Floats) -> ufl.Form:
    theta, eta = ufl.TrialFunction(space.scalar), ufl.TestFunction(space.scalar)
    return forms.dilatation_product(theta, eta, *map(space.coefficient, moduli))
