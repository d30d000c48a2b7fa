"""The energy that a large λ adds: qᵀ K q / 2, on the dilatations q.

With λ the excess over the moderate part, and k what that adds to a spring along its axis,

    qᵀ K q = (λθ, θ) + (λι² ∇θ, ∇θ) + Σ k (axial kink - its offset)² + Σ λwθ² over the slivers.

In forms/lifted.py, that is the share of `lmbda - moderate` in the energy of `slot_strain`.
"""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.compiling import compiled_form
from sgemorley.mesh.fields import at_vertices, gradient, linear_mass
from sgemorley.model.model import Model
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.parallel import total
from sgemorley.schemes.lifted.terms import forms
from sgemorley.schemes.lifted.terms.dilatations import Dilatations, SealedPieces
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.law import Bulk


@dataclass(frozen=True)
class Swelling:
    """The trace of an eigenstrain. The dilatations are counted from it.

    Attributes:
        values: Its dilatations.
        forces: The derivative of its gradient energy.
    """

    values: PETSc.Vec
    forces: PETSc.Vec


class Compression:
    """The matrix K, and what follows from it.

    Attributes:
        dilatations, sealed: What q is, and where its level is known.
        stiffness: k, for each spring.
        matrix: K.
    """

    def __init__(self, energy: Energy):
        self._energy, self._model = energy, energy.model
        self._space = CellSpace(energy.model.nodes, 1)
        self.stiffness = energy.springs.excess_stiffness(energy.laws.excess.value)
        self.dilatations = Dilatations(energy, stiffened=self.stiffness > 0)
        self.sealed = SealedPieces(energy, self.dilatations)
        self._of_cells = self.cell_matrix(energy.laws.excess)
        self.matrix = sparse.add_to(self.spring_matrix(self.stiffness), self._of_cells)

    def slot_matrix(self, moduli: Bulk) -> PETSc.Mat:
        """The matrix of (λθ, θ) + (λι² ∇θ, ∇θ) for any two moduli, on all slots."""
        kinds = self._model.materials.index
        form = _dilatation_form(self._space, moduli.value[kinds], moduli.gradient[kinds])
        matrix = sparse.reduce(form_matrix(form, self._model.comm), self._space.from_slots)
        if self._energy.slivers.exist:
            sparse.add_to(matrix, sparse.diagonal(self._model.comm, self._of_slivers(moduli)))
        return matrix

    def cell_matrix(self, moduli: Bulk) -> PETSc.Mat:
        """The same on q."""
        return sparse.reduce(self.slot_matrix(moduli), self.dilatations.theta.assemble())

    def spring_matrix(self, stiffness: Floats) -> PETSc.Mat:
        """The matrix of Σ k (axial kink)² on q, for any k."""
        diagonal = sparse.diagonal(self._model.comm, stiffness)
        return sparse.reduce(diagonal, self.dilatations.kinks.assemble())

    def matrix_for(self, excess: Bulk) -> PETSc.Mat:
        """K for another excess of λ in each material."""
        stiffness = self._energy.springs.excess_stiffness(excess.value)
        return sparse.add_to(self.spring_matrix(stiffness), self.cell_matrix(excess))

    def wall_stretch(self, lifted: PETSc.Vec) -> PETSc.Vec:
        """θ - n·∂ₙu at each spring on a rigid wall, from the traces of the prescribed values."""
        energy, q = self._energy, self.dilatations
        stretch = q.kinks(q.measure(lifted)) - q.axial(energy.kinks(energy.slot_gradient(lifted)))
        stretch.array *= q.on_rigid_wall
        return stretch

    def spring_forces(self, q: PETSc.Vec, offsets: PETSc.Vec) -> Floats:
        """k (axial kink - offset), for each spring."""
        return self.stiffness * (self.dilatations.kinks(q) - offsets).array_r

    def forces(self, q: PETSc.Vec, offsets: PETSc.Vec) -> PETSc.Vec:
        """The derivative of the energy: the total pressure, weighted by the slots' volumes."""
        of_springs = sparse.vector(self._model.comm, self.spring_forces(q, offsets))
        return self._of_cells @ q + self.dilatations.kinks.T(of_springs)

    def pressure_integral(self, q: PETSc.Vec) -> float:
        """∫ λθ over the cells and the slivers."""
        return float((self._of_cells @ q).sum())

    def theta(self, q: PETSc.Vec) -> Floats:
        """θ as facet means, (cells, d + 1). It is zero where λ is moderate."""
        return self._model.nodes.slot_values_by_cell(self.dilatations.theta(q).array_r)

    def energies(self, q: PETSc.Vec, offsets: PETSc.Vec, swelling: Swelling | None) -> Floats:
        """The classical and the gradient part of qᵀ K q / 2. A spring has half of each."""
        model, excess = self._model, self._energy.laws.excess
        geometry, owned = model.geometry, slice(model.geometry.num_owned)
        elastic = at_vertices(self.theta(q))
        whole = self.theta(q if swelling is None else q + swelling.values)
        squares = np.sum(elastic * (elastic @ linear_mass(model.dim)), axis=1)
        slopes = np.sum(gradient(geometry, whole) ** 2, axis=1)
        moduli = np.array([excess.value, excess.gradient])[:, model.materials.index]
        of_cells = (moduli * [squares, slopes])[:, owned] @ geometry.volumes[owned]
        of_springs = self.stiffness @ (self.dilatations.kinks(q) - offsets).array_r ** 2
        of_cells[0] += self._of_slivers(excess) @ self.dilatations.theta(q).array_r ** 2
        return total(model.comm, of_cells + of_springs / 2) / 2

    def swelling(self, by_cell: Floats) -> Swelling:
        """From the facet means of tr ε*, (cells, d + 1)."""
        model, lifting, kinds = self._model, self._energy.lifting, self._model.materials.index
        # Less a level for each material, a uniform swelling has no gradient, not even by round-off.
        levels = np.full(len(model.materials.laws), -np.inf)
        np.maximum.at(levels, kinds, by_cell.max(axis=1))
        model.comm.Allreduce(MPI.IN_PLACE, levels, MPI.MAX)
        level = model.nodes.slot_means(levels[kinds, None])
        weights = model.geometry.volumes[:, None] / (model.dim + 1)
        variation = lifting.slot_sums(weights * (by_cell - levels[kinds, None])) / lifting.masses
        whole, varying = (
            sparse.vector(model.comm, self.dilatations.of_slots(values))
            for values in (level + variation, variation)
        )
        return Swelling(whole, self._gradient_matrix @ varying)

    def _of_slivers(self, moduli: Bulk) -> Floats:
        """λw in each owned slot."""
        slivers = self._energy.slivers
        weights = slivers.volumes[: self._energy.lifting.num_slots].copy()
        weights[slivers.slots] *= moduli.value[slivers.kinds // 2]
        return weights

    @cached_property
    def _gradient_matrix(self) -> PETSc.Mat:
        excess = self._energy.laws.excess
        return self.cell_matrix(Bulk(np.zeros_like(excess.value), excess.gradient))


def compile_dilatation_form(model: Model) -> None:
    """Put the form in the cache of compiled ones."""
    compiled_form(_dilatation_form(CellSpace(model.nodes, 1), *[model.materials.mu] * 2))


def _dilatation_form(space: CellSpace, *moduli: Floats) -> ufl.Form:
    theta, eta = ufl.TrialFunction(space.scalar), ufl.TestFunction(space.scalar)
    return forms.dilatation_product(theta, eta, *map(space.coefficient, moduli))
