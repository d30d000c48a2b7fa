"""Following a path of equilibria past its limit points, by arc length.

Each step is predicted along the path's tangent, and corrected in the plane across that. Lengths are
measured as in a plot of the path so far, whose two axes both have the length one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.solver import tuning
from sgemorley.solver.corrector import Corrector, Plane, Point, StepFailed
from sgemorley.solver.stepping import load_steps, size_of


class PathPoint(NamedTuple):
    """An equilibrium on the path.

    Attributes:
        is_limit: Whether the load factor has a maximum or a minimum here.
    """

    point: Point
    is_limit: bool = False


class ArcLength:
    """The path from an equilibrium at t = 0.

    Args:
        end: The load factor at which the path ends.
        largest_rise: The most by which one step changes the load factor.
    """

    def __init__(self, corrector: Corrector, start: Point, end: float, largest_rise: float):
        self._corrector = corrector
        self._homotopy = corrector.homotopy
        self._start = start
        self._end = end
        self._largest_rise = largest_rise
        self._reach = self._homotopy.least_size  # the largest displacement and load factor so far
        self._height = 0.0

    def points(self) -> Iterator[PathPoint]:
        """Yield the equilibria after the first.

        Raises:
            StepFailed: If the least step fails.
        """
        steps = load_steps(self._corrector, self._start, self._end, self._largest_rise, tuning.BENT)
        point = next(steps).point
        yield PathPoint(point)
        sign = 1.0  # of dt/ds
        size = tuning.LONGEST_ARC
        may_grow = True
        while point.t != self._end:
            self._reach = max(self._reach, size_of(self._homotopy, point.y - self._start.y))
            self._height = max(self._height, abs(point.t))
            size = min(size, tuning.LONGEST_ARC, self._largest_rise / self._rate(point))
            is_least = size <= tuning.LEAST_ARC
            try:
                found, new_sign = self._step(point, sign, size, is_least)
            except StepFailed as failure:
                if is_least:
                    raise
                self._corrector.report(f"  the step is halved, since {failure}")
                size /= 2
                may_grow = False
                continue
            if self._turns_back(point, found[-1].point):
                raise StepFailed("it turns back on itself")
            yield from found
            point = found[-1].point
            sign = new_sign
            size *= 1.5 if may_grow and point.steps <= tuning.EASY_STEPS else 1
            may_grow = True

    def _step(
        self, point: Point, sign: float, size: float, is_least: bool
    ) -> tuple[list[PathPoint], float]:
        """The next point, after any limit point on the way, and the sign of dt/ds there."""
        rise = sign * size * self._rate(point)
        if point.t + rise >= self._end * (1 - 1e-9):
            rise = self._end - point.t
            new = self._corrected(point, rise, self._end)
        else:
            new = self._corrected(point, rise)
        if new.t > self._end:
            raise StepFailed("it passes the end")
        correction = self._length(new.y - point.y - rise * point.slope, new.t - point.t - rise)
        new_sign = self._sign(point, new)
        chord = (new.y - point.y, new.t - point.t)
        back = new_sign * self._length(*chord) * self._rate(new)
        misfit = max(correction, self._length(chord[0] - back * new.slope, chord[1] - back))
        if misfit > (1.0 if is_least else tuning.BENT) * size:
            raise StepFailed("it strays from the path's tangent")
        if new_sign != sign:
            return [PathPoint(self._limit(point, new, sign, rise), True), PathPoint(new)], new_sign
        if point.is_stable and not new.is_stable and not is_least:  # a fork, or a sharp turn
            raise StepFailed("it ends in an unstable state")
        return [PathPoint(new)], sign

    def _corrected(self, point: Point, rise: float, fixed: float | None = None) -> Point:
        """The equilibrium near the tangent's point at t + rise. Its t is free unless `fixed`."""
        t = point.t + rise if fixed is None else fixed
        self._corrector.report(f"step along the path towards {t:.6g}")
        plane = None
        if fixed is None:
            of_y = self._homotopy.weights * point.slope / self._reach**2
            plane = Plane(of_y, self._height**-2)
        return self._corrector.corrected(point.y + rise * point.slope, t, point.frozen, plane)

    def _limit(self, before: Point, after: Point, sign: float, rise: float) -> Point:
        """The point between two at which dt/ds vanishes, by the Illinois variant of secants."""
        shares = [0.0, 1.0]
        rates = [self._rate(before), -self._rate(after)]
        found = after
        side = None
        for _ in range(tuning.MOST_SECANTS):
            share = (shares[0] * rates[1] - shares[1] * rates[0]) / (rates[1] - rates[0])
            found = self._corrected(before, share * rise)
            rate = self._rate(found) * self._sign(before, found) * sign
            if abs(rate) < tuning.AT_LIMIT * self._height:
                break
            if side == (side := int(rate < 0)):
                rates[1 - side] /= 2
            shares[side] = share
            rates[side] = rate
        return found

    def _turns_back(self, before: Point, after: Point) -> bool:
        """Whether the path goes on as its own mirror image, as it does for a negative voltage."""
        is_opposed = after.slope.dot(self._homotopy.weights * before.slope) < 0
        return before.t * after.t < 0 and is_opposed

    def _rate(self, point: Point) -> float:
        """|dt/ds|."""
        return 1 / self._length(point.slope, 1.0)

    def _sign(self, before: Point, point: Point) -> float:
        """The sign of dt/ds at a point, on the way from the one before."""
        along = point.slope.dot(self._homotopy.weights * (point.y - before.y))
        along = along / self._reach**2 + (point.t - before.t) / self._height**2
        return 1.0 if along > 0 else -1.0

    def _length(self, y: PETSc.Vec, t: float) -> float:
        return float(np.hypot(size_of(self._homotopy, y) / self._reach, t / self._height))
