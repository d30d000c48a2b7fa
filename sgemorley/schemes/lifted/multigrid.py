"""The pieces of the multigrid cycle for the nodal block. The fine matrix is never multiplied out.

The smoother solves on the patch of each ridge and its facets. A pointwise one misses the jumps that
cancel the cell's strain, and fails at stiff springs. Continuous linear fields are the coarse level.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise, Factor, Operator, Pointwise
from sgemorley.algebra.patches import invert_patches
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.supports import range_and_inverse
from sgemorley.parallel import sum_into, with_ghosts
from sgemorley.schemes.coarse import from_vertices, linear_fields
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.law import Bulk
from sgemorley.schemes.lifted.matrices import (
    Basis,
    full_pattern,
    narrow_pattern,
    nodal_matrix,
    some_traces,
)


def nodal_basis(equations: Equations) -> Basis:
    """The map from the first part of y to the nodes."""
    scalar = sparse.diagonal(equations.model.comm, equations.free_scales)
    return Basis(equations.basis, scalar, equations.partly_held, equations.held_nodes)


def patch_smoother(equations: Equations) -> PETSc.Mat:
    """The sum of the inverses on the patches."""
    nodes, comm = equations.model.nodes, equations.model.comm
    owned = nodes.index_map.size_local
    ridges = np.flatnonzero(~nodes.is_slot[:owned])
    rows = np.append(nodes.stencils[:, 0].repeat(nodes.dim), ridges)
    columns = nodes.global_nodes[np.append(nodes.stencils[:, 1:], ridges)]
    members = sparse.from_entries(comm, (owned, owned), rows, columns, 1.0)
    patches = members.transpose(PETSc.Mat())
    energy, basis = equations.energy, nodal_basis(equations)
    matrix = nodal_matrix(energy, basis, narrow_pattern(energy, basis, sparse.gram(patches)), False)
    invert_patches(matrix, patches)
    return matrix


def coarse_level(
    equations: Equations, step: float, excess: Bulk | None = None
) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The prolongation and the Galerkin matrix, for a correction of the given length."""
    model, energy, dim = equations.model, equations.energy, equations.model.dim
    basis = _coarse_basis(equations)
    blocks = nodal_matrix(energy, basis, full_pattern(energy, basis), False, excess)
    matrix = blocks.convert("aij", PETSc.Mat())
    blocks.destroy()
    matrix.scale(1 / step)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setNearNullSpace(linear_fields(model))
    prolongation = sparse.scale_rows(basis.whole.assemble(), 1 / equations.scales.repeat(dim))
    return prolongation, matrix


def _coarse_basis(equations: Equations) -> Basis:
    model, energy, dim = equations.model, equations.energy, equations.model.dim
    nodes, comm = model.nodes, model.comm
    held, scales = _held_vertices(equations)
    count = np.rint(np.einsum("nii->n", held))
    partly = (count > 0) & (count < dim)
    scales = scales * (count < dim)
    linear = from_vertices(model)
    scalar = sparse.multiply(linear, sparse.diagonal(comm, scales))
    free = Pointwise(comm, scales, np.flatnonzero(partly), np.eye(dim) - held[partly])
    whole: Operator = Factor((Componentwise(linear, dim) @ free).assemble())
    irregular = (sparse.pattern(linear) @ sparse.vector(comm, partly)).array_r > 0

    # A stiff spring would forbid the cells beside it any slope, so bend them to take up its kink.
    springs = energy.springs
    slots = nodes.of_cells[springs.cells, nodes.num_ridges + springs.sides]
    other = nodes.partners[springs.cells, springs.sides]
    rows = np.arange(len(slots))[:, None]
    columns = nodes.global_nodes[slots, None] + np.column_stack([0 * other, other])
    shape = (len(slots), nodes.index_map.size_local)
    yielding = sparse.from_entries(comm, shape, rows, columns, springs.yielding())
    spread = Componentwise(yielding.transpose(PETSc.Mat()), dim)
    kinks = sparse.multiply(energy.kinks.matrix, energy.slot_gradient.matrix)
    traces = Factor(some_traces(energy, [sparse.local_rows(kinks)], whole))
    directions = Factor(sparse.block_diagonal(comm, springs.acting()))
    whole = whole - spread @ (directions @ (Componentwise(kinks, dim) @ traces))
    kinks = sparse.multiply(kinks, energy.walls.scalar_traces)
    sparse.add_to(scalar, sparse.multiply(spread.matrix, sparse.multiply(kinks, scalar)), -1.0)
    mixes = (sparse.pattern(kinks) @ sparse.vector(comm, irregular)).array_r > 0
    mixes |= np.einsum("sii->s", springs.acting()) < dim - 0.5
    mixes |= np.isin(nodes.slots_of_cells[springs.cells, springs.sides], energy.walls.partly_held)
    irregular |= (spread.matrix @ sparse.vector(comm, mixes)).array_r > 0
    return Basis(Factor(sparse.detach(whole.assemble())), scalar, irregular, held)


def _held_vertices(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """The projector on what is held at each owned vertex, and a scale for its displacement."""
    model, dim = equations.model, equations.model.dim
    geometry, nodes, owned = model.geometry, model.nodes, slice(model.geometry.num_owned)
    vertex_map = geometry.mesh.geometry.index_map()
    ends = geometry.vertices[owned][:, entity_vertices(dim, dim - 2)]
    ridges = np.broadcast_to(nodes.of_cells[owned, : nodes.num_ridges, None], ends.shape)
    some = model.supports.held_nodes.any(axis=(1, 2))[ridges]
    sums = sum_into(vertex_map, ends[some], model.supports.held_nodes[ridges[some]])
    scales = with_ghosts(nodes.index_map, equations.scales)
    energies = sum_into(vertex_map, ends, scales[ridges] ** -2.0)
    count = vertex_map.size_local
    return range_and_inverse(sums[:count])[0], energies[:count] ** -0.5
