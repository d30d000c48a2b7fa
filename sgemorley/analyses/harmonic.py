"""Forced vibration at given frequencies."""

import math
import time
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.algebra.ksp import SolverError
from sgemorley.analyses.driven import (
    LEAST_DEFORMED,
    DrivenProblem,
    checked_numbers,
    checked_rayleigh,
    warn_if_swamped,
    warn_if_too_coarse,
    wave_numbers,
)
from sgemorley.analyses.static import Problem
from sgemorley.arrays import Floats
from sgemorley.laws.material import is_finite
from sgemorley.mesh.domain import Where
from sgemorley.mesh.fields import lagrange_basis
from sgemorley.mesh.points import LocatedPoints
from sgemorley.model.conditions import Electrode, describe
from sgemorley.model.flags import require_flags
from sgemorley.model.model import Model
from sgemorley.model.regions import number_regions
from sgemorley.morley.space import quadratic_values
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, require_same, total
from sgemorley.results.electric import Dielectrics
from sgemorley.results.solution import Solution, SolveInfo, warn_if_unresolved
from sgemorley.schemes.lifted.dynamics.equations import LiftedMotion
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver import tuning
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX
from sgemorley.solver.sweep import Band, sweep
from sgemorley.writers.diagram import draw_curves


class HarmonicResponse:
    """The complex amplitudes û of the motions Re(û e^{iωt}). Use it on all ranks together.

    Attributes:
        frequencies: In cycles per unit of time, in the order in which they were given.
    """

    def __init__(
        self,
        motion: LiftedMotion,
        frequencies: Floats,
        bands: list[tuple[Band, dict[str, Any]]],
        seconds: float,
    ):
        self.frequencies = frequencies
        self._motion = motion
        self._model = motion.model
        self._bands = bands
        self._seconds = seconds
        self._places = np.unique(frequencies, return_inverse=True)[1]  # in the bands, one by one
        self._fingerprint = motion.fingerprint()

    def displacement_at(self, points: Any) -> np.ndarray:
        """The complex displacement at points of shape (n, d), as (frequencies, n, d)."""
        model = self._model
        located = LocatedPoints(model.geometry, model.domain.points(points), model.shape)
        basis = lagrange_basis(2, located.barycentric)

        def at_points(x: Floats) -> Floats:
            u = self._motion.displacement(x)
            values = quadratic_values(model.nodes, u.array_r, (model.dim,))[located.cells]
            # n: point, k: basis function, i: component.
            return located.average(np.einsum("nk,nki->ni", basis, values))

        return self._of_all(at_points)

    def voltage(self, where: Where) -> np.ndarray:
        """The complex voltage of the electrode that was given this `where`, at each frequency."""
        number = self._conductor(where)
        return self._on_conductors[:, 0, number].copy()

    def charge(self, where: Where) -> np.ndarray:
        """The complex charge on the electrode that was given this `where`, at each frequency."""
        number = self._conductor(where)
        return self._on_conductors[:, 1, number].copy()

    def admittance(self, where: Where) -> np.ndarray:
        """The current into a driven Electrode over its voltage, iωQ/V. It is iωC for a capacitor.

        In 2D it is per unit thickness.
        """
        electrodes = self._model.electrodes
        number = self._conductor(where)
        assert electrodes is not None
        conductor = electrodes.conductors[number]
        voltages = self.voltage(where)
        if not (isinstance(conductor, Electrode) and voltages.all()):
            raise ValueError(
                f"{describe(conductor)} has no admittance, since no voltage of its own drives it. "
                "Ask for that of an Electrode with a voltage. The current into this one is iω "
                "times its charge."
            )
        return 2j * np.pi * self.frequencies * self.charge(where) / voltages

    def solution(self, index: int, phase: float = 0) -> Solution:
        """The real motion at `frequencies[index]`, at the instant when ωt is `phase`, in radians.

        The stress and the reactions include the damping's, and a section includes inertia.
        """
        motion = self._motion
        comm = motion.comm
        count = len(self.frequencies)
        with errors_on_every_rank(comm):
            if not (isinstance(index, int | np.integer) and -count <= index < count):
                raise ValueError(
                    f"index must number a frequency, from 0 to {count - 1}, not {index!r}."
                )
            if not is_finite(phase):
                raise ValueError(f"phase must be a finite angle in radians, not {phase!r}.")
        require_same(comm, (index, phase), "The indices or phases")
        self._model.geometry.require_unmoved()
        if on_any_rank(comm, motion.fingerprint() != self._fingerprint):
            raise ValueError(
                "A Constant or a Function in a term has changed since this response was found, so "
                "its stress would not belong to it. Ask for the solution before the change."
            )
        omega = 2 * np.pi * self.frequencies[index]
        band, figures, row = self._band_of(index)
        weights = band.weights[row] * np.exp(1j * phase)
        x = weights.real @ band.vectors
        lagging = -weights.imag @ band.vectors
        with interrupts.watching(comm):
            results = motion.results(x, omega * lagging, -(omega**2) * x, np.sign(omega) * lagging)
            sparse.release(comm)
        info = SolveInfo(
            iterations=band.iterations, residual=band.errors[row], seconds=self._seconds, **figures
        )
        return Solution(self._model, *results, info)

    def plot(
        self,
        field: str,
        where: Any,
        path: str | PathLike[str] | None = None,
        *,
        component: int | None = None,
        title: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw a magnitude against the frequency, with matplotlib. No display is needed.

        Args:
            field: "displacement", "voltage", "charge" or "admittance".
            where: One or more points for the displacement, and otherwise the electrode.
            path: A picture file to write.
            component: Of the displacement. Default: the length of the complex vector.
            title: Plain text above the picture.
            ax: Axes to draw in, on rank 0.

        Returns:
            The matplotlib Figure on rank 0, and None on the others.
        """
        comm = self._motion.comm
        choices = ("displacement", "voltage", "charge", "admittance")
        components = range(self._model.dim) if field == "displacement" else ()
        with errors_on_every_rank(comm):
            if field not in choices:
                raise ValueError(f"Unknown field {field!r}. Choose from {', '.join(choices)}.")
            if component is not None and component not in components:
                raise ValueError(f"The {field} has no component {component!r}.")
        require_same(comm, field, "The fields")
        if field != "displacement":
            values = np.abs(getattr(self, field)(where))
        elif component is None:
            values = np.linalg.norm(self.displacement_at(where), axis=2)
        else:
            values = np.abs(self.displacement_at(where)[..., int(component)])
        order = np.argsort(self.frequencies)
        return draw_curves(
            comm, (self.frequencies[order], values[order]), f"|{field}|", path, title, ax
        )

    @cached_property
    def _on_conductors(self) -> np.ndarray:
        """The voltages and the charges, (frequencies, 2, conductors)."""
        return self._of_all(lambda x: np.array(self._motion.on_conductors(x)))

    def _conductor(self, where: Where) -> int:
        if self._model.electrodes is None:
            raise ValueError("There is no electrode: no material is a Dielectric.")
        return Dielectrics(self._model).conductor(self._model.domain, where)

    def _of_all(self, linear: Callable[[Floats], Floats]) -> np.ndarray:
        """The values of a linear function of the state at all frequencies."""
        values = [
            np.tensordot(band.weights, np.array([linear(x) for x in band.vectors]), 1)
            for band, _ in self._bands
        ]
        sparse.release(self._motion.comm)
        return np.concatenate(values)[self._places]

    def _band_of(self, index: int) -> tuple[Band, dict[str, Any], int]:
        """The band that holds a frequency, its solver's figures, and the frequency's row in it."""
        row = int(self._places[index])
        for band, figures in self._bands:
            if row < len(band.weights):
                return band, figures, row
            row -= len(band.weights)
        raise IndexError(index)


def harmonic_response(
    problem: Problem,
    frequencies: Any,
    loss_factor: float | Mapping[Any, float] = 0,
    rayleigh: tuple[float, float] = (0, 0),
    *,
    prestress: Solution | None = None,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    check_resolution: bool = True,
) -> HarmonicResponse:
    """The steady motion when all of a problem's loads vary as cos ωt. Call it on all ranks.

    The loads are its forces, the values of its supports, its voltages and charges, and its
    eigenstrain. At the frequency zero the response is the static solution.

    Args:
        problem: Every material needs its density. With `Free`, the loads need not balance.
        frequencies: In cycles per unit of time, so in Hz with SI units, and in any order.
        loss_factor: η, which multiplies the elastic stiffness by 1 + iη. A dictionary gives it by
            region, with zero elsewhere. A resonance's quality factor is 1/η.
        rayleigh: α and β in the viscous damping αM + βK.
        prestress: A static solution on this mesh, about which the body moves. The results are then
            the changes from that state, and the problem holds only the loads that vary.
        solver: As for Problem.solve. "iterative" serves the lowest few dozen modes.
        petsc_options: As for Problem.solve, but without `pc_type`.
        check_resolution: Warn if the mesh is too coarse for the highest frequency.

    Raises:
        ValueError: For bad input, and at a resonance that nothing damps.
        SolverError: If a frequency's residual does not become small.
    """
    start = time.perf_counter()
    driven = DrivenProblem(problem, prestress, "harmonic_response", solver, petsc_options)
    comm = driven.comm
    model = driven.model
    frequencies = checked_numbers(comm, frequencies, "frequencies", "a list of numbers")
    damping = checked_rayleigh(comm, rayleigh)
    loss_factors = _loss_factors(model, loss_factor)
    require_flags(comm, check_resolution=check_resolution)
    omegas = 2 * np.pi * np.unique(frequencies)
    is_coarse = warn_if_too_coarse(model, omegas[-1], "the frequency", check_resolution)
    with interrupts.watching(comm):
        loading = driven.loading(is_static_too=omegas[0] == 0)
        motion = LiftedMotion(
            driven.discretization, loading, damping, loss_factors, driven.is_prestressed
        )
        driven.require_stability()
        bands = _bands(driven, motion, omegas)
        sparse.release(comm)
    response = HarmonicResponse(
        motion, frequencies, bands, largest(comm, time.perf_counter() - start)
    )
    if len(moving := np.flatnonzero(frequencies > 0)):
        lowest = int(moving[frequencies[moving].argmin()])
        band, _, row = response._band_of(lowest)
        x = band.weights[row].real @ band.vectors
        warn_if_swamped(motion, x, LEAST_DEFORMED, f"the frequency {frequencies[lowest]:.3g}")
    if on_any_rank(comm, check_resolution) and not is_coarse:  # bending waves are shorter still
        phase = _phase_of_peak(motion, bands[-1][0])
        warn_if_unresolved([response.solution(int(frequencies.argmax()), phase)], "The response")
    return response


def _bands(
    driven: DrivenProblem, motion: LiftedMotion, omegas: Floats
) -> list[tuple[Band, dict[str, Any]]]:
    """Sweep upwards, first with the static solver, and then with factors of K - ω²M."""
    bands: list[tuple[Band, dict[str, Any]]] = []
    may_factor = driven.solver != "iterative"

    def task(left: Floats, _: LiftedSystem, linear: LinearSolver) -> Band:
        return sweep(motion, linear, left, may_stop=may_factor and linear.is_direct)

    if not may_factor or _modes_below(driven.model, omegas[0]) < tuning.FEW_MODES:
        solves = tuning.SWEEP_SOLVES + _modes_below(driven.model, omegas[-1])
        driver = Driver(motion.shifted(0), solves)
        _, band, figures = driver.run(partial(task, omegas), driven.solver, driven.options, PREFIX)
        del driver
        if len(band.weights):
            bands.append((band, figures))
        omegas = omegas[len(band.weights) :]
    while len(omegas):
        if may_factor:
            driver = Driver(motion.shifted(-tuning.DETUNING * omegas[0] ** 2))
            _, band, figures = driver.run(partial(task, omegas), "direct", driven.options, PREFIX)
            del driver
        if not may_factor or not len(band.weights):
            advice = "Look for sliver cells, or lower the damping."
            if not may_factor:
                advice = (
                    'Too many modes lie below it for the iterative solver. Use solver="direct".'
                )
            raise SolverError(
                f"The response at the frequency {omegas[0] / (2 * np.pi):.6g} did not converge. "
                f"{advice}"
            )
        bands.append((band, figures))
        omegas = omegas[len(band.weights) :]
    return bands


def _phase_of_peak(motion: LiftedMotion, band: Band) -> float:
    """The phase at which the y of a band's last state is largest."""
    weights = band.weights[-1]
    real, imaginary = np.array([weights.real, weights.imag]) @ band.vectors[:, : motion.size]
    square = total(motion.comm, [real @ real - imaginary @ imaginary, 2 * real @ imaginary])
    return float(-np.arctan2(square[1], square[0]) / 2)


def _modes_below(model: Model, omega: float) -> float:
    """Weyl's estimate of the number of modes below an angular frequency."""
    dim = model.dim
    ball = math.pi if dim == 2 else 4 * math.pi / 3
    waves = (wave_numbers(model, omega) / (2 * np.pi)) ** dim
    return float(dim * ball * total(model.comm, waves @ model.geometry.volumes[: len(waves)]))


def _loss_factors(model: Model, given: Any) -> Floats | None:
    """η in each local cell, or None if it is zero everywhere."""
    by_region = dict(given) if isinstance(given, Mapping) else {None: given}
    expected = "a number, or a dictionary from regions to numbers"
    with errors_on_every_rank(model.comm):
        if not (by_region and all(np.isscalar(value) for value in by_region.values())):
            raise ValueError(f"loss_factor must be {expected}, not {given!r}.")
    values = [
        checked_numbers(model.comm, own, "loss_factor", expected)[0] for own in by_region.values()
    ]
    distinct, numbers = np.unique(values, return_inverse=True)
    if not distinct.any():
        return None
    index = number_regions(model.domain, dict(zip(by_region, numbers, strict=True)), "loss factor")
    return np.where(index >= 0, distinct[index], 0)
