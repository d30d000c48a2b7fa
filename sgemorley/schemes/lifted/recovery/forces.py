"""The forces of the supports: the derivatives of the potential energy with respect to their data.

The data enter at the held ridges, through the jumps u - g on held facets, and through the springs.
"""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import cross
from sgemorley.parallel import total
from sgemorley.schemes.interface import SupportForces
from sgemorley.schemes.lifted.equations import Equations, State
from sgemorley.schemes.lifted.loading import Loading


class Forces:
    """The forces in a solution.

    Attributes:
        of_springs: The double force in each spring, (springs, d).
    """

    def __init__(self, equations: Equations, state: State, loading: Loading):
        self._energy, self._state, self._loading = equations.energy, state, loading
        energy, dim = equations.energy, equations.model.dim
        self._on_traces = equations.trace_forces(state, loading, with_level=True)
        self._on_nodes = energy.traces.T(self._on_traces) - loading.force
        kinks = energy.kinks(energy.slot_gradient(state.traces)) - loading.kinks
        self.of_springs = energy.spring_stiffness(kinks).array_r.reshape(-1, dim).copy()
        self._on_stretch, self._through_field = 0.0, _field_couples(equations, state)
        if equations.compression is not None:
            excess = equations.compression.spring_forces(state.q, state.offsets)
            self.of_springs += excess[:, None] * energy.springs.axes
            stretch = equations.compression.wall_stretch(energy.traces(loading.lift))
            self._on_stretch = float(total(energy.model.comm, excess @ stretch.array_r))

    def of_supports(self) -> SupportForces:
        """By node and by facet."""
        model = self._energy.model
        forces, couples = self._through_jumps()
        couples -= self._through_springs() + self._through_field + self._loading.absorbed_couples
        on_nodes = self._on_nodes.array_r.reshape(-1, model.dim).copy()
        return SupportForces(on_nodes, forces - self._loading.absorbed, couples)

    def _through_jumps(self) -> tuple[Floats, Floats]:
        """The force, (facets, d), and its moment about the centre, (facets, 3), on each facet."""
        model, lifting = self._energy.model, self._energy.lifting
        boundary, walls = model.boundary, model.supports.sliding
        shift, slivers = self._energy.walls.shift, self._energy.slivers
        on_data = self._on_traces if shift is None else shift.T(self._on_traces)
        on_moments = -lifting.moments(on_data.array_r)[lifting.boundary_slots]
        on_moments = on_moments @ model.supports.held_values
        forces = on_moments.mean(axis=1)  # a unit translation has equal moments, which sum to one
        arms = boundary.arms() + slivers.wall_offsets(boundary.points)
        couples = cross(lifting.boundary_moments(arms), on_moments).sum(axis=1)
        pressures = np.sum(forces * boundary.normals, axis=1)[walls.facets, None]
        forces[walls.facets] += pressures * walls.slivers.sum(axis=1)
        couples[walls.facets] = pressures * cross(walls.arms, walls.slivers).sum(axis=1)
        return forces, couples

    def _through_springs(self) -> Floats:
        """n × the spring's double force on each boundary facet, (facets, 3)."""
        lifting, springs = self._energy.lifting, self._energy.springs
        on_slots, walls = np.zeros((lifting.num_slots, 3)), springs.on_wall
        on_slots[springs.local_slots[0, walls]] = cross(springs.normals, self.of_springs)[walls]
        return on_slots[lifting.boundary_slots]

    def work(self) -> float:
        """That of the loads, and that of the supports on their own displacements."""
        state, loading = self._state, self._loading
        of_loads = loading.force.dot(state.u) + loading.trace_force.dot(state.traces)
        of_springs = total(self._energy.model.comm, np.vdot(self.of_springs, loading.kinks.array_r))
        of_supports = self._on_nodes.dot(loading.lift) - self._on_traces.dot(loading.wall)
        return float(of_loads + of_supports - of_springs - self._on_stretch)


def _field_couples(equations: Equations, state: State) -> Floats | float:
    """The moment of the flexoelectric double force that each wall takes, (facets, 3)."""
    field = equations.field
    if field is None or state.field is None or field.polarization.walls is None:
        return 0.0
    forces = field.polarization.walls.double_forces(field.slopes(state.field))
    return cross(np.eye(equations.model.dim), forces).sum(axis=1)
