"""Subdomains for smoothing on stretched triangles.

Such cells couple strongly across their long sides, so small patches cannot damp an error that is
smooth in that direction only. And linear fields bend far too stiffly on them. So the vertices that
short edges join form lines, and bundles of neighbouring lines are solved as a whole. In 3D that
would cost as much as the direct solver.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from sgemorley.arrays import Ints, Mask
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.schemes.lifted.multigrid import tuning


def line_subdomains(model: Model) -> list[PETSc.IS] | None:
    """The rank's subdomains, in the unknowns of the nodal block, or None if patches will do."""
    geometry = model.geometry
    nodes = model.nodes
    stretched = geometry.diameters > tuning.STRETCHED_CELL * geometry.heights.min(axis=1)
    share = total(model.comm, stretched[: geometry.num_owned].sum()) / geometry.cell_map.size_global
    if model.dim == 3 or share < tuning.NOTICEABLE:
        return None
    bundles = _bundles(_lines(model, stretched))
    # Each vertex brings itself and the slots of its cells.
    members = np.dstack([nodes.of_cells[:, :3], nodes.of_cells[:, None, 3:].repeat(3, axis=1)])
    rows = bundles.repeat(4)
    shape = (rows.max(initial=0) + 1, nodes.index_map.size_global)
    table = csr_array((np.ones(len(rows)), (rows, nodes.global_nodes[members].ravel())), shape)
    dofs = (2 * table.indices[:, None] + np.arange(2)).astype(PETSc.IntType)
    parts = np.split(dofs, table.indptr[1:-1])
    return [PETSc.IS().createGeneral(part.ravel(), PETSc.COMM_SELF) for part in parts]


def _lines(model: Model, stretched: Mask) -> Ints:
    """The line of each cell's vertices, (cells, 3). Stretched cells' shortest edges make them."""
    vertices = model.nodes.of_cells[:, :3]  # the ridges, in 2D
    count = len(model.nodes.is_slot)
    shortest = entity_vertices(2, 1)[model.geometry.areas.argmin(axis=1)]
    links = np.take_along_axis(vertices, shortest, axis=1)[stretched]
    graph = csr_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    lines = connected_components(graph, directed=False)[1]
    return np.unique(lines[vertices], return_inverse=True)[1].reshape(-1, 3)


def _bundles(lines: Ints) -> Ints:
    """The bundle in place of each line: the lines are put in order, and cut into equal runs."""
    pairs = (lines.ravel(), np.roll(lines, 1, axis=1).ravel())
    adjacent = csr_array((np.ones(lines.size), pairs), shape=(lines.max(initial=0) + 1,) * 2)
    order = reverse_cuthill_mckee(adjacent + adjacent.T, symmetric_mode=True)
    cells = np.bincount(lines.ravel(), minlength=len(order))[order] / 3
    runs = (np.cumsum(cells) - cells) // tuning.SUBDOMAIN_CELLS
    return np.unique(runs, return_inverse=True)[1][np.argsort(order)][lines]
