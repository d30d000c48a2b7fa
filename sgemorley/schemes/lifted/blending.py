"""The load cases between two others, through which a nonlinear solve steps."""

import copy
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.model.applied import Applied
from sgemorley.model.loads import Work
from sgemorley.model.spread import Spread
from sgemorley.schemes.lifted.terms.term import Case

_KEPT = ("held_values", "held_derivatives", "concentrated")  # of Applied
_OF_WORK = ("body_forces", "absorbed", "absorbed_couples", "forces", "double_forces")


class Loads(NamedTuple):
    """A static load case, and what results need to know of it."""

    case: Case
    applied: Applied | None


def between(start: Loads | None, end: Loads, share: float) -> Loads:
    """The loads at a share of the way from `start` to `end`. None stands for no loads."""
    if share == 1:
        return end
    old = None if start is None else start.case
    case = combined(old, 1 - share, replace(end.case, spreads=()), share)
    spreads = [_scaled(spread, share) for spread in end.case.spreads]
    if old is not None:
        spreads += [_scaled(spread, 1 - share) for spread in old.spreads]
    applied = combined(start and start.applied, 1 - share, end.applied, share)
    return Loads(replace(case, spreads=spreads), applied)


def combined(first: Any, a: float, second: Any, b: float) -> Any:
    """a × first + b × second, for all the numbers in two records of the same kind."""
    if first is None and second is None:
        return None
    if second is None:
        return combined(None, b, first, a)
    if isinstance(second, np.ndarray | PETSc.Vec | float):
        return b * second if first is None else a * first + b * second
    if isinstance(second, Work):
        names = list(_OF_WORK)
    elif is_dataclass(second):
        names = [field.name for field in fields(second) if field.name not in _KEPT]
    else:
        return second
    result = copy.copy(second)
    for name in names:
        own = combined(getattr(first, name, None), a, getattr(second, name), b)
        object.__setattr__(result, name, own)
    return result


def _scaled(spread: Spread, factor: float) -> Spread:
    couples = None if spread.couples is None else factor * spread.couples
    return Spread(spread.corners, factor * spread.forces, couples)
