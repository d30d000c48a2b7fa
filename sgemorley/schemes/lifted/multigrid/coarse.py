"""The cycle's coarse level: smooth fields, fitted to the supports and the springs."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise, Factor, Operator, Pointwise
from sgemorley.algebra.system import Block
from sgemorley.arrays import Floats, Mask, diagonal_sums, from_eigenpairs
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.moduli import Bulk
from sgemorley.model.supports import range_and_inverse
from sgemorley.parallel import on_any_rank, sum_into, with_ghosts
from sgemorley.schemes.coarse import from_vertices
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.fused.traces import Basis, LocalTraces, whole_traces
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.aggregates import aggregated_level
from sgemorley.schemes.lifted.multigrid.quadratics import Quadratics


def coarse_level(
    equations: Equations,
    quadratics: Quadratics | None,
    step: float,
    for_users: bool,
    excess: Bulk | None,
) -> tuple[PETSc.Mat, Block]:
    """The prolongation and the Galerkin matrix, for a correction of the given length.

    Without quadratics, the fields are continuous and linear. Our own solvers need only half of the
    matrix, but a user's may need all.
    """
    model = equations.model
    energy = equations.energy
    if quadratics:
        basis = _quadratic_basis(equations, quadratics)
        scales = None
    else:
        held, scales = _held_vertices(equations)
        basis = _linear_basis(equations, held, scales)
    matrix = equations.stiffness(excess, LocalTraces(energy, basis)).matrix()
    if for_users:
        matrix.convert("aij")
    matrix.scale(1 / step)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    third = None if scales is None else partial(aggregated_level, model, matrix, scales)
    return _prolongation(equations, basis), Block(matrix, coarse_level=third)


def _prolongation(equations: Equations, basis: Basis) -> PETSc.Mat:
    factors = 1 / equations.scales.repeat(equations.model.dim)
    return sparse.scale_rows(basis.whole.assemble(), factors)


def _linear_basis(equations: Equations, held: Floats, scales: Floats) -> Basis:
    """Continuous linear fields that vanish in the directions held at each vertex."""
    dim = equations.model.dim
    comm = equations.model.comm
    count = np.rint(diagonal_sums(held))
    partly = (count > 0) & (count < dim)
    linear = from_vertices(equations.model)
    scalar = sparse.multiply(linear, sparse.diagonal(comm, scales))
    free = Pointwise(comm, scales, np.flatnonzero(partly), np.eye(dim) - held[partly])
    irregular = sparse.reached(linear, partly)
    return _bent(equations, Componentwise(linear, dim) @ free, scalar, irregular, held)


def _quadratic_basis(equations: Equations, quadratics: Quadratics) -> Basis:
    """The clusters' quadratics, each with an energy of about one, cut off at the held nodes."""
    comm = equations.model.comm
    scalar = quadratics.to_nodes()
    partly = equations.partly_held
    in_energy = sparse.scale_rows(scalar, 1 / equations.scales).transpose(PETSc.Mat())
    scales = sparse.squared_row_norms(in_energy) ** -0.5
    scalar.diagonalScale(*(sparse.vector(comm, v) for v in (equations.free_scales > 0, scales)))
    blocks = np.eye(3) - equations.held_nodes[partly]
    free = Pointwise(comm, np.ones(len(partly)), np.flatnonzero(partly), blocks)
    unused = np.broadcast_to(tuning.SHIFT * np.eye(3), (len(scales), 3, 3))
    return _bent(equations, free @ Componentwise(scalar, 3), scalar, partly, unused)


def _bent(
    equations: Equations, whole: Operator, scalar: PETSc.Mat, irregular: Mask, unused: Floats
) -> Basis:
    """The basis P - Y N P, with N the springs' kinks and Y the slots' shares in taking them up.

    A stiff spring would forbid the cells beside it any slope, were their slots not to yield.
    """
    energy = equations.energy
    springs = equations.energy.springs
    comm = energy.model.comm
    dim = energy.model.dim
    whole = Factor(whole.assemble())
    if not on_any_rank(comm, len(springs.cells) > 0):
        return Basis(whole, scalar, irregular, unused)
    Y = yielding(energy)
    N = springs.rows.matrix
    values, vectors = np.linalg.eigh(springs.moderate)
    stiff = values > tuning.SOFT_DIRECTION * values[:, -1:]
    directions = Factor(sparse.block_diagonal(comm, from_eigenpairs(stiff, vectors)))
    used = sparse.reached(N.transpose(PETSc.Mat()), np.ones(len(springs.cells), dtype=bool))
    slots = used.reshape(-1, energy.kinematics.lifting.width).any(axis=1)
    kinks = Componentwise(N, dim) @ Factor(whole_traces(energy, slots, whole))
    bent = whole - Componentwise(Y, dim) @ (directions @ kinks)

    scalar_kinks = sparse.multiply(N, energy.kinematics.walls.scalar_traces)
    sparse.add_to(scalar, sparse.multiply(Y, sparse.multiply(scalar_kinks, scalar)), -1.0)
    mixes_components = sparse.reached(scalar_kinks, irregular) | ~stiff.all(axis=1)
    mixes_components |= np.isin(springs.local_slots[0], energy.kinematics.walls.partly_held)
    irregular = irregular | sparse.reached(Y, mixes_components)
    return Basis(Factor(sparse.detach(bent.assemble())), scalar, irregular, unused)


def yielding(energy: Energy) -> PETSc.Mat:
    """From a kink to the nodes of its two slots, each by its share of the compliances in series."""
    springs = energy.springs
    nodes = energy.model.nodes
    dim = energy.model.dim
    stiffness = [
        h.shear * h.heights / 20 + h.shear_gradient / h.heights for h in springs.half_spaces
    ]
    of_cells = (dim - 1) / (dim * np.array(stiffness))
    of_cells[1, springs.on_wall] = 0
    shares = of_cells / (of_cells.sum(axis=0) + springs.shear_compliance)
    columns = nodes.global_nodes[springs.nodes] + springs.slots - springs.slots[0]
    by_spring = sparse.from_stencils(nodes.comm, nodes.index_map.size_local, columns.T, shares.T)
    return by_spring.transpose(PETSc.Mat())


def _held_vertices(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """The projector on what is held at each owned vertex, and its displacement's scale or zero."""
    model = equations.model
    dim = equations.model.dim
    geometry = model.geometry
    nodes = model.nodes
    owned = slice(model.geometry.num_owned)
    vertex_map = geometry.vertex_map
    ends = geometry.vertices[owned][:, entity_vertices(dim, dim - 2)]
    ridges = np.broadcast_to(nodes.of_cells[owned, : nodes.num_ridges, None], ends.shape)
    at_nodes = with_ghosts(nodes.index_map, equations.held_nodes)
    some = at_nodes.any(axis=(1, 2))[ridges]
    sums = sum_into(vertex_map, ends[some], at_nodes[ridges[some]])
    scales = with_ghosts(nodes.index_map, equations.scales)
    energies = sum_into(vertex_map, ends, scales[ridges] ** -2.0)
    count = vertex_map.size_local
    held = range_and_inverse(sums[:count])[0]
    return held, energies[:count] ** -0.5 * (diagonal_sums(held) < dim - 0.5)
