"""The *dilatations* q: the unknowns on which a large λ acts.

λ times a computed divergence is mostly round-off. So θ = tr e is an unknown of its own in each slot
of a nearly incompressible material, called rubber here. λ also stiffens the springs along their
axes. Where a spring's axial kink follows from θ it gets no unknown, because λ would multiply the
round-off between the two. The other stiffened springs get one.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.parallel import count_before, total
from sgemorley.schemes.lifted.energy import Energy


class Dilatations:
    """The numbering of q on this rank, first θ and then the kinks, and the maps to and from it.

    Args:
        stiffened: The springs that the excess of λ stiffens.

    Attributes:
        slots, springs: The owned slots and the springs that have an unknown.
        on_rigid_wall: The springs on a wall whose kink follows from θ.
        theta: From q to θ in each owned slot.
        own_kinks, kinks: From q to the axial kink of the springs that have an unknown, and of all.
        axial: From the springs' kinks to their axial parts.
        measure: Q, from the traces to the values that q should have.
    """

    def __init__(self, energy: Energy, stiffened: Mask):
        self._model = energy.model
        springs = energy.springs
        lifting = energy.kinematics.lifting
        comm = self._model.comm
        dim = self._model.dim
        is_rubber = lifting.slot_sums(1.0 * self._model.materials.rubbery[:, None]) > 0
        follows = springs.follows_theta
        self.on_rigid_wall = follows & springs.on_wall
        self.slots = np.flatnonzero(is_rubber[: lifting.num_slots])
        self.springs = np.flatnonzero(stiffened & ~follows)
        self.size = len(self.slots) + len(self.springs)

        self.theta = self._placing(self.slots, lifting.num_slots, first=0)
        self.own_kinks = self._placing(self.springs, len(follows), first=len(self.slots))
        of_theta = Factor(springs.jumps(follows)) @ self.theta
        self.kinks = Factor((of_theta + self.own_kinks).assemble())

        identity = np.broadcast_to(np.eye(dim).ravel(), (lifting.num_slots, 1, dim * dim))
        divergence = Factor(sparse.block_diagonal(comm, identity))
        self.axial = Factor(sparse.block_diagonal(comm, springs.axes[:, None]))
        of_slots = (self.theta.T @ divergence) @ energy.kinematics.slot_gradient
        of_springs = (self.own_kinks.T @ self.axial) @ springs.rows
        self.measure = Factor(sparse.detach((of_slots + of_springs).assemble()))

    def of_slots(self, values: Floats | Ints) -> Floats:
        """An array like q, with the slots' values in the places of θ and zero elsewhere."""
        return np.pad(values[self.slots], (0, len(self.springs)))

    def slot_form(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """A quadratic form of θ in the slots, as one of q."""
        return sparse.reduce(matrix, self.theta.assemble())

    def spring_form(self, stiffness: Floats) -> PETSc.Mat:
        """The matrix of Σ k (axial kink)² on q, for any k."""
        return sparse.reduce(sparse.diagonal(self._model.comm, stiffness), self.kinks.assemble())

    def _placing(self, rows: Ints, count: int, first: int) -> Factor:
        """The matrix that puts the entries of q from `first` on in some of `count` rows."""
        comm = self._model.comm
        columns = count_before(comm, self.size) + first + np.arange(len(rows))
        return Factor(sparse.from_entries(comm, (count, self.size), rows, columns, 1.0))


class SealedPieces:
    """The pieces of the mesh that are all rubber and have u·n prescribed all round.

    There Σ mₛθₛ = ∮ g·n holds for every u, so the level of the pressure moves nothing. At finite strain
    it does not hold, and no piece counts as sealed.
    """

    def __init__(self, energy: Energy, dilatations: Dilatations):
        model = energy.model
        self._comm = energy.model.comm
        cells = np.arange(model.geometry.num_owned)
        compressible = model.domain.sum_by_piece(cells, ~model.materials.rubbery[cells])
        self._sealed = model.sealed & (compressible == 0) & (not model.is_finite)
        pieces = np.zeros(len(energy.kinematics.lifting.masses), dtype=np.int64)
        pieces[model.nodes.slots_of_cells] = model.domain.pieces[1][:, None]
        self._pieces = dilatations.of_slots(pieces).astype(np.int64)
        lifting = energy.kinematics.lifting
        self._masses = dilatations.of_slots(lifting.masses + lifting.slot_sums(model.body.slivers))
        self._is_theta = dilatations.of_slots(np.ones(len(pieces)))

    def volumes(self, q: Floats) -> Floats:
        """∫ θ = Σ mₛθₛ over each piece, sealed or not."""
        return self._sums(self._masses * q)

    def with_volumes(self, q: Floats, volumes: Floats | float, along: Floats) -> Floats:
        """q plus the multiple of `along` that gives each sealed piece its volume."""
        return self._shifted(q, self._masses, along, volumes)

    def without_level(self, forces: Floats) -> Floats:
        """The forces on q, less those of a uniform pressure in each sealed piece."""
        return self._shifted(forces, self._is_theta, self._masses, 0.0)

    def _shifted(self, q: Floats, weights: Floats, along: Floats, sums: Floats | float) -> Floats:
        """q + s × along, with the s for each sealed piece that makes Σ weights × q its sum."""
        if not self._sealed.any():
            return q
        along = along * self._is_theta
        missing = sums - self._sums(weights * q)
        unit = self._sums(weights * along)
        shifts = np.divide(missing, unit, out=np.zeros(len(unit)), where=self._sealed)
        return q + shifts[self._pieces] * along

    def _sums(self, values: Floats) -> Floats:
        return total(self._comm, np.bincount(self._pieces, values, len(self._sealed)))
