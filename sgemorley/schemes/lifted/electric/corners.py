"""The corners of the cells, at which flexoelectricity compares the strains on a facet's sides."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Ints
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import count_before, with_ghosts
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.kinematics.unfolding import Unfolded


class Corners:
    """A numbering of the owned cells' corners, and then of a Bloch wave's corners beyond the seam.

    Attributes:
        own: The global numbers of each owned cell's corners.
        across: For each facet and vertex of each owned cell, the same corner of the cell across.
        cells: For each of this rank's corners, the owned cell that has it or lies beside it.
    """

    def __init__(self, kinematics: Kinematics):
        geometry = kinematics.model.geometry
        self._kinematics = kinematics
        self._slots = kinematics.lifting.slots
        count = geometry.dim + 1
        beyond: tuple[Ints, ...] = (np.zeros(0, dtype=np.int64),) * 2
        if isinstance(kinematics, Unfolded):
            beyond = kinematics.beyond
            self._slots = np.vstack([self._slots, kinematics.slots_beyond])
        self.cells = np.append(np.arange(geometry.num_owned), beyond[0]).repeat(count)
        first = count_before(geometry.comm, len(self.cells))
        numbers = first + np.arange(len(self.cells)).reshape(-1, count)
        self.own = numbers[: geometry.num_owned]
        self.across = _across(geometry, with_ghosts(geometry.cell_map, self.own).astype(np.int64))
        self.across[beyond] = numbers[geometry.num_owned :, :1] + self.across[beyond] % count

    def gradients(self) -> PETSc.Mat:
        """From Γ in the slots to its values at the corners, in rows (corner, j)."""
        lifting = self._kinematics.lifting
        return lifting.renumbered(self._slots, lifting.num_slots).at_vertices()


def _across(geometry: Geometry, numbers: Ints) -> Ints:
    """For each facet and vertex of each owned cell, the number that the cell across has there."""
    count = geometry.dim + 1
    order = np.argsort(geometry.vertex_order, axis=1)
    # Each facet lists its own vertices in the order that both cells agree on, and the other last.
    places = np.argsort(order[:, None] == np.arange(count)[:, None], axis=2, kind="stable")
    listed = np.take_along_axis(order[:, None], places, axis=2)
    theirs = geometry.across(np.take_along_axis(numbers[:, None], listed, axis=2))
    return np.take_along_axis(theirs, np.argsort(listed, axis=2), axis=2)[: geometry.num_owned]
