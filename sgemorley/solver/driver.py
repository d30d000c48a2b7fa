"""The choice of a solver, its reuse, and what happens when it fails."""

import warnings
from functools import cached_property
from typing import Any

from sgemorley import sparse
from sgemorley.model.model import Model
from sgemorley.parallel import on_any_rank
from sgemorley.solver import petsc
from sgemorley.solver.linear import LinearSolver, Report
from sgemorley.solver.petsc import Options, SolverError
from sgemorley.system.loading import Loading
from sgemorley.system.system import State
from sgemorley.system.terms import Terms

SOLVERS = ("auto", "direct", "iterative")
# Numbers of unknowns, by dimension. Up to the first, LU takes a second or two. Beyond the second,
# it would exhaust a workstation's memory.
_SMALL = {2: 50_000, 3: 15_000}
_FACTORABLE = {2: 2_000_000, 3: 200_000}


class Driver:
    """Solves one model for any number of loadings, keeping the last matrix and preconditioner."""

    def __init__(self, model: Model):
        self._model = model
        self._kept: tuple[Any, LinearSolver] | None = None
        self._failed_options: Options | None = None

    @cached_property
    def terms(self) -> Terms:
        """The factors of the bilinear form."""
        with petsc.stage("assemble"):
            return Terms(self._model)

    def solve(
        self, loading: Loading, solver: str, options: Options, prefix: str, report: Report
    ) -> tuple[State, dict[str, Any]]:
        """The solved state, and figures about the solve."""
        options = {**petsc.options_with_prefix(prefix), **options}
        model = self._model
        size = model.dim * model.nodes.index_map.size_global
        can_factor = size <= _FACTORABLE[model.dim]
        if "pc_type" in options:
            return self._run("custom", loading, options, prefix, report)
        if solver == "auto":
            slow = self._failed_options == options or (can_factor and _iterates_slowly(model))
            if size <= _SMALL[model.dim] or slow:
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
        self, method: str, loading: Loading, options: Options, prefix: str, report: Report
    ) -> tuple[State, dict[str, Any]]:
        key = (method, dict(options), prefix)
        reused = self._kept is not None and self._kept[0] == key
        try:
            if self._kept is None or not reused:
                self._kept = None  # frees the old factors before the new ones are made
                sparse.release(self._model.comm)
                report(f"setting up the {method} solver")
                assembled = method != "iterative"
                self._kept = key, LinearSolver(self._model, self.terms, assembled, options, prefix)
            solver = self._kept[1]
            report(f"solving for {solver.system.unknowns.count:,} unknowns")
            y, iterations, residual = solver.solve(loading, report)
        except SolverError as error:
            self._kept = None
            raise SolverError(f"{error} {_ADVICE[method]}") from error
        return solver.system.state(y, loading), {
            "unknowns": solver.system.unknowns.count,
            "iterations": iterations,
            "residual": residual,
            "solver": method,
            "reused": reused,
        }


def _iterates_slowly(model: Model) -> bool:
    """Whether GMRES needs hundreds of iterations, which in 2D cost more than LU.

    The preconditioner leaves out J, which is large where it is not projected and ι < h.
    """
    if model.dim == 3 or model.scheme.shear_degree == 0:
        return False
    materials = model.materials
    return on_any_rank(model.comm, materials.rubbery & (materials.iota < model.geometry.diameters))


_ADVICE = {
    "iterative": 'Try solver="direct", a larger ksp_max_it, or a mesh with less stretched cells.',
    "direct": 'If memory ran out, try solver="iterative" or more ranks. Otherwise the system is '
    "too ill-conditioned: look for sliver cells, or for lmbda / mu above 1e12.",
    "custom": "Check petsc_options, or leave out pc_type to use the built-in solvers.",
}
