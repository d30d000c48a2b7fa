"""What a mesh knows of its file or of the coarser mesh that it came from.

A DOLFINx Mesh has no place for that, so it is kept as an attribute of the Mesh.
"""

from dataclasses import dataclass

import numpy as np
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.shape.shape import Shape
from sgemorley.parallel import count_before, on_any_rank, with_ghosts
from sgemorley.readers.dialects import GMSH, Dialect
from sgemorley.readers.request import Source


@dataclass(frozen=True)
class Heritage:
    """Arrays over the cells of a rank and facts about the file, each of which may be missing.

    Attributes:
        steps: From the middle of each edge to the true shape, if the file gives that.
        shape: After refinement, the first mesh's shape on these cells.
        origins: After refinement, the corners of each cell's ancestor in the first mesh.
        spans: For each vertex, a bit for each corner of that ancestor that it is a mean of.
        dialect: The words of the program that wrote the file, for messages.
        unit: The unit of the coordinates in words, if the file has one.
        source: The script or CAD file that the mesh was made from.
        lattice: The vectors by which the mesh was made to repeat, as rows.
    """

    steps: Floats | None = None
    shape: Shape | None = None
    origins: Floats | None = None
    spans: Ints | None = None
    dialect: Dialect = GMSH
    unit: str | None = None
    source: Source | None = None
    lattice: Floats | None = None


def bequeath(mesh: Mesh, heritage: Heritage) -> None:
    """Give the mesh its heritage."""
    mesh._heritage = heritage, mesh.geometry.x.copy()


def heritage_of(mesh: Mesh) -> Heritage:
    """The mesh's heritage, which is void if the user has moved the vertices since."""
    heritage, x = getattr(mesh, "_heritage", (Heritage(), mesh.geometry.x))
    return Heritage() if on_any_rank(mesh.comm, x != mesh.geometry.x) else heritage


def by_new_cell(mesh: Mesh, rows: np.ndarray) -> np.ndarray:
    """From rows for the cells that this rank gave to `create_mesh`, to rows for those it got."""
    comm = mesh.comm
    wanted = np.asarray(mesh.topology.original_cell_index, dtype=np.int64)
    first = count_before(comm, len(rows))
    ends = np.cumsum(comm.allgather(len(rows)))
    is_foreign = (wanted < first) | (wanted >= first + len(rows))
    owners = np.searchsorted(ends, wanted[is_foreign], "right").astype(np.int32)
    fetched = with_ghosts(IndexMap(comm, len(rows), wanted[is_foreign], owners, 1), rows)
    places = np.where(is_foreign, len(rows) + np.cumsum(is_foreign) - 1, wanted - first)
    return fetched[places].astype(rows.dtype)
