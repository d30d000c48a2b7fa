"""Making a distributed mesh with DOLFINx's graph partitioner, whichever library that is."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as dolfinx_mesh

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.geometry import SIMPLEX
from sgemorley.parallel import on_any_rank

_FEWEST_CELLS = 2  # for each rank, below which the libraries may crash


def _library() -> Any:
    """SCOTCH if DOLFINx has it, since its use of ParMETIS loses a communicator for each mesh."""
    return getattr(graph, "partitioner_scotch", graph.partitioner)()


def partitioned_mesh(comm: MPI.Comm, cells: Ints, points: Floats) -> dolfinx_mesh.Mesh:
    """The mesh of all ranks' cells and points, balanced, and with ghost cells across facets."""

    def owners(_: Any, parts: int, neighbours: Any, ghosting: bool) -> Any:
        # ParMETIS fails on a rank whose cells have no neighbours, and the other ranks then hang.
        has_no_links = neighbours.num_nodes > 0 and len(neighbours.array) == 0
        is_tiny = comm.allreduce(neighbours.num_nodes) < _FEWEST_CELLS * parts
        if on_any_rank(comm, has_no_links or is_tiny):
            return graph.adjacencylist(np.zeros((neighbours.num_nodes, 1), np.int32))._cpp_object
        return _library()(comm, parts, neighbours, ghosting)

    cell = SIMPLEX[cells.shape[1] - 1]
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(points.shape[1],)))
    partitioner = dolfinx_mesh.create_cell_partitioner(
        owners, dolfinx_mesh.GhostMode.shared_facet, 2
    )
    cells = np.ascontiguousarray(cells, dtype=np.int64)
    return dolfinx_mesh.create_mesh(comm, cells, element, points, partitioner)
