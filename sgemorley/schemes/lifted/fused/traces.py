"""The traces that one rank's cells need, from any unknowns, after one exchange with the others."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array, eye_array, kron

from sgemorley.algebra import sparse
from sgemorley.algebra.halo import Halo
from sgemorley.algebra.operators import Componentwise, Operator
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.compiling import Kernels, aligned_zeros
from sgemorley.parallel import count_before, on_any_rank
from sgemorley.schemes.lifted.energy import Energy

LANES = 4  # the kernels fill the components up to a vector of this length


@dataclass(frozen=True)
class Basis:
    """A map from some unknowns with d components each to the nodes.

    Attributes:
        whole: The map.
        scalar: The map on each component, at all but the `irregular` owned nodes.
        unused: Fills in the diagonal blocks for the directions that it ignores, (unknowns, d, d).
    """

    whole: Operator
    scalar: PETSc.Mat
    irregular: Mask
    unused: Floats


class LocalTraces:
    """The traces X x + Y x, as an array (slots, width, LANES).

    The lifted gradients treat all components alike, so for most slots a scalar X serves. Only those
    near supports that hold some directions and not others are in Y.

    Attributes:
        slots, unknowns: The global numbers of this rank's slots and unknowns, in rising order.
        scalar, mixed: X with its rows in threes, and Y, as arrays for the kernels.
        most_in_a_slot: No slot's traces depend on more unknowns.
        forces: An array like the traces, for `collected`.
    """

    def __init__(self, energy: Energy, basis: Basis):
        lifting = energy.kinematics.lifting
        comm = energy.model.comm
        dim = energy.model.dim
        self.basis = basis
        self._width = lifting.width
        self._dim = dim
        self._comm = comm
        self.kernels = Kernels(Path(__file__).with_name("kernels.c"), dim, comm)
        start = count_before(comm, lifting.num_slots)
        own = start + np.arange(lifting.num_slots)
        self.slots = np.unique(np.concatenate([own, lifting.slots, energy.springs.slots], None))
        rows = (lifting.width * self.slots[:, None] + np.arange(lifting.width)).ravel()
        before = lifting.width * int(np.searchsorted(self.slots, start))
        self._owned = slice(before, before + lifting.width * len(own))

        is_mixed = _mixed_slots(energy, basis)
        scalar = sparse.multiply(energy.kinematics.walls.scalar_traces, basis.scalar)
        Y = csr_array((dim * len(rows), dim * scalar.getSize()[1]))
        if on_any_rank(comm, is_mixed):
            scalar.diagonalScale(L=sparse.vector(comm, ~is_mixed.repeat(lifting.width)))
            mixed = whole_traces(energy, is_mixed, basis.whole)
            Y = sparse.fetch_rows(mixed, (dim * rows[:, None] + np.arange(dim)).ravel())
        X = sparse.fetch_rows(scalar, rows)
        first = basis.scalar.getOwnershipRangeColumn()[0]
        count = len(basis.unused)
        is_used = np.zeros(X.shape[1], dtype=bool)
        is_used[X.indices] = True
        is_used[Y.indices // dim] = True
        is_used[first : first + count] = True
        self.unknowns = np.flatnonzero(is_used)
        numbers = np.cumsum(is_used, dtype=np.int32) - 1
        self._halo = Halo(comm, count, self.unknowns, dim)
        size = len(self.unknowns)

        X = csr_array((X.data, numbers[X.indices], X.indptr), (len(rows), size)).tobsr((3, 1))
        Y = Y.tocoo()
        places = self._padded(Y.row), dim * numbers[Y.col // dim] + Y.col % dim
        self._Y = csr_array((Y.data, places), (LANES * len(rows), dim * size))
        self.scalar, self.mixed = (
            (*(a.astype(np.int32, copy=False) for a in (part.indptr, part.indices)), part.data)
            for part in (X, self._Y)
        )
        of_scalar = np.diff(X.indptr[:: lifting.width // 3]).max(initial=0)
        of_mixed = np.diff(self._Y.indptr[:: LANES * lifting.width]).max(initial=0)
        self.most_in_a_slot = int(of_scalar + of_mixed)
        self._mixed_rows = np.flatnonzero(np.diff(self._Y.indptr))
        self._short_Y = self._Y[self._mixed_rows]
        self._scratch = aligned_zeros(size, LANES)
        # Fresh memory from the system would cost about as much as the products.
        self._traces, self.forces = aligned_zeros(2, LANES * len(rows))

    def of(self, vector: PETSc.Vec) -> Floats:
        """The traces, in a flat array that the next call overwrites."""
        x = self._halo.fetch(vector)
        triples = len(self.scalar[0]) - 1
        self.kernels("to_traces", triples, *self.scalar, len(x), x, self._scratch, self._traces)
        if len(self._mixed_rows):
            self._traces[self._mixed_rows] += self._short_Y @ x.ravel()
        return self._traces

    def collected(self) -> PETSc.Vec:
        """Map `forces` back to the unknowns, by the transpose of X + Y, and set them to zero."""
        y = np.empty((len(self.unknowns), self._dim))
        triples = len(self.scalar[0]) - 1
        of_mixed = self.forces[self._mixed_rows]
        self.kernels("from_traces", triples, *self.scalar, len(y), y, self._scratch, self.forces)
        if len(of_mixed):
            y += (self._short_Y.T @ of_mixed).reshape(y.shape)
        return self._halo.summed(y)

    def owned(self, traces: Floats) -> PETSc.Vec:
        """The traces of the owned slots, as the terms take them."""
        return sparse.vector(self._comm, traces.reshape(-1, LANES)[self._owned, : self._dim])

    def add_owned(self, forces: PETSc.Vec) -> None:
        """Add forces on the owned slots' traces to `forces`."""
        own = self.forces.reshape(-1, LANES)[self._owned, : self._dim]
        own += forces.array_r.reshape(own.shape)

    def on_own(self, matrix: PETSc.Mat) -> csr_array:
        """The owned rows of a matrix on the traces of all components, for the local array."""
        rows = sparse.local_rows(matrix)
        per_slot = self._width * self._dim
        slots = np.searchsorted(self.slots, rows.indices // per_slot)
        columns = self._padded(per_slot * slots + rows.indices % per_slot).astype(np.int32)
        return csr_array((rows.data, columns, rows.indptr), (rows.shape[0], len(self.forces)))

    def rows(self, places: Ints) -> csr_array:
        """The rows of X + Y for some places of the local array."""
        triples, which = np.unique(places // (3 * LANES), return_inverse=True)
        pointers, columns, values = self.scalar
        entries = csr_array((np.arange(len(columns)), columns, pointers))[triples]
        shape = (3 * len(triples), len(self.unknowns))
        X = bsr_array((values[entries.data], entries.indices, entries.indptr), shape)
        whole = kron(X.tocsr(), eye_array(LANES, self._dim), format="csr")
        return whole[3 * LANES * which + places % (3 * LANES)] + self._Y[places]

    def unknowns_of(self, groups: Ints) -> PETSc.Mat:
        """A row for each group of slots, with an entry for each unknown that its traces have."""
        pointers, columns, _ = self.scalar
        Y = self._Y.tocoo()
        count = len(self.slots)
        shape = (count, self.basis.scalar.getSize()[1])
        size = groups.shape[1]
        by_slot = csr_array(
            (np.ones(len(columns)), self.unknowns[columns], pointers[:: self._width // 3]), shape
        )
        places = Y.row // (LANES * self._width), self.unknowns[Y.col // self._dim]
        by_slot = by_slot + csr_array((np.ones(Y.nnz), places), shape)
        members = np.searchsorted(self.slots, groups).ravel()
        starts = size * np.arange(len(groups) + 1)
        rows = csr_array((np.ones(len(members)), members, starts), (len(groups), count)) @ by_slot
        return sparse.from_rows(self._comm, rows, len(self.basis.unused))

    def _padded(self, places: Ints) -> Ints:
        return LANES * (places // self._dim) + places % self._dim


def _mixed_slots(energy: Energy, basis: Basis) -> Mask:
    """The owned slots whose traces mix the components."""
    slots = np.zeros(energy.kinematics.lifting.num_slots, dtype=bool)
    if on_any_rank(energy.model.comm, basis.irregular):
        touched = sparse.reached(energy.kinematics.walls.scalar_traces, basis.irregular)
        slots = touched.reshape(-1, energy.kinematics.lifting.width).any(axis=1)
    slots[energy.kinematics.walls.partly_held] = True
    return slots


def whole_traces(energy: Energy, slots: Mask, basis: Operator) -> PETSc.Mat:
    """From the unknowns of a basis to the traces of all components in some owned slots."""
    chosen = sparse.diagonal(energy.model.comm, slots.repeat(energy.kinematics.lifting.width))
    some = sparse.multiply(chosen, energy.kinematics.walls.scalar_traces)
    return (energy.kinematics.walls.hold(Componentwise(some, energy.model.dim)) @ basis).assemble()
