"""The energy of the lifted scheme with the moderate moduli, as products of sparse factors:

    (C ê, ê) + (D ∇e, ∇e) + Σ p_F ‖[u]‖²_F + springs + slivers.

`compression` adds what a large λ leaves over.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Blocks, Componentwise, Factor
from sgemorley.arrays import Floats, outer
from sgemorley.mesh.fields import linear_mass
from sgemorley.mesh.geometry import diameters, entity_vertices
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.schemes.lifted.terms.constants import GAMMA
from sgemorley.schemes.lifted.terms.law import Bulk, split_laws
from sgemorley.schemes.lifted.terms.slivers import Slivers, sliver_table
from sgemorley.schemes.lifted.terms.springs import Springs
from sgemorley.schemes.lifted.terms.strain import Lifting, jump_gram
from sgemorley.schemes.lifted.terms.walls import Walls


@dataclass(frozen=True)
class Rest:
    """The strain of least energy under an eigenstrain.

    Attributes:
        cells, slivers: As rows of the cell gradient, and of the slivers.
        energy, stress: That least energy, and its ∫ σ. Only plane strain leaves any.
    """

    cells: PETSc.Vec
    slivers: PETSc.Vec
    energy: float
    stress: Floats


class Energy:
    """The quadratic form, on the traces of all components.

    Attributes:
        traces: From the nodes to the traces. On the boundary only held directions have a jump.
        slot_gradient, kinks: From the traces to Γ, and from Γ to the springs' kinks.
        cell_gradient, hessian: See Lifting.
        penalties: |F| times the two parts of p_F, (2, owned slots).
        stiffness, penalty: From the traces to their forces, and to the penalty's part of those.
    """

    def __init__(self, model: Model):
        self.model, comm, dim = model, model.comm, model.dim
        self.laws = laws = split_laws(model.materials, dim)
        self.lifting = lifting = Lifting(model)
        self.springs = Springs(model, laws, lifting)
        self.slivers = slivers = Slivers(model, lifting)
        self.walls = Walls(model, lifting, slivers)
        self.traces = self.walls.hold(Componentwise(self.walls.scalar_traces, dim))
        self.slot_gradient = Gamma = Componentwise(lifting.slot_gradient(), dim)
        self.cell_gradient = R = Componentwise(lifting.cell_gradient(), dim)
        self.hessian = H = Componentwise(lifting.hessian(), dim)
        self.kinks = N = Componentwise(self.springs.kinks(), dim)
        self.penalties = self._penalty_weights()

        kinds = model.materials.index[: model.geometry.num_owned]
        self._C = Blocks(comm, elastic_table(laws.elastic), kinds)
        D = Blocks(comm, gradient_table(laws.gradient), kinds) if laws.gradient.any() else ZERO
        self._gradient = H.T @ (D @ H)
        self.spring_stiffness = Factor(sparse.block_diagonal(comm, self.springs.stiffness))
        grams = self.penalties.sum(axis=0)[:, None, None] * np.pad(jump_gram(dim), (dim, 0))
        self.penalty = Componentwise(sparse.block_diagonal(comm, grams), dim)
        on_slots = self._gradient + N.T @ (self.spring_stiffness @ N)
        self.sliver_rows = Z = Componentwise(slivers.rows(), dim)
        self._sliver_C = Blocks(comm, sliver_table(laws.elastic), slivers.kinds)
        if slivers.exist:
            on_slots += Z.T @ (self._sliver_C @ Z)
        self.stiffness = R.T @ (self._C @ R) + Gamma.T @ (on_slots @ Gamma) + self.penalty

    def forces(
        self, traces: PETSc.Vec, prescribed_kinks: PETSc.Vec, rest: Rest | None
    ) -> PETSc.Vec:
        """The derivative of the energy. Data are subtracted first, since springs can be stiff."""
        gamma = self.slot_gradient(traces)
        in_cells, in_slivers = self._elastic_strains(traces, gamma, rest)
        on_slots = self.kinks.T(self.spring_stiffness(self.kinks(gamma) - prescribed_kinks))
        if self._gradient is not ZERO:
            on_slots += self._gradient(gamma)
        if in_slivers is not None:
            on_slots += self.sliver_rows.T(self._sliver_C(in_slivers))
        classical = self.cell_gradient.T(self._C(in_cells))
        return classical + self.slot_gradient.T(on_slots) + self.penalty(traces)

    def energies(self, traces: PETSc.Vec, prescribed_kinks: PETSc.Vec, rest: Rest | None) -> Floats:
        """The classical and the gradient energy. A spring's layer has half of each."""
        gamma = self.slot_gradient(traces)
        in_cells, in_slivers = self._elastic_strains(traces, gamma, rest)
        classical = in_cells.dot(self._C(in_cells)) + (2 * rest.energy if rest else 0.0)
        if in_slivers is not None:
            classical += in_slivers.dot(self._sliver_C(in_slivers))
        of_gradient = 0.0 if self._gradient is ZERO else gamma.dot(self._gradient(gamma))
        of_jumps = total(self.model.comm, self.penalties @ self.lifting.jump_squares(traces))
        kinks = self.kinks(gamma) - prescribed_kinks
        of_springs = kinks.dot(self.spring_stiffness(kinks))
        return (np.array([classical, of_gradient]) + of_jumps + of_springs / 2) / 2

    def slot_terms(self, excess: Bulk) -> list[tuple[PETSc.Mat, Floats]]:
        """The springs and the slivers with some excess of λ, each as Fᵀ W F.

        F acts on the traces of one component, and W is a block for each spring or sliver.
        """
        springs, Gamma = self.springs, self.slot_gradient.matrix
        added = springs.excess_stiffness(excess.value)[:, None, None] * outer(springs.axes)
        of_slivers = sliver_table(self.laws.with_excess(excess)[0])[self.slivers.kinds]
        return [
            (sparse.multiply(self.kinks.matrix, Gamma), springs.stiffness + added),
            (sparse.multiply(self.sliver_rows.matrix, Gamma), of_slivers),
        ]

    def stress_integral(self, traces: PETSc.Vec, rest: Rest | None) -> Floats:
        """∫ C : (ê - ε*) over the cells and the slivers, (3, 3).

        That is the derivative of the energy with respect to a uniform strain.
        """
        model, slivers, dim = self.model, self.slivers, self.model.dim
        in_cells, in_slivers = self._elastic_strains(traces, self.slot_gradient(traces), rest)
        owned, sums = slice(model.geometry.num_owned), np.zeros((len(self.laws.mu), dim, dim))
        rows = in_cells.array_r.reshape(-1, dim + 1, dim, dim).sum(axis=1)
        roots = np.sqrt(model.geometry.volumes[owned])
        np.add.at(sums, model.materials.index[owned], roots[:, None, None] * rows)
        if in_slivers is not None:
            volumes, rows = slivers.volumes[slivers.slots], in_slivers.array_r.reshape(-1, dim, dim)
            roots = np.sign(volumes) * np.sqrt(np.abs(volumes))
            np.add.at(sums, slivers.kinds // 2, roots[:, None, None] * rows)
        C = self.laws.elastic_3d[..., :dim, :dim]
        stress = np.einsum("aijlm,alm->ij", C, total(model.comm, sums))
        return stress + (rest.stress if rest else 0.0)

    def _elastic_strains(
        self, traces: PETSc.Vec, gamma: PETSc.Vec, rest: Rest | None
    ) -> tuple[PETSc.Vec, PETSc.Vec | None]:
        """The rows of the cells, and of the slivers if there are any, less those at rest."""
        in_cells = self.cell_gradient(traces) - (rest.cells if rest else 0.0)
        if not self.slivers.exist:
            return in_cells, None
        return in_cells, self.sliver_rows(gamma) - (rest.slivers if rest else 0.0)

    def _penalty_weights(self) -> Floats:
        """|F| times the two parts of p_F, for each owned slot. Two slots of a facet take half each.

        p_F = 2 k⁺k⁻/(k⁺ + k⁻) + γ harmonic(μι²)/h_F³, with k = μ/H. On the boundary it is
        2k + γμι²/h_F³. These are the last two lines of `statement` in forms/lifted.py.
        """
        geometry, materials, dim = self.model.geometry, self.model.materials, self.model.dim
        sides = geometry.sum_over_sides(np.ones_like(geometry.heights))
        first = 2 / geometry.sum_over_sides(geometry.heights / materials.mu[:, None])
        with np.errstate(divide="ignore", over="ignore"):
            inverse = np.ones_like(sides) / (materials.mu * materials.iota**2)[:, None]
        size = diameters(geometry.corners[:, entity_vertices(dim, dim - 1)])
        second = GAMMA[dim] * sides / geometry.sum_over_sides(inverse) / size**3
        weights = np.stack([first, second], axis=-1) * (geometry.areas / sides)[..., None]
        return self.lifting.slot_sums(weights)[: self.lifting.num_slots].T


def elastic_table(elastic: Floats) -> Floats:
    """M⁻¹ ⊗ C for each tensor C, with M the linear mass matrix: (C ê, ê) on a cell's rows."""
    inverse = np.linalg.inv(linear_mass(elastic.shape[1]))
    return as_matrices(np.einsum("vw,aijlm->avjiwml", inverse, elastic))


def gradient_table(gradient: Floats) -> Floats:
    """Each tensor D as the matrix that gives (D ∇e, ∇e) on a cell's rows of the Hessian."""
    return as_matrices(np.einsum("aijklmn->ajkimnl", gradient))


def as_matrices(tensors: Floats) -> Floats:
    """Tensors of sixth order as matrices, with three indices for the rows."""
    size = int(np.prod(tensors.shape[1:4]))
    return tensors.reshape(-1, size, size)
