"""Time steps by the trapezoidal rule, which is Newmark's scheme of average acceleration.

It is of second order and stable for any step, and without damping it keeps the energy. With the
momenta p = M ẋ in place of the velocities, it needs no derivative of the amplitude:

    M (x₁ - x₀) = h (p₀ + p₁)/2,    p₁ - p₀ + C (x₁ - x₀) + h K (x₀ + x₁)/2 = 0.

Each length of step needs a matrix of its own, so a step is only ever halved or doubled.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sgemorley.algebra.ksp import SolverError
from sgemorley.algebra.motion import MotionEquations
from sgemorley.arrays import Floats
from sgemorley.solver import tuning
from sgemorley.solver.amplitude import Amplitude

# Solves (K + cC + mM) x = f, given m, c and f. The amplitude of x is zero.
ShiftedSolve = Callable[[float, float, Floats], Floats]
_TICKS = 2**tuning.FINEST_LEVEL  # in the longest step. Counting them keeps the times exact.


class Point(NamedTuple):
    """The state and the momenta at the end of a step."""

    time: float
    x: Floats
    momenta: Floats


class Instant(NamedTuple):
    """The motion at a time that was asked for.

    Attributes:
        curvature: The second derivative of the amplitude.
    """

    time: float
    x: Floats
    velocity: Floats
    curvature: float


def advanced(
    equations: MotionEquations, solve: ShiftedSolve, start: Point, step: float, guess: Floats
) -> Point:
    """The point one step on. `guess` is about the change of the state, and has the amplitude's."""
    change = _change(equations, solve, 2 * start.x, 2 * start.momenta, 2 / step, guess)
    momenta = 2 / step * equations.mass(change) - start.momenta
    return Point(start.time + step, start.x + change, momenta)


def smoothed(
    equations: MotionEquations, solve: ShiftedSolve, start: Point, step: float, guess: Floats
) -> Point:
    """The point after two half steps of backward Euler, which have the matrix of `advanced`.

    A sudden start can excite parts that die out far within a step, and which the trapezoidal rule
    would keep ringing. A few such steps remove them and keep the order, as Rannacher showed.
    """
    point = start
    for _ in range(2):
        change = _change(equations, solve, point.x, point.momenta, 2 / step, guess / 2)
        point = Point(point.time + step / 2, point.x + change, 2 / step * equations.mass(change))
    return point


def _change(
    equations: MotionEquations,
    solve: ShiftedSolve,
    x: Floats,
    momenta: Floats,
    rate: float,
    guess: Floats,
) -> Floats:
    """The Δ with K (x + Δ) + r C Δ + r² M Δ = r p, for the rate r."""
    forces = rate * momenta - equations.stiffness(x + guess) - rate**2 * equations.mass(guess)
    if equations.has_damping:
        forces -= rate * equations.damping(guess)
    return guess + solve(rate**2, rate, forces)


class Stepper:
    """Makes the points from the time zero to the last of some times.

    Args:
        step: The longest step that is allowed. None lets the tolerance choose.
        tolerance: The error of one step, relative to the largest change of the motion.
        jump: The state that follows a sudden unit of amplitude. Without it the motion is smooth.

    Attributes:
        longest: The longest step. It divides the last time, and each interval if those are equal.
    """

    def __init__(
        self,
        equations: MotionEquations,
        solve: ShiftedSolve,
        amplitude: Amplitude,
        times: Floats,
        step: float | None,
        tolerance: float,
        jump: Floats,
    ):
        self._equations = equations
        self._solve = solve
        self._amplitude = amplitude
        self._times = times
        self._is_adaptive = step is None
        self._tolerance = tolerance
        self._jump = jump
        self._count = step_count(times, step)
        self.longest = times[-1] / self._count

    def points(self, start: Point, settling: float) -> Iterator[Point]:
        """The start, and then the end of each step that is accepted.

        Args:
            settling: The least time in which a part of the start dies out without swinging.
        """
        self._settling = settling
        self._starts_unmoved = not self._equations.sizes(start.x - start.x[-1] * self._jump).any()
        yield start
        if self._times[-1] == 0:
            return
        self._start = start.x
        self._largest = self._equations.scales(start.x)
        self._changes = np.zeros(len(self._largest))
        recent = [start]
        ticks = 0
        # The error shows only from the third step on, so the first ones are accepted together.
        stride = _TICKS // 4 if self._is_adaptive else _TICKS
        patience = tuning.DOUBLING_PATIENCE
        easy_steps = 0
        has_doubled = False
        while ticks < self._count * _TICKS:
            trial = self._trial(recent, ticks, stride)
            error = self._error(recent, trial) if self._is_adaptive else 0.0
            if error > 1:
                stride = _shortened(stride, error, recent[-1].time)
                patience *= 2 if has_doubled else 1
                easy_steps = 0
                has_doubled = False
                continue
            yield from trial
            recent = [*recent, *trial][-3:]
            ticks += stride * len(trial)
            easy_steps = easy_steps + 1 if error < tuning.DOUBLING_ERROR else 0
            fits = stride < _TICKS and ticks % (2 * stride) == 0
            if easy_steps >= patience and fits and self._is_smooth(ticks, 2 * stride):
                stride *= 2
                easy_steps = 0
                has_doubled = True

    def _trial(self, recent: list[Point], ticks: int, stride: int) -> list[Point]:
        """The next step, or the first three. It is empty if the amplitude is too rough for them."""
        count = 3 if self._is_adaptive and len(recent) == 1 else 1
        starts = range(ticks, ticks + count * stride, stride)
        if self._is_adaptive and not all(self._is_smooth(own, stride) for own in starts):
            return []
        step = self.longest * stride / _TICKS
        points = list(recent)
        for own in starts:
            last = points[-1]
            time = self._time(own + stride)
            guess = np.zeros(len(last.x))
            if len(points) > 1:
                guess = (last.x - points[-2].x) * (step / (last.time - points[-2].time))
            guess[-1] = self._amplitude(time) - last.x[-1]
            is_sudden = own < tuning.SMOOTHED_STEPS * stride and step > self._settling
            rule = smoothed if is_sudden else advanced
            points.append(rule(self._equations, self._solve, last, step, guess)._replace(time=time))
        return points[len(recent) :]

    def _error(self, recent: list[Point], trial: list[Point]) -> float:
        """The error h³ |x'''|/12 of the latest step, over the tolerance."""
        if not trial:
            return 2.0
        points = [*recent, *trial][-4:]
        # A step that is rejected still tells how large the motion is about to become.
        scales = self._scales_with(trial)
        times = np.array([point.time for point in points])
        weights = _derivative_weights((times - times[-1]) / (times[-1] - times[-2]), 3) / 12
        error = weights @ np.array([point.x for point in points])
        sizes = self._equations.sizes(error - error[-1] * self._jump)
        shares = sizes / np.maximum(scales, np.finfo(float).tiny ** 0.5)
        if self._starts_unmoved:  # the faint onset of a pulse need not be accurate in itself
            shares *= self._amplitude.share_so_far(times[-1])
        return float(shares.max() / self._tolerance)

    def _scales_with(self, trial: list[Point]) -> Floats:
        """What errors are small beside, once the motion has reached some more points.

        That is how far it has gone from its start, so that a static offset hides no ripple.
        """
        scales = self._equations.scales
        self._largest = np.maximum(self._largest, scales(trial[-1].x))
        self._changes = np.maximum(self._changes, scales(trial[-1].x - self._start))
        return np.clip(self._changes, tuning.LEAST_CHANGE * self._largest, self._largest)

    def _time(self, ticks: int) -> float:
        return float(self._times[-1] * (ticks / (self._count * _TICKS)))

    def _is_smooth(self, ticks: int, stride: int) -> bool:
        """Whether a step resolves the amplitude."""
        start = self._time(ticks)
        end = self._time(ticks + stride)
        return self._amplitude.is_straight(start, end)


def step_count(times: Floats, step: float | None) -> int:
    """The number of longest steps up to the last time."""
    if times[-1] == 0:
        return 1
    interval = np.diff(times, prepend=0).max()
    count = math.ceil(times[-1] / interval * (1 - 1e-9))
    if step is None:
        return count
    return count * math.ceil(times[-1] / count / step * (1 - 1e-9))


def instants(points: Iterator[Point], times: Floats) -> Iterator[Instant]:
    """The motion at rising times. The state is linear within a step, as its equations are."""
    window = [next(points)]
    for time in times:
        # Central differences do not see a stiff mode that changes its sign in each step.
        while len(window) < 3 or time > (window[1].time + window[2].time) / 2:
            if time == 0 or (point := next(points, None)) is None:
                break
            window = [*window[-2:], point]
        if time == 0:
            yield Instant(0.0, window[0].x, np.zeros(len(window[0].x)), 0.0)
            continue
        known = np.array([point.time for point in window])
        states = np.array([point.x for point in window])
        step = known[-1] - known[-2]
        places = (known - time) / step
        shares = np.array([np.interp(0, places, row) for row in np.eye(len(window))])
        velocity = _derivative_weights(places, 1) @ states / step
        curvature = _derivative_weights(places, 2) @ states[:, -1] / step**2
        yield Instant(float(time), shares @ states, velocity, float(curvature))


def _derivative_weights(places: Floats, order: int) -> Floats:
    """The weights of values at some places that give a derivative of their polynomial at zero."""
    if order >= len(places):
        return np.zeros(len(places))
    return math.factorial(order) * np.linalg.inv(np.vander(places, increasing=True))[order]


def _shortened(stride: int, error: float, time: float) -> int:
    """The stride at which an error is expected to meet the tolerance."""
    if stride == 1:
        raise SolverError(
            f"No time step meets the tolerance at the time {time:.6g}. Raise the tolerance, smooth "
            "the amplitude there, or give a step."
        )
    return max(stride >> math.ceil(math.log(error, 8)), 1)
