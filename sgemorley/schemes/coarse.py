"""The first coarse level of multigrid: continuous linear fields.

That level has 4 (2D) or 19 (3D) times fewer unknowns. Averaging the normal derivative across each
facet turns a linear field into a Morley field whose Hessian measures the kinks, so the level
serves the fourth-order term as well as the second-order one.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.system import Block
from sgemorley.arrays import Floats, Mask
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.model import Model
from sgemorley.parallel import global_indices, largest, sum_into, total

# For a coarse level that is too large to factor.
AGGREGATION = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 300,
    "pc_mg_cycle_type": "w",
    "mg_coarse_pc_type": "svd",  # small aggregates make the last level singular
    **ksp.smoother_options(steps=8),
}


def coarse_level(model: Model, matrix: PETSc.Mat, from_nodes: PETSc.Mat) -> tuple[PETSc.Mat, Block]:
    """The prolongation and the coarse matrix. `from_nodes` gives the unknowns of a Morley field."""
    dim = model.dim
    vectors = sparse.for_each_component(from_vertices(model), dim)
    prolongation = sparse.multiply(from_nodes, vectors)
    prolongation.scale(1 / prolongation.norm(PETSc.NormType.INFINITY))  # SVD's cut-off is absolute
    coarse = sparse.with_block_size(sparse.reduce(matrix, prolongation), dim, model.comm)
    # Supports can leave a vertex without effect on any unknown, and the matrix singular.
    diagonal = coarse.getDiagonal()
    diagonal.array[:] = np.where(
        diagonal.array > 0, diagonal.array * (1 + 1e-14), diagonal.max()[1]
    )
    sparse.add_to(coarse, sparse.diagonal(model.comm, diagonal.array), 0.0).setDiagonal(diagonal)
    coarse.setOption(PETSc.Mat.Option.SPD, True)
    coarse.setNearNullSpace(linear_fields(model))
    return prolongation, Block(coarse)


def from_vertices(model: Model, kept: Mask | bool = True) -> PETSc.Mat:
    """From the vertex values of a scalar linear field to Morley nodes.

    Args:
        kept: Which pairs of a node and a vertex count in each owned cell.
    """
    geometry = model.geometry
    nodes = model.nodes
    owned = slice(model.geometry.num_owned)
    vertex_map = geometry.vertex_map
    on_ridges = np.eye(model.dim + 1)[entity_vertices(model.dim, model.dim - 2)].mean(axis=1)
    on_facets = (nodes.signs[..., None] * geometry.normals) @ geometry.gradients.transpose(0, 2, 1)
    on_ridges = np.broadcast_to(on_ridges, (len(on_facets), *on_ridges.shape))
    own = np.concatenate([on_ridges, on_facets], axis=1)[owned] * kept
    vertices = global_indices(vertex_map)[geometry.vertices[owned, None]]
    return averaged(model, sparse.from_stencils(model.comm, vertex_map.size_local, vertices, own))


def averaged(model: Model, by_cell: PETSc.Mat) -> PETSc.Mat:
    """From a row for each node of each owned cell, to one for each node."""
    geometry = model.geometry
    nodes = model.nodes
    materials = model.materials
    # The stiffer cell counts for more in the average, because a kink costs it more.
    stiffness = (
        materials.mu * geometry.volumes * (1 + (10 * materials.iota / geometry.diameters) ** 2)
    )
    cell_nodes = nodes.of_cells[: geometry.num_owned]
    weights = np.broadcast_to(stiffness[: len(cell_nodes), None], cell_nodes.shape)
    weights = weights / sum_into(nodes.index_map, cell_nodes, weights)[cell_nodes]
    columns = nodes.global_nodes[cell_nodes, None]
    size = nodes.index_map.size_local
    average = sparse.from_stencils(model.comm, size, columns, weights[..., None])
    return sparse.multiply(average.transpose(PETSc.Mat()), by_cell)


def linear_fields(model: Model) -> PETSc.NullSpace:
    """All linear displacements: the fourth-order term vanishes on them, not just on rigid ones."""
    mesh_geometry = model.geometry.mesh.geometry
    vertex_map = mesh_geometry.index_map()
    x = mesh_geometry.x[: vertex_map.size_local, : model.dim]
    x = x - total(model.comm, x.sum(axis=0)) / vertex_map.size_global
    scalars: Floats = np.column_stack([np.ones(len(x)), x / largest(model.comm, np.abs(x))])
    factor = np.linalg.cholesky(total(model.comm, scalars.T @ scalars))
    orthonormal = scalars @ np.linalg.inv(factor).T
    fields = [np.outer(scalar, axis) for scalar in orthonormal.T for axis in np.eye(model.dim)]
    vectors = [sparse.vector(model.comm, field) for field in fields]
    return PETSc.NullSpace().create(vectors=vectors, comm=model.comm)
