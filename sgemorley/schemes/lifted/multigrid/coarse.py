"""The cycle's coarse level: smooth fields, fitted to the supports and the springs."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise, Factor, Operator, Pointwise
from sgemorley.arrays import Floats, Mask
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.supports import range_and_inverse
from sgemorley.parallel import sum_into, with_ghosts
from sgemorley.schemes.coarse import from_vertices, linear_fields
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid.matrices import (
    Basis,
    full_pattern,
    nodal_matrix,
    some_traces,
)
from sgemorley.schemes.lifted.multigrid.quadratics import Quadratics
from sgemorley.schemes.lifted.terms.law import Bulk

_SHIFT = 1e-14  # supports can leave a quadratic without effect, and the matrix singular


def coarse_level(
    equations: Equations,
    quadratics: Quadratics | None,
    step: float,
    for_cholesky: bool,
    excess: Bulk | None,
) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The prolongation and the Galerkin matrix, for a correction of the given length.

    Without quadratics, the fields are continuous and linear. Cholesky needs only half the matrix.
    """
    model, energy, dim = equations.model, equations.energy, equations.model.dim
    basis = _quadratic_basis(equations, quadratics) if quadratics else _linear_basis(equations)
    matrix = nodal_matrix(energy, basis, full_pattern(energy, basis), for_cholesky, excess)
    if not for_cholesky:
        matrix.convert("aij")
    matrix.scale(1 / step)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    if quadratics is None:
        matrix.setNearNullSpace(linear_fields(model))
    prolongation = sparse.scale_rows(basis.whole.assemble(), 1 / equations.scales.repeat(dim))
    return prolongation, matrix


def _linear_basis(equations: Equations) -> Basis:
    model, dim, comm = equations.model, equations.model.dim, equations.model.comm
    held, scales = _held_vertices(equations)
    count = np.rint(np.einsum("nii->n", held))
    partly = (count > 0) & (count < dim)
    scales = scales * (count < dim)
    linear = from_vertices(model)
    scalar = sparse.multiply(linear, sparse.diagonal(comm, scales))
    free = Pointwise(comm, scales, np.flatnonzero(partly), np.eye(dim) - held[partly])
    irregular = (sparse.pattern(linear) @ sparse.vector(comm, partly)).array_r > 0
    return _bent(equations, Componentwise(linear, dim) @ free, scalar, irregular, held)


def _quadratic_basis(equations: Equations, quadratics: Quadratics) -> Basis:
    comm, scalar, partly = equations.model.comm, quadratics.to_nodes(), equations.partly_held
    in_energy = sparse.scale_rows(scalar, 1 / equations.scales).transpose(PETSc.Mat())
    scales = sparse.squared_row_norms(in_energy) ** -0.5
    scalar.diagonalScale(*(sparse.vector(comm, v) for v in (equations.free_scales > 0, scales)))
    blocks = np.eye(3) - equations.held_nodes[partly]
    free = Pointwise(comm, np.ones(len(partly)), np.flatnonzero(partly), blocks)
    unused = np.broadcast_to(_SHIFT * np.eye(3), (len(scales), 3, 3))
    return _bent(equations, free @ Componentwise(scalar, 3), scalar, partly.copy(), unused)


def _bent(
    equations: Equations, whole: Operator, scalar: PETSc.Mat, irregular: Mask, unused: Floats
) -> Basis:
    """A stiff spring would forbid the cells beside it any slope, so let them take up its kink."""
    energy, nodes = equations.energy, equations.model.nodes
    comm, dim, whole = nodes.comm, nodes.dim, Factor(whole.assemble())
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
    return Basis(Factor(sparse.detach(whole.assemble())), scalar, irregular, unused)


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
