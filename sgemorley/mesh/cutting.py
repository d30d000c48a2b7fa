"""One step of DOLFINx's refinement, and where each new cell came from."""

import numpy as np
from dolfinx.mesh import Mesh, refine

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.shape.shape import edges_of_cells
from sgemorley.parallel import count_before


def cut_edges(mesh: Mesh, marked: Mask) -> tuple[Mesh, Ints, Floats]:
    """Cut at least the marked edges of the owned cells in two.

    Returns:
        The new mesh, without ghosts, each cell's parent, and its barycentric corners in the parent.
    """
    edges = np.unique(edges_of_cells(mesh)[: len(marked)][marked])
    finer, parents, _ = refine(mesh, edges, partitioner=None)
    # The parents are listed in the order in which the cells were made, not that in the mesh.
    made = np.asarray(finer.topology.original_cell_index) - count_before(finer.comm, len(parents))
    parents = parents[made]
    old = corners_of(mesh)[parents]
    new = corners_of(finer)
    rest = np.rint(2 * (new - old[:, :1]) @ np.linalg.inv(old[:, 1:] - old[:, :1])) / 2
    return finer, parents, np.dstack([1 - rest.sum(axis=2), rest])


def corners_of(mesh: Mesh) -> Floats:
    """The vertices of each local cell, (cells, d + 1, d)."""
    return mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.topology.dim]
