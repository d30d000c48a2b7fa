"""The extremes and the mean of a field, in the body, in a region or on a part of the boundary."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.domain import Where
from sgemorley.mesh.fields import lagrange_basis, lagrange_points, vertex_means
from sgemorley.mesh.quadrature import entity_rule, simplex_rule
from sgemorley.mesh.shape.shape import bubbles
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, total
from sgemorley.results.body import Body
from sgemorley.results.quantities import QUANTITIES, scalar, top_point
from sgemorley.results.values import FieldValues

_DEGREE = 4  # of the rules, which are exact for the polynomial fields on flat cells


@dataclass(frozen=True)
class Extreme:
    """The largest or the least value of a field, and the point, (d,), that has it."""

    value: float
    point: Floats


def extreme(source: FieldValues, name: str, component: Any, where: Where, sign: int) -> Extreme:
    """The maximum of a field's scalar for the sign 1, and its minimum for -1.

    A linear field is first averaged at the vertices within each material, since one cell's corner
    alone is its least accurate value.
    """
    source.require_known(name)
    body = source.body
    geometry = body.domain.geometry
    quantity = QUANTITIES[name]
    values = source.in_cells(name, full=component is not None)
    if quantity.degree == 1:
        values = vertex_means(geometry, values, body.zones)
    elif quantity.degree == 2:
        values = source.on_solved_shape(values)
    cells, sides = _chosen(body, name, where)
    if name == "principal_stresses" and component is None and sign < 0:
        component = 2
    with errors_on_every_rank(geometry.comm):
        values = sign * scalar(quantity.finish(values[cells]), name, component)[0]
    places = np.tile(lagrange_points(geometry.dim, quantity.degree), (len(cells), 1, 1))
    counts = np.ones(values.shape, dtype=bool)
    if sides is not None:
        if quantity.degree == 0:
            places = (1 - np.eye(geometry.dim + 1))[sides, None] / geometry.dim
        counts = np.abs(places[np.arange(len(cells)), :, sides]) < 1e-9
    x = places @ geometry.corners[cells]
    if quantity.degree == 2:
        x += body.shape.shifts(cells, places)
    point = top_point(geometry, values[counts], x[counts])
    top = largest(geometry.comm, values[counts])
    source.warn_if_doubtful(name, cells[(counts & (values == top)).any(axis=1)])
    return Extreme(sign * top + 0.0, point)


def mean(source: FieldValues, name: str, where: Where, full: bool) -> Floats | float:
    """A field's integral over the solved shape of a place, divided by the size of that."""
    source.require_known(name)
    body = source.body
    quantity = QUANTITIES[name]
    cells, sides = _chosen(body, name, where)
    values = source.in_cells(name, full, cells)
    source.warn_if_doubtful(name, cells)
    integral: Any = 0.0
    size = 0.0
    for points, weights in _quadrature(body, cells, sides):
        # c: cell, k: basis function.
        own = np.einsum("ck,ck...->c...", lagrange_basis(quantity.degree, points), values)
        integral += np.tensordot(weights, quantity.finish(own), 1)
        size += float(weights.sum())
    result = total(body.domain.comm, integral) / total(body.domain.comm, size)
    return result if result.ndim else float(result)


def _chosen(body: Body, name: str, where: Where) -> tuple[Ints, Ints | None]:
    """The owned cells of a place that have a field, and their sides if it is on the boundary."""
    domain = body.domain.unglued
    has_field = np.ones(domain.geometry.num_owned, dtype=bool)
    if name == "potential" and body.dielectrics is not None:
        has_field = body.dielectrics.has_potential[: len(has_field)]
    sides = None
    if where is None:
        cells = np.flatnonzero(has_field)
    elif domain.means_region(where):
        cells = np.flatnonzero(has_field & domain.region(where)[: len(has_field)])
    else:
        facets = domain.boundary_facets(where)
        facets = facets[has_field[domain.boundary.cells[facets]]]
        cells = domain.boundary.cells[facets]
        sides = domain.boundary.sides[facets]
    if not on_any_rank(domain.comm, len(cells)):
        raise ValueError("That place has no potential: it holds no Dielectric and no electrode.")
    return cells, sides


def _quadrature(body: Body, cells: Ints, sides: Ints | None) -> Iterator[tuple[Floats, Floats]]:
    """Yield one point of a rule at a time, on the solved shape of some cells or of their sides.

    Each item has the point's barycentric coordinates in each straight cell, and its weight there.
    """
    geometry = body.domain.geometry
    dim = geometry.dim
    if sides is None:
        rule, weights = simplex_rule(dim, _DEGREE)
        sizes = geometry.volumes[cells]
    else:
        rule, weights = entity_rule(dim, dim - 1, _DEGREE)
        sizes = geometry.areas[cells, sides]
    bent = np.flatnonzero(body.solved_shape.steps[cells].any(axis=(1, 2)))
    steps = body.solved_shape.steps[cells[bent]]
    gradients = geometry.gradients[cells[bent]]
    for k, weight in enumerate(weights):
        points = np.tile(rule[k], (len(cells), 1)) if sides is None else rule[sides, k]
        own = points[bent, None]
        # Row i of F is the true point's derivative by xᵢ. A central difference is exact for it.
        along = gradients.swapaxes(1, 2) * geometry.diameters[cells[bent], None, None]
        slopes = (bubbles(own + along) - bubbles(own - along)) @ steps / 2
        F = np.eye(dim) + slopes / geometry.diameters[cells[bent], None, None]
        ratios = np.ones(len(cells))
        ratios[bent] = np.linalg.det(F)
        if sides is not None:  # Nanson's formula
            normals = geometry.normals[cells[bent], sides[bent], :, None]
            ratios[bent] *= np.linalg.norm(np.linalg.solve(F, normals), axis=(1, 2))
        points[bent] += (bubbles(own) @ steps @ gradients.swapaxes(1, 2))[:, 0]
        yield points, weight * sizes * ratios
