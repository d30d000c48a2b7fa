"""The supports' data. Only the values on ridges are imposed: the rest enters the energy."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State


@dataclass(frozen=True)
class Prescribed:
    """The supports' data as they stand at a solve.

    Attributes:
        values: At each local node, in the held directions.
        u: The values of the owned ridges alone.
        wall: The moments of the prescribed displacement g, as traces.
        volumes: ∮ g·n over the true boundary of each piece of the mesh.
    """

    kinematics: Kinematics
    values: Floats
    u: PETSc.Vec
    wall: PETSc.Vec
    volumes: Floats | float = 0.0

    @classmethod
    def zero(cls, kinematics: Kinematics) -> "Prescribed":
        """The data of supports that do not move."""
        values = np.zeros(kinematics.model.supports.held_nodes.shape[:2])
        return cls(kinematics, values, *kinematics.zeros())

    @classmethod
    def now(cls, kinematics: Kinematics) -> "Prescribed":
        """The supports' values, evaluated anew."""
        model = kinematics.model
        lifting = kinematics.lifting
        slivers = kinematics.slivers
        values = model.supports.node_values()
        on_ridges = values * ~model.nodes.is_slot[:, None]
        g = model.supports.facet_values(slivers.wall_offsets() if slivers.exist else None)
        u, wall = kinematics.zeros()
        u.array = on_ridges.ravel()[: u.local_size]
        lifting.moments(wall.array)[lifting.boundary_slots] = lifting.boundary_moments(g)
        volumes = model.swept_volumes(g)
        if kinematics.walls.shift is not None:
            wall = kinematics.walls.shift(wall)
            volumes += slivers.swept_volumes(on_ridges)
        return cls(kinematics, values, u, wall, volumes)

    def state(self, free_part: PETSc.Vec, unknowns: PETSc.Vec | None = None) -> State:
        """The state with these data, and with a displacement of the free nodes."""
        u = free_part + self.u
        return State(self.kinematics, u, self.kinematics.traces(u) - self.wall, unknowns)
