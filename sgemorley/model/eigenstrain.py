"""The strain that a body would take if nothing held it, from heat or a misfit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.mesh.sampling import Value, sample
from sgemorley.model.regions import number_regions
from sgemorley.parallel import errors_on_every_rank, reject_at, with_ghosts

_DEGREE = 4


class Eigenstrain:
    """An eigenstrain with one value, or one for each of some regions.

    Attributes:
        is_in_gradient: Whether the gradient energy is that of ε - ε*, and not of ε.
        parts: Which value each cell has, counted from one, and zero if it has none.
    """

    def __init__(self, domain: Domain, given: Value | Mapping[Any, Value], is_in_gradient: bool):
        self.is_in_gradient = is_in_gradient
        self._domain = domain
        regions = dict(given) if isinstance(given, Mapping) else {None: given}
        self._values = list(regions.values())
        numbers = {key: number for number, key in enumerate(regions)}
        self.parts: Ints = 1 + number_regions(domain, numbers, "eigenstrain")

    def at_vertices(self) -> Floats:
        """The eigenstrain's projection on the linear fields of each cell, (cells, d + 1, 3, 3)."""
        geometry = self._domain.geometry
        dim = self._domain.dim
        points, weights = simplex_rule(dim, _DEGREE)
        projection = np.linalg.solve((points.T * weights) @ points, points.T * weights)
        result = np.zeros((geometry.num_owned, dim + 1, 3, 3))
        for number, value in enumerate(self._values, 1):
            cells = np.flatnonzero(self.parts[: geometry.num_owned] == number)
            with errors_on_every_rank(geometry.comm):
                flat = _flattened(value)
            sizes = (1, dim * dim, 9)
            values = sample(flat, geometry, "The eigenstrain", sizes, cells, points[None])
            # A constant must come out exactly, because λ multiplies its round-off.
            linear = values[:, :1] + projection @ (values - values[:, :1])
            if (size := round(values.shape[2] ** 0.5)) == 1:
                result[cells] = linear[..., None] * np.eye(3)
            else:
                result[cells, :, :size, :size] = linear.reshape(-1, dim + 1, size, size)
        skew = np.abs(result - result.swapaxes(2, 3)).max(axis=(1, 2, 3), initial=0)
        reject_at(
            geometry.comm,
            geometry.centres[: len(skew)][skew > 1e-8 * np.abs(result).max(initial=0)],
            "The eigenstrain is not symmetric at {where}.",
        )
        return with_ghosts(geometry.cell_map, result)


def _flattened(value: Value) -> Value:
    """A tensor as a vector of its entries, row after row."""
    if isinstance(value, ufl.core.expr.Expr):
        indices = list(np.ndindex(value.ufl_shape))
        return ufl.as_vector([value[k] for k in indices]) if len(value.ufl_shape) == 2 else value
    if callable(value):
        return lambda x: _rows(value(x), x.shape[1])
    return _rows(value, None)


def _rows(value: Any, count: int | None) -> Any:
    """The entries of a square table, each of which may have a value at `count` points."""
    if isinstance(value, np.ndarray):
        is_table = value.ndim == 3 or (value.ndim == 2 and value.shape[1] != count)
    else:
        rows: Any = value if isinstance(value, tuple | list) else [None]
        is_table = all(isinstance(row, tuple | list | np.ndarray) for row in rows)
        is_table = is_table and all(len(row) == len(rows) for row in rows)
    return [entry for row in value for entry in row] if is_table else value
