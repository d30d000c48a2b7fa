"""The motion in time."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.analyses.driven import (
    LEAST_DEFORMED,
    DrivenProblem,
    checked_numbers,
    checked_rayleigh,
    warn_if_swamped,
    warn_if_too_coarse,
)
from sgemorley.analyses.static import Problem
from sgemorley.arrays import Floats
from sgemorley.laws.material import is_finite
from sgemorley.model.flags import require_flags
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, require_same
from sgemorley.results.solution import Solution, SolveInfo, contents_of
from sgemorley.schemes.lifted.dynamics.equations import LiftedMotion
from sgemorley.schemes.lifted.dynamics.starting import state_of
from sgemorley.schemes.lifted.multigrid.tuning import DEFINITE
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver import tuning
from sgemorley.solver.amplitude import Amplitude
from sgemorley.solver.bordered import BorderedSolver, MassSolver
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX
from sgemorley.solver.time_steps import Instant, Point, Stepper, instants, step_count

_STEP_ERRORS = 30  # a deformation below so many errors of a step is in doubt
_WELL_DEFORMED = 1e-3  # of the supports' travel. A slender part that they bend has no more.


def transient_response(
    problem: Problem,
    times: Any,
    amplitude: Callable[[float], float] | None = None,
    step: float | None = None,
    rayleigh: tuple[float, float] = (0, 0),
    *,
    initial: Solution | None = None,
    prestress: Solution | None = None,
    tolerance: float = 1e-5,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    check_resolution: bool = True,
) -> Iterator[tuple[float, Solution]]:
    """Yield each time with its Solution, one by one. Iterate on all ranks together.

    The body is at rest at the time zero. Its stress and reactions include the damping's, and a
    section includes inertia.

    Args:
        problem: Every material needs its density. With `Free`, the loads need not balance.
        times: Rising times, from zero on.
        amplitude: A function of the time. It multiplies the problem's forces, the values of its
            supports, its voltages and charges, and its eigenstrain. Default: a step to one.
        step: The time step, which is shortened a little if it does not fit the times. Default: it
            follows from the tolerance, and changes as the motion does.
        rayleigh: α and β in the viscous damping αM + βK.
        initial: The displacement at the time zero, as a static solution or a mode on the same mesh.
        prestress: A static solution on this mesh, about which the body moves. The results are then
            the changes from that state, and the problem holds only the loads that vary.
        tolerance: The error of one step, relative to the largest change of the displacement.
            A rigid motion of the supports, or of a free body, does not count in that change.
        solver: As for Problem.solve.
        petsc_options: As for Problem.solve, but without `pc_type`.
        check_resolution: Warn if the mesh is too coarse for the amplitude's frequencies.

    Raises:
        SolverError: If a step cannot be solved.
    """
    driven = DrivenProblem(problem, prestress, "transient_response", solver, petsc_options)
    comm = driven.comm
    times = checked_numbers(comm, times, "times", "a list of rising numbers")
    with errors_on_every_rank(comm):
        if len(falls := np.flatnonzero(np.diff(times) <= 0)):
            first, second = times[falls[0] : falls[0] + 2]
            raise ValueError(f"The times must rise, but {first:.6g} is followed by {second:.6g}.")
        if step is not None and not (is_finite(step) and step > 0):
            raise ValueError(f"step must be positive and finite, not {step!r}.")
        if not (is_finite(tolerance) and 1e-10 <= tolerance < 1):
            raise ValueError(f"tolerance must be at least 1e-10 and below 1, not {tolerance!r}.")
        if not isinstance(initial, Solution | None):
            raise ValueError(f"initial must be a Solution, not {type(initial).__name__}.")
    require_same(comm, (step, tolerance, initial is None), "The settings of the time steps")
    damping = checked_rayleigh(comm, rayleigh)
    require_flags(comm, check_resolution=check_resolution)
    factor = Amplitude(comm, amplitude, times[-1])
    subject = "the amplitude, which has frequencies up to"
    warn_if_too_coarse(driven.model, factor.bandwidth(), subject, check_resolution)
    with interrupts.watching(comm):
        motion = LiftedMotion(
            driven.discretization, driven.loading(), damping, is_prestressed=driven.is_prestressed
        )
        driven.require_stability()
        masses = MassSolver(motion, motion.node_masses)
        jump = _jump(motion, masses)
        before = np.zeros(motion.length) if initial is None else _initial_state(motion, initial)
        start = _start(motion, jump, factor(0), before)
    factor.start_from(before[-1], motion.is_carried)
    solves = tuning.STEP_SOLVES * (tuning.USUAL_STEPS if step is None else step_count(times, step))
    steps = _StepSolver(driven, motion, solves, tolerance)
    stepper = Stepper(motion, steps, factor, times, step, tolerance, jump)
    points = stepper.points(start, _settling(motion, start))
    least = LEAST_DEFORMED
    if step is None:
        least = max(least, min(_STEP_ERRORS * tolerance, _WELL_DEFORMED))
    moments = _watched(motion, instants(points, times), least)
    return _solutions(motion, masses, steps, factor, moments)


def _watched(motion: LiftedMotion, moments: Iterator[Instant], least: float) -> Iterator[Instant]:
    """The instants, with a warning at the first whose deformation is lost beside its travel."""
    has_warned = False
    for now in moments:
        if now.time > 0 and not has_warned:
            has_warned = warn_if_swamped(motion, now.x, least, f"the time {now.time:.3g}")
        yield now


class _StepSolver:
    """Solves the equations of a step, and keeps the solver until the step's length changes.

    Attributes:
        figures: For SolveInfo.
        iterations: Those of all steps since it was last set to zero.
        rtol: The tolerance of the latest solve.
    """

    def __init__(
        self, driven: DrivenProblem, motion: LiftedMotion, solves: float, tolerance: float
    ):
        self._driven = driven
        self._motion = motion
        self._solves = solves
        self._loose_rtol = min(tuning.STEP_SLACK * tolerance, tuning.LOOSEST_STEP_RTOL)
        self._factors: tuple[float, float] | None = None
        self._bordered: BorderedSolver | None = None
        self.figures: dict[str, Any] = {"unknowns": motion.count, "solver": driven.solver}
        self.figures["reused"] = False
        self.iterations = 0
        self.rtol = 0.0

    def __call__(self, mass_factor: float, damping_factor: float, forces: Floats) -> Floats:
        if (mass_factor, damping_factor) != self._factors:
            self._factors = (mass_factor, damping_factor)
            self._bordered = None
            self._driver = Driver(self._motion.shifted(*self._factors), self._solves)

        def task(_: LiftedSystem, linear: LinearSolver) -> Floats:
            with linear.solving():
                if self._bordered is None or self._bordered.linear is not linear:
                    self._bordered = BorderedSolver(
                        self._motion, linear, mass_factor, damping_factor
                    )
                # The error of a free body's travel would be a large deformation.
                is_free = bool(self._motion.free.motions)
                is_tight = linear.is_direct or self._motion.has_constraints or is_free
                self.rtol = tuning.TIGHT_STEP_RTOL if is_tight else self._loose_rtol
                x = self._bordered.solve(forces, self.rtol)
            self.iterations += linear.iterations
            return x

        driven = self._driven
        _, x, self.figures = self._driver.run(task, driven.solver, driven.options, PREFIX)
        sparse.release(driven.comm)
        return x


def _solutions(
    motion: LiftedMotion,
    masses: MassSolver,
    steps: _StepSolver,
    factor: Amplitude,
    moments: Iterator[Instant],
) -> Iterator[tuple[float, Solution]]:
    """The solutions, each with the acceleration that puts it in balance."""
    comm = motion.comm
    fingerprint = motion.fingerprint()
    while True:
        start = time.perf_counter()
        steps.iterations = 0
        motion.model.geometry.require_unmoved()
        if on_any_rank(comm, motion.fingerprint() != fingerprint):
            raise ValueError(
                "A Constant or a Function in a term has changed during transient_response. Only "
                "the amplitude may vary in time."
            )
        with interrupts.watching(comm):
            if (now := next(moments, None)) is None:
                return
            of_supports = now.curvature * motion.unit(-1)
            forces = (
                motion.stiffness(now.x) + motion.damping(now.velocity) + motion.mass(of_supports)
            )
            acceleration = of_supports - masses.solve(forces)
            results = motion.results(now.x, now.velocity, acceleration, amplitude=factor(now.time))
            sparse.release(comm)
        seconds = largest(comm, time.perf_counter() - start)
        info = SolveInfo(
            iterations=steps.iterations, residual=steps.rtol, seconds=seconds, **steps.figures
        )
        yield now.time, Solution(motion.model, *results, info)


def _jump(motion: LiftedMotion, masses: MassSolver) -> Floats:
    """The state after a sudden unit of amplitude, before any mass or charge has moved."""
    unit = motion.unit(-1)
    return motion.with_charges(motion.constrained(unit - masses.solve(motion.mass(unit))), 0.0)


def _start(motion: LiftedMotion, jump: Floats, amplitude: float, before: Floats) -> Point:
    """The point just after the time zero, at which the amplitude has jumped to its first value."""
    change = (amplitude - before[-1]) * jump
    momenta = np.zeros(motion.length)
    if motion.viscosity > 0:
        momenta -= motion.damping(change)  # the impulse of the viscous forces during the jump
    momenta[motion.voltages] = 0
    return Point(0.0, before + change, momenta)


def _settling(motion: LiftedMotion, start: Point) -> float:
    """The least time in which a part of the start dies out without swinging."""
    if on_any_rank(motion.comm, start.momenta):
        return 0.0
    return motion.discharge_time if start.x[motion.voltages].any() else np.inf


def _initial_state(motion: LiftedMotion, initial: Solution) -> Floats:
    model = motion.model
    body, fields = contents_of(initial)
    corners = body.domain.geometry.corners
    is_same = (
        corners.shape == model.geometry.corners.shape and (corners == model.geometry.corners).all()
    )
    if on_any_rank(model.comm, not is_same):
        raise ValueError("The initial solution is on another mesh. Solve for it on this problem's.")
    if fields.is_finite:
        raise ValueError(
            "initial must be a small motion, not a solution at finite strain. To move about that "
            "solution, pass it as prestress=."
        )
    if model.materials.excess_ratio > DEFINITE:
        raise ValueError(
            "initial cannot be used if lmbda / mu exceeds 1e6, since the displacement's round-off "
            "would be a large pressure. Lower lmbda."
        )
    x = motion.constrained(state_of(motion, fields.displacement))
    if not motion.resistances:
        return x
    assert model.electrodes is not None
    resistors = [model.electrodes.conductors[number] for number in motion.resistances]
    return motion.with_charges(x, np.array([initial.charge(own.where) for own in resistors]))
