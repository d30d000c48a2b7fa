"""The solution of a system under one loading, by one linear solve or by Newton's method."""

import weakref
from typing import Any

from sgemorley.algebra.system import NonlinearSystem
from sgemorley.schemes.interface import SchemeSystem
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.newton import Equilibrium, equilibrium
from sgemorley.solver.stability import is_definite
from sgemorley.solver.stopping import Report

_checked: "weakref.WeakSet[LinearSolver]" = weakref.WeakSet()


def solved(system: SchemeSystem, linear: LinearSolver, loading: Any, report: Report) -> Equilibrium:
    """The equilibrium under a loading."""
    if isinstance(system, NonlinearSystem) and not system.is_linear:
        return equilibrium(system, linear, loading, report)
    require_definite(linear)
    return Equilibrium(*linear.solve(loading, report))


def require_definite(linear: LinearSolver) -> None:
    """Raise ValueError if a term makes a quadratic energy indefinite. Each solver is asked once."""
    if linear not in _checked and not is_definite(linear):
        raise ValueError(
            "The energy is indefinite: with its terms, some displacement has a negative energy, so "
            "the body has no stable equilibrium. Look for a stiffness with the wrong sign, or for "
            "a compressive stress beyond the buckling load."
        )
    _checked.add(linear)
