"""Following a Krylov method, and ending it when the displacement and the stress have settled."""

from collections.abc import Callable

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


class Settling:
    """A stopping test on the quantities that users read, which needs no further solve.

    Take two iterates between which the residual has fallen by a large factor ρ. Their difference
    is the error of the earlier one, and ρ times that is the error of the later one. This gives the
    error for each unit of residual, and so the residual at which to stop. There it is measured
    again.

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
        self._earlier: list[tuple[float, PETSc.Vec]] = []

    def __call__(self, krylov: PETSc.KSP, iteration: int, norm: float) -> int:
        if self.changes is None:
            return _GO_ON
        if iteration == 0:
            self._target = self._rtol * norm
        if 0 < norm < self._target / tuning.SETTLING_DROP**2 or iteration == 0:
            is_due = norm <= self._target
            if is_due or not self._earlier or norm < tuning.KEEPING_DROP * self._earlier[-1][0]:
                y = krylov.buildSolution(krylov.getRhs().duplicate())
                if is_due and self._is_accurate(norm, y):
                    self.has_settled = True
                    return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
                self._earlier = [*self._earlier[-3:], (norm, y)]
        return _GO_ON

    def _is_accurate(self, norm: float, y: PETSc.Vec) -> bool:
        assert self.changes is not None
        far = [pair for pair in self._earlier if norm < tuning.SETTLING_DROP * pair[0]]
        earlier_norm, earlier = far[-1] if far else self._earlier[0]
        errors = np.array(self.changes(y, y - earlier)) * norm / earlier_norm
        excess = tuning.SETTLING_MARGIN * np.max(errors / tuning.ACCEPTED_CHANGES)
        self._target = norm * min(0.7 / max(excess, 1e-300), 0.7)
        return bool(far and excess <= 1)


_GO_ON = PETSc.KSP.ConvergedReason.CONVERGED_ITERATING
