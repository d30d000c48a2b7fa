"""The forces of the supports: the derivatives of the potential energy with respect to their data.

The data enter at the held ridges, through the jumps u - g on held facets, and through the springs.
"""

import numpy as np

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
        self._on_stretch = 0.0
        if equations.compression is not None:
            excess = equations.compression.spring_forces(state.q, state.offsets)
            self.of_springs += excess[:, None] * energy.springs.axes
            # The work on a rigid wall's own stretch: see Compression.offsets.
            stretch = equations.compression.offsets(energy.traces(loading.lift), 0 * loading.kinks)
            self._on_stretch = float(total(energy.model.comm, excess @ stretch.array_r))

    def of_supports(self) -> SupportForces:
        """By node and by facet."""
        model, lifting, springs = self._energy.model, self._energy.lifting, self._energy.springs
        boundary, walls, dim = model.boundary, model.supports.sliding, model.dim
        by_slot = self._on_traces.array_r.reshape(-1, lifting.width, dim)
        on_moments = -by_slot[lifting.boundary_slots, dim:] @ model.supports.held_values
        # A unit translation has moments that are equal and add up to one.
        on_facets = on_moments.mean(axis=1)
        couples = cross(lifting.boundary_moments(boundary.arms()), on_moments).sum(axis=1)

        pressures = np.sum(on_facets * boundary.normals, axis=1)[walls.facets, None]
        on_facets[walls.facets] += pressures * walls.slivers.sum(axis=1)
        couples[walls.facets] = pressures * cross(walls.arms, walls.slivers).sum(axis=1)
        on_slots = np.zeros((lifting.num_slots, 3))
        own = model.nodes.slots_of_cells[springs.cells, springs.sides]
        on_wall = springs.slots == springs.partners
        on_slots[own[on_wall]] = cross(springs.normals, self.of_springs)[on_wall]
        couples -= on_slots[lifting.boundary_slots] + self._loading.absorbed_couples
        on_nodes = self._on_nodes.array_r.reshape(-1, dim).copy()
        return SupportForces(on_nodes, on_facets - self._loading.absorbed, couples)

    def work(self) -> float:
        """That of the loads, and that of the supports on their own displacements."""
        state, loading = self._state, self._loading
        of_loads = loading.force.dot(state.u) + loading.trace_force.dot(state.traces)
        of_springs = total(self._energy.model.comm, np.vdot(self.of_springs, loading.kinks.array_r))
        of_supports = self._on_nodes.dot(loading.lift) - self._on_traces.dot(loading.wall)
        return float(of_loads + of_supports - of_springs - self._on_stretch)
