"""The eigenproblem of free vibration.

A free body's elastic modes are those of the pinned one, with the rigid part taken out of the mass:
see `kinematics.drift`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO
from sgemorley.algebra.system import Pencil
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import largest
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.kinematics.drift import FreeMotions
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.loading import Loading, unloaded
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms.inertia import inertial_forces, micro_inertia, plain_mass


class Mode(NamedTuple):
    """A mode with a modal mass of one, and the relative residual of its equation."""

    fields: Fields
    forces: SupportForces
    residual: float


class Vibration:
    """The mass M on the nodes, and the free rigid motions, which are orthonormal in M.

    Attributes:
        num_rigid: The number of rigid motions that the supports allow. The pencil has none.
    """

    def __init__(self, kinematics: Kinematics):
        self._kinematics = kinematics
        model = kinematics.model
        self._plain = plain_mass(model, model.nodes.transformation)
        self._on_traces = micro_inertia(kinematics)
        self.mass = self._plain + kinematics.traces.T @ (self._on_traces @ kinematics.traces)
        self.num_rigid = len(model.free_motions)
        self._free = FreeMotions(model, self.mass)

    def pencil(self, system: LiftedSystem) -> Pencil:
        """The eigenproblem A x = ω² B x of the elastic modes."""
        equations = system.equations
        basis = equations.basis
        is_moderate = equations.model.materials.excess_ratio < tuning.PLAIN_CYCLE
        return Pencil(
            stiffness=equations.apply_nodal,
            mass=lambda x: basis.T(self.mass(self._free.elastic_part(basis(x)))),
            held=equations.held,
            size=equations.num_nodal,
            whole_size=equations.size,
            completed=equations.completed if is_moderate else None,
        )

    def rigid_mode(self, system: LiftedSystem, number: int) -> Mode:
        """The free rigid motion with this number, as a mode."""
        motion = self._free.motions[number]
        loading = Loading(system.equations.terms, unloaded(self._kinematics), lambda _: motion)
        still = sparse.vector(system.comm, np.zeros(system.equations.size))
        return Mode(*system.results(loading, still), residual=0.0)

    def mode(self, system: LiftedSystem, square: float, y: PETSc.Vec) -> Mode:
        """The mode with the eigenvalue ω² and the vector y: the solution under its own inertia."""
        equations = system.equations
        u = self._free.elastic_part(equations.basis(equations.nodal_part(y)))
        factor = sign_of(equations.model.nodes, u) / np.sqrt(u.dot(self.mass(u)))
        spreads = inertial_forces(self._kinematics, u * (square * factor))
        case = replace(unloaded(self._kinematics), spreads=spreads)
        case.loads.on_nodes = self._plain(u) * (square * factor)
        if self._on_traces is not ZERO:
            case.loads.on_traces = self._on_traces(self._kinematics.traces(u)) * (square * factor)
        loading = Loading(equations.terms, case, self._free.elastic_part)
        residual = equations.residual(y * factor, loading).norm() / equations.rhs(loading).norm()
        return Mode(*system.results(loading, y * factor), residual)


def sign_of(nodes: Nodes, u: PETSc.Vec) -> float:
    """The sign of the largest displacement, so that a mode does not depend on the solver."""
    ridges = u.array_r.reshape(-1, nodes.dim)[~nodes.is_slot[: nodes.index_map.size_local]]
    is_positive = largest(nodes.comm, ridges) >= (1 - 1e-6) * largest(nodes.comm, -ridges)
    return 1.0 if is_positive else -1.0
