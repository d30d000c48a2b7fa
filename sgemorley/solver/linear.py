"""A KSP for one system, whose every answer is checked against the factored operator."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.ksp import Options, SolverError
from sgemorley.algebra.system import Method, System
from sgemorley.magnitudes import require_computable
from sgemorley.solver import tuning
from sgemorley.solver.blocks import BlockSolver
from sgemorley.solver.stopping import Monitor, Report, Settling

_BY_RTOL = PETSc.KSP.ConvergedReason.CONVERGED_RTOL


class LinearSolver:
    """Holds the matrix and the preconditioner, for any number of right-hand sides.

    Args:
        system: The equations.
        method: How to solve them.
        options: The user's PETSc options, which override the defaults.
        prefix: The options' prefix.
    """

    def __init__(self, system: System, method: Method, options: Options, prefix: str):
        self.system, self._prefix = system, prefix
        self._method = method  # keeps its shell matrices alive
        self._usual_rtol = method.options["ksp_rtol"]
        self.inverses: dict[str, BlockSolver] = {}
        self._options: dict[str, Any] = {}
        for name, block in method.blocks.items():
            self._options |= ksp.prefixed(name, {"ksp_type": "preonly", **block.options})
        self._options |= {**method.options, **options}
        self.used_options: set[str] = set()
        with self._in_petsc("setup"):
            self._ksp = ksp.new_solver(method.matrix, prefix)
            if method.preconditioner:
                self.inverses = inverses = {
                    name: BlockSolver(block, prefix, name) for name, block in method.blocks.items()
                }
                self._shell = ksp.Shell(partial(method.preconditioner, inverses=inverses))
                self._shell.as_preconditioner(self._ksp.pc)
            self._ksp.setUp()
        self.is_direct = "" in method.blocks or self._ksp.getType() == "preonly"
        self._monitor, self._settling = Monitor(), Settling()
        self._ksp.setMonitor(weakref.proxy(self._monitor))  # see ksp.Shell
        self._ksp.addConvergenceTest(weakref.proxy(self._settling), prepend=True)
        sparse.release(system.comm)

    def solve(
        self, loading: Any, report: Report = lambda _: None, slack: float = 1
    ) -> tuple[PETSc.Vec, int, float]:
        """Solve, and return y, the number of iterations and the relative residual.

        Args:
            slack: An iteration may stop at an error that is so many times the usual one.

        Raises:
            SolverError: If the KSP diverges, or the corrections do not become small.
        """
        krylov, b = self._ksp, self.system.rhs(loading)
        size = b.norm(PETSc.NormType.INFINITY)
        if size == 0:
            return b, 0, 0.0
        require_computable(size, "The scaled loads and prescribed displacements")
        with self.solving(report):
            # A looser tolerance than ours is the user's choice of accuracy.
            if krylov.rtol > self._usual_rtol or self.is_direct:
                y = self.apply_inverse(b)
                is_final = krylov.rtol > self._usual_rtol and krylov.reason == _BY_RTOL
            else:
                y, is_final = self._until_settled(b, loading, slack)
            if is_final:
                return y, self.iterations, self._monitor.reduction
            change = self._correct(b, y, loading)
        return y, self.iterations, change if self.is_direct else self._monitor.reduction

    @contextmanager
    def solving(self, report: Report = lambda _: None) -> Iterator[None]:
        """A block in which `apply_inverse` may be called."""
        self._monitor.restart(report)
        with self._in_petsc("solve"):
            yield

    @contextmanager
    def _in_petsc(self, stage: str) -> Iterator[None]:
        options = ksp.options_set(self._prefix, self._options, self.used_options)
        with interrupts.shielded(), options, ksp.stage(stage):
            yield

    @property
    def iterations(self) -> int:
        """Those of the last such block."""
        return 1 if self.is_direct else self._monitor.iterations

    def _until_settled(self, b: PETSc.Vec, loading: Any, slack: float) -> tuple[PETSc.Vec, bool]:
        """One run of the KSP, and whether its answer needs no correction."""
        krylov, system, size = self._ksp, self.system, b.norm()
        if system.balance is None or krylov.getNormType() != PETSc.KSP.NormType.PRECONDITIONED:
            return self.apply_inverse(b), False
        self._settling.start(
            lambda y, step: system.changes(loading, y * size, step * (size / slack)),
            krylov.rtol * slack,
        )
        try:
            y = self.apply_inverse(b, krylov.rtol * tuning.PATIENCE)
        finally:
            self._settling.changes = None
        if not self._settling.has_settled:
            return y, False
        # The preconditioned residual is a step that the solution still lacks. It shows an error
        # that the norm hides, and round-off that parts the method's residual from the true one.
        residual, step = system.residual(loading, b, y), b.duplicate()
        krylov.pc.apply(residual, step)
        has_drifted = step.norm() > tuning.DRIFT * size * krylov.getResidualNorm()
        if (
            has_drifted
            or np.greater(system.changes(loading, y, step / slack), tuning.ACCEPTED_CHANGES).any()
        ):
            return y, False
        return y + system.balance(residual), True

    def _correct(self, b: PETSc.Vec, y: PETSc.Vec, loading: Any) -> float:
        """Iterative refinement of y in place. Returns the last relative change of u."""
        for done in range(tuning.MOST_CORRECTIONS):
            is_loose = done < tuning.LOOSE_CORRECTIONS and not self.is_direct
            rtol = tuning.LOOSE_RTOL if is_loose else tuning.TIGHT_RTOL
            step = self.apply_inverse(self.system.residual(loading, b, y), rtol)
            y += step
            changes = self.system.changes(loading, y, step)
            if np.less_equal(changes, tuning.ACCEPTED_CHANGES).all():
                return changes[0]
        raise SolverError(
            f"The linear solver did not converge: after {done + 1} corrections, the displacement "
            f"still changes by {changes[0]:.0e} and the stress by {changes[1]:.0e}."
        )

    def apply_inverse(self, b: PETSc.Vec, rtol: float | None = None) -> PETSc.Vec:
        """One run of the KSP, with its own tolerance unless another is given."""
        # Unit size keeps PETSc's absolute tolerance from depending on the user's units.
        size, x = b.norm(), b.duplicate()
        x.zeroEntries()
        if size != 0:
            self._monitor.scale = size
            usual = self._ksp.getTolerances()
            self._ksp.setTolerances(rtol)
            try:
                self._ksp.solve(b / size, x)
            finally:
                self._ksp.setTolerances(*usual)
            interrupts.raise_if_held(self.system.comm)
            ksp.require_converged(self._ksp, "The linear solver")
            if not 0 < x.norm() < np.inf:
                raise SolverError("The linear solver made no step, or one that is not finite.")
        return x * size
