"""A problem's solves at finite strain. Each steps its loads up from the solve before."""

import warnings
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.results.solution import Solution
from sgemorley.schemes.lifted.blending import Loads
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.schemes.lifted.finite.homotopy import Ramp
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.corrector import Corrector, Point, StepFailed
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.newton import Equilibrium, NoEquilibrium
from sgemorley.solver.stepping import load_steps
from sgemorley.solver.stopping import Report

_VANISHED = 1e-8  # an unloaded body whose displacement has fallen to this fraction is at rest


@dataclass
class Reached:
    """How far the load steps came.

    Attributes:
        point: The last equilibrium.
        is_fresh: Whether they began in the undeformed body.
        count: The number of load steps that were accepted.
        failure: Why they ended early, or None.
        unstable_from, snapped_at: The load factors at which the body lost stability, and jumped.
    """

    ramp: Ramp
    corrector: Corrector
    point: Point
    is_fresh: bool
    has_nonlinear_terms: bool
    count: int = 0
    failure: str | None = None
    unstable_from: float | None = None
    snapped_at: float | None = None

    @property
    def equilibrium(self) -> Equilibrium:
        """The last equilibrium, with the work of all steps."""
        work = self.corrector
        return Equilibrium(self.point.y, work.iterations, self.point.change, work.steps)

    def check(self, solution: Solution) -> None:
        """Raise NoEquilibrium if the steps failed. Warn if a real body may not end up like this."""
        if self.failure is not None:
            error = NoEquilibrium(
                f"No equilibrium was found beyond {self._share(self.point.t)}: {self.failure}. The "
                "body may carry no more, or may snap through there, which load_path can follow. "
                "This error's .solution is the last equilibrium, and .factor is its share."
                + ("" if self.corrector.is_direct else ' Near a fork, solver="direct" may go on.')
            )
            error.factor = self.point.t
            error.solution = solution
            raise error
        if self.unstable_from is not None:
            warnings.warn(
                "The equilibrium is unstable: some small motion lowers its energy, from "
                f"{self._share(self.unstable_from)} on. A real body would buckle or snap away. To "
                "follow it, add a small load or a flaw in the shape that breaks the symmetry.",
                stacklevel=3,
            )
        elif self.snapped_at is not None:
            warnings.warn(
                f"The body snaps or buckles at {self._share(self.snapped_at)}. The branch that it "
                "takes is stable, but there may be others, such as its mirror image. A small load "
                "or a flaw in the shape decides between them, and load_path shows the way.",
                stacklevel=3,
            )

    def _share(self, t: float) -> str:
        whole = "the load" if self.is_fresh else "the way from the last solve's load to this one's"
        of_terms = self.is_fresh and self.has_nonlinear_terms
        note = " (of the energy, for a term that pushes)" if of_terms else ""
        return f"{100 * t:.4g}% of {whole}{note}"


class LoadSteps:
    """Keeps the last stable equilibrium, from which the next solve starts."""

    def __init__(self) -> None:
        self._last: tuple[State, Loads, object] | None = None

    def run(
        self,
        system: LiftedSystem,
        linear: LinearSolver,
        discretization: LiftedDiscretization,
        loading: Loading,
        report: Report,
    ) -> Reached:
        """Step up to a loading. The system and its solver are those of a small load."""
        linear.keep_settings_only()
        reached = self._start(system, linear, discretization, loading, report)
        start = reached.point
        if not start.is_stable:
            reached.unstable_from = 0.0
        try:
            for point, has_snapped in load_steps(reached.corrector, start, 1.0, 1.0):
                reached.point = point
                reached.count += 1
                if point.is_stable or reached.unstable_from is None:
                    reached.unstable_from = None if point.is_stable else point.t
                if has_snapped and reached.snapped_at is None:
                    reached.snapped_at = point.t
        except StepFailed as failure:
            reached.failure = str(failure)
        ramp = reached.ramp
        point = reached.point
        ramp.frozen = point.frozen
        has_vanished = point.y.norm() < _VANISHED * start.y.norm()
        if has_vanished and ramp.residual(0 * point.y, point.t).norm() == 0:
            point.y.zeroEntries()
        self._last = None
        if point.is_stable and reached.failure is None:
            state = ramp.state(point.y, point.t)
            self._last = (state, ramp.loads(point.t), point.frozen)
        return reached

    def _start(
        self,
        system: LiftedSystem,
        linear: LinearSolver,
        discretization: LiftedDiscretization,
        loading: Loading,
        report: Report,
    ) -> Reached:
        """The last equilibrium, if the laws and terms as they are now have one near it."""
        equations = system.equations
        end = Loads(loading.case, loading.applied)

        def started(y: PETSc.Vec, loads: Loads | None, frozen: object) -> Reached:
            ramp = Ramp(system, loads, end, loading.reported, discretization.finite_energy)
            corrector = Corrector(ramp, linear, report)
            point = corrector.corrected(y, 0.0, frozen)
            return Reached(ramp, corrector, point, loads is None, not system.is_linear)

        if self._last is not None:
            state, loads, frozen = self._last
            unknowns = 0 if state.unknowns is None else state.unknowns.local_size
            sizes = (state.u.local_size, unknowns)
            fits = sizes == (equations.num_nodal, equations.size - equations.num_nodal)
            if all(system.comm.allgather(fits)):
                try:
                    reached = started(equations.unknowns_of(state), loads, frozen)
                    if reached.point.is_stable:
                        return reached
                except StepFailed:
                    report("starting anew, since the last equilibrium is gone")
        try:
            return started(sparse.vector(system.comm, np.zeros(equations.size)), None, None)
        except StepFailed as failure:
            raise NoEquilibrium(f"The undeformed body is no equilibrium: {failure}.") from failure
