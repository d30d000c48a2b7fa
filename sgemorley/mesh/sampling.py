"""Users' data (numbers, UFL expressions and callables) evaluated at points of cells."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.domain import extract_domains

from sgemorley.arrays import Floats, Ints
from sgemorley.compiling import compiled_expression
from sgemorley.mesh.domain import as_columns
from sgemorley.mesh.fields import lagrange_basis
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import errors_on_every_rank, on_any_rank, reject_at

Value = Any  # a number, a sequence, a UFL expression or a callable of x


def as_expression(value: Value, geometry: Geometry, name: str) -> ufl.core.expr.Expr | None:
    """The value as a UFL expression if it has to be compiled, and otherwise None."""
    with errors_on_every_rank(geometry.comm):
        if isinstance(value, tuple | list) and any(map(_is_ufl, value)):
            try:
                value = ufl.as_vector(value)
            except Exception as error:
                raise ValueError(
                    f"{name} mixes entries of different shapes. Give one scalar for each component."
                ) from error
        domains = extract_domains(value) if _is_ufl(value) else ()
        if any(domain != geometry.mesh.ufl_domain() for domain in domains):
            raise ValueError(f"{name} is defined on another mesh. Interpolate it to this one.")
    if on_any_rank(geometry.comm, bool(domains)) and on_any_rank(geometry.comm, not domains):
        raise ValueError(f"{name} is a UFL expression on some ranks only. Pass it on every rank.")
    return value if domains else None


def positions(
    geometry: Geometry, cells: Ints, points: Floats, sides: Ints, offsets: Floats | None
) -> Floats:
    """The coordinates of the points that `sample` takes, (cells, points, d)."""
    x = points[sides] @ geometry.corners[cells]
    if offsets is None:
        return x
    return x + np.array([lagrange_basis(2, some) for some in points])[sides] @ offsets


def sample(
    value: Value,
    geometry: Geometry,
    name: str,
    sizes: tuple[int, ...],
    cells: Ints,
    points: Floats,
    sides: Ints | None = None,
    normals: Floats | None = None,
    offsets: Floats | None = None,
) -> Floats:
    """Evaluate a value, and check that it is finite and has one of the allowed sizes.

    Args:
        value: What to evaluate. A plain 0 stands for a zero of the first size.
        geometry: The mesh.
        name: What error messages call the value.
        sizes: The allowed numbers of components.
        cells: The cells to evaluate in.
        points: Sets of barycentric points, (sets, points, d + 1).
        sides: The set to use in each cell. Default: the first.
        normals: What ufl.FacetNormal stands for in each cell, (cells, d). On a curved surface it is
            the direction of a linear field, which is given at the vertices, (cells, d + 1, d).
        offsets: Quadratic fields that move the points, by their Lagrange values, (cells, n, d).

    Returns:
        The values, (cells, points, components).
    """
    comm = geometry.comm
    sides = np.zeros(len(cells), dtype=np.int64) if sides is None else sides
    x = positions(geometry, cells, points, sides, offsets)
    expression = as_expression(value, geometry, name)
    if expression is not None and not isinstance(expression, fem.Constant):
        if geometry.dim == 2 and geometry.mesh.geometry.dim == 3 and expression.ufl_shape == (3,):
            expression = ufl.as_vector([expression[0], expression[1]])  # such as n on a plane mesh
        with errors_on_every_rank(comm):
            check_shape(expression.ufl_shape, sizes, name)
            if normals is None and extract_type(expression, ufl.FacetNormal):
                raise ValueError(
                    f"{name} cannot use FacetNormal: it is not given on facets. Write the "
                    "direction as a function of x."
                )
        values = _sample_expression(expression, geometry, cells, points, sides, normals, offsets)
    else:
        with errors_on_every_rank(comm):
            if callable(value) and not _is_ufl(value):
                values = _sample_callable(value, x, sizes, name)
            else:
                constant = _as_numbers(value, sizes, name)
                values = np.broadcast_to(constant, (*x.shape[:2], len(constant)))
    reject_at(
        comm,
        x[~np.isfinite(values).all(axis=2)],
        f"{name} is NaN or infinite at {{where}}. Give finite data.",
    )
    return values


def check_shape(shape: tuple[int, ...], sizes: tuple[int, ...], name: str) -> None:
    """Raise unless the shape is a scalar's or a vector's with an allowed size."""
    if len(shape) > 1 or int(np.prod(shape)) not in sizes:
        wanted = " or ".join(map(str, dict.fromkeys(sizes)))
        raise ValueError(f"{name} has shape {shape}, but needs {wanted} component(s).")


def _is_ufl(value: Value) -> bool:
    return isinstance(value, ufl.core.expr.Expr)


def _as_numbers(value: Value, sizes: tuple[int, ...], name: str) -> Floats:
    try:
        if isinstance(value, fem.Constant):
            value = value.value
        elif _is_ufl(value) and value.ufl_shape:
            value = [float(value[index]) for index in np.ndindex(value.ufl_shape)]
        if value is None or isinstance(value, str) or np.iscomplexobj(value):
            raise TypeError
        numbers = np.asarray(float(value) if _is_ufl(value) else value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be real numbers, a UFL expression or a callable of x, not {value!r}."
        ) from error
    if numbers.ndim == 0 and numbers == 0:
        return np.zeros(sizes[0])
    check_shape(numbers.shape, sizes, name)
    return numbers.reshape(-1)


def _sample_callable(
    function: Callable[[Floats], Any], x: Floats, sizes: tuple[int, ...], name: str
) -> Floats:
    columns = as_columns(x)
    count = columns.shape[1]
    if count == 0:
        return np.zeros((*x.shape[:2], sizes[0]))
    try:
        result = function(columns)
        if isinstance(result, tuple | list):
            result = [np.broadcast_to(entry, count) for entry in result]
        values = np.asarray(result).astype(np.float64, casting="same_kind")
    except Exception as error:
        raise ValueError(f"{name} failed on x of shape (3, n): {error!r}") from error
    if values.ndim == 0:
        values = np.full(count, values)
    if values.shape[-1] != count:
        raise ValueError(
            f"{name} returned shape {values.shape} for {count} points. Return one row for each "
            "component and one column for each point."
        )
    check_shape(values.shape[:-1], sizes, name)
    return values.reshape(-1, count).T.reshape(*x.shape[:2], -1)


def _sample_expression(
    expression: ufl.core.expr.Expr,
    geometry: Geometry,
    cells: Ints,
    points: Floats,
    sides: Ints,
    normals: Floats | None,
    offsets: Floats | None,
) -> Floats:
    mesh = geometry.mesh
    dim = geometry.dim
    normal = None
    if normals is not None and extract_type(expression, ufl.FacetNormal):
        degree = normals.ndim - 2
        normal = fem.Function(fem.functionspace(mesh, ("DG", degree, (mesh.geometry.dim,))))
        unit = normal / ufl.sqrt(ufl.dot(normal, normal)) if degree else normal
        expression = ufl.replace(expression, {ufl.FacetNormal(mesh): unit})
    if offsets is not None:
        offset = fem.Function(fem.functionspace(mesh, ("DG", 2, (mesh.geometry.dim,))))
        expression = _moved(expression, offset, normal)
    reference = np.ascontiguousarray(points.reshape(-1, dim + 1)[:, 1:])
    kernel = compiled_expression(expression, reference, mesh.comm)
    values = np.empty((len(cells), points.shape[1], int(np.prod(expression.ufl_shape))))
    for side in np.unique(sides):
        chosen = sides == side
        if normal is not None and normals is not None:
            rows = normal.function_space.dofmap.list[cells[chosen]]
            own = normals[chosen].reshape(*rows.shape, dim)
            normal.x.array.reshape(-1, mesh.geometry.dim)[rows, :dim] = own
        if offsets is not None:
            rows = offset.function_space.dofmap.list[cells[chosen]]
            offset.x.array.reshape(-1, mesh.geometry.dim)[rows, :dim] = offsets[chosen]
        everywhere = kernel.eval(mesh, cells[chosen].astype(np.int32))
        values[chosen] = everywhere.reshape(-1, len(points), *values.shape[1:])[:, side]
    return values


def _moved(
    expression: ufl.core.expr.Expr, offset: fem.Function, normal: fem.Function | None
) -> ufl.core.expr.Expr:
    """The expression at x + offset. A Function is continued from its cell, to first order."""
    expression = expand_derivatives(expression)
    x = ufl.SpatialCoordinate(offset.function_space.mesh)
    fields = [f for f in extract_coefficients(expression) if f is not normal]
    moved = {f: f + ufl.dot(ufl.grad(f), offset) for f in fields}
    kept = {slope: slope for slope in extract_type(expression, ufl.classes.Grad)}
    return ufl.replace(expression, {**moved, **kept, x: x + offset})
