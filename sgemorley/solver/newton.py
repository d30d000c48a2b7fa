"""Newton's method for an energy that is not quadratic, by PETSc's SNES.

It starts from the solution of the problem that is linearised at the last equilibrium. So the body
follows its supports, and the cells beside them are not overstrained. It ends when a whole Newton
step changes the displacement and the stress as little as a linear solve's last correction does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.ksp import SolverError
from sgemorley.algebra.system import NonlinearSystem
from sgemorley.solver import tuning
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.stability import is_definite
from sgemorley.solver.stopping import Report, excess

_REASONS = PETSc.SNES.ConvergedReason
_ADVICE = (
    "The load may be more than the body can carry. If not, raise it in steps: each solve starts "
    "from the one before."
)


class NoEquilibrium(SolverError):
    """Newton's method failed, for which no other linear solver is a cure."""


class Equilibrium(NamedTuple):
    """The unknowns y, the Krylov iterations, the last relative change of u, and Newton's steps."""

    y: PETSc.Vec
    iterations: int
    residual: float
    steps: int = 0


def equilibrium(
    system: NonlinearSystem, linear: LinearSolver, loading: Any, report: Report
) -> Equilibrium:
    """Solve the equations. `linear` gives the settings for the tangents' solvers.

    Raises:
        SolverError: If no stable equilibrium was found.
    """
    newton = _Newton(system, linear, loading, report)
    result = newton.run()
    if not is_definite(newton.linear):
        raise NoEquilibrium(
            "Newton's method found no equilibrium but an unstable one, whose energy some small "
            "motion lowers. The load may be more than the body can carry. If it should buckle, add "
            "a small load that breaks the symmetry, and raise the load in steps."
        )
    system.accept(loading, result.y)
    return result


class _Newton:
    """One run of SNES. Its calls let no exception pass through PETSc."""

    def __init__(self, system: NonlinearSystem, linear: LinearSolver, loading: Any, report: Report):
        self._system = system
        self._first = self.linear = linear
        self._loading = loading
        self._report = report
        self._iterations = self._steps = 0
        self._changes = (np.inf, np.inf)
        self._point: PETSc.Vec | None = None  # of the latest tangent, until its step is known
        self._found: PETSc.Vec | None = None
        self._failure: BaseException | None = None

    def run(self) -> Equilibrium:
        y = self._prediction()
        snes = PETSc.SNES().create(self._system.comm)
        matrix = ksp.shell_matrix(lambda x: self.linear.system.operator(x), y.local_size, y.comm)
        shell = ksp.Shell(self._guarded(self._step))
        residual = self._guarded(self._residual)
        linearise = self._guarded(self._linearise)
        snes.setFunction(lambda _, x, result: residual(x).copy(result), y.duplicate())
        snes.setJacobian(lambda _, x, *matrices: linearise(x), matrix)
        with self._first.with_options(tuning.NEWTON) as prefix:
            snes.setOptionsPrefix(prefix)
            snes.setFromOptions()
        snes.ksp.setType("preonly")
        shell.as_preconditioner(snes.ksp.pc)
        snes.setConvergenceTest(self._reason)
        try:
            snes.solve(None, y)
            reason = snes.getConvergedReason()
            if type(self._failure) is SolverError and self._steps > 1:
                message = f"Newton's method found no equilibrium in {self._steps} steps."
                raise NoEquilibrium(f"{message} {self._failure} {_ADVICE}") from self._failure
            if self._failure is not None:
                raise self._failure
        finally:
            self._failure = None
            snes.destroy()
        if self._found is None:
            names = {code: name for name, code in vars(_REASONS).items() if name.isupper()}
            raise NoEquilibrium(
                f"Newton's method found no equilibrium: {names.get(reason, reason)} after "
                f"{self._steps} steps, with a change of {self._changes[0]:.0e} in the "
                f"displacement. {_ADVICE}"
            )
        return Equilibrium(self._found, self._iterations, self._changes[0], self._steps)

    def _prediction(self) -> PETSc.Vec:
        tangent, loading = self._system.predictor(self._loading)
        if tangent is not self._system:
            self.linear = self._first.renewed(tangent)
        y, self._iterations, _ = self.linear.solve(loading, slack=tuning.PREDICTION_SLACK)
        self._shorten(y, lambda: y)
        return y

    def _residual(self, y: PETSc.Vec) -> PETSc.Vec:
        return -self._system.residual(self._loading, y, y)

    def _linearise(self, y: PETSc.Vec) -> PETSc.Vec:
        self._point = y.copy()
        self.linear = self._first  # frees the last tangent's factors
        sparse.release(self._system.comm)
        try:
            self.linear = self._first.renewed(self._system.tangent(self._loading, y))
        except ValueError as error:
            raise NoEquilibrium(f"Newton's method found no equilibrium. {error}") from error
        return y

    def _step(self, residual: PETSc.Vec) -> PETSc.Vec:
        """The tangent's inverse times a residual. The line search asks for more than one."""
        point, self._point = self._point, None
        with self.linear.solving():
            step = self.linear.solve_roughly(residual, tuning.NEWTON_RTOL)
        self._iterations += self.linear.iterations
        if point is not None:
            self._steps += 1
            self._changes = self.linear.system.changes(self._loading, point, step)
            self._report(f"Newton step {self._steps} changes u by {self._changes[0]:.1e}")
            if excess(self._changes) <= 1:
                self._found = point - step
            self._shorten(step, lambda: point - step)
        return step

    def _shorten(self, step: PETSc.Vec, end: Callable[[], PETSc.Vec]) -> None:
        """Halve a step until the energy is defined at its end, as a logarithm's may not be."""
        for _ in range(tuning.MOST_HALVINGS):
            if np.isfinite(self._residual(end()).norm()):
                return
            step.scale(0.5)

    def _reason(self, snes: PETSc.SNES, steps: int, norms: Any) -> int:
        if self._found is not None:
            return _REASONS.CONVERGED_SNORM_RELATIVE
        if self._failure is not None or steps >= snes.max_it:
            return _REASONS.DIVERGED_MAX_IT
        return _REASONS.CONVERGED_ITERATING

    def _guarded(self, function: Callable[[PETSc.Vec], PETSc.Vec]) -> Callable[..., PETSc.Vec]:
        """The function, which gives zeros once the run has ended or failed."""

        def guarded(x: PETSc.Vec) -> PETSc.Vec:
            if self._failure is None and self._found is None:
                try:
                    return function(x)
                except BaseException as error:
                    self._failure = error
            return 0 * x

        return guarded
