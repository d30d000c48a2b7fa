"""Checks of the user's PETSc options. PETSc itself ignores a name that it does not know."""

import math
import warnings
from collections.abc import Collection, Mapping
from typing import Any

from mpi4py import MPI

from sgemorley.algebra import ksp
from sgemorley.algebra.ksp import Options
from sgemorley.parallel import errors_on_every_rank, require_same

PREFIX = "sgemorley_"
SOLVERS = ("auto", "direct", "iterative")
# A name that is one slip of the finger away from a common option is refused at once.
_COMMON = (
    *("ksp_type", "ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it", "ksp_gmres_restart"),
    *("ksp_monitor", "ksp_monitor_true_residual", "ksp_converged_reason", "ksp_view"),
    *("pc_type", "pc_factor_mat_solver_type"),
    *("eps_type", "eps_tol", "eps_max_it", "eps_monitor", "eps_view"),
)


def checked_options(comm: MPI.Comm, solver: str, options: Any, prefix: str) -> dict[str, Any]:
    """The options in PETSc's database and then the user's, under PETSc's names for them."""
    with errors_on_every_rank(comm):
        if solver not in SOLVERS:
            raise ValueError(f"Unknown solver {solver!r}. Choose from {', '.join(SOLVERS)}.")
        if not isinstance(options, Mapping | None):
            raise ValueError("petsc_options must be a dictionary, such as {'ksp_rtol': 1e-10}.")
        named = {str(name).lstrip("-").lower(): value for name, value in (options or {}).items()}
        merged = {**ksp.options_with_prefix(prefix), **named}
        for name, value in merged.items():
            _check_spelling(name)
            _check_value(name, value)
    require_same(comm, (solver, named, prefix), "The solver's settings")
    return merged


def warn_of_unused(comm: MPI.Comm, options: Options, used: Collection[str], method: str) -> None:
    """Name the options that no rank has read."""
    unused = set.intersection(*comm.allgather(set(options) - set(used)))
    if unused:
        warnings.warn(
            f"The {method} solver did not use the PETSc options {', '.join(sorted(unused))}. They "
            "are misspelt, or belong to another solver.",
            stacklevel=5,
        )


def _check_spelling(name: str) -> None:
    if name not in _COMMON:
        for common in _COMMON:
            if _shortened(name) & _shortened(common):
                raise ValueError(f"PETSc has no option {name!r}. Did you mean {common!r}?")


def _shortened(name: str) -> set[str]:
    """The name with at most one letter left out. Names one slip apart share such a form."""
    return {name[:k] + name[k + 1 :] for k in range(len(name) + 1)}


def _check_value(name: str, value: Any) -> None:
    if not name.endswith(("_rtol", "_atol", "eps_tol")):
        return
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < (math.inf if name.endswith("_atol") else 1):
        limit = "finite" if name.endswith("_atol") else "below 1"
        raise ValueError(f"The option {name} must be at least 0 and {limit}, not {value!r}.")
