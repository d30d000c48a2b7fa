"""Following a Krylov method, and ending it when the results have settled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.solver import tuning

Report = Callable[[str], None]
Changes = Callable[[PETSc.Vec, PETSc.Vec], tuple[float, float]]
Rule = Callable[[PETSc.KSP, int, float], bool]  # whether to stop at an iteration and its residual


def excess(changes: tuple[float, float]) -> float:
    """The changes of the displacement and the stress, in multiples of those that are accepted."""
    return float(np.max(np.divide(changes, tuning.ACCEPTED_CHANGES)))


class Monitor:
    """Follows the residual through a solve and its corrections, and reports every tenth step.

    Attributes:
        scale: The factor by which the present run's right-hand side was divided.
        initial, latest: The present run's first and latest residual norms, without that scaling.
        iterations: The number of iterations in all runs of the solve.
    """

    def restart(self, report: Report) -> None:
        """Begin a new solve."""
        self._report = report
        self._first_of_solve = 0.0
        self._last_iteration = 0
        self.scale = 1.0
        self.initial = 0.0
        self.latest = 0.0
        self.iterations = 0

    @property
    def reduction(self) -> float:
        """The latest residual norm over the first one of the solve."""
        return self.latest / self._first_of_solve if self._first_of_solve else 1.0

    def __call__(self, krylov: PETSc.KSP, iteration: int, norm: float) -> None:
        if interrupts.is_held(krylov.comm.tompi4py()):
            krylov.setTolerances(max_it=max(iteration, 1))  # PETSc then returns in good order
        self.latest = self.scale * norm
        if iteration == 0:
            self.initial = self.latest
        self._first_of_solve = self._first_of_solve or self.latest
        if iteration > self._last_iteration:  # a restart of GMRES repeats an iteration's number
            self.iterations += 1
            if self.iterations % 10 == 0:
                self._report(f"iteration {self.iterations}, relative residual {self.reduction:.1e}")
        self._last_iteration = iteration


class StoppingTest:
    """The KSP's convergence test. It asks the rule of the present run before PETSc's own test."""

    def __init__(self) -> None:
        self._rule: Rule | None = None

    @contextmanager
    def following(self, rule: Rule) -> Iterator[None]:
        """A block in which the rule can end a run."""
        self._rule = rule
        try:
            yield
        finally:
            self._rule = None

    def __call__(self, krylov: PETSc.KSP, iteration: int, norm: float) -> int:
        if self._rule is not None and self._rule(krylov, iteration, norm):
            return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
        return PETSc.KSP.ConvergedReason.CONVERGED_ITERATING


class _Iterate(NamedTuple):
    number: int
    norm: float
    y: PETSc.Vec


class Settling:
    """A rule that ends one run by the quantities that users read, and needs no further solve.

    Take two iterates that are several steps apart, and between which the residual has fallen
    tenfold. Their difference is the error of the earlier one, and the later one has a fraction of
    that. If this is too much, it tells at which residual to measure again.

    Args:
        changes: Compares a step with an iterate.
        rtol: The run must also reduce the residual by this factor.
        safe_share: The run must also bring the residual below this share of the iterate's norm.

    Attributes:
        has_settled: Whether the rule has ended the run.
    """

    def __init__(self, changes: Changes, rtol: float, safe_share: float) -> None:
        self._changes = changes
        self._rtol = rtol
        self._safe_share = safe_share
        self._earlier: list[_Iterate] = []
        self.has_settled = False

    def __call__(self, krylov: PETSc.KSP, iteration: int, norm: float) -> bool:
        if iteration == 0:
            self._target = self._rtol * norm
        is_due = 0 < norm <= self._target
        if iteration == 0 or is_due or self._is_worth_keeping(norm):
            now = _Iterate(iteration, norm, krylov.buildSolution(krylov.getRhs().duplicate()))
            self.has_settled = is_due and self._is_accurate(now)
            self._earlier = [*self._earlier[-tuning.SETTLING_STEPS - 1 :], now]
        return self.has_settled

    def _is_worth_keeping(self, norm: float) -> bool:
        is_near = norm < self._target / tuning.SETTLING_DROP**3
        return is_near and norm < tuning.KEEPING_DROP * self._earlier[-1].norm

    def _is_accurate(self, now: _Iterate) -> bool:
        if now.norm > (safe := self._safe_share * now.y.norm()):
            self._target = tuning.TARGET_MARGIN * safe
            return False
        far = [
            then
            for then in self._earlier
            if now.norm < tuning.SETTLING_DROP * then.norm
            and now.number >= then.number + tuning.SETTLING_STEPS
        ]
        if not far:
            return False
        error = tuning.SETTLED_SHARE * excess(self._changes(now.y, now.y - far[-1].y))
        drop = np.clip(error, 1, 1 / tuning.SETTLING_DROP**2)
        self._target = tuning.TARGET_MARGIN * now.norm / drop
        return error <= 1


class Reaching:
    """A rule that ends one run when its residual is below a target and has fallen by `rtol`."""

    def __init__(self, monitor: Monitor, target: float, rtol: float) -> None:
        self._monitor = monitor
        self._target = target
        self._rtol = rtol

    def __call__(self, krylov: PETSc.KSP, iteration: int, norm: float) -> bool:
        if iteration == 0:
            self._limit = min(self._rtol * norm, self._target / self._monitor.scale)
        return iteration > 0 and norm <= self._limit
