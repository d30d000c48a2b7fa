"""The sizes at which the unknowns have an energy of about one. They change no answer."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import on_any_rank, sum_into, with_ghosts
from sgemorley.schemes.lifted.terms.compression import Compression
from sgemorley.schemes.lifted.terms.energy import Energy


def node_scales(model: Model) -> Floats:
    """1/√(Σ μ|K| (1 + ι²/h²)) over the cells of each local node, times h for a ridge."""
    nodes, materials, geometry = model.nodes, model.materials, model.geometry
    inverse_square = np.sum(geometry.heights**-2.0, axis=1, keepdims=True)
    of_slope = (materials.mu * geometry.volumes)[:, None]
    of_slope = of_slope * (1 + materials.iota[:, None] ** 2 * inverse_square)
    energies = of_slope * np.where(nodes.is_slot[nodes.of_cells], 1, inverse_square)
    owned = slice(geometry.num_owned)
    return sum_into(nodes.index_map, nodes.of_cells[owned], energies[owned]) ** -0.5


class Resistance:
    """Kμ: roughly how the moderate energy resists the dilatations, beside the K of the excess.

    Attributes:
        diagonal: That of Kμ.
        yielding: Kμ/(Kμ + K) on the diagonal: the share of a misfit in q = Q u that q takes up.
        has_mixed_interfaces: Whether a spring joins rubber to a compressible material.
    """

    def __init__(self, energy: Energy, compression: Compression):
        self._energy, self._compression = energy, compression
        rubber = compression.dilatations.rubber_sides
        self._mixed = (rubber[0] != rubber[1]) & (compression.stiffness > 0)
        self.has_mixed_interfaces = on_any_rank(energy.model.comm, self._mixed)
        of_slots = compression.slot_matrix(energy.laws.longitudinal).getDiagonal().array
        self._of_kinks = sparse.add_to(
            compression.spring_matrix(energy.springs.axial), self._cells_beside_springs(of_slots)
        )
        self.diagonal = compression.dilatations.of_slots(of_slots)
        self.diagonal += self._of_kinks.getDiagonal().array
        self.yielding = 1 / (1 + compression.matrix.getDiagonal().array / self.diagonal)

    def matrix(self) -> PETSc.Mat:
        """All of Kμ."""
        of_cells = self._compression.cell_matrix(self._energy.laws.longitudinal)
        return sparse.add_to(of_cells, self._of_kinks)

    def _cells_beside_springs(self, of_slots: Floats) -> PETSc.Mat:
        """A kink that is an unknown also strains the slots beside it, which act in series.

        At an interface the kink is the jump of θ. Less the rubber's θ, it is the other side's.
        """
        model, springs, q = self._energy.model, self._energy.springs, self._compression.dilatations
        strained = ~(self._mixed & q.rubber_sides)
        strained[1] &= ~springs.on_wall
        compliances = strained / with_ghosts(model.nodes.slot_map, of_slots)[springs.local_slots]
        weights = np.zeros(len(springs.cells))
        weights[q.springs] = 1 / compliances.sum(axis=0)[q.springs]
        strain = q.own_kinks - Factor(springs.jumps(self._mixed)) @ q.theta
        return sparse.reduce(sparse.diagonal(model.comm, weights), strain.assemble())
