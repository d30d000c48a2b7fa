"""The mass of the body and of its rigid plates, and the loads that inertia makes."""

from dataclasses import replace
from functools import cached_property

from petsc4py import PETSc

from sgemorley.algebra.operators import ZERO
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.inertia import inertial_forces, micro_inertia, plain_mass
from sgemorley.schemes.lifted.terms.term import Case, Forces


class Mass:
    """The matrix M of the kinetic energy.

    Attributes:
        plain, on_traces, of_plates: The parts of ρ on the nodes, of ρg² on the traces, and of the
            rigid plates on the nodes.
        on_nodes: The two parts on the nodes together, which alone resist a translation.
    """

    def __init__(self, kinematics: Kinematics):
        self.kinematics = kinematics
        model = kinematics.model
        self.plain = plain_mass(model, model.nodes.transformation)
        self.on_traces = micro_inertia(kinematics)
        self.of_plates = ZERO if kinematics.plates is None else kinematics.plates.mass
        self.on_nodes = self.plain + self.of_plates

    def __call__(self, u: PETSc.Vec, wall: PETSc.Vec | float = 0.0) -> PETSc.Vec:
        """M u, for supports whose motion has the traces `wall`."""
        momenta = self.on_nodes(u)
        if self.on_traces is not ZERO:
            traces = self.kinematics.relative_traces
            momenta += traces.T(self.on_traces(traces(u) - wall))
        return momenta

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """M multiplied out, with the plates at rest."""
        traces = self.kinematics.traces
        return (self.plain + traces.T @ (self.on_traces @ traces)).assemble()

    def loaded(self, case: Case, a: State) -> Case:
        """A load case with the forces M a added, where a is minus the acceleration."""
        loads = Forces(case.loads.on_nodes + self.plain(a.u), case.loads.on_traces.copy())
        if self.on_traces is not ZERO:
            loads.on_traces += self.on_traces(a.traces)
        on_plates = case.on_plates
        if self.of_plates is not ZERO:
            on_plates = self.of_plates(a.u) + on_plates
        spreads = [*case.spreads, *inertial_forces(a)]
        return replace(case, loads=loads, spreads=spreads, on_plates=on_plates)
