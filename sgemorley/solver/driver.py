"""The choice of a solver, its reuse, and what happens when it fails."""

import warnings
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from mpi4py import MPI

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.cost import Cost, available_memory, factoring_cost
from sgemorley.algebra.ksp import Options, SolverError
from sgemorley.algebra.system import System
from sgemorley.solver import tuning
from sgemorley.solver.linear import LinearSolver, Report
from sgemorley.solver.newton import NoEquilibrium
from sgemorley.solver.options import warn_of_unused

S = TypeVar("S", bound=System, covariant=True)
T = TypeVar("T")


class TooLarge(SolverError):
    """A solve or a factorisation was refused for want of memory."""


class Explained(SolverError):
    """A failure whose message names its cause, so that advice on the solvers would mislead."""


class Systems(Protocol[S]):
    """One problem's equations, in the unknowns that suit each method."""

    comm: MPI.Comm
    size: int

    def system(self, method: str) -> S:
        """The system for "direct", "iterative" or "custom"."""

    def factoring_cost(self) -> Cost:
        """A rough estimate of what the direct solver takes."""

    def iterating_flops(self) -> float:
        """The work that a factorisation does in the time that iterating is expected to take."""

    def least_memory(self) -> float:
        """The bytes that any solver needs."""


class _Choice(NamedTuple):
    """The solver that "auto" takes for the `given` options, and the options that it passes on."""

    given: Options
    solver: str
    used: Options


class Driver(Generic[S]):
    """Runs any number of tasks, keeping the last matrix and preconditioner.

    Args:
        systems: The equations.
        solves: How many iterative solves a task is worth.
        matrices: How many matrices it sets up, each for that many solves.
    """

    def __init__(self, systems: Systems[S], solves: float = 1, matrices: float = 1):
        self._systems = systems
        self._solves = solves
        self._matrices = matrices
        self._kept: tuple[Any, S, LinearSolver] | None = None  # its settings come first
        self._chosen: _Choice | None = None

    def require_room(self) -> None:
        """Refuse a problem that no solver can fit, before the system would kill the process."""
        systems = self._systems
        needed = systems.least_memory()
        is_large = self._kept is None and needed > tuning.LITTLE_MEMORY
        if is_large and needed > (free := available_memory(systems.comm)):
            raise TooLarge(
                f"The {systems.size:,} unknowns need at least {needed / 1e9:.2g} GB of memory, and "
                f"{free / 1e9:.2g} GB is free. Use a coarser mesh, solve_adaptively, or ranks on "
                f"more machines. {_IF_MORE_IS_FREE}"
            )

    def run(
        self,
        task: Callable[[S, LinearSolver], T],
        solver: str,
        options: Options,
        prefix: str,
        report: Report = lambda _: None,
    ) -> tuple[S, T, dict[str, Any]]:
        """Run a task on a system and its solver. Returns the system, the result and figures."""
        if "pc_type" not in options or _factors_with_mumps(options):
            ksp.require_mumps()
        if "pc_type" in options:
            return self._run("custom", task, options, prefix, report)
        if solver != "auto":
            return self._run(solver, task, options, prefix, report)
        if self._chosen is None or self._chosen.given != options:
            self._chosen = _Choice(options, self._choose(), options)
        _, solver, used = self._chosen
        try:
            return self._run(solver, task, used, prefix, report)
        except SolverError as error:
            if isinstance(error, NoEquilibrium):
                raise
            if solver == "direct" and not isinstance(error, TooLarge):
                raise
            if solver == "iterative" and self._memory_ratio() > tuning.MARGIN:
                raise
            solver = "iterative" if solver == "direct" else "direct"
            warnings.warn(f"Falling back to the {solver} solver. {error}", stacklevel=3)
        # What the options say of the failed Krylov method is not meant for the other solver.
        used = {name: value for name, value in options.items() if not name.startswith("ksp_")}
        self._chosen = _Choice(options, solver, used)
        return self._run(solver, task, used, prefix, report)

    def _choose(self) -> str:
        systems = self._systems
        if systems.size <= tuning.TINY:
            return "direct"
        worth = max(self._solves * systems.iterating_flops(), tuning.CHEAP / self._matrices)
        is_faster = systems.factoring_cost().flops < worth
        return "direct" if is_faster and self._memory_ratio() < 1 else "iterative"

    def _memory_ratio(self) -> float:
        """A rough estimate of the factors' memory, over what is free."""
        systems = self._systems
        if systems.size <= tuning.TINY:
            return 0.0
        return systems.factoring_cost().memory / max(available_memory(systems.comm), 1)

    def _set_up(self, method: str, options: Options, prefix: str) -> tuple[S, LinearSolver]:
        """Make the solver. A factorisation that cannot fit is refused before it starts."""
        systems = self._systems
        in_core = str(options.get("mat_mumps_icntl_22", 0)) == "0"
        factors = method != "iterative" and _factors_with_mumps(options)
        ratio = self._memory_ratio() if factors and in_core else 0.0
        if ratio > tuning.MARGIN:
            _require_room(systems.comm, systems.factoring_cost())
        with ksp.stage("assemble"):
            system = systems.system(method)
            steps = system.method(options)
            if ratio > 1 / tuning.MARGIN:
                factored = steps.blocks.get("", steps)
                settings = {**factored.options, **options}
                cost = factoring_cost(factored.matrix, settings["pc_type"], settings)
                _require_room(systems.comm, cost)
        return system, LinearSolver(system, steps, options, prefix)

    def _run(
        self,
        method: str,
        task: Callable[[S, LinearSolver], T],
        options: Options,
        prefix: str,
        report: Report,
    ) -> tuple[S, T, dict[str, Any]]:
        key = (method, dict(options), prefix)
        reused = self._kept is not None and self._kept[0] == key
        try:
            if self._kept is None or not reused:
                self._kept = None  # frees the old factors before the new ones are made
                sparse.release(self._systems.comm)
                report(f"setting up the {method} solver")
                self._kept = key, *self._set_up(method, options, prefix)
            _, system, solver = self._kept
            report(f"solving for {system.count:,} unknowns")
            result = task(system, solver)
        except (TooLarge, NoEquilibrium, Explained):
            raise
        except SolverError as error:
            self._kept = None
            raise SolverError(f"{error} {_ADVICE[method]}") from error
        warn_of_unused(system.comm, options, solver.used_options, method)
        return system, result, {"unknowns": system.count, "solver": method, "reused": reused}


def _factors_with_mumps(options: Options) -> bool:
    package = options.get("pc_factor_mat_solver_type", "mumps")
    return package == "mumps" and options.get("pc_type", "lu") in ("lu", "cholesky")


def _require_room(comm: MPI.Comm, cost: Cost) -> None:
    if cost.memory > (free := available_memory(comm)):
        raise TooLarge(
            f"The factorisation would need about {cost.memory / 1e9:.2g} GB of memory, and "
            f'{free / 1e9:.2g} GB is free. Use solver="iterative", a coarser mesh, or ranks on '
            f"more machines. {_IF_MORE_IS_FREE}"
        )


_IF_MORE_IS_FREE = "If more is free, state it in the environment variable SGEMORLEY_FREE_GB."
_ADVICE = {
    "iterative": 'Try solver="direct", a larger ksp_max_it, or a mesh with less stretched cells.',
    "direct": 'If memory ran out, try solver="iterative" or more ranks. Otherwise the system is '
    "too ill-conditioned: look for sliver cells, or for lmbda / mu above 1e12.",
    "custom": "Check petsc_options, or leave out pc_type to use the built-in solvers.",
}
