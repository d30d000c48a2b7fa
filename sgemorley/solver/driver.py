"""The choice of a solver, its reuse, and what happens when it fails."""

import warnings
from typing import Any, Generic, Protocol, TypeVar

from mpi4py import MPI

from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.ksp import Options, SolverError
from sgemorley.algebra.system import System
from sgemorley.solver.linear import LinearSolver, Report

SOLVERS = ("auto", "direct", "iterative")
# Numbers of unknowns, by dimension. Up to the first, LU takes a second or two. Beyond the second,
# it would exhaust a workstation's memory.
_SMALL = {2: 50_000, 3: 15_000}
_FACTORABLE = {2: 2_000_000, 3: 200_000}


S = TypeVar("S", bound=System, covariant=True)


class Systems(Protocol[S]):
    """One problem's equations, in the unknowns that suit each method."""

    comm: MPI.Comm
    dim: int
    size: int

    def system(self, method: str) -> S:
        """The system for "direct", "iterative" or "custom"."""

    def iterates_slowly(self) -> bool:
        """Whether factoring is known to be faster at any size."""


class Driver(Generic[S]):
    """Solves for any number of loadings, keeping the last matrix and preconditioner."""

    def __init__(self, systems: Systems[S]):
        self._systems = systems
        self._kept: tuple[Any, S, LinearSolver] | None = None
        self._failed_options: Options | None = None

    def solve(
        self, loading: Any, solver: str, options: Options, prefix: str, report: Report
    ) -> tuple[S, PETSc.Vec, dict[str, Any]]:
        """The system that was solved, its solution, and figures about the solve."""
        options = {**ksp.options_with_prefix(prefix), **options}
        systems = self._systems
        can_factor = systems.size <= _FACTORABLE[systems.dim]
        if "pc_type" in options:
            return self._run("custom", loading, options, prefix, report)
        if solver == "auto":
            slow = self._failed_options == options or (can_factor and systems.iterates_slowly())
            if systems.size <= _SMALL[systems.dim] or slow:
                solver = "direct"
            elif can_factor:
                try:
                    return self._run("iterative", loading, options, prefix, report)
                except SolverError as error:
                    warnings.warn(f"Falling back to the direct solver. {error}", stacklevel=3)
                self._failed_options, solver = options, "direct"
            else:
                solver = "iterative"
        return self._run(solver, loading, options, prefix, report)

    def _run(
        self, method: str, loading: Any, options: Options, prefix: str, report: Report
    ) -> tuple[S, PETSc.Vec, dict[str, Any]]:
        key = (method, dict(options), prefix)
        reused = self._kept is not None and self._kept[0] == key
        try:
            if self._kept is None or not reused:
                self._kept = None  # frees the old factors before the new ones are made
                sparse.release(self._systems.comm)
                report(f"setting up the {method} solver")
                with ksp.stage("assemble"):
                    system = self._systems.system(method)
                self._kept = key, system, LinearSolver(system, options, prefix)
            _, system, solver = self._kept
            report(f"solving for {system.count:,} unknowns")
            y, iterations, residual = solver.solve(loading, report)
        except SolverError as error:
            self._kept = None
            raise SolverError(f"{error} {_ADVICE[method]}") from error
        return (
            system,
            y,
            {
                "unknowns": system.count,
                "iterations": iterations,
                "residual": residual,
                "solver": method,
                "reused": reused,
            },
        )


_ADVICE = {
    "iterative": 'Try solver="direct", a larger ksp_max_it, or a mesh with less stretched cells.',
    "direct": 'If memory ran out, try solver="iterative" or more ranks. Otherwise the system is '
    "too ill-conditioned: look for sliver cells, or for lmbda / mu above 1e12.",
    "custom": "Check petsc_options, or leave out pc_type to use the built-in solvers.",
}
