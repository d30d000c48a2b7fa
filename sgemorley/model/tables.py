"""A tensor in each cell, stored once for all the cells that share it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, outer, products_by_kind
from sgemorley.mesh.quadrature import simplex_rule


def gauss_points(dim: int) -> Floats:
    """The d + 1 points, of equal weight, of the rule of degree two. Graded laws are taken there."""
    return simplex_rule(dim, 2)[0]


def at_gauss_points(means: Floats) -> Floats:
    """A linear field at each cell's Gauss points, from its facet means, (cells, d + 1, ...)."""
    return _combined(_facet_basis(means.shape[1] - 1), means)


def from_gauss_points(values: Floats) -> Floats:
    """The facet means of the linear field that has these values at the Gauss points."""
    return _combined(np.linalg.inv(_facet_basis(values.shape[1] - 1)), values)


@cache
def _facet_basis(dim: int) -> Floats:
    return 1 - dim * gauss_points(dim)


def _combined(matrix: Floats, values: Floats) -> Floats:
    flat = values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
    return (matrix @ flat).reshape(values.shape)


@dataclass(frozen=True)
class Table:
    """The tensors of a rank's cells, ghosts included.

    Attributes:
        rows: The distinct tensors. Each of their indices runs to three.
        kinds: The row of each cell.
        is_graded: Whether cells have rows of their own, which are then their means.
        at_points: If the tensor varies within cells, each row at the Gauss points.
    """

    rows: Floats
    kinds: Ints
    is_graded: bool = False
    at_points: Floats | None = None

    def mapped(self, change: Callable[[Floats], Floats]) -> "Table":
        """The table with a change made to all rows."""
        rows = change(self.rows)
        if self.at_points is None:
            return replace(self, rows=rows)
        at_points = change(self.at_points.reshape(-1, *self.rows.shape[1:]))
        shape = (*self.at_points.shape[:2], *rows.shape[1:])
        return replace(self, rows=rows, at_points=at_points.reshape(shape))

    def in_dimension(self, dim: int) -> "Table":
        """The table without the entries out of the mesh's plane."""
        plane: Any = (..., *[slice(dim)] * (self.rows.ndim - 1))
        at_points = None if self.at_points is None else self.at_points[plane]
        return replace(self, rows=self.rows[plane], at_points=at_points)

    def means(self) -> "Table":
        """The table with one tensor for each cell."""
        return replace(self, at_points=None)

    def plus(self, added: Floats) -> "Table":
        """The means, with a tensor of the mesh's dimension added in each cell."""
        rows = self.of()
        rows[:, *map(slice, added.shape[1:])] += added
        return Table(rows, np.arange(len(rows)), is_graded=True)

    def of(self, cells: Ints | slice = slice(None)) -> Floats:
        """The tensors of some cells."""
        return self.rows[self.kinds[cells]]

    def largest(self) -> Floats:
        """The largest magnitude of an entry in each cell."""
        axes = tuple(range(1, self.rows.ndim))
        return np.maximum(self.rows.max(axis=axes), -self.rows.min(axis=axes))[self.kinds]

    def times(self, values: Floats) -> Floats:
        """The product with a field, which sums over the field's indices.

        The field is linear and given by its facet means, (cells, d + 1, ...), or else is constant
        in each cell, (cells, 1, ...). The product has the same form.
        """
        inner = math.prod(values.shape[2:])
        kept = self.rows.shape[1 : self.rows.ndim + 2 - values.ndim]
        kinds = self.kinds[: len(values)]
        vectors = values.reshape(*values.shape[:2], inner)
        if self.at_points is None or values.shape[1] == 1:
            matrices = self.rows.reshape(-1, math.prod(kept), inner)
            products = products_by_kind(matrices, kinds, vectors)
        else:
            count = values.shape[1]
            matrices = self.at_points.reshape(-1, math.prod(kept), inner)
            kinds = (count * kinds[:, None] + np.arange(count)).ravel()
            products = products_by_kind(
                matrices, kinds, at_gauss_points(vectors).reshape(-1, inner)
            )
            products = from_gauss_points(products.reshape(-1, count, math.prod(kept)))
        return products.reshape(*values.shape[:2], *kept)

    def weighted_masses(self, dim: int) -> Floats:
        """For rows that are matrices T_ab, the cell means of λᵥ λ_w T_ab, as [row, v, a, w, b]."""
        points = gauss_points(dim)
        masses = outer(points) / len(points)
        # r: row, q: Gauss point, v and w: vertices.
        if self.at_points is None:
            return np.einsum("vw,rab->rvawb", masses.sum(axis=0), self.rows)
        return np.einsum("qvw,rqab->rvawb", masses, self.at_points, optimize=True)

    def acoustic(self, cells: Ints, normals: Floats) -> Floats:
        """C_ijlm n_j n_m, or D_ijklmn n_j n_k n_m n_n, in some cells, (cells, d, d)."""
        dim = normals.shape[1]
        powers = normals if self.rows.ndim == 5 else outer(normals).reshape(-1, dim**2)
        size = powers.shape[1]
        blocks = self.rows.reshape(-1, dim, size, dim, size).swapaxes(2, 3)
        matrices = blocks.reshape(-1, dim**2, size**2)
        products = products_by_kind(matrices, self.kinds[cells], outer(powers).reshape(-1, size**2))
        return products.reshape(-1, dim, dim)
