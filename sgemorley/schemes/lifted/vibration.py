"""The eigenproblem of free vibration.

A free body's elastic modes are those of the pinned one, with the rigid part taken out of the mass:
see `kinematics.drift`.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.system import Pencil
from sgemorley.arrays import Floats
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import largest, total
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.kinematics.drift import FreeMotions
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.loading import Loading, unloaded
from sgemorley.schemes.lifted.mass import Mass
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.system import LiftedSystem


class Mode(NamedTuple):
    """A mode with a modal mass of one, the relative residual of its equation, and ∫ ρu."""

    fields: Fields
    forces: SupportForces
    residual: float
    momentum: Floats


class Vibration:
    """The mass M on the nodes, and the free rigid motions, which are orthonormal in M.

    Attributes:
        num_rigid: The number of rigid motions that the supports allow. The pencil has none.
    """

    def __init__(self, kinematics: Kinematics):
        self._kinematics = kinematics
        model = kinematics.model
        self.mass = Mass(kinematics)
        self.num_rigid = len(model.free_motions)
        self._free = FreeMotions(model, self.mass)

    def pencil(self, system: LiftedSystem) -> Pencil:
        """The eigenproblem A x = ω² B x of the elastic modes."""
        equations = system.equations
        basis = equations.motion
        is_moderate = equations.model.materials.excess_ratio < tuning.PLAIN_CYCLE
        fits_cycle = is_moderate and equations.plates is None
        return Pencil(
            stiffness=equations.apply_nodal,
            mass=lambda x: basis.T(self.mass(self._free.elastic_part(basis(x)))),
            held=equations.held,
            size=equations.num_nodal,
            whole_size=equations.size,
            completed=equations.completed if fits_cycle else None,
        )

    def rigid_momenta(self, system: LiftedSystem) -> list[PETSc.Vec]:
        """The vectors p on x, such that the pencil's B is the pinned body's mass less Σ p pᵀ."""
        return [system.equations.motion.T(self.mass(motion)) for motion in self._free.motions]

    def rigid_mode(self, system: LiftedSystem, number: int) -> Mode:
        """The free rigid motion with this number, as a mode."""
        motion = self._free.motions[number]
        loading = Loading(system.equations.terms, unloaded(self._kinematics), lambda _: motion)
        still = sparse.vector(system.comm, np.zeros(system.equations.size))
        return Mode(*system.results(loading, still), 0.0, self._momentum(motion))

    def mode(self, system: LiftedSystem, square: float, y: PETSc.Vec) -> Mode:
        """The mode with the eigenvalue ω² and the vector y: the solution under its own inertia."""
        equations = system.equations
        u = self._free.elastic_part(equations.motion(equations.nodal_part(y)))
        factor = sign_of(equations.model.nodes, u) / np.sqrt(u.dot(self.mass(u)))
        case = unloaded(self._kinematics)
        case = self.mass.loaded(case, case.prescribed.state(u * (square * factor)))
        loading = Loading(equations.terms, case, self._free.elastic_part)
        if equations.plates is not None and system.balance is not None:
            y = y + system.balance(equations.residual(y * factor, loading)) / factor
        residual = equations.residual(y * factor, loading).norm() / equations.rhs(loading).norm()
        return Mode(*system.results(loading, y * factor), residual, self._momentum(u * factor))

    def _momentum(self, u: PETSc.Vec) -> Floats:
        """∫ ρu, with the rigid plates' masses."""
        nodes = self._kinematics.model.nodes
        momenta = self.mass.on_nodes(u).array.reshape(-1, nodes.dim)
        return total(nodes.comm, momenta[~nodes.is_slot[: len(momenta)]].sum(axis=0))


def sign_of(nodes: Nodes, u: PETSc.Vec) -> float:
    """The sign of the largest displacement, so that a mode does not depend on the solver."""
    ridges = u.array_r.reshape(-1, nodes.dim)[~nodes.is_slot[: nodes.index_map.size_local]]
    is_positive = largest(nodes.comm, ridges) >= (1 - 1e-6) * largest(nodes.comm, -ridges)
    return 1.0 if is_positive else -1.0
