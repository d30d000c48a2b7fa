"""Steps for the inner edges, so that thin cells along a curved surface bend with it."""

from dataclasses import replace

import numpy as np
from dolfinx.mesh import Mesh

from sgemorley.algebra import ksp, sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.mesh.shape.shape import FREEFORM, Shape, bubbles, edges_of_cells, facet_edges
from sgemorley.parallel import global_indices, lasting_comm, sum_into, with_ghosts

_NEEDED = 0.05  # a smaller step, over the height of a cell, is left out
_PREFIX = "sgemorley_bending_"
_OPTIONS = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8, "ksp_max_it": 2000}


def bent_inside(mesh: Mesh, shape: Shape) -> Shape:
    """The shape with steps s on its inner edges too, which minimise ∫ |∇(Σ 4 λₐ λ_b s)|².

    That integral is dear across a thin cell, so its two long sides get nearly the same step.
    """
    dim = mesh.topology.dim
    owned = len(shape.steps)
    comm = lasting_comm(mesh.comm)
    edges = edges_of_cells(mesh)[:owned]
    edge_map = mesh.topology.index_map(1)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned], :dim]
    cells, sides = np.nonzero(shape.surfaces >= FREEFORM)
    is_fixed = sum_into(edge_map, edges[cells[:, None], facet_edges(dim)[sides]], 1.0) > 0
    known = np.zeros((len(is_fixed), dim))
    known[edges] = shape.steps * is_fixed[edges, None]

    columns = global_indices(edge_map)[edges, None].transpose(0, 2, 1)
    slopes = _weighted_slopes(_gradients(corners))
    rows = sparse.from_stencils(
        comm, edge_map.size_local, columns, slopes * ~is_fixed[edges][:, None]
    )
    matrix = sparse.add_to(
        sparse.gram(rows), sparse.diagonal(comm, is_fixed[: edge_map.size_local])
    )
    forces = -slopes.transpose(0, 2, 1) @ (slopes @ known[edges]) * ~is_fixed[edges, None]
    found = []
    with ksp.options_set(_PREFIX, _OPTIONS):
        solver = ksp.new_solver(matrix, _PREFIX)
        for force in sum_into(edge_map, edges, forces)[: edge_map.size_local].T:
            b = sparse.vector(comm, force)
            x = b.duplicate()
            solver.solve(b, x)
            found.append(x.array_r.copy())
    steps = (known + with_ghosts(edge_map, np.column_stack(found)))[edges]

    is_kept = is_fixed | (sum_into(edge_map, edges, bulges(corners, steps) > _NEEDED) > 0)
    steps = np.where(is_kept[edges, None], steps, shape.steps)
    bent = replace(shape, steps=steps, is_bent_inside=True)
    # The skin's own steps are on the true surface already, but a plane's may have left it.
    projected = bent.projected(mesh, corners).steps
    return replace(bent, steps=np.where(is_fixed[edges, None], shape.steps, projected))


def bulges(corners: Floats, steps: Floats) -> Floats:
    """Each edge's step as a share of its cell's height in that direction, (cells, edges)."""
    return np.abs(steps @ _gradients(corners).transpose(0, 2, 1)).max(axis=2)


def _gradients(corners: Floats) -> Floats:
    """The gradients of each cell's barycentric coordinates, (cells, d + 1, d)."""
    inverse = np.linalg.pinv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.hstack([-inverse.sum(axis=1, keepdims=True), inverse])


def _weighted_slopes(gradients: Floats) -> Floats:
    """√(weight) ∇(4 λₐ λ_b) at the points of a rule, (cells, points × d, edges)."""
    count, corners, dim = gradients.shape
    points, weights = simplex_rule(dim, 2)
    # A central difference is exact for a quadratic.
    ahead = bubbles(points[:, None] + np.eye(corners))
    behind = bubbles(points[:, None] - np.eye(corners))
    by_corner = (ahead - behind) / 2
    volumes = 1 / np.abs(np.linalg.det(gradients[:, 1:]))
    # Axes: cell c, point q, vertex v, edge e, coordinate i.
    slopes = np.einsum(
        "c,q,qve,cvi->cqie", np.sqrt(volumes), np.sqrt(weights), by_corner, gradients
    )
    return slopes.reshape(count, len(weights) * dim, 3 * dim - 3)
