"""The eigenproblem of buckling under a multiple of a linear solution."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra.system import Inverse, Pencil
from sgemorley.morley.space import quadratic_values
from sgemorley.parallel import largest, total
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading, unloaded
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.prestress import geometric_terms
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms.term import Forces
from sgemorley.schemes.lifted.vibration import sign_of


class Buckling:
    """The stiffness K of a system, and the geometric stiffness K_g of one of its solutions.

    Attributes:
        terms: Those of K_g.
    """

    def __init__(self, system: LiftedSystem, fields: Fields):
        self._system = system
        self._equations = system.equations
        self._kinematics = system.equations.energy.kinematics
        self._fields = fields
        self.terms = [term.symmetrised() for term in geometric_terms(self._kinematics, fields)]

    def shifted(self, shift: float) -> LiftedSystem:
        """The system of K + shift × K_g."""
        added = [
            own.symmetrised() for own in geometric_terms(self._kinematics, self._fields, shift)
        ]
        equations = self._equations.with_terms([*self._equations.terms, *added])
        return self._system.with_equations(equations)

    def pencil(self, system: LiftedSystem) -> Pencil:
        """A system's stiffness, with -K_g for the mass."""
        equations = system.equations
        is_moderate = equations.model.materials.excess_ratio < tuning.PLAIN_CYCLE
        return Pencil(
            stiffness=equations.apply_nodal,
            mass=self.loads,
            held=equations.held,
            size=equations.num_nodal,
            whole_size=equations.size,
            completed=equations.completed if is_moderate and equations.plates is None else None,
        )

    def loads(self, x: PETSc.Vec) -> PETSc.Vec:
        """-K_g x."""
        forces = self._forces(self._state(x))
        return -self._equations.motion.T(
            forces.on_nodes + self._kinematics.relative_traces.T(forces.on_traces)
        )

    def stress_level(self, x: PETSc.Vec) -> float:
        """The stress at which a mode buckles, over μ: its energy over ∫ μ |∇u|²/2."""
        model = self._equations.model
        state = self._state(x)
        gamma = self._kinematics.slot_gradient(state.traces).array_r.reshape(-1, model.dim**2)
        squares = model.nodes.slot_values_by_cell(np.sum(gamma**2, axis=1)).mean(axis=1)
        owned = slice(model.geometry.num_owned)
        of_shear = total(
            model.comm, (model.materials.mu * model.body.volumes)[owned] @ squares[owned]
        )
        return float(x.dot(self._equations.apply_nodal(x)) / of_shear)

    def mode(
        self, factor: float, y: PETSc.Vec, reported: Inverse
    ) -> tuple[Fields, SupportForces, float]:
        """A mode whose largest displacement is one, and the relative residual of its equation."""
        equations = self._equations
        nodes = equations.model.nodes
        u = reported(equations.motion(equations.nodal_part(y)))
        values = quadratic_values(nodes, u.array_r, (nodes.dim,))
        y = y * (sign_of(nodes, u) / largest(nodes.comm, np.linalg.norm(values, axis=2)))
        forces = self._forces(self._state(equations.nodal_part(y)))
        loads = Forces(-factor * forces.on_nodes, -factor * forces.on_traces)
        loading = Loading(
            equations.terms, replace(unloaded(self._kinematics), loads=loads), reported
        )
        residual = equations.residual(y, loading).norm() / equations.rhs(loading).norm()
        fields, reactions = self._system.results(loading, y)
        return replace(fields, is_prestressed=True), reactions, residual

    def _state(self, x: PETSc.Vec) -> State:
        u = self._equations.motion(x)
        return State(self._kinematics, u, self._kinematics.relative_traces(u))

    def _forces(self, state: State) -> Forces:
        forces = Forces(*self._kinematics.zeros())
        for term in self.terms:
            term.add_forces(state, forces)
        return forces
