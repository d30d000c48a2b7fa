"""The lifted scheme as one matrix, for users who bring their own solver."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, sum_into
from sgemorley.schemes.interface import LinearSystem
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.loading import Loading


def linear_system(equations: Equations, loading: Loading) -> LinearSystem:
    """The system without the held directions."""
    model = equations.model
    free = _free_directions(equations)
    matrix = sparse.reduce(equations.matrix(), free)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    rhs = Factor(free).T(equations.rhs(loading))
    merge = Factor(sparse.for_each_component(_merging(model), model.dim))
    nodal = Factor(sparse.selection(model.comm, equations.size, np.arange(equations.num_nodal))).T
    basis = sparse.detach((merge @ equations.basis @ nodal @ Factor(free)).assemble())
    return LinearSystem(matrix, rhs, basis, merge(loading.case.prescribed.u))


def _free_directions(equations: Equations) -> PETSc.Mat:
    """Orthonormal columns that span the part of y that is not held."""
    comm = equations.model.comm
    dim = equations.model.dim
    values, frames = np.linalg.eigh(equations.held_nodes)
    extra = equations.size - equations.num_nodal
    nodes, directions = np.nonzero(values < 0.5)
    rows = np.append(dim * nodes[:, None] + np.arange(dim), np.arange(extra) + equations.num_nodal)
    size = len(nodes) + extra
    columns = np.repeat(np.arange(size), np.where(np.arange(size) < len(nodes), dim, 1))
    entries = np.append(frames[nodes, :, directions], np.ones(extra))
    columns += count_before(comm, size)
    return sparse.from_entries(comm, (equations.size, size), rows, columns, entries)


def _merging(model: Model) -> PETSc.Mat:
    """The map to the public numbering, with one normal derivative where both sides have ι > 0.

    That derivative is the mean of the two sides' derivatives.
    """
    nodes = model.nodes
    owned = slice(model.geometry.num_owned)
    second = (model.materials.interfaces() & ~model.materials.kinks())[owned]
    cells, sides = np.nonzero(second)
    dropped = nodes.of_cells[cells, nodes.num_ridges + sides]
    # A shared derivative is taken along the normal that leaves the facet's first cell.
    leaves = model.geometry.is_first
    count = nodes.index_map.size_local
    signs = sum_into(nodes.index_map, dropped, np.where(leaves[cells, sides], 1, -1))[:count]
    weights = np.where(signs != 0, signs / 2, 1.0)
    weights[np.flatnonzero(signs) - 1] = -signs[signs != 0] / 2
    rows = np.cumsum(signs == 0) - 1
    shape = (int(np.sum(signs == 0)), count)
    return sparse.from_entries(model.comm, shape, rows, nodes.global_nodes[:count], weights)
