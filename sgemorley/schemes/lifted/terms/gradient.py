"""The gradient energy ∇e ⋮ D ⋮ ∇e/2 of the slot strain, with the moderate moduli.

With gradient_of="elastic" it is that of e - ε*.
"""

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Blocks, Operator
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import gradient
from sgemorley.mesh.geometry import Geometry
from sgemorley.model.model import Model
from sgemorley.model.tables import Table
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.graded import graded_weights
from sgemorley.schemes.lifted.terms.term import Case, Results, Square, split_by_plane


class Gradient(Square):
    """The gradient energy as a square, whose rows are √|K| ∂ₖΓ_ij, in the order (j, k, i)."""

    parts = (0.0, 1.0)
    _free_slopes: Floats | float = 0.0

    def __init__(self, kinematics: Kinematics):
        super().__init__(kinematics)
        self._D = self.model.materials.of_laws.gradient
        self.cells = np.arange(self.model.geometry.num_owned)
        self.rows = kinematics.hessian
        self.is_fused = not self._D.is_graded
        self.weights = (_tabulated if self.is_fused else graded_weights)(self.model, self._D)

    def take(self, case: Case) -> None:
        if case.eigenstrain is None or not case.is_gradient_elastic:
            return
        model = self.model
        dim = model.dim
        # ε* is made a field like e, so that a jump within a region has a gradient too.
        in_slots = self.kinematics.lifting.slot_means(case.eigenstrain)
        self._free_slopes = gradient_in_3d(model.geometry, in_slots[model.nodes.slots_of_cells])
        eased = self.kinematics.lifting.easing[:, None, None, None] * self._free_slopes[self.cells]
        inside, outside = split_by_plane(eased, dim, order=3)
        volumes = model.body.volumes[self.cells]
        roots = np.sqrt(volumes)[:, None, None, None]
        self.rest = sparse.vector(model.comm, roots * np.moveaxis(inside, 1, 3))
        stress = self._D.times(outside[:, None])[:, 0]
        in_plane = np.moveaxis(stress[:, :dim, :dim, :dim], 1, 3)
        self.prestress = sparse.vector(model.comm, -roots * in_plane)
        self.least = volumes * np.sum(stress * outside, axis=(1, 2, 3)) / 2

    def add_results(self, state: State, results: Results) -> None:
        super().add_results(state, results)
        slopes = gradient_in_3d(self.model.geometry, state.strain) - self._free_slopes
        results.double_stress += self._D.times(slopes[:, None])[:, 0, ..., : self.model.dim]


def _tabulated(model: Model, tensors: Table) -> Operator:
    """D as a matrix on each cell's rows."""
    size = model.dim**3
    # For the tensor a, the rows hold ∂ₖΓ_ij, and the columns ∂ₙΓ_lm.
    tables = np.einsum("aijklmn->ajkimnl", tensors.in_dimension(model.dim).rows)
    kinds = tensors.kinds[: model.geometry.num_owned]
    return Blocks(model.comm, tables.reshape(-1, size, size), kinds)


def gradient_in_3d(geometry: Geometry, strain: Floats) -> Floats:
    """The gradient of a linear strain, (cells, 3, 3, 3), from its facet means."""
    return np.pad(gradient(geometry, strain), ((0, 0), (0, 0), (0, 0), (0, 3 - geometry.dim)))
