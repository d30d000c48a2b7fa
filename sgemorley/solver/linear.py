"""A KSP for one system, whose every answer is checked against the factored operator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.model.model import Model
from sgemorley.solver import petsc
from sgemorley.solver.petsc import Options, SolverError
from sgemorley.solver.preconditioner import BlockPreconditioner, preconditioner_options
from sgemorley.system.operators import ZERO
from sgemorley.system.system import System
from sgemorley.system.terms import Terms
from sgemorley.system.unknowns import Unknowns

Report = Callable[[str], None]

# With the preconditioner on the left, the norm that GMRES tests is close to that of the error.
_GMRES = {"ksp_type": "gmres", "ksp_rtol": 1e-9, "ksp_gmres_restart": 200, "ksp_max_it": 1000}
_ACCURACY = 1e-8  # the largest relative error estimate that is accepted
_ATTEMPTS = 5  # the first solve and its refinements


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
            self.system = system = System(model, terms, Unknowns(model, swap=assembled))
            size = system.unknowns.index_map.size_local
            if assembled:
                matrix, defaults = system.operator.assemble(), _direct_options(system, options)
            else:
                matrix = petsc.shell_matrix(system.operator, size, model.comm)
                defaults = {**_GMRES, **preconditioner_options(model)}
        self._options = {**defaults, **options}
        with petsc.options_set(prefix, self._options), petsc.stage("setup"):
            self._ksp = petsc.new_solver(matrix, prefix)
            if not assembled:
                petsc.use_function(self._ksp.pc, BlockPreconditioner(system, prefix))
            self._ksp.setUp()
        self._monitor = _Monitor()
        self._ksp.setMonitor(self._monitor)
        sparse.release(model.comm)

    def solve(self, b: PETSc.Vec, report: Report) -> tuple[PETSc.Vec, int, float]:
        """Solve, and return y, the number of iterations and its estimated relative error.

        Raises:
            SolverError: If the KSP diverges, or refinement cannot make the error estimate small.
        """
        y = b.duplicate()
        y.zeroEntries()
        if b.norm() == 0:
            return y, 0, 0.0
        self._monitor.report = report
        with petsc.options_set(self._prefix, self._options), petsc.stage("solve"):
            return self._refine(b, y)

    def _refine(self, b: PETSc.Vec, y: PETSc.Vec) -> tuple[PETSc.Vec, int, float]:
        ksp, system = self._ksp, self.system
        iterates = ksp.getType() != "preonly"
        tolerance = ksp.rtol
        accuracy = max(_ACCURACY, 10 * tolerance) if iterates else _ACCURACY
        weights = sparse.vector(b.comm, system.unknowns.significance)
        # Unit size keeps PETSc's absolute tolerance from depending on the user's units.
        size = b.norm()
        b = b / size
        residual, step, iterations, error = b, b.duplicate(), 0, np.inf
        try:
            for _ in range(_ATTEMPTS):
                step.zeroEntries()
                ksp.solve(residual, step)
                petsc.require_converged(ksp, "The linear solver")
                iterations += ksp.getIterationNumber()
                y += step
                residual = b - system.operator(y)
                # The preconditioned residual estimates the error; for LU it is the next correction.
                ksp.pc.apply(residual, step)
                error = (weights * step).norm() / max((weights * y).norm(), np.finfo(float).tiny)
                if error <= accuracy:
                    return y * size, iterations, error
                ksp.rtol = min(max(tolerance, 0.1 * accuracy / error), 0.1)
        finally:
            ksp.rtol = tolerance
        raise SolverError(
            f"The linear solver did not converge: its relative error is still about {error:.1e} "
            "after refinement."
        )


class _Monitor:
    """Reports every tenth iteration."""

    report: Report
    _first: float

    def __call__(self, _: PETSc.KSP, iteration: int, norm: float) -> None:
        if iteration == 0:
            self._first = norm
        elif iteration % 10 == 0:
            self.report(f"iteration {iteration}, relative residual {norm / self._first:.1e}")


def _direct_options(system: System, options: Options) -> dict[str, Any]:
    if options.get("pc_type", "lu") not in ("lu", "cholesky"):
        return dict(_GMRES)
    defaults = {
        **_GMRES,
        "ksp_type": "preonly",
        "pc_type": "lu",
        **petsc.MUMPS,
    }
    if system.unknowns.multiplier is not ZERO:
        # Multipliers put zeros on the diagonal.
        defaults |= {"mat_mumps_cntl_1": 1e-6, "mat_mumps_icntl_14": 200}
    elif system.model.scheme.penalised:
        defaults["pc_type"] = "cholesky"
    return defaults
