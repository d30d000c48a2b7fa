"""The supports' data. Only the values on ridges are imposed: the rest enters the energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.model.supports import Supports
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State


@dataclass(frozen=True)
class Prescribed:
    """The supports' data as they stand at a solve.

    Attributes:
        values: At each local node, in the held directions.
        u: The values of the owned ridges alone.
        wall: The moments of the prescribed displacement g, as traces.
        volumes: ∮ g·n over the true boundary of each piece of the mesh.
        stretches: The mean of divₜ g on each boundary facet.
    """

    kinematics: Kinematics
    values: Floats
    u: PETSc.Vec
    wall: PETSc.Vec
    volumes: Floats | float = 0.0
    stretches: Floats | float = 0.0

    @classmethod
    def zero(cls, kinematics: Kinematics) -> "Prescribed":
        """The data of supports that do not move."""
        values = np.zeros(kinematics.model.supports.held_nodes.shape[:2])
        return cls(kinematics, values, *kinematics.zeros())

    @classmethod
    def now(cls, kinematics: Kinematics, supports: Supports | None = None) -> "Prescribed":
        """The supports' values, evaluated anew. Other `supports` may differ in their values."""
        model = kinematics.model
        supports = supports or model.supports
        lifting = kinematics.lifting
        slivers = kinematics.slivers
        values = supports.node_values()
        on_ridges = values * ~model.nodes.is_slot[:, None]
        facets = (model.boundary.cells, model.boundary.sides)
        g = supports.facet_values(model.body.offsets(*facets) if slivers.exist else None)
        u, wall = kinematics.zeros()
        u.array = on_ridges.ravel()[: u.local_size]
        lifting.moments(wall.array)[lifting.boundary_slots] = lifting.boundary_moments(g)
        volumes = model.swept_volumes(g)
        flat = supports.flat_node_values() if model.nodes.is_bent else values
        # The data's mean gradient along each facet, with the component's index last.
        ridges = flat[model.nodes.ridges_of(*facets)]
        slopes = model.nodes.ridge_slopes(*facets).swapaxes(1, 2) @ ridges
        stretches = diagonal_sums(slopes)
        if kinematics.walls.shift is not None:
            wall = kinematics.walls.shift(wall)
            taken = slivers.data_factors()[:, None, None] * slopes
            lifting.gradients(wall.array)[lifting.boundary_slots] -= taken
            is_rigid = diagonal_sums(model.supports.held_values) > model.dim - 0.5
            gains = is_rigid * model.body.slivers[facets] * stretches
            volumes += model.domain.sum_by_piece(facets[0], gains)
        return cls(kinematics, values, u, wall, volumes, stretches)

    def times(self, factor: float) -> "Prescribed":
        """The data of supports that move so many times as far."""
        data: tuple[Any, ...] = (self.values, self.u, self.wall, self.volumes, self.stretches)
        return Prescribed(self.kinematics, *(own * factor for own in data))

    def state(self, free_part: PETSc.Vec, unknowns: PETSc.Vec | None = None) -> State:
        """The state with these data, and with a displacement of the free nodes."""
        u = free_part + self.u
        return State(self.kinematics, u, self.kinematics.relative_traces(u) - self.wall, unknowns)
