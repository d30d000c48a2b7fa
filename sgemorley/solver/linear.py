"""A KSP for one system, whose every answer is checked against the factored operator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.model.model import Model
from sgemorley.solver import petsc
from sgemorley.solver.accuracy import relative_changes
from sgemorley.solver.petsc import Options, SolverError
from sgemorley.solver.preconditioner import BlockPreconditioner
from sgemorley.system.loading import Loading
from sgemorley.system.operators import ZERO
from sgemorley.system.system import System
from sgemorley.system.terms import Terms

Report = Callable[[str], None]

_RTOL = 1e-8
_GMRES = {
    "ksp_type": "gmres",
    "ksp_rtol": _RTOL,
    "ksp_max_it": 1000,
    "ksp_gmres_restart": 200,
    "ksp_gmres_cgs_refinement_type": "refine_always",  # without it, slender bodies stall
}
# A residual norm can hide the error in a soft region or in small cells. So the solution is
# corrected until a correction changes u and the stress by less than these fractions.
_ACCEPTED_CHANGES = (5e-7, 2e-5)
_CORRECTION_RTOL = 1e-2
_MOST_CORRECTIONS = 6


class LinearSolver:
    """Holds the matrix and the preconditioner, for any number of right-hand sides.

    Args:
        model, terms: The problem.
        assembled: Multiply out the matrix in the pressure basis, and by default factor it.
            Otherwise apply it factor by factor, with the block preconditioner.
        options: The user's PETSc options, which override the defaults.
        prefix: The options' prefix.
    """

    def __init__(self, model: Model, terms: Terms, assembled: bool, options: Options, prefix: str):
        self._prefix = prefix
        with petsc.stage("assemble"):
            self.system = system = System(model, terms, swap=assembled)
            size = system.unknowns.size
            if assembled:
                matrix, defaults = system.operator.assemble(), _direct_options(system, options)
            else:
                matrix = petsc.shell_matrix(system.operator, size, model.comm)
                preconditioner = BlockPreconditioner(system)
                defaults = {**_GMRES, **preconditioner.options}
        self._options = {**defaults, **options}
        with petsc.options_set(prefix, self._options), petsc.stage("setup"):
            self._ksp = petsc.new_solver(matrix, prefix)
            if not assembled:
                preconditioner.set_up(prefix)
                petsc.use_function(self._ksp.pc, preconditioner)
            self._ksp.setUp()
        self._monitor = _Monitor()
        self._ksp.setMonitor(self._monitor)
        sparse.release(model.comm)

    def solve(self, loading: Loading, report: Report) -> tuple[PETSc.Vec, int, float]:
        """Solve, and return y, the number of iterations and the relative residual.

        Raises:
            SolverError: If the KSP diverges, or the corrections do not become small.
        """
        ksp, b = self._ksp, self.system.rhs(loading)
        if b.norm() == 0:
            return b, 0, 0.0
        self._monitor.restart(report)
        rtol = ksp.rtol
        with petsc.options_set(self._prefix, self._options), petsc.stage("solve"):
            y = self._apply_inverse(b)
            # A looser tolerance than ours is the user's choice of accuracy.
            if rtol > _RTOL and ksp.reason == PETSc.KSP.ConvergedReason.CONVERGED_RTOL:
                return y, self._monitor.iterations, self._monitor.reduction
            ksp.rtol = _CORRECTION_RTOL
            try:
                change = self._correct(b, y, loading)
            finally:
                ksp.rtol = rtol
        if ksp.getType() == "preonly":
            return y, 1, change
        return y, self._monitor.iterations, self._monitor.reduction

    def _correct(self, b: PETSc.Vec, y: PETSc.Vec, loading: Loading) -> float:
        """Iterative refinement of y in place. Returns the last relative change of u."""
        for _ in range(_MOST_CORRECTIONS):
            # The factored operator takes differences first, so it is the more accurate one.
            step = self._apply_inverse(b - self.system.operator(y))
            y += step
            changes = relative_changes(self.system, loading, y, step)
            if np.less_equal(changes, _ACCEPTED_CHANGES).all():
                return changes[0]
        raise SolverError(
            f"The linear solver did not converge: after {_MOST_CORRECTIONS} corrections, the "
            f"displacement still changes by {changes[0]:.0e} and the stress by {changes[1]:.0e}."
        )

    def _apply_inverse(self, b: PETSc.Vec) -> PETSc.Vec:
        # Unit size keeps PETSc's absolute tolerance from depending on the user's units.
        size, x = b.norm(), b.duplicate()
        x.zeroEntries()
        if size != 0:
            self._monitor.scale = size
            self._ksp.solve(b / size, x)
            petsc.require_converged(self._ksp, "The linear solver")
            if not 0 < x.norm() < np.inf:
                raise SolverError("The linear solver made no step, or one that is not finite.")
        return x * size


class _Monitor:
    """Follows the residual through a solve and its corrections, and reports every tenth step."""

    def restart(self, report: Report) -> None:
        self._report, self._first = report, 0.0
        self.iterations, self.reduction, self.scale, self._last = 0, 1.0, 1.0, 0

    def __call__(self, _: PETSc.KSP, iteration: int, norm: float) -> None:
        self._first = self._first or self.scale * norm
        self.reduction = self.scale * norm / (self._first or 1.0)
        advanced, self._last = iteration > self._last, iteration
        self.iterations += advanced
        if advanced and self.iterations % 10 == 0:
            self._report(f"iteration {self.iterations}, relative residual {self.reduction:.1e}")


def _direct_options(system: System, options: Options) -> dict[str, Any]:
    if options.get("pc_type", "lu") not in ("lu", "cholesky"):
        return dict(_GMRES)
    defaults = {**_GMRES, "ksp_type": "preonly", "pc_type": "lu", **petsc.MUMPS}
    if system.unknowns.multiplier is not ZERO or system.unknowns.free_pressure is not ZERO:
        # These unknowns can give zero pivots.
        defaults |= {"mat_mumps_cntl_1": 0.01, "mat_mumps_icntl_14": 200}
    elif system.model.scheme.penalised:
        defaults["pc_type"] = "cholesky"
    return defaults
