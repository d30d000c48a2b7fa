"""The waves that travel through a periodic material: u(x + a) = exp(ik·a) u(x)."""

import numbers
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from typing import Any, NamedTuple, TypeVar

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.algebra.ksp import SolverError
from sgemorley.analyses.gaps import Gap, doubtful_middles, gaps_above_bands, narrowed_gap
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.analyses.wave_paths import Path, missed_points, nearest_equivalent, wave_path
from sgemorley.arrays import Floats, Mask
from sgemorley.laws.material import Law, require_densities
from sgemorley.model.flags import require_flags
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, require_same
from sgemorley.results.solution import Solution, SolveInfo, warn_if_unresolved
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.waves.system import WaveSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.long_waves import Wave, lowest_waves
from sgemorley.solver.options import PREFIX
from sgemorley.writers.diagram import draw_bands

T = TypeVar("T")
_MOST_HALVINGS = 8
# A wave that round-off swamps is scaled from a shorter one, with the first of these phases across
# the cell at which that is resolved and has ω ∝ k, or ω ∝ k² as in bending.
_PHASES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_POWER_TOLERANCE = 1e-4


class _Samples(NamedTuple):
    """The frequencies at places along a path. Its own wave vectors lie at whole numbers."""

    places: Floats
    frequencies: Floats


class Bands:
    """The lowest frequencies at each wave vector. Every rank has the same numbers.

    Attributes:
        wave_vectors: (n, d), in radians per unit of length.
        frequencies: (n, count), rising along each row. They are in Hz with SI units.
    """

    def __init__(self, unit: UnitCell, path: Path, samples: _Samples):
        self._unit = unit
        self._path = path
        self._samples = samples
        self.wave_vectors = path.wave_vectors
        self.frequencies = samples.frequencies[samples.places % 1 == 0]
        self._last: tuple[int, list[Solution | None]] | None = None

    @property
    def gaps(self) -> list[Gap]:
        """The `.low` and `.high` frequency of each gap between two bands that is wider than 0.5%.

        The gaps hold all along a named path, and otherwise only at the wave vectors given.
        """
        return list(gaps_above_bands(self._samples.frequencies).values())

    def mode(self, i: int, j: int) -> Solution:
        """The wave of band j at wave vector i, both counted from zero. This solves there again.

        The result is the wave's real part at the instant when that is largest, with a modal mass
        of one.
        """
        with errors_on_every_rank(self._unit.comm):
            for name, index, size in zip("ij", (i, j), self.frequencies.shape, strict=True):
                if not (isinstance(index, numbers.Integral) and -size <= index < size):
                    raise IndexError(f"{name} must be from 0 to {size - 1}, not {index!r}.")
        require_same(self._unit.comm, (i, j), "The modes")
        if self._last is None or self._last[0] != i:
            _mesh = self._unit.mesh()  # must stay alive during the solve
            solver = _Solver(self._unit, self.frequencies.shape[1])
            self._last = i, solver.modes(self.wave_vectors[i])
        if (solution := self._last[1][j]) is None:
            raise SolverError(
                "This wave is so long that round-off hides its strain, so its mode cannot be "
                "given. Take one at a larger wave vector."
            )
        return solution

    def plot(
        self, path: str | PathLike[str] | None = None, *, title: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the bands and shade the gaps. The arguments and the result are Solution.plot's."""
        places, frequencies = self._samples
        joined = self._path.joined()
        labels = {int(np.searchsorted(places, i)): name for i, name in joined.labels.items()}
        curves = joined.at(places), frequencies
        return draw_bands(self._unit.comm, curves, labels, self.gaps, path, title, ax)


def bloch_bands(
    mesh: Mesh | MeshData,
    material: Law | Mapping[Any, Law],
    wave_vectors: Any,
    count: int = 6,
    lattice: Any = None,
    *,
    steps: int = 8,
    plane_stress: bool = False,
    curved: bool = True,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    check_resolution: bool = True,
) -> Bands:
    """The band structure of a periodic material. Call it on all ranks together.

    Args:
        mesh: One cell, as for homogenize. In 2D all motion lies in the plane.
        material: As for Problem. Every material needs its density.
        wave_vectors: (n, d), in radians per unit of length, or named points such as "GXMG".
            A comma breaks the path, as in "GXM,YG".
        count: The number of bands.
        lattice: As for homogenize. With fewer than d vectors, the body is a free strip or plate.
        steps: The number of steps from one named point to the next.
        plane_stress: As for Problem.
        curved: As for Problem.
        solver: As for Problem.solve.
        petsc_options: As for Problem.solve.
        check_resolution: Warn if the estimated error of the highest wave's stress exceeds 30%.

    Raises:
        SolverError: If the waves were not found.
    """
    unit = UnitCell(mesh, material, lattice, plane_stress, curved, solver, petsc_options)
    require_flags(unit.comm, check_resolution=check_resolution)
    with errors_on_every_rank(unit.comm):
        for name, value in (("count", count), ("steps", steps)):
            if not (isinstance(value, numbers.Integral) and value > 0):
                raise ValueError(f"{name} must be a positive integer, not {value!r}.")
        path = wave_path(wave_vectors, unit.lattice, steps)
    require_same(unit.comm, (count, path.wave_vectors.tolist()), "The counts or wave vectors")
    samples, off_path, highest = _Solver(unit, count).along(path)
    _warn_of_narrower_gap(samples, off_path)
    if on_any_rank(unit.comm, check_resolution):
        warn_if_unresolved(highest, "The highest wave")
    return Bands(unit, path, samples)


def _warn_of_narrower_gap(samples: _Samples, off_path: Mapping[str, Floats]) -> None:
    for point, frequencies in off_path.items():
        if (gap := narrowed_gap(samples.frequencies, frequencies)) is not None:
            warnings.warn(
                f"The gap from {gap.low:.4g} to {gap.high:.4g} holds along this path only: a band "
                f"reaches into it at {point}, which the path leaves out. The cell has less "
                "symmetry than the path assumes. For the gaps of all directions, add that point.",
                stacklevel=3,
            )
            return


class _Solver:
    """One set-up for any number of wave vectors."""

    def __init__(self, unit: UnitCell, count: int):
        self._unit = unit
        self._count = count
        self._start = time.perf_counter()
        discretization = unit.discretization()
        discretization.model.refuse_dielectrics("bloch_bands")
        require_densities(discretization.model.materials.laws, "bloch_bands")
        if 6 * count > discretization.size:
            raise ValueError(
                f"The mesh has {discretization.size} unknowns, too few for {count} bands. "
                "Refine it."
            )
        self._num_rigid = len(discretization.model.free_motions)
        self._iterations = 0  # at the last wave vector, as is the residual
        self._residual = 0.0
        self._driver = Driver(discretization.waves())
        self._driver.require_room()

    def along(self, path: Path) -> tuple[_Samples, dict[str, Floats], list[Solution]]:
        """The frequencies on a path and at points that could narrow its gaps, and the highest wave.

        The highest wave is left out if it has no strain.
        """
        known: dict[bytes, Floats] = {}
        highest: list[Fields] = []

        def frequencies(system: WaveSystem, linear: LinearSolver, wave_vector: Floats) -> Floats:
            if (key := wave_vector.tobytes()) not in known:
                waves, own = self._waves(system, linear, wave_vector)
                if own[-1] > max((row[-1] for row in known.values()), default=0):
                    highest[:] = [system.fields(waves[-1].y)]
                known[key] = np.sort(own + self._unresolved(system, linear, wave_vector, waves))
            return known[key]

        def find(system: WaveSystem, linear: LinearSolver) -> tuple[_Samples, dict[str, Floats]]:
            samples = _sampled(path, partial(frequencies, system, linear))
            if not (path.labels and gaps_above_bands(samples.frequencies)):
                return samples, {}
            missed = missed_points(path, self._unit.lattice)
            return samples, {name: frequencies(system, linear, k) for name, k in missed.items()}

        (samples, off_path), figures = self._run(find)
        return samples, off_path, self._solutions(highest, figures)

    def modes(self, wave_vector: Floats) -> list[Solution | None]:
        """All bands' waves at one wave vector, with None for each that round-off swamps."""

        def find(system: WaveSystem, linear: LinearSolver) -> tuple[list[Fields], Mask]:
            waves, _ = self._waves(system, linear, wave_vector)
            fields = [system.fields(wave.y) for wave in waves]
            return fields, self._unresolved(system, linear, wave_vector, waves) > 0

        (fields, is_swamped), figures = self._run(find)
        solutions = self._solutions(fields, figures)
        return [None if lost else own for own, lost in zip(solutions, is_swamped, strict=True)]

    def _run(self, task: Callable[[WaveSystem, LinearSolver], T]) -> tuple[T, dict[str, Any]]:
        unit = self._unit
        with interrupts.watching(unit.comm):
            _, result, figures = self._driver.run(task, unit.solver, unit.options, PREFIX)
        sparse.release(unit.comm)
        return result, figures

    def _waves(
        self, system: WaveSystem, linear: LinearSolver, wave_vector: Floats
    ) -> tuple[list[Wave], Floats]:
        """The waves and their frequencies, which are zero for rigid and for unresolved ones."""
        wave_vector = nearest_equivalent(wave_vector, self._unit.lattice)
        rigid = 0 if wave_vector.any() else self._num_rigid
        pencil = system.pencil(wave_vector)
        waves, self._iterations = lowest_waves(pencil, linear, self._count, rigid)
        top = waves[-1]
        force = pencil.stiffness(top.y)
        self._residual = (
            force - (top.value + top.shift) * pencil.mass(top.y)
        ).norm() / force.norm()
        waves[:rigid] = [wave._replace(value=0.0, is_resolved=True) for wave in waves[:rigid]]
        squares = np.zeros(len(waves))
        for band, wave in enumerate(waves):
            if band >= rigid and wave.is_resolved:
                squares[band] = system.square(wave.y)
        return waves, np.sqrt(squares) / (2 * np.pi)

    def _unresolved(
        self, system: WaveSystem, linear: LinearSolver, wave_vector: Floats, waves: list[Wave]
    ) -> Floats:
        """The frequencies of the unresolved waves, and zero for the others.

        Each is scaled from a shorter wave of its band, so this turns the system to other phases.
        """
        frequencies = np.zeros(len(waves))
        is_missing = np.array([not wave.is_resolved for wave in waves])
        wave_vector = nearest_equivalent(wave_vector, self._unit.lattice)
        own_phase = np.abs(self._unit.lattice @ wave_vector).max()
        for phase in _PHASES:
            if is_missing.any() and 0 < own_phase < phase:
                single = self._waves(system, linear, wave_vector / own_phase * phase)[1]
                double = self._waves(system, linear, wave_vector / own_phase * 2 * phase)[1]
                is_found = is_missing & (single > 0) & (double > 0)
                powers = np.log2(double[is_found] / single[is_found])
                if np.any(np.abs(powers - np.rint(powers).clip(1, 2)) > _POWER_TOLERANCE):
                    raise _swamped(own_phase)
                frequencies[is_found] = single[is_found] * (own_phase / phase) ** np.rint(powers)
                is_missing &= ~is_found
        if is_missing.any():
            raise _swamped(own_phase)
        return frequencies

    def _solutions(self, waves: list[Fields], figures: dict[str, Any]) -> list[Solution]:
        """The waves as Solutions on the unglued mesh, since they differ from cell to cell."""
        model = self._unit.discretization(is_glued=False).model
        seconds = largest(model.comm, time.perf_counter() - self._start)
        info = SolveInfo(
            iterations=self._iterations, residual=self._residual, seconds=seconds, **figures
        )
        return [Solution(model, fields, SupportForces.none(model), info) for fields in waves]


def _swamped(phase: float) -> SolverError:
    return SolverError(
        f"Round-off hides the frequency of a wave whose phase changes by {phase:.0e} across the "
        "cell. Use a larger wave vector, or homogenize for the longest waves."
    )


def _sampled(path: Path, frequencies: Callable[[Floats], Floats]) -> _Samples:
    """The frequencies at a path's wave vectors, and along a named one where a gap is in doubt."""
    places: Floats = np.arange(len(path.wave_vectors), dtype=np.float64)
    rows = np.array([frequencies(k) for k in path.wave_vectors])
    if not path.labels:
        return _Samples(places, rows)
    for _ in range(_MOST_HALVINGS):
        middles = doubtful_middles(places, rows, np.array(list(path.labels)))
        places = np.union1d(places, middles[~np.isin(np.floor(middles), path.jumps)])
        rows = np.array([frequencies(k) for k in path.at(places)])
    return _Samples(places, rows)
