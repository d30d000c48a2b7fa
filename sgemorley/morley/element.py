"""The Morley element on the reference triangle and tetrahedron."""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np
import scipy.linalg

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.geometry import SIMPLEX, entity_vertices
from sgemorley.mesh.quadrature import entity_rule


def morley_element(cell: str | basix.CellType, discontinuous: bool = False) -> Any:
    """The scalar Morley element as a Basix custom element, for UFL.

    The shape functions are the quadratics. The degrees of freedom are the mean on each ridge (a
    vertex in 2D, an edge in 3D), then the mean outward normal derivative on each facet.

    DOLFINx cannot map normal derivatives to physical cells, so assembling or interpolating in a
    space of the continuous element is silently wrong. That space serves for numbering only: write
    forms on the discontinuous variant, and reduce them with `MorleySpace.transformation`.

    Args:
        cell: "triangle" or "tetrahedron", or the Basix cell type.
        discontinuous: Attach all degrees of freedom to the cell's interior.
    """
    name = getattr(cell, "name", cell)
    for dim, simplex in SIMPLEX.items():
        if simplex.name == name:
            return _element(dim, discontinuous)
    raise ValueError(f"The Morley element is defined on a triangle or tetrahedron, not {name!r}.")


@cache
def _element(dim: int, discontinuous: bool) -> Any:
    # Each functional is a set of reference points, and a weight for the value at each.
    ridge_points, ridge_weights = entity_rule(dim, dim - 2, 2)
    ridges = [(x[:, 1:], ridge_weights) for x in ridge_points]
    centres = entity_rule(dim, dim - 1, 1)[0][:, 0, 1:]
    facets = list(map(_normal_difference, centres, reference_normals(dim)))
    counts = [len(entity_vertices(dim, k)) for k in range(dim + 1)]
    points = [[np.zeros((0, dim))] * count for count in counts]
    weights: list[list[Floats]] = [[np.zeros((0, 1, 0, 1))] * count for count in counts]
    if discontinuous:
        points[dim] = [np.vstack([x for x, _ in ridges + facets])]
        matrix = scipy.linalg.block_diag(*(w for _, w in ridges + facets))
        weights[dim] = [np.ascontiguousarray(matrix[:, None, :, None])]
    else:
        for entity_dim, functionals in ((dim - 2, ridges), (dim - 1, facets)):
            points[entity_dim] = [np.ascontiguousarray(x) for x, _ in functionals]
            weights[entity_dim] = [w.reshape(1, 1, -1, 1) for _, w in functionals]
    return basix.ufl.custom_element(
        SIMPLEX[dim],
        reference_value_shape=(),
        wcoeffs=np.eye(len(ridges + facets)),
        x=points,
        M=weights,
        interpolation_nderivs=0,
        map_type=basix.MapType.identity,
        sobolev_space=basix.SobolevSpace.L2,
        discontinuous=discontinuous,
        embedded_subdegree=2,
        embedded_superdegree=2,
    )


def _normal_difference(centre: Floats, normal: Floats) -> tuple[Floats, Floats]:
    """The points and weights of ∂ₙv = (3 v(x) - 4 v(x - hn) + v(x - 2hn)) / 2h, for quadratics.

    Basix finds how a facet's functional turns with the facet from its weights on values alone. For
    weights on derivatives it would find zero, and then try to invert that.
    """
    step = 1 / 8  # the points stay in the cell
    return centre - step * np.arange(3)[:, None] * normal, np.array([3, -4, 1]) / (2 * step)


def reference_normals(dim: int) -> Floats:
    """The outward unit normals of the reference cell's facets."""
    return np.asarray(basix.cell.facet_outward_normals(SIMPLEX[dim]))


def facet_ridges(dim: int) -> Ints:
    """The ridges of each facet. The k-th is the one opposite the facet's k-th vertex."""
    ridges = [set(vertices) for vertices in entity_vertices(dim, dim - 2)]
    facets = entity_vertices(dim, dim - 1)
    return np.array([[ridges.index(set(facet) - {vertex}) for vertex in facet] for facet in facets])


def tabulate(barycentric: Floats) -> Floats:
    """The reference basis at points of shape (..., d + 1), as (..., basis functions)."""
    return _tabulate(barycentric, 0)[..., 0]


def tabulate_gradients(barycentric: Floats) -> Floats:
    """The reference gradients of the basis at points (..., d + 1), as (..., basis functions, d)."""
    return _tabulate(barycentric, 1)[..., 1:]


def ridge_rises(gradients: Floats, steps: Floats) -> Floats:
    """What the mean along each edge of a tetrahedron gains if the edge bends: 2/3 s·∇v.

    Args:
        gradients: Those of the barycentric coordinates, (cells, 4, 3).
        steps: s, from each edge's middle to that of its curve, (cells, 6, 3).

    Returns:
        The gain on the reference basis, (cells, 6, basis functions).
    """
    at_middles = tabulate_gradients(np.eye(4)[entity_vertices(3, 1)].mean(axis=1))
    in_reference = steps @ gradients[:, 1:].swapaxes(1, 2)
    return 2 / 3 * (at_middles @ in_reference[..., None])[..., 0]


def _tabulate(barycentric: Floats, order: int) -> Floats:
    dim = barycentric.shape[-1] - 1
    element = _element(dim, True)
    points = np.ascontiguousarray(barycentric.reshape(-1, dim + 1)[:, 1:])
    values = np.moveaxis(element.tabulate(order, points), 0, -1) if len(points) else np.zeros(0)
    return values.reshape(*barycentric.shape[:-1], element.dim, 1 + order * dim)
