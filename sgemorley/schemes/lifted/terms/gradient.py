"""The gradient energy ∇e ⋮ D ⋮ ∇e/2 of the slot strain, with the moderate moduli."""

import numpy as np

from sgemorley.algebra.operators import Blocks
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import gradient
from sgemorley.mesh.geometry import Geometry
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.term import Results, Square


class Gradient(Square):
    """The rows are √|K| times the gradient of Γ."""

    parts = (0.0, 1.0)

    def __init__(self, kinematics: Kinematics):
        super().__init__(kinematics)
        dim = self.model.dim
        self._D = self.model.materials.moduli.gradient
        self.cells = np.arange(self.model.geometry.num_owned)
        self.rows = kinematics.hessian
        # For the tensor a, the rows hold ∂ₖΓ_ij, and the columns ∂ₙΓ_lm.
        tables = np.einsum("aijklmn->ajkimnl", self._D.in_dimension(dim).rows)
        tables = tables.reshape(-1, dim**3, dim**3)
        self.weights = Blocks(self.model.comm, tables, self._D.kinds[self.cells])

    def add_results(self, state: State, results: Results) -> None:
        super().add_results(state, results)
        slopes = gradient_in_3d(self.model.geometry, state.strain)
        results.double_stress += self._D.times(slopes[:, None])[:, 0, ..., : self.model.dim]


def gradient_in_3d(geometry: Geometry, strain: Floats) -> Floats:
    """The gradient of a linear strain, (cells, 3, 3, 3), from its facet means."""
    return np.pad(gradient(geometry, strain), ((0, 0), (0, 0), (0, 0), (0, 3 - geometry.dim)))
