"""Load steps that adapt by themselves, and keep to the branch that a slowly loaded body takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra.system import Homotopy
from sgemorley.solver import tuning
from sgemorley.solver.corrector import Corrector, Point, StepFailed


class LoadStep(NamedTuple):
    """An equilibrium, and whether the body had to jump to it from the one before."""

    point: Point
    has_snapped: bool = False


def size_of(homotopy: Homotopy, y: PETSc.Vec) -> float:
    """The 2-norm of the displacement that y stands for."""
    return float(np.sqrt(y.dot(homotopy.weights * y)))


def load_steps(
    corrector: Corrector, start: Point, end: float, size: float, strayed: float = tuning.STRAYED
) -> Iterator[LoadStep]:
    """Yield equilibria up to the load factor `end`, beginning with a step of that size.

    A step is halved if it fails, loses stability, or strays from the tangent at either of its ends.
    A step across a snap does the last: a cubic with a limit point has a tangent that is at most a
    third to two thirds of its chord. The least step may lose stability or stray, since the path
    then has a fork or a snap.

    Raises:
        StepFailed: If the least step fails.
    """
    homotopy = corrector.homotopy
    point = start
    may_grow = True
    while point.t != end:
        is_last = size >= (1 - 1e-9) * (end - point.t)
        size = min(size, end - point.t)
        t = end if is_last else point.t + size
        is_least = size <= max(tuning.LEAST_STEP * point.t, tuning.LEAST_FIRST_STEP * end)
        corrector.report(f"load step to {t:.6g}")
        try:
            predicted = size * corrector.slope(point, size)
            new = corrector.corrected(point.y + predicted, t, point.frozen)
            moved = new.y - point.y
            slopes = [predicted, size * new.slope] if homotopy.is_straight else [predicted]
            misfit = max(size_of(homotopy, moved - own) for own in slopes)
            is_far = misfit > strayed * size_of(homotopy, moved) and new.steps > tuning.SURE_STEPS
            if is_far and not is_least:
                raise StepFailed("it strays from the path's tangent")
            if point.is_stable and not new.is_stable and not is_least:
                raise StepFailed("it ends in an unstable state")
        except StepFailed as failure:
            if is_least:
                raise
            corrector.report(f"  the step is halved, since {failure}")
            size /= 2
            may_grow = False
            continue
        yield LoadStep(
            new, is_far and size_of(homotopy, moved) > tuning.BENT * size_of(homotopy, new.y)
        )
        point = new
        if new.steps >= tuning.HARD_STEPS:
            size *= 0.7
        elif may_grow:
            size *= 2 if new.steps <= tuning.EASY_STEPS else 1.3
        may_grow = True
