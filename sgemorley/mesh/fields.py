"""Discontinuous fields as arrays over the cells of a rank, and as DOLFINx Functions.

A linear field is held by its facet means, (cells, d + 1, ...), and any field by its values at the
Lagrange points, (cells, points, ...).
"""

from functools import cache
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.geometry import SIMPLEX, Geometry
from sgemorley.parallel import sum_into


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


def at_vertices(facet_means: Floats) -> Floats:
    """A linear field's values at each cell's vertices."""
    return facet_means.sum(axis=1, keepdims=True) - (facet_means.shape[1] - 1) * facet_means


def facet_means(vertex_values: Floats) -> Floats:
    """The inverse of `at_vertices`. A constant stays exactly what it is."""
    first, dim = vertex_values[:, :1], vertex_values.shape[1] - 1
    rest = vertex_values - first
    return first + (rest.sum(axis=1, keepdims=True) - rest) / dim


def gradient(geometry: Geometry, facet_means: Floats) -> Floats:
    """A linear field's gradient, with the derivative's index last."""
    # The basis function of facet f is 1 - d λ_f, with λ_f a barycentric coordinate.
    return -geometry.dim * np.einsum("cf...,cfk->c...k", facet_means, geometry.gradients)


def made_continuous(geometry: Geometry, means: Floats, regions: Ints) -> Floats:
    """The linear field with the mean of the cells' values at each vertex, region by region.

    Cells count by their volume. Those of a negative region are left as they are.
    """
    owned, values = slice(geometry.num_owned), at_vertices(means)
    flat = values.reshape(*values.shape[:2], int(np.prod(values.shape[2:])))
    weighted = geometry.volumes[:, None, None] * np.dstack([flat, np.ones(values.shape[:2])])
    for region in range(geometry.comm.allreduce(regions.max(initial=-1), MPI.MAX) + 1):
        inside = regions == region
        vertices = geometry.vertices[owned][inside[owned]]
        sums = sum_into(
            geometry.mesh.geometry.index_map(), vertices, weighted[owned][inside[owned]]
        )
        sums = sums[geometry.vertices[inside]]
        flat[inside] = sums[..., :-1] / sums[..., -1:]
    return facet_means(flat.reshape(values.shape))


def as_function(geometry: Geometry, degree: int, values: Floats, name: str = "f") -> fem.Function:
    """The Function with these values at the Lagrange points."""
    shape = values.shape[2:]
    space = fem.functionspace(geometry.mesh, ("DG", degree, shape or None))
    function = fem.Function(space, name=name)
    function.x.array.reshape(-1, *shape)[space.dofmap.list] = values
    return function
