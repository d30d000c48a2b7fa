"""The connected pieces of a distributed mesh. Cells connect through facets."""

import warnings

import numpy as np
from dolfinx.common import IndexMap
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sgemorley.arrays import Ints, Mask
from sgemorley.mesh.boundary import Boundary
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.points import cells_holding
from sgemorley.parallel import count_before, format_point, local_size, with_ghosts


def label_pieces(geometry: Geometry) -> tuple[int, Ints]:
    """The number of pieces, and the piece of each cell, numbered alike on all ranks."""
    facets = geometry.facets
    cells = np.repeat(np.arange(len(facets)), facets.shape[1])
    some_cell = np.zeros(facets.max(initial=0) + 1, dtype=np.int64)
    some_cell[facets.ravel()] = cells
    return label_components(geometry.cell_map, np.array([cells, some_cell[facets.ravel()]]))


def label_components(
    index_map: IndexMap, links: Ints, is_used: Mask | None = None
) -> tuple[int, Ints]:
    """The number of connected components of a distributed graph, and each local entry's label.

    Args:
        links: The pairs of local entries that are connected, (2, links).
        is_used: The entries that count. The others get the label -1.
    """
    comm = index_map.comm
    size = local_size(index_map)
    is_used = np.ones(size, dtype=bool) if is_used is None else is_used
    distinct, used = np.unique(_components(size, links)[1][is_used], return_inverse=True)
    labels = np.full(size, -1)
    labels[is_used] = used + count_before(comm, len(distinct))
    # A ghost has one label here and one on its owner, which name the same component.
    at_owner = with_ghosts(index_map, labels).astype(np.int64)
    links = np.unique(np.array([labels, at_owner])[:, labels != at_owner], axis=1)
    count, merged = _components(comm.allreduce(len(distinct)), np.hstack(comm.allgather(links)))
    return count, np.where(is_used, merged[labels], -1)


def warn_of_touching_pieces(
    geometry: Geometry, boundary: Boundary, count: int, pieces: Ints, remedy: str
) -> None:
    """Warn if a facet of one piece lies on or in another. A crack has one piece on both sides."""
    if count == 1:
        return
    own = np.column_stack([boundary.centres, pieces[boundary.cells]])
    rows = np.vstack(geometry.comm.allgather(own))
    indices, cells, _ = cells_holding(geometry, rows[:, :-1])
    touching = rows[indices[rows[indices, -1] != pieces[cells]], :-1]
    if len(found := np.vstack(geometry.comm.allgather(touching[:1]))):
        warnings.warn(
            f"Separate pieces of the mesh touch at {format_point(found[0])}, but share no nodes "
            "there, so they are not bonded and pass through each other. To join them, "
            f"{remedy}.",
            stacklevel=4,
        )


def _components(size: int, links: Ints) -> tuple[int, Ints]:
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return int(count), labels
