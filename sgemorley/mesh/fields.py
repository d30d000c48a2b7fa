"""Discontinuous fields as arrays over the cells of a rank, and as DOLFINx Functions.

A linear field is held by its facet means, (cells, d + 1, ...), and any field by its values at the
Lagrange points, (cells, points, ...).
"""

from functools import cache
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.geometry import SIMPLEX, Geometry
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.parallel import largest_into, local_size, on_any_rank, sum_shared


@cache
def _lagrange(dim: int, degree: int) -> Any:
    return basix.ufl.element("DG", SIMPLEX[dim], degree)


def lagrange_points(dim: int, degree: int) -> Floats:
    """The Lagrange points in barycentric coordinates. The vertices come first."""
    points = _lagrange(dim, degree).basix_element.points
    return np.column_stack([1 - points.sum(axis=1), points])


def lagrange_basis(degree: int, barycentric: Floats) -> Floats:
    """The Lagrange basis at points of shape (n, d + 1), as (n, basis functions)."""
    element = _lagrange(barycentric.shape[1] - 1, degree).basix_element
    return element.tabulate(0, np.ascontiguousarray(barycentric[:, 1:]))[0, ..., 0]


def quadratic_gradients(gradients: Floats) -> Floats:
    """The quadratic Lagrange basis's gradients at each cell's vertices, (cells, d + 1, d, basis).

    Args:
        gradients: The gradients of the barycentric coordinates.
    """
    dim = gradients.shape[2]
    table = _lagrange(dim, 2).basix_element.tabulate(1, lagrange_points(dim, 1)[:, 1:].copy())
    return gradients[:, None, 1:].swapaxes(2, 3) @ np.rint(table[1:, ..., 0]).swapaxes(0, 1)


def linear_mass(dim: int) -> Floats:
    """The cell means of the products of barycentric coordinates, (d + 1, d + 1)."""
    return (np.eye(dim + 1) + 1) / ((dim + 1) * (dim + 2))


def quadratic_mass(dim: int) -> Floats:
    """The cell means of the products of the quadratic Lagrange basis."""
    points, weights = simplex_rule(dim, 4)
    basis = lagrange_basis(2, points)
    return (basis.T * weights) @ basis


def at_vertices(facet_means: Floats) -> Floats:
    """A linear field's values at each cell's vertices."""
    return facet_means.sum(axis=1, keepdims=True) - (facet_means.shape[1] - 1) * facet_means


def facet_means(vertex_values: Floats) -> Floats:
    """A linear field's facet means, from its vertex values. A constant stays exact."""
    first = vertex_values[:, :1]
    dim = vertex_values.shape[1] - 1
    rest = vertex_values - first
    return first + (rest.sum(axis=1, keepdims=True) - rest) / dim


def gradient(geometry: Geometry, facet_means: Floats) -> Floats:
    """A linear field's gradient, with the derivative's index last."""
    # The basis function of facet f is 1 - d λ_f, with λ_f a barycentric coordinate.
    flat = facet_means.reshape(*facet_means.shape[:2], int(np.prod(facet_means.shape[2:])))
    slopes = -geometry.dim * (flat.transpose(0, 2, 1) @ geometry.gradients)
    return slopes.reshape(len(flat), *facet_means.shape[2:], geometry.dim)


def vertex_means(geometry: Geometry, values: Floats, regions: Ints) -> Floats:
    """At each vertex, the mean of its cells' values there, region by region.

    Cells count by their volume. Those of a negative region keep their own values.

    Args:
        values: At the vertices of each cell, (cells, d + 1, ...).
        regions: For each cell, or for each of its vertices.
    """
    vertex_map = geometry.vertex_map
    corners = geometry.dim + 1
    flat = values.reshape(len(values) * corners, int(np.prod(values.shape[2:]))).copy()
    owned = np.arange(len(values)) < geometry.num_owned
    row_regions = np.broadcast_to(regions.T, (corners, len(values))).T.ravel()
    row_vertices = geometry.vertices.ravel()
    waiting = np.flatnonzero(row_regions >= 0)
    # Each pass takes one region at every vertex, so there are as many passes as regions that meet.
    while on_any_rank(geometry.comm, len(waiting)):
        highest = largest_into(vertex_map, row_vertices[waiting], 1.0 * row_regions[waiting])
        is_due = row_regions[waiting] == highest[row_vertices[waiting]]
        rows = waiting[is_due]
        waiting = waiting[~is_due]
        vertices = row_vertices[rows]
        weights = (geometry.volumes * owned)[rows // corners]
        adding = csr_array((weights, (vertices, rows)), (local_size(vertex_map), len(flat)))
        sums = sum_shared(vertex_map, np.column_stack([adding @ flat, adding.sum(axis=1)]))
        flat[rows] = (sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1))[vertices]
    return flat.reshape(values.shape)


def made_continuous(geometry: Geometry, means: Floats, regions: Ints) -> Floats:
    """A linear field averaged at the vertices within each region, from and to facet means."""
    return facet_means(vertex_means(geometry, at_vertices(means), regions))


def as_function(geometry: Geometry, degree: int, values: Floats, name: str = "f") -> fem.Function:
    """The Function with these values at the Lagrange points."""
    shape = values.shape[2:]
    space = fem.functionspace(geometry.mesh, ("DG", degree, shape or None))
    function = fem.Function(space, name=name)
    function.x.array.reshape(-1, *shape)[space.dofmap.list] = values
    return function
