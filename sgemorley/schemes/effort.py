"""Measures of a mesh from which a scheme can tell how hard it is to factor, or to iterate on."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.cost import Cost, factoring_cost
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import global_indices, total

_USUAL_ASPECT = {2: 2.0, 3: 3.0}  # the diameter of a good cell over its least height


def vertex_cost(geometry: Geometry) -> Cost:
    """The cost of factoring a matrix with one unknown at each vertex.

    That takes a hundredth of the time of analysing the real matrix. It has the same separators,
    which are only thinner, so it tells a slender body from a bulky one just as well.
    """
    vertex_map = geometry.vertex_map
    vertices = global_indices(vertex_map)[geometry.vertices[: geometry.num_owned]]
    graph = sparse.gram(sparse.from_stencils(geometry.comm, vertex_map.size_local, vertices, 1.0))
    graph.shift(1.0)
    graph.setOption(PETSc.Mat.Option.SPD, True)
    return factoring_cost(graph)


def stretch(geometry: Geometry) -> float:
    """How much longer than usual the cells are, as a root mean square. Iterations grow with it."""
    aspects = (geometry.diameters / geometry.heights.min(axis=1))[: geometry.num_owned]
    squares, count = total(geometry.comm, [np.sum(aspects**2), len(aspects)])
    return max(float(np.sqrt(squares / count)) / _USUAL_ASPECT[geometry.dim], 1.0)
