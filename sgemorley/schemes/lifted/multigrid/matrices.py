"""The lifted scheme's nodal matrix on a basis, multiplied out cell by cell.

The lifted gradients treat all components alike, so for most cells a scalar F serves. Only near
supports that hold some directions and not others is the slower, general product needed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.linalg import block_diag

from sgemorley.algebra import sparse
from sgemorley.algebra.gram import Groups, add_gram, block_matrix
from sgemorley.algebra.operators import Componentwise, Factor, Operator
from sgemorley.arrays import Floats, Mask, outer
from sgemorley.mesh.fields import linear_mass
from sgemorley.parallel import with_ghosts
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.terms.energy import Energy, as_matrices, elastic_table, gradient_table
from sgemorley.schemes.lifted.terms.law import Bulk
from sgemorley.schemes.lifted.terms.slivers import sliver_table
from sgemorley.schemes.lifted.terms.strain import jump_gram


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
    pairs = springs.slots.T[~springs.on_wall]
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

    scalar_traces = sparse.multiply(energy.walls.scalar_traces, basis.scalar)
    add_gram(matrix, cells(~special), scalar_traces, scalar=True)
    stiffness = springs.stiffness
    if excess is not None:
        added = springs.excess_stiffness(excess.value)
        stiffness = stiffness + added[:, None, None] * outer(springs.axes)
    kinks = sparse.multiply(energy.kinks.matrix, energy.slot_gradient.matrix)
    general = [
        cells(special),
        Groups(sparse.local_rows(kinks), stiffness, np.arange(len(stiffness))),
    ]
    if energy.slivers.exist:
        general.append(_sliver_groups(energy, excess))
    traces = some_traces(energy, [groups.outer for groups in general], basis.whole)
    for groups in general:
        add_gram(matrix, groups, traces, scalar=False)

    unused = np.flatnonzero(basis.unused.any(axis=(1, 2)))
    places = (unused + pattern.getOwnershipRange()[0]).astype(PETSc.IntType)[:, None]
    matrix.setValuesBlockedRCV(places, places, basis.unused[unused].reshape(-1, dim**2), addv=True)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix


def _cell_rows(energy: Energy, excess: Bulk | None) -> tuple[scipy.sparse.csr_array, Floats]:
    """F and W, for which a cell's energy is Fᵀ W F / 2 on the traces.

    F has the rows of all terms, cell after cell. W, (materials, n, n), has a block for each term.
    """
    laws, dim, count = energy.laws, energy.model.dim, energy.model.geometry.num_owned
    terms = [(energy.cell_gradient.matrix, elastic_table(laws.elastic)), _penalty_term(energy)]
    gradient, eye = laws.gradient, np.eye(dim)
    if excess is not None:
        terms.append(_dilatation_term(energy, excess.value))
        gradient = gradient + np.einsum("a,ij,lm,kn->aijklmn", excess.gradient, eye, eye, eye)
    if gradient.any():
        hessian = sparse.multiply(energy.hessian.matrix, energy.slot_gradient.matrix)
        terms.append((hessian, gradient_table(gradient)))

    by_term = scipy.sparse.vstack([sparse.local_rows(rows) for rows, _ in terms], format="csr")
    heights = [table.shape[1] // dim for _, table in terms]
    numbers = np.split(np.arange(by_term.shape[0]), count * np.cumsum(heights)[:-1])
    by_cell = np.hstack([n.reshape(count, h) for n, h in zip(numbers, heights, strict=True)])
    tables = [block_diag(*(table[kind] for _, table in terms)) for kind in range(len(laws.mu))]
    return by_term[by_cell.ravel()], np.array(tables)


def _penalty_term(energy: Energy) -> tuple[PETSc.Mat, Floats]:
    """Σ p_F ‖[u]‖²_F on the moments in a cell's slots. The cells of a slot share it equally."""
    model, lifting, dim = energy.model, energy.lifting, energy.model.dim
    sharing = lifting.slot_sums(np.ones_like(lifting.shares))
    weights = with_ghosts(model.nodes.slot_map, energy.penalties.sum(axis=0)) / sharing
    roots = np.sqrt(weights[model.nodes.slots_of_cells[: model.geometry.num_owned], None, None])
    moments = lifting.width * lifting.slots[..., None] + np.arange(dim, lifting.width)
    size = lifting.width * lifting.num_slots
    table = np.kron(np.eye(dim + 1), np.kron(jump_gram(dim), np.eye(dim)))
    rows = sparse.from_stencils(model.comm, size, moments[..., None], roots)
    return rows, np.array([table] * len(energy.laws.mu))


def _dilatation_term(energy: Energy, lmbda: Floats) -> tuple[PETSc.Mat, Floats]:
    """(λ tr Γ, tr Γ) on √|K| Γ in a cell's slots."""
    model, lifting, dim = energy.model, energy.lifting, energy.model.dim
    roots = np.sqrt(model.geometry.volumes[: model.geometry.num_owned, None, None, None])
    columns = (dim * lifting.slots[..., None] + np.arange(dim))[..., None]
    in_cells = sparse.from_stencils(model.comm, dim * lifting.num_slots, columns, roots)
    by_vertex = 1 - dim * np.eye(dim + 1)
    mass = by_vertex @ linear_mass(dim) @ by_vertex
    table = as_matrices(np.einsum("a,fg,ij,lm->afjigml", lmbda, mass, np.eye(dim), np.eye(dim)))
    return sparse.multiply(in_cells, energy.slot_gradient.matrix), table


def _sliver_groups(energy: Energy, excess: Bulk | None) -> Groups:
    elastic, eye = energy.laws.elastic, np.eye(energy.model.dim)
    if excess is not None:
        elastic = elastic + np.einsum("a,ij,lm->aijlm", excess.value, eye, eye)
    rows = sparse.multiply(energy.sliver_rows.matrix, energy.slot_gradient.matrix)
    return Groups(sparse.local_rows(rows), sliver_table(elastic), energy.slivers.kinds)


def _special_cells(energy: Energy, basis: Basis) -> Mask:
    """The owned cells whose traces mix the components."""
    model, touched = energy.model, sparse.reached(energy.walls.scalar_traces, basis.irregular)
    slots = touched.reshape(-1, energy.lifting.width).any(axis=1)
    slots[energy.walls.partly_held] = True
    return model.nodes.slot_values_by_cell(slots)[: model.geometry.num_owned].any(axis=1)


def some_traces(energy: Energy, users: list[scipy.sparse.csr_array], basis: Operator) -> PETSc.Mat:
    """From the unknowns of a basis to those traces of all components that some rows use."""
    comm, dim = energy.model.comm, energy.model.dim
    size = energy.walls.scalar_traces.getLocalSize()[0]
    columns = np.unique(np.concatenate([rows.indices for rows in users]))
    uses = sparse.from_stencils(comm, size, columns[:, None], 1.0)
    needed = Factor(uses).T(sparse.vector(comm, np.ones(len(columns)))).array_r > 0
    needed = needed.reshape(-1, energy.lifting.width).any(axis=1).repeat(energy.lifting.width)
    some = sparse.multiply(sparse.diagonal(comm, needed), energy.walls.scalar_traces)
    return (energy.walls.hold(Componentwise(some, dim)) @ basis).assemble()
