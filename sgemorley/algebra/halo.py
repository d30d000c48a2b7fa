"""A rank's own copy of some entries of a distributed vector, for compiled kernels to work on."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints

_ADD = PETSc.InsertMode.ADD_VALUES
_REVERSE = PETSc.ScatterMode.REVERSE


class Halo:
    """Fetches blocks of a vector from the ranks that own them, and sends sums back.

    Args:
        owned: This rank's number of blocks.
        wanted: The global numbers of the blocks to copy, each at most once.
        width: The entries in a block.
    """

    def __init__(self, comm: MPI.Comm, owned: int, wanted: Ints, width: int):
        self._comm = comm
        self._shape = (len(wanted), width)
        self._size = owned * width
        self._whole_size = comm.allreduce(self._size)
        self._scatter = None
        if comm.size > 1 or not np.array_equal(wanted, np.arange(owned)):
            blocks = PETSc.IS().createBlock(width, wanted.astype(PETSc.IntType), PETSc.COMM_SELF)
            own = sparse.wrapped(PETSc.COMM_SELF, np.empty(len(wanted) * width))
            self._scatter = PETSc.Scatter().create(self._zero_vector(), blocks, own, None)

    def fetch(self, vector: PETSc.Vec) -> Floats:
        """The wanted blocks of a vector, (blocks, width). The caller must not change them."""
        if self._scatter is None:
            return vector.array_r.reshape(self._shape)
        values = np.empty(self._shape)
        self._scatter.scatter(vector, sparse.wrapped(PETSc.COMM_SELF, values.ravel()))
        return values

    def summed(self, values: Floats) -> PETSc.Vec:
        """Add all ranks' values of their wanted blocks into a vector, which may keep the array."""
        if self._scatter is None:
            return sparse.wrapped(self._comm, values.ravel(), self._whole_size)
        result = self._zero_vector()
        self._scatter.scatter(
            sparse.wrapped(PETSc.COMM_SELF, values.ravel()), result, _ADD, _REVERSE
        )
        return result

    def _zero_vector(self) -> PETSc.Vec:
        return sparse.wrapped(self._comm, np.zeros(self._size), self._whole_size)
