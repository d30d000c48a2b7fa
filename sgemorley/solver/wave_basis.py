"""The lowest waves along a path, each from a basis of the waves at the wave vectors around it.

A wave's residual r is checked at every wave vector. With the multigrid cycle T, the energy rᴴ T r
is a fixed share of the eigenvalue's error. That share is measured while the waves converge.
"""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.optimize

from sgemorley import interrupts
from sgemorley.algebra.ksp import SolverError
from sgemorley.algebra.phases import Complex, as_real
from sgemorley.algebra.system import Pencil
from sgemorley.arrays import Floats, Mask
from sgemorley.parallel import count_before
from sgemorley.solver import tuning
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.long_waves import Wave
from sgemorley.solver.subspace import Subspace

Carry = Callable[[Complex, Floats, Floats], Complex]  # see Envelopes.carried


class _Known(NamedTuple):
    angles: Floats
    waves: Complex


class WaveBasis:
    """Finds waves by iteration, and remembers them for the wave vectors nearby.

    Args:
        carried: Takes waves from some phase angles to others.
        shift: See Wave.
        tolerance: The relative error of ω² to reach.
    """

    def __init__(self, solver: LinearSolver, carried: Carry, shift: float, tolerance: float):
        self._solver = solver
        self._comm: MPI.Comm = solver.system.comm
        self._carried = carried
        self._shift = shift
        self._tolerance = tolerance
        self._known: list[_Known] = []  # the last to be used come last
        self._slack = tuning.LEAST_SLACK  # the most by which rᴴ T r has fallen short of an error

    def lowest(
        self, pencil: Pencil, angles: Floats, count: int, num_rigid: int
    ) -> tuple[list[Wave], int]:
        """The lowest waves in rising order, and the number of steps. See `lowest_waves`."""
        size = min(count + max(tuning.SPARE_WAVES, count // 3), self._solver.system.count // 2)
        cycle = self._solver.inverses["displacement_"]
        tolerance = self._tolerance
        if not self._known:  # slow errors show only late, and the slack has to know of them
            tolerance = min(tolerance, tuning.FIRST_WAVE_TOLERANCE)
        with self._solver.solving():
            start = self._start(angles, size, pencil.size // 2)
            try:
                space = Subspace(self._comm, pencil, cycle, start, size)
                is_resolved, steps = self._converge(space, angles, count, num_rigid, tolerance)
            except np.linalg.LinAlgError as error:
                raise SolverError(f"The basis of the waves has degenerated: {error}") from error
        self._known.append(_Known(angles, space.vectors.astype(np.complex64)))
        del self._known[: -tuning.KEPT_WAVE_VECTORS]
        rows = zip(space.values[:count], space.vectors, is_resolved, strict=False)
        return [
            Wave(float(value), as_real(self._comm, y), self._shift, bool(ok))
            for value, y, ok in rows
        ], steps

    def _start(self, angles: Floats, size: int, length: int) -> Complex:
        """The waves of the wave vectors on all sides of this one, or else noise.

        Waves from one side alone could lack a band that comes down from above.
        """
        known = np.reshape([own.angles for own in self._known], (-1, len(angles)))
        changes = (angles - known + np.pi) % (2 * np.pi) - np.pi
        chosen = _surrounding(changes)
        if not chosen:
            random = np.random.default_rng(count_before(self._comm, length))
            return random.normal(size=(size, 2 * length)).view(np.complex128)
        near = [self._known[number] for number in chosen]
        self._known = [own for k, own in enumerate(self._known) if k not in chosen] + near
        pairs = zip(near, changes[chosen], strict=True)
        return np.vstack([self._carried(own.waves, own.angles, change) for own, change in pairs])

    def _converge(
        self, space: Subspace, angles: Floats, count: int, num_rigid: int, tolerance: float
    ) -> tuple[Mask, int]:
        """Improve the space. Returns which waves stand clear of round-off, and the steps taken."""
        size = len(space.values)
        may_be_long = (np.arange(size) >= num_rigid) & (np.abs(angles).max() < tuning.LONG_PHASE)
        is_active = np.ones(size, dtype=bool)
        is_stalled = np.zeros(size, dtype=bool)
        energies = np.zeros(size)
        history: list[tuple[Floats, Floats]] = []
        for step in range(tuning.MOST_ITERATIONS):
            interrupts.raise_if_held(self._comm)
            corrections, energies[is_active] = space.corrections(is_active)
            if not np.isfinite(energies).all():
                raise SolverError("The cycle for the waves has made a step that is not finite.")
            values = space.values
            is_long = may_be_long & (values < tuning.LONG_IN_BASIS * values[-1])
            history.append((values.copy(), np.where(is_active, energies, np.inf)))
            self._measure_slack(history, slice(num_rigid, count), is_long)
            if step >= tuning.STALLING_STEPS:
                earlier = history[-1 - tuning.STALLING_STEPS][1]
                is_stalled |= is_active & is_long & (energies > tuning.STALLED * earlier)
            allowed = np.where(is_long, tuning.RESOLVED_WAVE, tolerance / self._slack) * values
            allowed[:num_rigid] = tolerance / self._slack * values[min(num_rigid, size - 1)]
            # A spare wave counts only as far as its error could bring it down among the wanted.
            room = (values[count:] - values[count - 1]) / (tuning.SPARE_MARGIN * self._slack)
            allowed[count:] += np.minimum(room, tuning.SPARE_ENERGY * values[count:])
            is_open = (energies > allowed) & ~is_stalled
            if not is_open.any():
                return energies <= allowed, step
            space.improve(corrections[is_open[is_active]], is_open)
            is_active = is_open
        raise SolverError(f"The waves have not converged in {tuning.MOST_ITERATIONS} steps.")

    def _measure_slack(
        self, history: list[tuple[Floats, Floats]], bands: slice, is_long: Mask
    ) -> None:
        """Compare what each step's rᴴ T r has promised with what the eigenvalue has lost since."""
        values, energies = np.transpose(history, (1, 0, 2))
        is_near = (values < (1 + tuning.NEAR_WAVE) * values[-1]) & ~is_long
        ratios = (
            is_near
            * (values - values[-1])
            / np.maximum(energies, tuning.NO_ENERGY * values[-1, -1])
        )
        self._slack = max(self._slack, ratios[:, bands].max(initial=0))


def _surrounding(changes: Floats) -> list[int]:
    """The numbers of a few small changes that have zero in their convex hull, or else none."""
    order = np.argsort(np.linalg.norm(changes, axis=1), kind="stable")
    near = order[np.abs(changes[order]).max(axis=1, initial=0) < tuning.WAVE_REACH]
    for count in range(1, len(near) + 1):
        columns = np.vstack([changes[near[:count]].T, np.ones(count)])
        weights, distance = scipy.optimize.nnls(columns, np.eye(len(columns))[-1])
        if distance < tuning.WAVE_ASIDE:
            return sorted(
                {*near[:count][weights > 0].tolist(), *order[: tuning.WAVE_SOURCES].tolist()}
            )
    return []
