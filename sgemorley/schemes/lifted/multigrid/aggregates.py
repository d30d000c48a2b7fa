"""The third level of the cycle: a quadratic on each large cluster of vertices.

It serves where the linear fields are too many to factor. Algebraic multigrid keeps only linear
fields on its aggregates, so each of its levels would make the fourth-order term stiffer.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.system import Block
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.clusters import cluster, means, monomials, orthonormal_rows
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, largest, largest_into, sum_into
from sgemorley.schemes.lifted.multigrid import tuning


def aggregated_level(model: Model, matrix: PETSc.Mat, scales: Floats) -> tuple[PETSc.Mat, Block]:
    """The prolongation and the Galerkin matrix.

    Args:
        matrix: The matrix of the linear fields.
        scales: The displacement that a unit of each owned vertex's unknowns stands for, or zero.
    """
    points = model.geometry.points[: len(scales)]
    labels, sizes = _clusters(model, points)
    local = (points - means(labels, points)[labels]) / means(labels, sizes[:, None])[labels]
    weights = np.divide(1, scales, out=np.zeros(len(scales)), where=scales > 0)
    fields = orthonormal_rows(weights[:, None, None] * monomials(local)[:, :1], labels).tocoo()
    columns = count_before(model.comm, fields.shape[0]) + fields.row
    scalar = sparse.from_entries(model.comm, fields.shape[::-1], fields.col, columns, fields.data)
    prolongation = sparse.for_each_component(scalar, model.dim)
    whole = matrix.convert("aij", PETSc.Mat())
    whole.setBlockSizes(1, 1)
    coarse = sparse.reduce(whole, prolongation)
    coarse.setOption(PETSc.Mat.Option.SPD, True)
    return prolongation, Block(coarse)


def _clusters(model: Model, points: Floats) -> tuple[Ints, Floats]:
    """The cluster of each owned vertex, and the mean length of its edges."""
    geometry = model.geometry
    count = len(points)
    vertex_map = geometry.vertex_map
    owned = slice(geometry.num_owned)
    local = entity_vertices(model.dim, 1)
    edges = geometry.vertices[:, local]
    ends = geometry.corners[owned, local]
    lengths = np.linalg.norm(np.diff(ends, axis=2), axis=3).repeat(2, axis=2)
    sums = sum_into(vertex_map, edges[owned], np.stack([lengths, np.ones_like(lengths)], axis=-1))
    sizes = sums[:count, 0] / sums[:count, 1]
    # The displacement kinks between unlike materials. Their interface goes with the stiffer one.
    grades = np.rint(np.log10(model.materials.mu / largest(model.comm, model.materials.mu)))
    grades = largest_into(vertex_map, geometry.vertices, grades[:, None].repeat(model.dim + 1, 1))
    links = edges[(edges < count).all(axis=2) & (np.ptp(grades[edges], axis=2) == 0)]
    # With this growth, factoring the level costs no more than in proportion to the mesh.
    growth = max(vertex_map.size_global / tuning.MANY_VERTICES, 1) ** (1 / 6)
    return cluster(points, links, growth * tuning.AGGREGATE_RADIUS * sizes), sizes
