"""The eigenproblem of free vibration.

A free body's elastic modes are those of the pinned one, with the rigid part taken out of the mass:
see `drift`.
"""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO
from sgemorley.algebra.system import Pencil
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import largest
from sgemorley.schemes.interface import Mode, Vibration
from sgemorley.schemes.lifted.drift import FreeMotions
from sgemorley.schemes.lifted.loading import no_loading
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.inertia import micro_inertia, plain_mass


class LiftedVibration(Vibration):
    """The mass M on the nodes, and the free rigid motions, which are orthonormal in M."""

    def __init__(self, energy: Energy):
        self._energy, model = energy, energy.model
        self._plain = plain_mass(model, model.nodes.transformation)
        self._on_traces = micro_inertia(model, energy.cell_gradient)
        self.mass = self._plain + energy.traces.T @ (self._on_traces @ energy.traces)

        self.num_rigid, self._free = len(model.free_motions), FreeMotions(model, self.mass)

    def pencil(self, system: LiftedSystem) -> Pencil:
        equations, laws = system.equations, self._energy.laws
        basis = equations.basis
        is_moderate = np.all(laws.excess.value < tuning.PLAIN_CYCLE * laws.mu)
        return Pencil(
            stiffness=equations.apply_primal,
            mass=lambda x: basis.T(self.mass(self._free.elastic_part(basis(x)))),
            held=equations.held,
            size=equations.num_nodal,
            whole_size=equations.size,
            completed=equations.completed if is_moderate else None,
        )

    def rigid_mode(self, system: LiftedSystem, number: int) -> Mode:
        loading = replace(no_loading(self._energy), drift=self._free.motions[number])
        still = sparse.vector(system.comm, np.zeros(system.equations.size))
        return Mode(*system.results(loading, still), residual=0.0)

    def mode(self, system: LiftedSystem, square: float, y: PETSc.Vec) -> Mode:
        """A mode is the static solution under its own inertia, ω² M u."""
        energy, equations = self._energy, system.equations
        pinned = equations.basis(equations.split(y)[0])
        u = self._free.elastic_part(pinned)
        factor = _sign(energy.model.nodes, u) / np.sqrt(u.dot(self.mass(u)))
        loading = replace(no_loading(energy), drift=(u - pinned) * factor)
        loading.force = self._plain(u) * (square * factor)
        if self._on_traces is not ZERO:
            loading.trace_force = self._on_traces(energy.traces(u)) * (square * factor)
        residual = equations.residual(y * factor, loading).norm() / equations.rhs(loading).norm()
        return Mode(*system.results(loading, y * factor), residual)


def _sign(nodes: Nodes, u: PETSc.Vec) -> float:
    """That of the largest displacement, so that a mode's sign does not depend on the solver."""
    ridges = u.array_r.reshape(-1, nodes.dim)[~nodes.is_slot[: nodes.index_map.size_local]]
    is_positive = largest(nodes.comm, ridges) >= (1 - 1e-6) * largest(nodes.comm, -ridges)
    return 1.0 if is_positive else -1.0
