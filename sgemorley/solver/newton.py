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
from sgemorley.algebra.ksp import Indefinite, SolverError
from sgemorley.algebra.system import NonlinearSystem
from sgemorley.magnitudes import require_computable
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
    """Newton's method failed, for which no other linear solver is a cure.

    Attributes:
        factor, solution: At finite strain, the share of the load that was reached, and the Solution
            there.
    """

    factor: float | None = None
    solution: Any = None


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
        self._first = linear
        self.linear = linear
        self._loading = loading
        self._report = report
        self._iterations = 0
        self._steps = 0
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
        b = tangent.rhs(loading)
        require_computable(
            b.norm(PETSc.NormType.INFINITY), "The scaled loads and prescribed displacements"
        )
        y = self._inverse(b)
        last = 0 * y if self._system.last is None else self._system.last
        if self._comes_to_rest(last, y):
            return 0 * y
        return y if self._is_defined(y) else last - self._shortened(last, last - y)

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
        point = self._point
        self._point = None
        step = self._inverse(residual)
        if point is None:
            return step
        self._steps += 1
        self._changes = self.linear.system.changes(self._loading, point, step)
        self._report(f"Newton step {self._steps} changes u by {self._changes[0]:.1e}")
        end = point - step
        if not self._is_defined(end):
            return self._shortened(point, step)
        if self._comes_to_rest(point, end):
            self._changes = (0.0, 0.0)
            end.zeroEntries()
        if excess(self._changes) <= 1:
            self._found = end
        return step

    def _inverse(self, b: PETSc.Vec) -> PETSc.Vec:
        try:
            with self.linear.solving():
                y = self.linear.solve_roughly(b, tuning.NEWTON_RTOL)
        except Indefinite as error:
            raise NoEquilibrium(
                "Newton's method found no equilibrium. It reached an unstable state, whose energy "
                f"some small motion lowers, as beyond buckling or pull-in. {_ADVICE}"
            ) from error
        self._iterations += self.linear.iterations
        return y

    def _comes_to_rest(self, before: PETSc.Vec, after: PETSc.Vec) -> bool:
        """Whether a step all but reaches an equilibrium at zero, where no change is ever small."""
        has_vanished = after.norm() <= tuning.VANISHED * before.norm()
        return has_vanished and self._residual(0 * after).norm() == 0

    def _is_defined(self, y: PETSc.Vec) -> bool:
        has_energy = self._system.has_energy(self._loading, y)
        return has_energy and bool(np.isfinite(self._residual(y).norm()))

    def _shortened(self, start: PETSc.Vec, step: PETSc.Vec) -> PETSc.Vec:
        """A step back from `start`, halved until the energy is defined at its end."""
        for _ in range(tuning.MOST_HALVINGS):
            step = step / 2
            if self._is_defined(start - step):
                return step
        raise NoEquilibrium(
            "Newton's method found no equilibrium: the energy is NaN or infinite however short "
            f"its step is, as beyond the range of a logarithm or the pole of a quotient. {_ADVICE}"
        )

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
