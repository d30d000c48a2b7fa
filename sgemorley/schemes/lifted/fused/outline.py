"""What the kernel takes a stiffness to be: a few tensors, a factor for each cell, and a matrix.

For uniform laws that is exact. A graded law's cells are sorted into bins of like tensors, which
suffices for a preconditioner and keeps the tensors in the processor's cache.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, Ints, chunks
from sgemorley.compiling import aligned_zeros
from sgemorley.model.tables import Table
from sgemorley.schemes.lifted.fused.traces import LANES

_STEPS = 64  # into which the entries of a tensor of unit size are rounded


class Shapes:
    """A tensor in each owned cell, as its factor times the row of its kind.

    Attributes:
        rows: The `Elastic` or the `Gradient` of kernels.c for each kind, which all levels share.
    """

    def __init__(self, tensors: Floats, kinds: Ints, factors: Floats):
        self.kinds = kinds
        self.factors = factors
        # a: kind. The rest are C's and D's own indices. The component i is padded to the lanes.
        order = "aijlm->amlji" if tensors.ndim == 5 else "aijklmn->amnljki"
        self.rows = aligned_zeros(*tensors.shape[:-1], LANES)
        self.rows[..., : tensors.shape[1]] = np.einsum(order, tensors)

    @classmethod
    def of(cls, table: Table, dim: int, num_owned: int) -> "Shapes":
        """The shapes of a table's tensors, in the mesh's dimension."""
        table = table.in_dimension(dim)
        if not table.is_graded:
            return cls(table.rows, table.kinds[:num_owned], 1.0 * (table.largest()[:num_owned] > 0))
        factors = np.zeros(num_owned)
        keys = np.zeros(num_owned)
        mixing = np.random.default_rng(0).normal(size=dim ** (table.rows.ndim - 1))
        for cells in chunks(num_owned):
            entries = table.of(cells).reshape(-1, len(mixing))
            factors[cells] = np.abs(entries).max(axis=1)
            sizes = np.where(factors[cells] > 0, factors[cells], 1)[:, None]
            keys[cells] = np.sum(np.rint(_STEPS * entries / sizes) * mixing, axis=1)
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        sizes = np.where(factors[firsts] > 0, factors[firsts], 1)
        return cls((table.of(firsts).T / sizes).T, kinds, factors)

    @classmethod
    def exact(cls, table: Table, dim: int, num_owned: int) -> "Shapes":
        """The shapes of a uniform table, or zeros for a graded one, which is applied in UFL."""
        if not table.is_graded:
            return cls.of(table, dim, num_owned)
        return cls.none(table.rows.ndim - 1, dim, num_owned)

    @classmethod
    def none(cls, order: int, dim: int, num_owned: int) -> "Shapes":
        """A tensor of zeros in each cell."""
        rows = np.zeros((1, *(dim,) * order))
        return cls(rows, np.zeros(num_owned, dtype=np.int64), np.zeros(num_owned))


class Outline(NamedTuple):
    """The moderate C and D of the cells, and any further matrix on the nodes.

    Attributes:
        is_turned: Whether C and D act on all of ∇u, and not only on its symmetric part.
    """

    elastic: Shapes
    gradient: Shapes
    nodal: PETSc.Mat | None = None
    is_turned: bool = False
