"""Norms of the error against an exact solution, also when it has layers thinner than the cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.compiling import compiled_expression
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.quadrature import Rule, layer_rule, simplex_rule
from sgemorley.mesh.sampling import Value, as_expression, check_shape
from sgemorley.parallel import errors_on_every_rank, sum_into, total

_DEGREE = 8
_RESOLVED = 0.25  # the ordinary rule integrates layers thicker than this fraction of a cell
_BATCH = 8  # quadrature points for each call of the compiled expression


@dataclass(frozen=True)
class Errors:
    """Norms of u - u_h. `h1` and `h2` are broken seminorms, and energy² = h1² + ι² h2²."""

    energy: float
    l2: float
    h1: float
    h2: float


def error_norms(domain: Domain, iota: Floats, u: fem.Function, exact: Value) -> Errors:
    """Integrate the error, with graded rules in the cells that an ι-layer would lie in."""
    geometry = domain.geometry
    dim = domain.dim
    expression = as_expression(exact, geometry, "The exact solution")
    with errors_on_every_rank(domain.comm):
        if expression is None:
            raise ValueError("The exact solution must be a UFL expression on the problem's mesh.")
        check_shape(expression.ufl_shape, (dim,), "The exact solution")
    squares = np.zeros((geometry.num_owned, 3))
    if extract_coefficients(expression):
        # A finite element field has no layer inside a cell.
        points, weights = simplex_rule(dim, _DEGREE)
        error = u - expression
        densities = _squares(error, ufl.grad(error), ufl.grad(ufl.grad(error)))
        kernel = compiled_expression(densities, points[:, 1:].copy(), domain.comm)
        squares += weights @ kernel.eval(geometry.mesh, np.arange(len(squares), dtype=np.int32))
    else:
        integrate = _integrator(domain, u, expression)
        for cells, rule in _rules(domain, iota):
            squares[cells] = integrate(cells, rule)
    volumes = geometry.volumes[: len(squares)]
    iota = iota[: len(squares)]
    sums = volumes @ np.column_stack([squares[:, 1] + iota**2 * squares[:, 2], squares])
    norms = np.sqrt(total(domain.comm, sums))
    if not np.isfinite(norms).all():
        raise ValueError(
            "The exact solution or a derivative of it is NaN or infinite on the mesh. Check its "
            "formula for a division by zero or an overflow."
        )
    return Errors(*norms.tolist())


def _squares(*parts: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    return ufl.as_vector([ufl.inner(part, part) for part in parts])


def _integrator(
    domain: Domain, u: fem.Function, exact: ufl.core.expr.Expr
) -> Callable[[Ints, Rule], Floats]:
    """Cell means of the squared error and its derivatives, by any rule and with one compilation.

    The compiled expression reads its position from a coefficient, which is refilled for each batch
    of points. u_h is quadratic, so its Taylor series about the cell's centre is exact.
    """
    geometry = domain.geometry
    dim = domain.dim
    mesh = geometry.mesh
    placeholders = np.linspace(0.1, 0.2, _BATCH)[:, None] * np.ones(dim)
    element = basix.ufl.quadrature_element(
        mesh.basix_cell(), (mesh.geometry.dim,), points=placeholders, weights=np.ones(_BATCH)
    )
    position = fem.Function(fem.functionspace(mesh, element))
    x = ufl.SpatialCoordinate(mesh)
    derivatives = [exact, ufl.grad(exact), ufl.grad(ufl.grad(exact))]
    moved = [ufl.replace(expand_derivatives(part), {x: position}) for part in derivatives]
    step = position - x
    hessian = ufl.grad(ufl.grad(u))
    gradient = ufl.grad(u) + ufl.dot(hessian, step)
    value = u + ufl.dot(ufl.grad(u) + gradient, step) / 2
    densities = _squares(moved[0] - value, moved[1] - gradient, moved[2] - hessian)
    kernel = compiled_expression(densities, placeholders, domain.comm)
    positions = position.x.array.reshape(-1, mesh.geometry.dim)

    def integrate(cells: Ints, rule: Rule) -> Floats:
        padding = -len(rule[1]) % _BATCH
        points = np.pad(rule[0], ((0, padding), (0, 0)), mode="edge").reshape(-1, _BATCH, dim + 1)
        weights = np.pad(rule[1], (0, padding)).reshape(-1, _BATCH)
        dofs = position.function_space.dofmap.list[cells]
        corners = mesh.geometry.x[geometry.unglued.vertices[cells], : mesh.geometry.dim]
        cells = cells.astype(np.int32)
        means = np.zeros((len(cells), 3))
        for batch, batch_weights in zip(points, weights, strict=True):
            positions[dofs] = batch @ corners
            means += batch_weights @ kernel.eval(mesh, cells)
        return means

    return integrate


def _rules(domain: Domain, iota: Floats) -> Iterator[tuple[Ints, Rule]]:
    """The owned cells in groups, each with its quadrature rule."""
    geometry = domain.geometry
    owned = slice(geometry.num_owned)
    thickness = (iota / geometry.heights.max(axis=1))[owned]
    on_wall = _wall_vertices(domain)[owned] & ((thickness > 0) & (thickness < _RESOLVED))[:, None]
    octaves = np.floor(np.log2(np.where(on_wall.any(axis=1), thickness, 1))).astype(np.int64)
    # Cells share a rule if they have the same vertices on the wall, and layers of like thickness.
    kinds = on_wall @ 2 ** np.arange(domain.dim + 1) - 16 * octaves
    for kind in np.unique(kinds):
        cells = np.flatnonzero(kinds == kind)
        if on_wall[cells[0]].any():
            yield cells, layer_rule(on_wall[cells[0]], 2.0 ** octaves[cells[0]], _DEGREE - 2)
        else:
            yield cells, simplex_rule(domain.dim, _DEGREE)


def _wall_vertices(domain: Domain) -> Mask:
    """Which vertices of each cell lie on the boundary. A cell at a corner counts all of them."""
    geometry = domain.geometry
    boundary = domain.boundary
    normals = np.column_stack([boundary.normals, np.ones(len(boundary))])[:, None]
    spread = np.broadcast_to(normals, (*boundary.vertices.shape, domain.dim + 1))
    sums = sum_into(geometry.vertex_map, boundary.vertices, spread)[geometry.vertices]
    whole = sums.sum(axis=1)
    at_corner = np.linalg.norm(whole[:, :-1], axis=1) < 0.98 * whole[:, -1]
    return (sums[..., -1] > 0) | at_corner[:, None]
