"""Following a Krylov method, and ending it when the results have settled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.solver import tuning

Report = Callable[[str], None]
Changes = Callable[[PETSc.Vec, PETSc.Vec], tuple[float, float]]


class Monitor:
    """Follows the residual through a solve and its corrections, and reports every tenth step."""

    def restart(self, report: Report) -> None:
        """Begin a new solve."""
        self._report, self._first = report, 0.0
        self.iterations, self.reduction, self.scale, self._last = 0, 1.0, 1.0, 0

    def __call__(self, krylov: PETSc.KSP, iteration: int, norm: float) -> None:
        if interrupts.is_held(krylov.comm.tompi4py()):
            krylov.setTolerances(max_it=max(iteration, 1))  # PETSc then returns in good order
        self._first = self._first or self.scale * norm
        self.reduction = self.scale * norm / (self._first or 1.0)
        advanced, self._last = iteration > self._last, iteration
        self.iterations += advanced
        if advanced and self.iterations % 10 == 0:
            self._report(f"iteration {self.iterations}, relative residual {self.reduction:.1e}")


class _Iterate(NamedTuple):
    number: int
    norm: float
    y: PETSc.Vec


class Settling:
    """A stopping test on the quantities that users read, which needs no further solve.

    Take two iterates that are several steps apart, and between which the residual has fallen
    tenfold. Their difference is the error of the earlier one, and the later one has a fraction of
    that. If this is too much, it tells at which residual to measure again.

    Attributes:
        changes: Compares a step with an iterate. The test is off while this is None.
        has_settled: Whether the test has ended the last run.
    """

    def __init__(self) -> None:
        self.changes: Changes | None = None
        self.has_settled = False

    def start(self, changes: Changes, rtol: float) -> None:
        """Watch the next run, which must also reduce the residual by `rtol`."""
        self.changes, self._rtol, self.has_settled = changes, rtol, False
        self._earlier: list[_Iterate] = []

    def __call__(self, krylov: PETSc.KSP, iteration: int, norm: float) -> int:
        if self.changes is None:
            return _GO_ON
        if iteration == 0:
            self._target = self._rtol * norm
        is_due = 0 < norm <= self._target
        is_near = norm < self._target / tuning.SETTLING_DROP**3
        if (
            iteration == 0
            or is_due
            or (is_near and norm < tuning.KEEPING_DROP * self._earlier[-1].norm)
        ):
            now = _Iterate(iteration, norm, krylov.buildSolution(krylov.getRhs().duplicate()))
            if is_due and self._is_accurate(now):
                self.has_settled = True
                return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
            self._earlier = [*self._earlier[-tuning.SETTLING_STEPS - 1 :], now]
        return _GO_ON

    def _is_accurate(self, now: _Iterate) -> bool:
        assert self.changes is not None
        far = [
            then
            for then in self._earlier
            if now.norm < tuning.SETTLING_DROP * then.norm
            and now.number >= then.number + tuning.SETTLING_STEPS
        ]
        if not far:
            return False
        errors = tuning.SETTLED_SHARE * np.array(self.changes(now.y, now.y - far[-1].y))
        excess = np.max(errors / tuning.ACCEPTED_CHANGES)
        self._target = now.norm * 0.7 / np.clip(excess, 1, 1 / tuning.SETTLING_DROP**2)
        return bool(excess <= 1)


_GO_ON = PETSc.KSP.ConvergedReason.CONVERGED_ITERATING
