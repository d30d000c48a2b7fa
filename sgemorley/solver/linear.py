"""A KSP for one system, whose every answer is checked against the factored operator."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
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
from sgemorley.solver.stopping import Monitor, Reaching, Report, Settling, StoppingTest, excess

_BY_RTOL = PETSc.KSP.ConvergedReason.CONVERGED_RTOL


class LinearSolver:
    """Holds the matrix and the preconditioner, for any number of right-hand sides.

    Args:
        system: The equations.
        method: How to solve them.
        options: The user's PETSc options, which override the defaults.
        prefix: The options' prefix.

    Attributes:
        inverses: The solvers of the preconditioner's blocks, by the prefix of their options.
        used_options: The names of the options that PETSc has read.
        is_direct: Whether the preconditioner is a factorisation.
    """

    def __init__(self, system: System, method: Method, options: Options, prefix: str):
        self.system = system
        self.matrix = method.matrix
        self._prefix = prefix
        self._given_options = options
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
                self.inverses = {
                    name: BlockSolver(block, prefix, name) for name, block in method.blocks.items()
                }
                self._shell = ksp.Shell(partial(method.preconditioner, inverses=self.inverses))
                self._shell.as_preconditioner(self._ksp.pc)
            self._ksp.setUp()
        self.is_direct = "" in method.blocks or self._ksp.getType() == "preonly"
        self._can_hide_errors = not self.is_direct and system.contrast > tuning.HIGH_CONTRAST
        self._monitor = Monitor()
        self._stopping = StoppingTest()
        self._ksp.setMonitor(weakref.proxy(self._monitor))  # see ksp.Shell
        self._ksp.addConvergenceTest(weakref.proxy(self._stopping), prepend=True)
        sparse.release(system.comm)

    def solve(
        self, loading: Any, report: Report = lambda _: None, slack: float = 1
    ) -> tuple[PETSc.Vec, int, float]:
        """Solve, and return y, the number of iterations and the relative residual.

        Args:
            loading: What the system makes its right-hand side of.
            report: Takes the messages on progress.
            slack: An iteration may stop at an error that is so many times the usual one.

        Raises:
            SolverError: If the KSP diverges, or the corrections do not become small.
        """
        b = self.system.rhs(loading)
        size = b.norm(PETSc.NormType.INFINITY)
        if size == 0:
            return b, 0, 0.0
        require_computable(size, "The scaled loads and prescribed displacements")
        with self.solving(report):
            # A looser tolerance than ours is the user's choice of accuracy.
            is_loose = self._ksp.rtol > self._usual_rtol
            if is_loose or self.is_direct:
                y = self.apply_inverse(b)
                is_final = is_loose and self._ksp.reason == _BY_RTOL
            else:
                y, is_final = self._until_settled(b, loading, slack)
            if is_final:
                return y, self.iterations, self._monitor.reduction
            change = self._correct(b, y, loading, slack)
        return y, self.iterations, change if self.is_direct else self._monitor.reduction

    def renewed(self, system: System, defaults: Options | None = None) -> "LinearSolver":
        """A solver with the same settings for another system, and with any further defaults."""
        with ksp.stage("assemble"):
            method = system.method(self._given_options)
        method = replace(method, options={**method.options, **(defaults or {})})
        return LinearSolver(system, method, self._given_options, self._prefix)

    def keep_settings_only(self) -> None:
        """Free the matrix and the preconditioner. The solver then serves only for `renewed`."""
        for name in ("matrix", "inverses", "_method", "_ksp", "_shell"):
            vars(self).pop(name, None)
        sparse.release(self.system.comm)

    @contextmanager
    def with_options(self, defaults: Options) -> Iterator[str]:
        """A block in which another PETSc object can read the user's options, under this prefix."""
        with ksp.options_set(self._prefix, {**defaults, **self._given_options}, self.used_options):
            yield self._prefix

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
        """The number of iterations in the last `solving` block. A factorisation counts as one."""
        return 1 if self.is_direct else self._monitor.iterations

    def _until_settled(self, b: PETSc.Vec, loading: Any, slack: float) -> tuple[PETSc.Vec, bool]:
        """One run of the KSP, and whether its answer needs no correction."""
        krylov = self._ksp
        system = self.system
        if system.balance is None or krylov.getNormType() != PETSc.KSP.NormType.PRECONDITIONED:
            return self.apply_inverse(b), False
        size = b.norm()
        settling = Settling(
            lambda y, step: system.changes(loading, y * size, step * (size / slack)),
            krylov.rtol * slack,
            self._safe_share * slack,
        )
        with self._stopping.following(settling):
            y = self.apply_inverse(b, krylov.rtol * tuning.PATIENCE)
        if not settling.has_settled:
            return y, False
        # The preconditioned residual is a step that the solution still lacks. It shows an error
        # that the norm hides, and round-off that parts the method's residual from the true one.
        residual = system.residual(loading, b, y)
        step = b.duplicate()
        krylov.pc.apply(residual, step)
        has_drifted = step.norm() > tuning.DRIFT * self._monitor.latest
        if has_drifted or not excess(system.changes(loading, y, step / slack)) <= 1:
            return y, False
        return y + system.balance(residual), True

    @property
    def _safe_share(self) -> float:
        """The residual's norm over the solution's, below which no error can hide from the cycle.

        Stiff cells that touch at a vertex can part, and only the soft ones around them resist. The
        cycle takes that motion for a stiff one, so its residual is its error over the contrast.
        """
        return tuning.HIDDEN_ERROR / self.system.contrast if self._can_hide_errors else np.inf

    def _correct(self, b: PETSc.Vec, y: PETSc.Vec, loading: Any, slack: float) -> float:
        """Refine y in place, and return the last relative change of u.

        A small correction proves nothing if it stopped before it reached the slow part of the
        error. So the residual that it leaves must be too small to hide an error, even at the worst
        ratio of a step to its residual that any correction has shown.
        """
        target = self._safe_share * slack * y.norm()
        for done in range(tuning.MOST_CORRECTIONS):
            residual = self.system.residual(loading, b, y)
            step = self._correction(residual, target, done)
            y += step
            changes = self.system.changes(loading, y, step)
            if excess(changes) <= 1 and self._monitor.latest <= target:
                return changes[0]
            is_noise = np.less_equal(changes, tuning.ROUND_OFF_CHANGES).all()
            if is_noise and self._is_round_off(residual, loading, b, y):
                return changes[0]
            if excess(changes) > 1 and not self.is_direct:
                target = min(target, tuning.SETTLED_SHARE * self._monitor.initial / excess(changes))
        raise SolverError(
            f"The linear solver did not converge: after {done + 1} corrections, the displacement "
            f"still changes by {changes[0]:.0e} and the stress by {changes[1]:.0e}."
        )

    def _is_round_off(self, residual: PETSc.Vec, loading: Any, b: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Whether a correction solved for a residual in full, and yet left y with as large a one.

        A cell that strains uniformly has only round-off in b and y, so no share of y is in reach.
        """
        if self._monitor.latest > tuning.LEAST_RTOL * self._monitor.initial:
            return False
        return bool(self.system.residual(loading, b, y).norm() > tuning.STALLED * residual.norm())

    def _correction(self, residual: PETSc.Vec, target: float, done: int) -> PETSc.Vec:
        """The step for a residual, after `done` earlier steps. Iterating aims at `target`."""
        if self.is_direct:
            return self.apply_inverse(residual, tuning.TIGHT_RTOL)
        rtol = tuning.LOOSE_RTOL if done < tuning.LOOSE_CORRECTIONS else tuning.TIGHT_RTOL
        with self._stopping.following(Reaching(self._monitor, target, rtol)):
            return self.apply_inverse(residual, tuning.LEAST_RTOL)

    def solve_roughly(self, b: PETSc.Vec, rtol: float) -> PETSc.Vec:
        """Solve A y = b to an error of about `rtol`, with no check of u or the stress."""
        if self.is_direct:
            return self.apply_inverse(b, rtol)
        if self._can_hide_errors:
            rtol /= self.system.contrast
        y = self.apply_inverse(b, max(rtol, tuning.LEAST_RTOL))
        target = rtol * self._monitor.initial
        for done in range(tuning.MOST_CORRECTIONS):
            residual = b - self.system.operator(y)
            # A has entries of about one, so the error's energy is at least the residual's square.
            is_balanced = residual.dot(residual) <= tuning.UNBALANCED * abs(y.dot(b))
            if self.system.has_springs:  # one soft motion swells that work, and hides another
                is_balanced = is_balanced and residual.norm() <= b.norm()
            if is_balanced and self._monitor.latest <= target:
                return y
            y += self._correction(residual, target, done)
        raise SolverError("The linear solver did not converge: its true residual stays large.")

    def solve_nodal(self, force: PETSc.Vec, size: int, rtol: float = 1e-6) -> PETSc.Vec:
        """The first part of y for a force on that part alone. `size` is the local length of y."""
        b = sparse.vector(self.system.comm, np.pad(force.array_r, (0, size - force.local_size)))
        with self.solving():
            y = self.solve_roughly(b, rtol)
        return sparse.vector(self.system.comm, y.array_r[: force.local_size])

    def preconditioned(self, b: PETSc.Vec) -> PETSc.Vec:
        """The preconditioner times b, which is a cheap and linear estimate of A⁻¹ b."""
        x = b.duplicate()
        self._ksp.pc.apply(b, x)
        return x

    def apply_inverse(self, b: PETSc.Vec, rtol: float | None = None) -> PETSc.Vec:
        """One run of the KSP, with its own tolerance unless another is given."""
        # Unit size keeps PETSc's absolute tolerance from depending on the user's units.
        size = b.norm()
        x = b.duplicate()
        x.zeroEntries()
        self._monitor.latest = 0.0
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
