"""A numbering in which the copies of a vertex, a ridge or a facet on the seam are one.

DOLFINx knows an edge by its two vertices, so gluing its own topology would need three cells across.
This numbering works with a single cell across.
"""

import numpy as np
from dolfinx.common import IndexMap

from sgemorley.arrays import Ints
from sgemorley.mesh.periodic.seam import Seam
from sgemorley.parallel import global_indices


class Gluing:
    """A numbering in which each set of copies has the place of its lowest number, its *home*.

    Args:
        index_map: The numbering of some entities of the mesh.
        by_facet: The entities' local numbers, as for `Seam.links`. A vertex may have several.

    Attributes:
        numbers: The new local number of each old one.
        shifts: The shift of each old local entity from its home.
        key: A number that equal gluings share. All ranks agree on which gluings are equal.
    """

    def __init__(self, seam: Seam, index_map: IndexMap, by_facet: Ints):
        comm = index_map.comm
        old = global_indices(index_map)
        first, second = seam.links(old[by_facet])
        moves = seam.shifts.repeat(first[0].size, axis=0)
        copies, homes, shifts = _copies(first.ravel(), second.ravel(), moves)
        self.key = hash((copies.tobytes(), homes.tobytes(), index_map.size_global))

        places = np.searchsorted(copies, old).clip(0, len(copies) - 1)
        is_copy = copies[places] == old
        self.shifts = np.where(is_copy[:, None], shifts[places], 0)
        kept = np.where(is_copy, homes[places], old)
        new = kept - np.searchsorted(copies, kept)

        starts = np.cumsum([0, *comm.allgather(index_map.size_local)])
        starts -= np.searchsorted(copies, starts)
        start = starts[comm.rank]
        self._size = int(np.diff(starts)[comm.rank])
        is_ghost = (new < start) | (new >= start + self._size)
        self._ghosts = np.unique(new[is_ghost])
        self._owners = (np.searchsorted(starts, self._ghosts, "right") - 1).astype(np.int32)
        of_ghosts = self._size + np.searchsorted(self._ghosts, new)
        self.numbers = np.where(is_ghost, of_ghosts, new - start)

    def index_map(self, comm: object) -> IndexMap:
        """The new numbering over the ranks. The call is collective, and takes communicators."""
        return IndexMap(comm, self._size, self._ghosts, self._owners, 1)


def _copies(first: Ints, second: Ints, moves: Ints) -> tuple[Ints, Ints, Ints]:
    """The entities that are not at home in rising order, their homes, and the shifts from those.

    Args:
        first, second, moves: Each second entity is the first one, moved by the shift in `moves`.
    """
    entities, (a, b) = np.unique(np.array([first, second]), return_inverse=True)
    homes = entities.copy()
    shifts = np.zeros((len(entities), moves.shape[1]), dtype=np.int64)
    while len(links := np.flatnonzero(homes[a] < homes[b])):  # a corner takes a pass for each aᵢ
        links = links[np.unique(b[links], return_index=True)[1]]
        homes[b[links]] = homes[a[links]]
        shifts[b[links]] = shifts[a[links]] + moves[links]
    away = homes != entities
    return entities[away], homes[away], shifts[away]
