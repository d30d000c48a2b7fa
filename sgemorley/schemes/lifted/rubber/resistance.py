"""Kμ: roughly how the moderate energy resists the dilatations. It changes no answer."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor
from sgemorley.arrays import Floats, Mask
from sgemorley.parallel import on_any_rank, with_ghosts
from sgemorley.schemes.lifted.rubber.dilatations import Dilatations
from sgemorley.schemes.lifted.terms.springs import Springs


class Resistance:
    """The matrix Kμ, beside the K of the excess.

    Args:
        of_slots: The matrix on θ with the moderate longitudinal moduli.
        stiffened: The springs that the excess stiffens.

    Attributes:
        diagonal: The diagonal of Kμ.
        yielding: Kμ/(Kμ + K) on the diagonal: the share of a misfit in q = Q u that q takes up.
        has_mixed_interfaces: Whether a spring joins rubber to a compressible material.
    """

    def __init__(
        self, springs: Springs, q: Dilatations, of_slots: PETSc.Mat, stiffened: Mask, K: PETSc.Mat
    ):
        self._q = q
        self._of_slots = of_slots
        mixed = (springs.rubber_sides[0] != springs.rubber_sides[1]) & stiffened
        self.has_mixed_interfaces = on_any_rank(springs.model.comm, mixed)
        in_slots = of_slots.getDiagonal().array
        beside = _cells_beside_springs(springs, q, mixed, in_slots)
        self._of_kinks = sparse.add_to(q.spring_form(springs.axial), beside)
        self.diagonal = q.of_slots(in_slots) + self._of_kinks.getDiagonal().array
        self.yielding = 1 / (1 + K.getDiagonal().array / self.diagonal)

    def matrix(self) -> PETSc.Mat:
        """The whole matrix Kμ."""
        return sparse.add_to(self._q.slot_form(self._of_slots), self._of_kinks)


def _cells_beside_springs(
    springs: Springs, q: Dilatations, mixed: Mask, in_slots: Floats
) -> PETSc.Mat:
    """The stiffness of the slots beside each kink that is an unknown. They act in series.

    At an interface the kink is the jump of θ. Less the rubber's θ, it is the other side's.
    """
    model = springs.model
    strained = ~(mixed & springs.rubber_sides)
    strained[1] &= ~springs.on_wall
    compliances = strained / with_ghosts(model.nodes.slot_map, in_slots)[springs.local_slots]
    weights = np.zeros(len(springs.cells))
    weights[q.springs] = 1 / compliances.sum(axis=0)[q.springs]
    strain = q.own_kinks - Factor(springs.jumps(mixed)) @ q.theta
    return sparse.reduce(sparse.diagonal(model.comm, weights), strain.assemble())
