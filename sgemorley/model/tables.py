"""A tensor in each cell, stored once for all the cells that share it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sgemorley.arrays import Floats, Ints, outer, products_by_kind


@dataclass(frozen=True)
class Table:
    """The tensors of a rank's cells, ghosts included.

    Attributes:
        rows: The distinct tensors. Each of their indices runs to three.
        kinds: The row of each cell.
    """

    rows: Floats
    kinds: Ints

    def mapped(self, change: Callable[[Floats], Floats]) -> "Table":
        """The table with a linear change made to all rows."""
        return replace(self, rows=change(self.rows))

    def in_dimension(self, dim: int) -> "Table":
        """The table without the entries out of the mesh's plane."""
        return self.mapped(lambda rows: rows[:, *[slice(dim)] * (rows.ndim - 1)])

    def of(self, cells: Ints | slice = slice(None)) -> Floats:
        """The tensors of some cells."""
        return self.rows[self.kinds[cells]]

    def largest(self) -> Floats:
        """The largest magnitude of an entry in each cell."""
        return np.abs(self.rows).max(axis=tuple(range(1, self.rows.ndim)))[self.kinds]

    def times(self, values: Floats) -> Floats:
        """The product with a field, (cells, points, ...), which sums over the field's indices."""
        inner = values.shape[2:]
        kept = self.rows.shape[1 : self.rows.ndim - len(inner)]
        matrices = self.rows.reshape(-1, math.prod(kept), math.prod(inner))
        vectors = values.reshape(*values.shape[:2], math.prod(inner))
        products = products_by_kind(matrices, self.kinds[: len(values)], vectors)
        return products.reshape(*values.shape[:2], *kept)

    def acoustic(self, cells: Ints, normals: Floats) -> Floats:
        """C_ijlm n_j n_m, or D_ijklmn n_j n_k n_m n_n, in some cells, (cells, d, d)."""
        dim = normals.shape[1]
        powers = normals if self.rows.ndim == 5 else outer(normals).reshape(-1, dim**2)
        size = powers.shape[1]
        blocks = self.rows.reshape(-1, dim, size, dim, size).swapaxes(2, 3)
        matrices = blocks.reshape(-1, dim**2, size**2)
        products = products_by_kind(matrices, self.kinds[cells], outer(powers).reshape(-1, size**2))
        return products.reshape(-1, dim, dim)
