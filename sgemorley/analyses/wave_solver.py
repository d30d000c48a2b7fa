"""The solves behind a band diagram: one set-up for any number of wave vectors."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from sgemorley.analyses.gaps import doubtful_middles, gaps_above_bands
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.analyses.wave_paths import Path, missed_points, nearest_equivalent
from sgemorley.arrays import Floats, Mask
from sgemorley.laws.material import require_densities
from sgemorley.parallel import format_point, largest
from sgemorley.results.solution import Solution, SolveInfo
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.waves.system import IteratedWaves, WaveSystem
from sgemorley.solver import tuning
from sgemorley.solver.driver import Driver, Explained
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.long_waves import Wave, lowest_waves
from sgemorley.solver.stopping import Report
from sgemorley.solver.wave_basis import WaveBasis

_MOST_HALVINGS = 8
# A wave that round-off swamps is scaled from a shorter one, with the first of these phases across
# the cell at which that is resolved and has ω ∝ k, or ω ∝ k² as in bending.
_PHASES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_POWER_TOLERANCE = 1e-4
_SHORTED = (
    "The phase changes so little along a strip, rod or layer of dielectric that round-off hides "
    "the electric field along it."
)
_AGAINST_SHORTS = (
    "Give k a larger part along that dielectric or none at all, or make the phases around it "
    "Dielectrics too."
)


class Samples(NamedTuple):
    """The frequencies at places along a path. The path's own wave vectors lie at whole numbers."""

    places: Floats
    frequencies: Floats


class WaveSolver:
    """The lowest `count` waves of a unit cell."""

    def __init__(self, unit: UnitCell, count: int):
        self._unit = unit
        self._count = count
        self._start = time.perf_counter()
        self._discretization = discretization = unit.discretization()
        require_densities(discretization.model.materials.laws, "bloch_bands")
        if 6 * count > discretization.size:
            raise ValueError(
                f"The mesh has {discretization.size} unknowns, too few for {count} bands. "
                "Refine it."
            )

    def along(
        self, path: Path, report: Report
    ) -> tuple[Samples, dict[str, Floats], list[Solution]]:
        """The frequencies on a path and at points that could narrow its gaps, and the highest wave.

        The highest wave is left out if it has no strain.
        """

        def find(system: WaveSystem, linear: LinearSolver) -> tuple[Any, ...]:
            search = self._search(system, linear, tuning.BAND_TOLERANCE)
            order = _by_halving(sorted({0, *path.labels, len(path.wave_vectors) - 1}))
            for done, number in enumerate(order, 1):
                search.frequencies(path.wave_vectors[number])
                report(f"wave vector {done} of {len(path.wave_vectors)}")
            samples = _sampled(path, search.frequencies, report)
            off_path = {}
            if path.labels and gaps_above_bands(samples.frequencies):
                for name, point in missed_points(path, self._unit.lattice).items():
                    report(f"checking the gaps at {name}")
                    off_path[name] = search.frequencies(point)
            search.warn_of_shorts()
            return samples, off_path, search.highest_fields(), search.figures

        driver = Driver(self._discretization.waves(len(path.wave_vectors)))
        (samples, off_path, highest, own), figures = self._unit.run(driver, find, report)
        return samples, off_path, self._solutions(highest, figures | own)

    def modes(self, wave_vector: Floats) -> list[Solution | None]:
        """All bands' waves at one wave vector, with None for each that round-off swamps."""

        def find(system: WaveSystem, linear: LinearSolver) -> tuple[list[Fields], Mask, Any]:
            search = self._search(system, linear, tuning.MODE_TOLERANCE)
            waves, _ = search.waves(wave_vector)
            fields = [system.fields(wave.y) for wave in waves]
            return fields, search.unresolved(wave_vector, waves) > 0, search.figures

        driver = Driver(self._discretization.waves(1))
        (fields, is_swamped, own), figures = self._unit.run(driver, find)
        solutions = self._solutions(fields, figures | own)
        return [None if lost else own for own, lost in zip(solutions, is_swamped, strict=True)]

    def _search(self, system: WaveSystem, linear: LinearSolver, tolerance: float) -> "_Search":
        num_rigid = len(self._discretization.model.free_motions)
        return _Search(system, linear, self._unit.lattice, self._count, num_rigid, tolerance)

    def _solutions(self, waves: list[Fields], figures: dict[str, Any]) -> list[Solution]:
        """The waves as Solutions on the unglued mesh, since they differ from cell to cell."""
        model = self._unit.discretization(is_glued=False).model
        info = SolveInfo(seconds=largest(model.comm, time.perf_counter() - self._start), **figures)
        return [Solution(model, fields, SupportForces.none(model), info) for fields in waves]


class _Search:
    """The waves of one system and solver.

    Args:
        num_rigid: The number of rigid motions at k = 0, and so of the bands that start from zero.
        tolerance: The relative error of ω² at which an iteration stops.

    Attributes:
        figures: The iterations and the residual at the last wave vector.
    """

    def __init__(
        self,
        system: WaveSystem,
        linear: LinearSolver,
        lattice: Floats,
        count: int,
        num_rigid: int,
        tolerance: float,
    ):
        self._system = system
        self._linear = linear
        self._lattice = lattice
        self._count = count
        self._num_rigid = num_rigid
        self._basis = None
        if isinstance(system, IteratedWaves):
            self._basis = WaveBasis(linear, system.envelopes.carried, system.shift, tolerance)
        self._known: dict[bytes, Floats] = {}
        self._highest: tuple[float, Floats, PETSc.Vec] | None = None
        self._shorted: list[Floats] = []
        self.figures: dict[str, Any] = {}

    def frequencies(self, wave_vector: Floats) -> Floats:
        """The frequencies at a wave vector, in rising order. Each one is solved for only once."""
        if (key := wave_vector.tobytes()) not in self._known:
            waves, own = self.waves(wave_vector)
            if own.any() and self._system.is_shorted(self._solvable(wave_vector)):
                self._shorted.append(wave_vector)
            if own[-1] > (0 if self._highest is None else self._highest[0]):
                self._highest = (own[-1], self._solvable(wave_vector), waves[-1].y)
            self._known[key] = np.sort(own + self.unresolved(wave_vector, waves))
        return self._known[key]

    def warn_of_shorts(self) -> None:
        """Warn if some frequencies so far lack the field along an endless dielectric."""
        if self._shorted:
            warnings.warn(
                f"The frequencies at k = {format_point(self._shorted[0])} may be too low "
                f"({len(self._shorted)} such wave vectors in all). {_SHORTED} They then lie "
                f"between those of the open and the shorted circuit. {_AGAINST_SHORTS}",
                stacklevel=2,
            )

    def highest_fields(self) -> list[Fields]:
        """The fields of the highest wave so far, or nothing if all waves were rigid motions."""
        if self._highest is None:
            return []
        _, wave_vector, y = self._highest
        self._system.turn_to(wave_vector)
        return [self._system.fields(y)]

    def waves(self, wave_vector: Floats) -> tuple[list[Wave], Floats]:
        """The waves and their frequencies, which are zero for rigid and for unresolved ones."""
        system = self._system
        solvable = self._solvable(wave_vector)
        rigid = 0 if solvable.any() else self._num_rigid
        system.turn_to(solvable)
        pencil = system.pencil()
        if self._basis is None:
            waves, iterations = lowest_waves(pencil, self._linear, self._count, rigid)
        else:
            angles = self._lattice @ solvable
            waves, iterations = self._basis.lowest(pencil, angles, self._count, rigid)
        top = waves[-1]
        force = pencil.stiffness(top.y)
        residual = force - (top.value + top.shift) * pencil.mass(top.y)
        self.figures = {"iterations": iterations, "residual": residual.norm() / force.norm()}
        squares = np.zeros(len(waves))
        is_moved = 0 < self._phase(wave_vector) < system.least_phase
        for band, wave in enumerate(waves):
            if band < rigid:
                waves[band] = wave._replace(value=0.0, is_resolved=True)
            elif band < self._num_rigid and is_moved:
                waves[band] = wave._replace(is_resolved=False)
            elif wave.is_resolved:
                squares[band] = system.square(wave.y) if self._basis is None else wave.value
        return waves, np.sqrt(squares) / (2 * np.pi)

    def unresolved(self, wave_vector: Floats, waves: list[Wave]) -> Floats:
        """The frequencies of the unresolved waves, and zero for the others.

        Each is scaled from a shorter wave of its band, so this turns the system to other phases.
        """
        frequencies = np.zeros(len(waves))
        is_missing = np.array([not wave.is_resolved for wave in waves])
        wave_vector = nearest_equivalent(wave_vector, self._lattice)
        own_phase = self._phase(wave_vector)
        is_shorted = False
        for phase in _PHASES:
            if is_missing.any() and 0 < own_phase < phase and phase > self._system.least_phase:
                if is_shorted := self._system.is_shorted(wave_vector / own_phase * phase):
                    continue
                single = self.waves(wave_vector / own_phase * phase)[1]
                double = self.waves(wave_vector / own_phase * 2 * phase)[1]
                is_found = is_missing & (single > 0) & (double > 0)
                powers = np.log2(double[is_found] / single[is_found])
                if np.any(np.abs(powers - np.rint(powers).clip(1, 2)) > _POWER_TOLERANCE):
                    raise _swamped(own_phase)
                frequencies[is_found] = single[is_found] * (own_phase / phase) ** np.rint(powers)
                is_missing &= ~is_found
        if is_missing.any() and is_shorted:
            raise Explained(
                f"The waves at k = {format_point(wave_vector)} cannot be found. {_SHORTED} "
                + _AGAINST_SHORTS
            )
        if is_missing.any():
            raise _swamped(own_phase)
        return frequencies

    def _phase(self, wave_vector: Floats) -> float:
        """The largest phase across the cell, of the shortest equivalent wave vector."""
        return float(np.abs(self._lattice @ nearest_equivalent(wave_vector, self._lattice)).max())

    def _solvable(self, wave_vector: Floats) -> Floats:
        """The shortest equivalent wave vector, lengthened if the system could not resolve it."""
        phase = self._phase(wave_vector)
        factor = max(self._system.least_phase / phase, 1) if phase > 0 else 1
        return factor * nearest_equivalent(wave_vector, self._lattice)


def _swamped(phase: float) -> Explained:
    return Explained(
        f"Round-off hides the frequency of a wave whose phase changes by {phase:.0e} across the "
        "cell. Use a larger wave vector, or homogenize for the longest waves."
    )


def _by_halving(corners: list[int]) -> Iterator[int]:
    """All numbers up to the last corner. Each but the corners comes after two that enclose it."""

    def between(low: int, high: int) -> Iterator[int]:
        if high - low > 1:
            middle = (low + high) // 2
            yield middle
            yield from between(low, middle)
            yield from between(middle, high)

    yield from corners
    for low, high in itertools.pairwise(corners):
        yield from between(low, high)


def _sampled(path: Path, frequencies: Callable[[Floats], Floats], report: Report) -> Samples:
    """The frequencies at a path's wave vectors, and along a named one where a gap is in doubt."""
    places: Floats = np.arange(len(path.wave_vectors), dtype=np.float64)
    rows = np.array([frequencies(k) for k in path.wave_vectors])
    if not path.labels:
        return Samples(places, rows)
    for _ in range(_MOST_HALVINGS):
        middles = doubtful_middles(places, rows, np.array(list(path.labels)))
        middles = middles[~np.isin(np.floor(middles), path.jumps)]
        if len(middles):
            report(f"checking the gaps at {len(middles)} further wave vectors")
        places = np.union1d(places, middles)
        rows = np.array([frequencies(k) for k in path.at(places)])
    return Samples(places, rows)
