"""The energy w (e - ε*) : C : (e - ε*)/2 of each sliver between a facet and the true surface.

For a uniform stress it cancels the work of shifting the jumps, so such a stress stays exact.
"""

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor
from sgemorley.arrays import Floats, outer
from sgemorley.model.moduli import Bulk
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.term import Case, FacetSquare, split_by_plane


class SliverEnergy(FacetSquare):
    """The slivers' energy as a square, whose rows are Γ in their slots."""

    parts = (1.0, 0.0)
    _eigenstrain: Floats | float = 0.0

    def __init__(self, kinematics: Kinematics):
        super().__init__(kinematics)
        comm = self.model.comm
        dim = self.model.dim
        lifting = kinematics.lifting
        self._facets = facets = np.nonzero(kinematics.slivers.by_side)
        self.cells = facets[0]
        volumes = kinematics.slivers.by_side[facets] * self.model.geometry.areas[facets]
        self._volumes = volumes[:, None, None]
        self._C = self.model.materials.moduli.elastic.of(self.cells)
        columns = dim * lifting.slots[facets][:, None, None] + np.arange(dim)[:, None]
        picker = sparse.from_stencils(comm, dim * lifting.num_slots, columns, 1.0)
        self.rows = kinematics.of_slot_gradient(picker)
        self.weights = Factor(sparse.block_diagonal(comm, self.blocks()))

    def blocks(self, excess: Bulk | None = None) -> Floats:
        dim = self.model.dim
        C = self._C[:, :dim, :dim, :dim, :dim].reshape(-1, dim**2, dim**2)
        if excess is not None:
            C = C + excess.value[self.cells, None, None] * outer(np.eye(dim).ravel())
        return self._volumes * C

    def take(self, case: Case) -> None:
        if case.eigenstrain is not None:
            dim = self.model.dim
            self._eigenstrain = case.eigenstrain[self._facets]
            inside, outside = split_by_plane(self._eigenstrain, dim)
            stresses = self._stresses(outside)
            self.rest = sparse.vector(self.model.comm, inside)
            self.prestress = sparse.vector(self.model.comm, -stresses[:, :dim, :dim])
            self.least = np.sum(stresses * outside, axis=(1, 2)) / 2

    def stress_integral(self, state: State) -> Floats:
        return self._stresses(state.strain[self._facets] - self._eigenstrain).sum(axis=0)

    def _stresses(self, strains: Floats) -> Floats:
        """w C : strain in each sliver."""
        return self._volumes * np.sum(self._C * strains[:, None, None], axis=(3, 4))
