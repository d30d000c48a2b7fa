"""The penalty Σ p_F ‖[u]‖²_F/2 on the jumps, with

    p_F = 2 k⁺k⁻/(k⁺ + k⁻) + γ harmonic(μι²)/h_F³,    k = μ/H.

On the boundary p_F is 2k + γμι²/h_F³. These are the last two lines of `statement` in
forms/lifted.py.
"""

import copy

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise
from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import diameters, entity_vertices
from sgemorley.schemes.lifted.constants import GAMMA, JUMPS
from sgemorley.schemes.lifted.kinematics.lifting import jump_gram
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.term import CLASSICAL, GRADIENT, Results, Square


class Penalty(Square):
    """The penalty as a square, whose rows are the traces.

    Attributes:
        factors: |F| times the two parts of p_F, (2, owned slots). Two slots of a facet take half.
    """

    def __init__(self, kinematics: Kinematics):
        super().__init__(kinematics)
        geometry = self.model.geometry
        materials = self.model.materials
        dim = self.model.dim
        sides = geometry.sum_over_sides(np.ones_like(geometry.heights))
        first = 2 / geometry.sum_over_sides(geometry.heights / materials.mu[:, None])
        with np.errstate(divide="ignore", over="ignore"):
            inverse = np.ones_like(sides) / (materials.mu * materials.iota**2)[:, None]
        size = diameters(geometry.corners[:, entity_vertices(dim, dim - 1)])
        second = GAMMA[dim] * sides / geometry.sum_over_sides(inverse) / size**3
        by_side = np.stack([first, second], axis=-1) * (geometry.areas / sides)[..., None]
        self.rows = kinematics.jumps
        self._weigh(kinematics.lifting.slot_sums(by_side)[: self.model.nodes.slot_map.size_local].T)

    def stiffened(self, added: Floats) -> "Penalty":
        """A copy with something added to the first of the `factors`."""
        result = copy.copy(self)
        result._weigh(self.factors + np.outer([1, 0], added))
        return result

    def _weigh(self, factors: Floats) -> None:
        dim = self.model.dim
        self.factors = factors
        grams = factors.sum(axis=0)[:, None, None] * np.pad(jump_gram(dim), (dim, 0))
        self.weights = Componentwise(sparse.block_diagonal(self.model.comm, grams), dim)

    def energies(self, state: State) -> Floats:
        """The energy of each part of p_F in each owned slot."""
        return self.factors * self.kinematics.lifting.jump_squares(state.traces) / 2

    def add_results(self, state: State, results: Results) -> None:
        first, second = self.energies(state)
        results.penalties[:] = [self.kinematics.lifting.shared_out(own) for own in (first, second)]
        results.energies[[CLASSICAL, GRADIENT]] += results.penalties
        # The first part is large where the cells cannot bend with the body.
        in_cells = self.model.nodes.slot_values_by_cell(2 * first).sum(axis=1)
        results.hidden_error += JUMPS * (self.model.materials.mu * in_cells)[: len(results.layers)]
