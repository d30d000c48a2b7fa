"""The constants of a graded law, sampled at points of its cells and checked there."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from sgemorley.arrays import Floats, Ints, chunks
from sgemorley.laws.graded import Derived, Samples, varies, varying_constants, with_constants
from sgemorley.laws.material import Law, check_material
from sgemorley.mesh.domain import as_columns
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.sampling import sample
from sgemorley.model.tables import gauss_points
from sgemorley.parallel import errors_on_every_rank, format_point, reject_at

_INSIDE = 1e-6  # how far within its cell a corner is checked, since a region may end there


def sampled(law: Law, geometry: Geometry, cells: Ints, points: Floats | None = None) -> Law:
    """The law with `Samples` for the constants that vary in space, and numbers for the others.

    Args:
        points: Barycentric points. Default: Gauss's.
    """
    points = gauss_points(geometry.dim) if points is None else points
    x = (points @ geometry.corners[cells]).reshape(-1, geometry.dim)

    def change(name: str, value: Any) -> Any:
        subject = f"The material's {name}"
        values = _Sampler(geometry, cells, points, x, subject)(value)
        is_finite = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        reject_at(geometry.comm, x[~is_finite], f"{subject} is NaN or infinite at {{where}}.")
        if _varies_in_space(value):
            return Samples(values.reshape(len(cells), len(points), *values.shape[1:]))
        return _plain(np.concatenate(geometry.comm.allgather(values[:1]))[0])

    return with_constants(law, change)


def on_cells(law: Law, rows: Ints | slice) -> Law:
    """A sampled law with arrays, (cells, points, ...), for some of its cells."""
    return with_constants(law, lambda _, samples: samples.values[rows])


def check_everywhere(
    law: Law, geometry: Geometry, cells: Ints, check: Callable[[Law], None] = check_material
) -> None:
    """Check a law where it is nearest to being invalid, and name the point in any error."""
    corners = (1 - _INSIDE) * np.eye(geometry.dim + 1) + _INSIDE / (geometry.dim + 1)
    for points in (gauss_points(geometry.dim), corners):
        own = sampled(law, geometry, cells, points)
        x = points @ geometry.corners[cells]
        with errors_on_every_rank(geometry.comm):
            if len(cells):
                check_least = partial(_check_where_least, own, x, check)
                for samples in varying_constants(own) or [Samples(x[..., 0])]:
                    values = samples.values.reshape(*x.shape[:2], -1)
                    check_least(values.min(axis=2))
                    check_least(-values.max(axis=2))
                for margin in _margins(own, x):
                    check_least(margin)


def _margins(law: Law, x: Floats) -> Floats:
    """`Law.margins` at all points of a sampled law, (margins, cells, points)."""
    parts = []
    for rows in chunks(len(x)):
        own = [np.broadcast_to(each, x[rows].shape[:2]) for each in on_cells(law, rows).margins()]
        parts.append(np.reshape(own, (len(own), *x[rows].shape[:2])))
    return np.concatenate(parts, axis=1)


def _check_where_least(law: Law, x: Floats, check: Callable[[Law], None], values: Floats) -> None:
    place = np.unravel_index(values.argmin(), values.shape)
    try:
        check(with_constants(law, lambda _, samples: _plain(samples.values[place])))
    except ValueError as error:
        raise ValueError(f"{error} That is so at {format_point(x[place])}.") from error


def _plain(value: Floats) -> Any:
    """A constant in the form that a law holds it: a number, a tuple of them, or a tensor."""
    if value.ndim > 1:
        return value
    return tuple(value.tolist()) if value.ndim else float(value)


def _varies_in_space(value: Any) -> bool:
    if isinstance(value, Derived):
        return _varies_in_space(value.arguments)
    if isinstance(value, ufl.core.expr.Expr):
        return bool(
            extract_coefficients(value) or extract_type(value, ufl.classes.GeometricQuantity)
        )
    if isinstance(value, tuple | list | np.ndarray):
        return varies(value) and any(map(_varies_in_space, value))
    return callable(value)


class _Sampler:
    """Evaluates a constant of any shape. The first axis of the result numbers the points x."""

    def __init__(self, geometry: Geometry, cells: Ints, points: Floats, x: Floats, subject: str):
        self._geometry = geometry
        self._cells = cells
        self._points = points
        self._x = x
        self._subject = subject

    def __call__(self, value: Any) -> Floats:
        if isinstance(value, fem.Constant):
            value = value.value
        if isinstance(value, ufl.core.expr.Expr):
            return self._of_expression(value)
        if callable(value):
            return self._of_callable(value)
        is_composed = varies(value)
        entries = value.arguments if isinstance(value, Derived) else value
        parts = [self(entry) for entry in entries] if is_composed else []
        with errors_on_every_rank(self._geometry.comm), np.errstate(all="ignore"):
            if isinstance(value, Derived):
                return value.formula(*parts)
            try:
                if is_composed:
                    return np.stack(parts, axis=1)
                numbers = np.asarray(value).astype(np.float64, casting="same_kind")
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"{self._subject} must hold numbers, callables of x or UFL, in even rows."
                ) from error
            return np.broadcast_to(numbers, (len(self._x), *numbers.shape))

    def _of_expression(self, value: ufl.core.expr.Expr) -> Floats:
        for function in extract_coefficients(value):
            function.x.scatter_forward()  # ghost cells are sampled too
        shape = value.ufl_shape
        flat = ufl.as_vector([value[index] for index in np.ndindex(shape)]) if shape else value
        sizes = (int(np.prod(shape)),)
        points = self._points[None]
        values = sample(flat, self._geometry, self._subject, sizes, self._cells, points)
        return values.reshape(len(self._x), *shape)

    def _of_callable(self, function: Callable[[Floats], Any]) -> Floats:
        # A rank without such cells borrows a point, from which it learns the shape.
        borrowed = np.vstack(self._geometry.comm.allgather(self._x[:1]))[:1]
        x = as_columns(self._x if len(self._x) else borrowed)
        with errors_on_every_rank(self._geometry.comm):
            try:
                return _points_first(function(x), x.shape[1])[: len(self._x)]
            except Exception as error:
                raise ValueError(
                    f"{self._subject} failed on x of shape (3, n): {error!r}"
                ) from error


def _points_first(result: Any, count: int) -> Floats:
    """What a callable returned, in which each entry is a number or has one for each point."""
    if isinstance(result, tuple | list) and not (len(result) == count > 6):
        return np.stack([_points_first(entry, count) for entry in result], axis=1)
    values = np.asarray(result).astype(np.float64, casting="same_kind")
    if values.ndim == 0:
        return np.full(count, values)
    if values.shape[-1] != count:
        raise ValueError(f"it returned shape {values.shape}, but the last axis must have length n")
    return np.moveaxis(values, -1, 0)
