"""The lifted scheme's nodal matrix on a basis, multiplied out cell by cell.

The lifted gradients treat all components alike, so for most cells a scalar F serves. Only near
supports that hold some directions and not others is the slower, general product needed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.gram import Groups, add_gram, block_matrix
from sgemorley.algebra.operators import Componentwise, Factor, Operator
from sgemorley.arrays import Floats, Mask
from sgemorley.parallel import with_ghosts
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.terms.energy import Energy, as_matrices, gradient_table
from sgemorley.schemes.lifted.terms.law import Bulk
from sgemorley.schemes.lifted.terms.strain import jump_gram, linear_mass


@dataclass(frozen=True)
class Basis:
    """A map from some unknowns with d components each to the nodes.

    Attributes:
        whole: The map.
        scalar: What it does to each component, at all but the `irregular` owned nodes.
        unused: Fills in the diagonal blocks for the directions that it ignores, (unknowns, d, d).
    """

    whole: Operator
    scalar: PETSc.Mat
    irregular: Mask
    unused: Floats


def nodal_basis(equations: Equations) -> Basis:
    """The map from the first part of y to the nodes."""
    scalar = sparse.diagonal(equations.model.comm, equations.free_scales)
    return Basis(equations.basis, scalar, equations.partly_held, equations.held_nodes)


def whole_matrix(equations: Equations, symmetric: bool, excess: Bulk | None = None) -> PETSc.Mat:
    """All entries on the first part of y. See `nodal_matrix`."""
    energy, basis = equations.energy, nodal_basis(equations)
    return nodal_matrix(energy, basis, full_pattern(energy, basis), symmetric, excess)


def full_pattern(energy: Energy, basis: Basis) -> PETSc.Mat:
    """The pairs of unknowns that have an entry."""
    pattern = sparse.diagonal(energy.model.comm, np.ones(len(basis.unused)))
    for groups in _coupled(energy, basis):
        sparse.add_to(pattern, sparse.gram(groups))
    return pattern


def narrow_pattern(energy: Energy, basis: Basis, wanted: PETSc.Mat) -> PETSc.Mat:
    """A pattern with which `nodal_matrix` keeps only the wanted entries.

    PETSc ignores an unwanted entry only if some row of the rank has that column. So each rank's
    first row gets all the foreign columns that can occur.
    """
    comm, count = energy.model.comm, len(basis.unused)
    if comm.size == 1:
        return wanted
    first, end = wanted.getOwnershipRange()
    foreign = []
    for groups in _coupled(energy, basis):
        touched = sparse.without_empty_columns(sparse.local_rows(groups.transpose(PETSc.Mat())))[0]
        columns = sparse.without_empty_columns(sparse.fetch_rows(groups, touched))[0]
        foreign.append(columns[(columns < first) | (columns >= end)])
    extra = sparse.from_entries(comm, (count, count), 0, np.concatenate(foreign), 1.0)
    return sparse.add_to(wanted, extra)


def _coupled(energy: Energy, basis: Basis) -> list[PETSc.Mat]:
    """The unknowns that each cell's energy depends on, and each spring's between materials."""
    lifting, springs, comm = energy.lifting, energy.springs, energy.model.comm
    ones = sparse.block_diagonal(comm, np.ones((lifting.num_slots, 1, lifting.width)))
    of_nodes = sparse.multiply(ones, sparse.pattern(energy.walls.scalar_traces))
    of_slots = sparse.multiply(of_nodes, sparse.pattern(basis.scalar))
    pairs = np.column_stack([springs.slots, springs.partners])[springs.slots != springs.partners]
    return [
        sparse.multiply(sparse.from_stencils(comm, lifting.num_slots, slots, 1.0), of_slots)
        for slots in (lifting.slots, pairs)
    ]


def nodal_matrix(
    energy: Energy, basis: Basis, pattern: PETSc.Mat, symmetric: bool, excess: Bulk | None = None
) -> PETSc.Mat:
    """The entries of basisᵀ A basis in a pattern, with the blocks for the unused directions.

    Args:
        symmetric: Store the upper triangle only.
        excess: For each material, a λ to add on θ and in the springs.
    """
    model, springs, dim = energy.model, energy.springs, energy.model.dim
    matrix = block_matrix(pattern, dim, symmetric)
    rows, tables = _cell_rows(energy, excess)
    kinds, height = model.materials.index[: model.geometry.num_owned], tables.shape[1] // dim
    special = _special_cells(energy, basis)

    def cells(chosen: Mask) -> Groups:
        return Groups(rows[np.flatnonzero(chosen.repeat(height))], tables, kinds[chosen])

    add_gram(
        matrix, cells(~special), sparse.multiply(energy.walls.scalar_traces, basis.scalar), True
    )
    stiffness = springs.stiffness
    if excess is not None:
        axes = np.einsum("si,sj->sij", springs.axes, springs.axes)
        stiffness = stiffness + springs.excess_stiffness(excess.value)[:, None, None] * axes
    kinks = sparse.multiply(energy.kinks.matrix, energy.slot_gradient.matrix)
    general = [
        cells(special),
        Groups(sparse.local_rows(kinks), stiffness, np.arange(len(stiffness))),
    ]
    traces = some_traces(energy, [groups.outer for groups in general], basis.whole)
    for groups in general:
        add_gram(matrix, groups, traces, False)

    unused = np.flatnonzero(basis.unused.any(axis=(1, 2)))
    places = (unused + pattern.getOwnershipRange()[0]).astype(PETSc.IntType)[:, None]
    matrix.setValuesBlockedRCV(places, places, basis.unused[unused].reshape(-1, dim**2), addv=True)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix


def _cell_rows(energy: Energy, excess: Bulk | None) -> tuple[scipy.sparse.csr_array, Floats]:
    """All that has energy in a cell, as rows on the traces, and each material's weights."""
    model, laws, lifting, dim = energy.model, energy.laws, energy.lifting, energy.model.dim
    comm, eye, count = model.comm, np.eye(dim), model.geometry.num_owned
    Gamma, slots = energy.slot_gradient.matrix, model.nodes.slots_of_cells[:count]
    # A slot's penalty is shared among its cells.
    cells_of_slots = lifting.slot_sums(np.ones_like(lifting.shares))
    weights = with_ghosts(model.nodes.slot_map, energy.penalties.sum(axis=0)) / cells_of_slots
    moments = lifting.width * lifting.slots[..., None] + np.arange(dim, lifting.width)
    jumps = sparse.from_stencils(
        comm,
        lifting.width * lifting.num_slots,
        moments[..., None],
        np.sqrt(weights[slots, None, None]),
    )
    penalty = np.kron(np.eye(dim + 1), np.kron(jump_gram(dim), eye))
    parts = [(energy.cell_gradient.matrix, energy.tables[0]), (jumps, penalty[None])]
    gradient = laws.gradient
    if excess is not None:
        root = np.sqrt(model.geometry.volumes[:count, None, None, None])
        columns = (dim * lifting.slots[..., None] + np.arange(dim))[..., None]
        in_cells = sparse.from_stencils(comm, dim * lifting.num_slots, columns, root)
        by_vertex = 1 - dim * np.eye(dim + 1)
        mass = by_vertex @ linear_mass(dim) @ by_vertex
        table = as_matrices(np.einsum("a,fg,ij,lm->afjigml", excess.value, mass, eye, eye))
        parts.append((sparse.multiply(in_cells, Gamma), table))
        gradient = gradient + np.einsum("a,ij,lm,kn->aijklmn", excess.gradient, eye, eye, eye)
    if gradient.any():
        parts.append((sparse.multiply(energy.hessian.matrix, Gamma), gradient_table(gradient)))

    ends = np.cumsum([0] + [table.shape[1] for _, table in parts])
    tables = np.zeros((len(laws.mu), ends[-1], ends[-1]))
    order = []
    for (_, table), start, end in zip(parts, ends, ends[1:], strict=False):
        tables[:, start:end, start:end] = table
        order.append(
            np.arange(count * start // dim, count * end // dim).reshape(count, (end - start) // dim)
        )
    rows = scipy.sparse.vstack([sparse.local_rows(matrix) for matrix, _ in parts], format="csr")
    return rows[np.hstack(order).ravel()], tables


def _special_cells(energy: Energy, basis: Basis) -> Mask:
    """The owned cells whose traces mix the components."""
    model, lifting = energy.model, energy.lifting
    touched = sparse.pattern(energy.walls.scalar_traces) @ sparse.vector(
        model.comm, basis.irregular
    )
    slots = touched.array_r.reshape(-1, lifting.width).sum(axis=1)
    slots[energy.walls.partly_held] = 1
    return model.nodes.slot_values_by_cell(slots)[: model.geometry.num_owned].any(axis=1)


def some_traces(energy: Energy, users: list[scipy.sparse.csr_array], basis: Operator) -> PETSc.Mat:
    """From the unknowns of a basis to those traces of all components that some rows use."""
    comm, dim = energy.model.comm, energy.model.dim
    size = energy.walls.scalar_traces.getLocalSize()[0]
    columns = np.unique(np.concatenate([rows.indices for rows in users]))
    uses = sparse.from_stencils(comm, size, columns[:, None], 1.0)
    needed = Factor(uses).T(sparse.vector(comm, np.ones(len(columns)))).array_r > 0
    needed = needed.reshape(-1, energy.lifting.width).any(axis=1).repeat(energy.lifting.width)
    some = Componentwise(
        sparse.multiply(sparse.diagonal(comm, needed), energy.walls.scalar_traces), dim
    )
    return (energy.walls.hold(some) @ basis).assemble()
