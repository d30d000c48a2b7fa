"""One equilibrium of a homotopy near a prediction, by PETSc's SNES.

It takes whole Newton steps. A line search would stall in a slender body, whose residual grows in a
good step. If those fail, the caller predicts anew from nearer by.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.ksp import SolverError
from sgemorley.algebra.system import Homotopy
from sgemorley.solver import tuning
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.stability import is_definite
from sgemorley.solver.stopping import Report

_REASONS = PETSc.SNES.ConvergedReason


class StepFailed(Exception):
    """No equilibrium was found near the prediction. The message says why."""


class Point(NamedTuple):
    """An equilibrium.

    Attributes:
        t: The load factor.
        slope: dy/dt.
        frozen: See Homotopy.
        steps: The Newton steps that it took from its prediction.
        change: The relative change in the last of those.
    """

    y: PETSc.Vec
    t: float
    slope: PETSc.Vec
    is_stable: bool
    frozen: Any
    steps: int
    change: float


class Plane(NamedTuple):
    """The normal of a plane in (y, t), in which Newton's steps must stay."""

    of_y: PETSc.Vec
    of_t: float


class Corrector:
    """Finds equilibria.

    Args:
        first: Gives the settings for the tangents' solvers.
        end: The last load factor. Its equilibrium is made independent of the steps before.

    Attributes:
        steps, iterations: The Newton steps and Krylov iterations so far, the failed ones included.
    """

    def __init__(self, homotopy: Homotopy, first: LinearSolver, report: Report, end: float = 1.0):
        self.homotopy = homotopy
        self.end = end
        self.report = report
        self.steps = 0
        self.iterations = 0
        self.is_direct = first.is_direct
        self._first = first
        self._linear_failures = 0  # since the last equilibrium
        self._linear: LinearSolver | None = None

    def corrected(self, y: PETSc.Vec, t: float, frozen: Any, plane: Plane | None = None) -> Point:
        """The equilibrium near a prediction: at its load factor, or else in a plane through it."""
        homotopy = self.homotopy
        homotopy.frozen = frozen
        before = self.steps
        try:
            y, t, change = _Run(self, plane).solved(y, t)
            steps = self.steps - before
            for _ in range(tuning.MOST_REFREEZINGS):
                if not homotopy.refreeze(tuning.STALE_AT_END if t == self.end else tuning.STALE):
                    break
                y, t, change = _Run(self, plane).solved(y, t)
            if (fault := homotopy.fault(y, t)) is not None:
                raise StepFailed(fault)
            assert self._linear is not None
            slope = self.inverse(homotopy.rate(y, t, 1.0)) if homotopy.is_straight else 0 * y
            is_stable = is_definite(self._linear)
            self._linear_failures = 0
            return Point(y, t, slope, is_stable, homotopy.frozen, steps, change)
        except SolverError as error:
            self._linear_failures += 1
            if not self.is_direct and self._linear_failures >= tuning.LINEAR_FAILURES:
                raise SolverError(
                    f"The load steps fail near the factor {t:.6g}. {error}"
                ) from error
            raise StepFailed(f"a linear solve failed ({str(error).rstrip('.')})") from error
        finally:
            self._linear = None

    def slope(self, point: Point, size: float) -> PETSc.Vec:
        """dy/dt at an equilibrium, for a step of that size."""
        if self.homotopy.is_straight:
            return point.slope
        self.homotopy.frozen = point.frozen
        self.linearise(point.y, point.t)
        return self.inverse(self.homotopy.rate(point.y, point.t, size))

    def linearise(self, y: PETSc.Vec, t: float) -> None:
        """Set up the solver for the tangent in a state."""
        self._linear = None  # frees the last tangent's factors
        sparse.release(self.homotopy.comm)
        try:
            tangent = self.homotopy.tangent(y, t)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise StepFailed(str(error).rstrip(".")) from error
        self._linear = self._first.renewed(tangent, tuning.INDEFINITE)

    def inverse(self, b: PETSc.Vec) -> PETSc.Vec:
        """The tangent's inverse times a vector."""
        assert self._linear is not None
        with self._linear.solving():
            y = self._linear.solve_roughly(b, tuning.NEWTON_RTOL)
        self.iterations += self._linear.iterations
        return y

    def new_snes(self) -> PETSc.SNES:
        """A SNES that has read the user's options."""
        snes = PETSc.SNES().create(self.homotopy.comm)
        with self._first.with_options(tuning.CORRECTOR) as prefix:
            snes.setOptionsPrefix(prefix)
            snes.setFromOptions()
        return snes


class _Run:
    """One run of SNES on x = (y, t), with t on rank 0. Its calls let no exception pass PETSc."""

    def __init__(self, corrector: Corrector, plane: Plane | None):
        self._corrector = corrector
        self._homotopy = corrector.homotopy
        self._comm = corrector.homotopy.comm
        self._plane = plane
        self._change = np.inf
        self._failure: BaseException | None = None

    def solved(self, y: PETSc.Vec, t: float) -> tuple[PETSc.Vec, float, float]:
        """The equilibrium, and the change in the last step."""
        x = self._joined(y, t)
        snes = self._corrector.new_snes()
        matrix = ksp.shell_matrix(lambda step: 0 * step, x.local_size, x.comm)  # never applied
        shell = ksp.Shell(self._guarded(self._step))
        residual = self._guarded(self._residual)
        linearise = self._guarded(self._linearise)
        snes.setFunction(lambda _, x, result: residual(x).copy(result), x.duplicate())
        snes.setJacobian(lambda _, x, *matrices: linearise(x), matrix)
        snes.ksp.setType("preonly")
        shell.as_preconditioner(snes.ksp.pc)
        snes.setConvergenceTest(self._reason)
        try:
            with interrupts.shielded():
                snes.solve(None, x)
            if self._failure is not None:
                raise self._failure
        finally:
            self._failure = None
            snes.destroy()
        if not self._change <= tuning.SETTLED_NEWTON:
            fault = self._homotopy.fault(*self._split(x))
            raise StepFailed(fault or "Newton's method did not converge")
        return *self._split(x), self._change

    def _joined(self, y: PETSc.Vec, t: float) -> PETSc.Vec:
        return sparse.vector(self._comm, np.append(y.array_r, [t] if self._comm.rank == 0 else []))

    def _split(self, x: PETSc.Vec) -> tuple[PETSc.Vec, float]:
        size = self._homotopy.weights.local_size
        t = self._comm.bcast(float(x.array_r[-1]) if self._comm.rank == 0 else None)
        return sparse.vector(self._comm, x.array_r[:size]), t

    def _residual(self, x: PETSc.Vec) -> PETSc.Vec:
        if self._change <= tuning.SETTLED_NEWTON:
            return 0 * x
        y, t = self._split(x)
        with np.errstate(all="ignore"):
            residual = self._homotopy.residual(y, t)
        if not np.isfinite(residual.norm()):
            raise StepFailed(self._homotopy.fault(y, t) or "the forces are not finite")
        return self._joined(-residual, 0.0)

    def _linearise(self, x: PETSc.Vec) -> PETSc.Vec:
        self._point = self._split(x)
        self._corrector.linearise(*self._point)
        return x

    def _step(self, residual: PETSc.Vec) -> PETSc.Vec:
        """The step to take away. In a plane, a second solve gives the part along dy/dt."""
        corrector = self._corrector
        y, t = self._point
        step = corrector.inverse(self._split(residual)[0])
        lowering = 0.0
        if (plane := self._plane) is not None:
            slope = corrector.inverse(self._homotopy.rate(y, t, 1.0))
            lowering = -plane.of_y.dot(step) / (plane.of_y.dot(slope) + plane.of_t)
            step.axpy(lowering, slope)
        corrector.steps += 1
        self._change = max(self._homotopy.change(y, t, step), abs(lowering) / (abs(t) or 1.0))
        corrector.report(f"  Newton step {corrector.steps} changes u by {self._change:.1e}")
        return self._joined(step, lowering)

    def _reason(self, snes: PETSc.SNES, steps: int, norms: Any) -> int:
        if self._change <= tuning.SETTLED_NEWTON:
            return _REASONS.CONVERGED_SNORM_RELATIVE
        if self._failure is not None or steps >= snes.max_it:
            return _REASONS.DIVERGED_MAX_IT
        return _REASONS.CONVERGED_ITERATING

    def _guarded(self, function: Callable[[PETSc.Vec], PETSc.Vec]) -> Callable[..., PETSc.Vec]:
        """The function, which gives zeros once the run has failed."""

        def guarded(x: PETSc.Vec) -> PETSc.Vec:
            if self._failure is None:
                try:
                    interrupts.raise_if_held(self._comm)
                    return function(x)
                except BaseException as error:
                    self._failure = error
            return 0 * x

        return guarded
