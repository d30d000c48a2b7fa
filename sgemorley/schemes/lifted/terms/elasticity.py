"""The classical energy (ê - ε*) : C : (ê - ε*)/2 of the cell strain, with the moderate moduli."""

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Blocks, Operator
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import at_vertices, facet_means, linear_mass
from sgemorley.model.model import Model
from sgemorley.model.tables import Table
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State, symmetric_in_3d
from sgemorley.schemes.lifted.terms.graded import graded_weights
from sgemorley.schemes.lifted.terms.term import Case, Square, split_by_plane


class Elasticity(Square):
    """The classical energy as a square. Its rows are the cell means of √|K| λᵥ (∇u - R)."""

    parts = (1.0, 0.0)
    _eigenstrain: Floats | float = 0.0

    def __init__(self, kinematics: Kinematics):
        super().__init__(kinematics)
        self._C = self.model.materials.of_laws.elastic
        self.cells = np.arange(self.model.geometry.num_owned)
        self._volumes = self.model.body.volumes[self.cells]
        self._roots = np.sqrt(self._volumes)[:, None, None, None]
        self.rows = kinematics.cell_gradient
        self.is_fused = not self._C.is_graded
        self.weights = (_tabulated if self.is_fused else graded_weights)(self.model, self._C)

    def take(self, case: Case) -> None:
        if case.eigenstrain is None:
            return
        self._eigenstrain = case.eigenstrain
        comm = self.model.comm
        dim = self.model.dim
        inside, outside = split_by_plane(self.model.body.centred(case.eigenstrain[self.cells]), dim)
        self.rest = sparse.vector(comm, self._roots * _moments(inside))
        if dim == 2:  # ε* out of the plane acts through its stress in the plane
            stress = at_vertices(self._C.times(outside))
            self.prestress = sparse.vector(comm, -self._roots * stress[..., :dim, :dim])
            self.least = self._volumes * np.sum(stress * _moments(outside), axis=(1, 2, 3)) / 2

    def stress(self, state: State) -> Floats:
        return self._C.times(state.strain - self._eigenstrain)

    def stress_integral(self, state: State) -> Floats:
        dim = self.model.dim
        moments = self.rows(state.traces).array_r.reshape(-1, dim + 1, dim, dim) / self._roots
        values = np.tensordot(np.linalg.inv(linear_mass(dim)), moments, (1, 1)).swapaxes(0, 1)
        strain = symmetric_in_3d(facet_means(values))
        if isinstance(self._eigenstrain, np.ndarray):
            strain -= self.model.body.centred(self._eigenstrain[self.cells])
        return np.tensordot(self._volumes, self._C.times(strain).mean(axis=1), 1)


def _tabulated(model: Model, tensors: Table) -> Operator:
    """M⁻¹ ⊗ C, with M the linear mass matrix. On the rows of `cell_gradient` it gives (C ê, ê)."""
    dim = model.dim
    size = (dim + 1) * dim**2
    # For the tensor a, the rows hold ∂ⱼuᵢ at the vertex v, and the columns ∂ₘuₗ at w.
    tables = np.einsum(
        "vw,aijlm->avjiwml", np.linalg.inv(linear_mass(dim)), tensors.in_dimension(dim).rows
    )
    kinds = tensors.kinds[: model.geometry.num_owned]
    return Blocks(model.comm, tables.reshape(-1, size, size), kinds)


def _moments(means: Floats) -> Floats:
    """The cell means of λᵥ times a linear field, from its facet means."""
    values = at_vertices(means)
    count = values.shape[1]
    return (values + values.sum(axis=1, keepdims=True)) / (count * (count + 1))
