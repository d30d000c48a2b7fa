"""The quadratic triangles that show a field."""

from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import lagrange_basis, lagrange_points, vertex_means
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.shape.shape import FREEFORM, facet_edges
from sgemorley.parallel import errors_on_every_rank
from sgemorley.results.body import Body
from sgemorley.results.quantities import QUANTITIES, scalar
from sgemorley.results.values import FieldValues
from sgemorley.writers.picture import Triangles


def drawn_field(
    source: FieldValues, name: str, component: Any, deformation: float
) -> tuple[Triangles, str]:
    """The triangles that show a field's scalar on the deformed body, and its label."""
    source.require_known(name)
    body = source.body
    quantity = QUANTITIES[name]
    values = source.in_cells(name, full=component is not None)
    source.warn_if_doubtful(name)
    if quantity.degree == 2:
        values = source.on_solved_shape(values)
    with errors_on_every_rank(body.domain.comm):
        values = quantity.finish(at_quadratic_points(values, quantity.degree, body.domain.dim))
        values, label = scalar(values, name, component)
        shifts = deformation * source.in_cells("displacement")
        return visible_triangles(body, values, shifts), label


def vertex_shifts(source: FieldValues) -> Floats:
    """The mean displacement at each vertex of each cell, (cells, d + 1, d)."""
    geometry = source.body.domain.unglued.geometry
    at_corners = source.in_cells("displacement")[:, : geometry.dim + 1]
    return vertex_means(geometry, at_corners, np.zeros(len(at_corners), dtype=np.int64))


def at_quadratic_points(values: Floats, degree: int, dim: int) -> Floats:
    """A field's values at the vertices and then at the edges' middles, from its own points."""
    # Axes: cell c, the field's own point n, quadratic point p.
    return np.einsum("pn,cn...->cp...", lagrange_basis(degree, lagrange_points(dim, 2)), values)


def visible_triangles(body: Body, values: Floats, shifts: Floats) -> Triangles:
    """The owned cells in 2D and the boundary facets in 3D, on the true shape and shifted."""
    domain = body.domain.unglued
    geometry = domain.geometry
    boundary = domain.boundary
    dim = domain.dim
    places = lagrange_points(dim, 2)
    owned = slice(geometry.num_owned)
    points = places @ geometry.corners + body.shape.shifts(slice(None), places) + shifts
    is_curved = body.shape.surfaces >= FREEFORM
    if dim == 2:
        return Triangles(points[owned], values[owned], is_curved[owned])
    local = np.hstack([entity_vertices(3, 2), 4 + facet_edges(3)])[boundary.sides]
    sides = np.diff(boundary.corners, axis=1)
    clockwise = np.sum(np.cross(sides[:, 0], sides[:, 1]) * boundary.normals, axis=1) < 0
    counterclockwise = np.where(clockwise[:, None], local[:, [0, 2, 1, 3, 5, 4]], local)
    nodes = (boundary.cells[:, None], counterclockwise)
    marked = is_curved[boundary.cells, boundary.sides, None].repeat(3, axis=1)
    return Triangles(points[nodes], values[nodes], marked)
