"""The energy of the lifted scheme with the moderate moduli, as products of sparse factors:

    (C ê, ê) + (D ∇e, ∇e) + Σ p_F ‖[u]‖²_F + springs.

`compression` adds what a large λ leaves over.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Blocks, Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import diameters, entity_vertices
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.schemes.lifted.law import split_laws
from sgemorley.schemes.lifted.springs import Springs
from sgemorley.schemes.lifted.strain import Lifting, jump_gram, linear_mass

GAMMA = {2: 30, 3: 100}  # weighs the fourth-order penalty, by dimension


class Energy:
    """The quadratic form, on the traces of all components.

    Attributes:
        traces: From the nodes to the traces. On the boundary only held directions have a jump.
        hold: The projector that drops the others.
        slot_gradient, kinks: From the traces to Γ, and from Γ to the springs' kinks.
        stiffness: From the traces to their forces.
    """

    def __init__(self, model: Model):
        self.model, comm, dim = model, model.comm, model.dim
        self.laws = laws = split_laws(model.materials, dim)
        self.lifting = lifting = Lifting(model)
        self.springs = Springs(model, laws, lifting)

        def for_components(matrix: PETSc.Mat) -> Operator:
            return Factor(sparse.for_each_component(matrix, dim))

        self.hold = self._hold()
        self.traces = self.hold @ for_components(lifting.traces())
        self.slot_gradient = L = for_components(lifting.slot_gradient())
        self.kinks = N = for_components(self.springs.kinks())
        self.spring_stiffness = Factor(sparse.block_diagonal(comm, self.springs.stiffness))

        kinds = model.materials.index[: model.geometry.num_owned]
        elastic = np.einsum("vw,aijlm->avjiwml", np.linalg.inv(linear_mass(dim)), laws.elastic)
        R = for_components(lifting.cell_gradient())
        self._classical = R.T @ (Blocks(comm, _square(elastic), kinds) @ R)
        self._gradient = ZERO
        if laws.gradient.any():
            H = for_components(lifting.hessian())
            tables = _square(np.einsum("aijklmn->ajkimnl", laws.gradient))
            self._gradient = H.T @ (Blocks(comm, tables, kinds) @ H)

        self._penalties = self._penalty_weights()
        gram = np.pad(jump_gram(dim), (dim, 0))
        weights = self._penalties.sum(axis=0)[:, None, None]
        self._penalty = for_components(sparse.block_diagonal(comm, weights * gram))
        on_slots = self._gradient + N.T @ (self.spring_stiffness @ N)
        self.stiffness = self._classical + L.T @ (on_slots @ L) + self._penalty

    def forces(self, traces: PETSc.Vec, prescribed_kinks: PETSc.Vec) -> PETSc.Vec:
        """The derivative of the energy. Data are subtracted first, since springs can be stiff."""
        gamma = self.slot_gradient(traces)
        on_slots = self.kinks.T(self.spring_stiffness(self.kinks(gamma) - prescribed_kinks))
        if self._gradient is not ZERO:
            on_slots += self._gradient(gamma)
        return self._classical(traces) + self.slot_gradient.T(on_slots) + self._penalty(traces)

    def parts(self, traces: PETSc.Vec, prescribed_kinks: PETSc.Vec) -> Floats:
        """The classical and the gradient energy. A spring's layer has half of each."""
        gamma, dim = self.slot_gradient(traces), self.model.dim
        kinks = self.kinks(gamma) - prescribed_kinks
        moments = traces.array_r.reshape(-1, self.lifting.width, dim)[:, dim:]
        jumps = np.sum(moments * (jump_gram(dim) @ moments), axis=(1, 2))
        cells = [traces.dot(self._classical(traces)), 0.0]
        if self._gradient is not ZERO:
            cells[1] = gamma.dot(self._gradient(gamma))
        layers = kinks.dot(self.spring_stiffness(kinks))
        return (cells + total(self.model.comm, self._penalties @ jumps) + layers / 2) / 2

    def _penalty_weights(self) -> Floats:
        """|F| times the two parts of p_F, for each owned slot. Two slots of a facet take half each.

        p_F = 2 k⁺k⁻/(k⁺ + k⁻) + γ harmonic(μι²)/h_F³, with k = μ/H. On the boundary it is
        2k + γμι²/h_F³.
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

    def _hold(self) -> Operator:
        model, lifting, dim = self.model, self.lifting, self.model.dim
        blocks = np.tile(np.eye(dim), (lifting.num_slots, lifting.width, 1, 1))
        blocks[lifting.boundary_slots, dim:] = model.supports.held_values[:, None]
        return Factor(sparse.block_diagonal(model.comm, blocks.reshape(-1, dim, dim)))


def _square(tensors: Floats) -> Floats:
    size = int(np.prod(tensors.shape[1:4]))
    return tensors.reshape(-1, size, size)
