"""The waves that travel through a periodic material: u(x + a) = exp(ik·a) u(x)."""

import numbers
import time
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, NamedTuple, TypeVar

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.analyses.gaps import Gap, doubtful_middles, gaps_above_bands
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.analyses.wave_paths import Path, wave_path
from sgemorley.arrays import Floats
from sgemorley.laws.material import Law, require_densities
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, require_same
from sgemorley.results.solution import Solution, SolveInfo, warn_if_unresolved
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.waves.system import WaveSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.eigen import lowest_pairs
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX
from sgemorley.writers.diagram import draw_bands

T = TypeVar("T")
_MOST_HALVINGS = 8


class _Samples(NamedTuple):
    """The frequencies at places along a path. The path's own wave vectors have whole numbers."""

    places: Floats
    frequencies: Floats


class Bands:
    """The lowest frequencies at each wave vector. Every rank has the same numbers.

    Attributes:
        wave_vectors: (n, d), in radians per unit of length.
        frequencies: (n, count), rising along each row. They are in Hz with SI units.
    """

    def __init__(self, unit: UnitCell, path: Path, samples: _Samples):
        self._unit, self._path, self._samples = unit, path, samples
        self.wave_vectors = path.wave_vectors
        self.frequencies = samples.frequencies[samples.places % 1 == 0]
        self._last: tuple[int, list[Solution]] | None = None

    @property
    def gaps(self) -> list[Gap]:
        """The `.low` and `.high` frequency of each gap between two bands that is wider than 0.5%.

        They hold all along a named path, and otherwise only at the wave vectors given.
        """
        return list(gaps_above_bands(self._samples.frequencies).values())

    def mode(self, i: int, j: int) -> Solution:
        """The wave of band j at wave vector i, both counted from zero. This solves there again.

        It is the real part at the instant when that is largest, with a modal mass of one.
        """
        with errors_on_every_rank(self._unit.comm):
            for name, index, size in zip("ij", (i, j), self.frequencies.shape, strict=True):
                if not (isinstance(index, numbers.Integral) and -size <= index < size):
                    raise IndexError(f"{name} must be from 0 to {size - 1}, not {index!r}.")
        require_same(self._unit.comm, (i, j), "The modes")
        if self._last is None or self._last[0] != i:
            _mesh, count = self._unit.mesh(), self.frequencies.shape[1]
            self._last = i, _Solver(self._unit, count).modes(self.wave_vectors[i])
        return self._last[1][j]

    def plot(
        self, path: str | PathLike[str] | None = None, *, title: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the bands and shade the gaps. The arguments and the result are Solution.plot's."""
        places, frequencies = self._samples
        labels = {int(np.searchsorted(places, i)): name for i, name in self._path.labels.items()}
        curves = self._path.at(places), frequencies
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
    with errors_on_every_rank(unit.comm):
        for name, value in (("count", count), ("steps", steps)):
            if not (isinstance(value, numbers.Integral) and value > 0):
                raise ValueError(f"{name} must be a positive integer, not {value!r}.")
        path = wave_path(wave_vectors, unit.lattice, steps)
    require_same(unit.comm, (count, path.wave_vectors.tolist()), "The counts or wave vectors")
    samples, highest = _Solver(unit, count).along(path)
    if on_any_rank(unit.comm, check_resolution):
        warn_if_unresolved(highest, "The highest wave")
    return Bands(unit, path, samples)


class _Solver:
    """One set-up for any number of wave vectors."""

    def __init__(self, unit: UnitCell, count: int):
        self._unit, self._count, self._start = unit, count, time.perf_counter()
        discretization = unit.discretization()
        discretization.model.refuse_dielectrics("bloch_bands")
        require_densities(discretization.model.materials.laws, "bloch_bands")
        if 6 * count > discretization.size:
            raise ValueError(
                f"The mesh has {discretization.size} unknowns, too few for {count} bands. "
                "Refine it."
            )
        self._num_rigid = len(discretization.model.free_motions)
        self._iterations, self._residual = 0, 0.0  # at the last wave vector
        self._driver = Driver(discretization.waves())
        self._driver.require_room()

    def along(self, path: Path) -> tuple[_Samples, list[Solution]]:
        """The frequencies, and the highest wave unless it is a rigid motion."""
        known: dict[bytes, Floats] = {}
        highest: list[Fields] = []

        def frequencies(system: WaveSystem, linear: LinearSolver, wave_vector: Floats) -> Floats:
            if (key := wave_vector.tobytes()) not in known:
                squares, vectors = self._waves(system, linear, wave_vector)
                own = np.sqrt(squares) / (2 * np.pi)
                if own[-1] > max((row[-1] for row in known.values()), default=0):
                    highest[:] = [system.fields(vectors[-1])]
                known[key] = own
            return known[key]

        def find(system: WaveSystem, linear: LinearSolver) -> _Samples:
            places: Floats = np.arange(len(path.wave_vectors), dtype=np.float64)
            more = places
            for _ in range(1 + _MOST_HALVINGS * bool(path.labels)):
                places = np.union1d(places, more)
                rows = np.array([frequencies(system, linear, k) for k in path.at(places)])
                more = doubtful_middles(places, rows, np.array(list(path.labels)))
            return _Samples(places, rows)

        samples, figures = self._run(find)
        return samples, self._solutions(highest, figures)

    def modes(self, wave_vector: Floats) -> list[Solution]:
        """All bands' waves at one wave vector."""

        def find(system: WaveSystem, linear: LinearSolver) -> list[Fields]:
            return [system.fields(y) for y in self._waves(system, linear, wave_vector)[1]]

        return self._solutions(*self._run(find))

    def _run(self, task: Callable[[WaveSystem, LinearSolver], T]) -> tuple[T, dict[str, Any]]:
        unit = self._unit
        with interrupts.watching(unit.comm):
            _, result, figures = self._driver.run(task, unit.solver, unit.options, PREFIX)
        sparse.release(unit.comm)
        return result, figures

    def _waves(
        self, system: WaveSystem, linear: LinearSolver, wave_vector: Floats
    ) -> tuple[Floats, list[PETSc.Vec]]:
        pencil = system.pencil(wave_vector)
        pairs, self._iterations = lowest_pairs(pencil, linear, self._count)
        value, top = pairs[-1]
        force = pencil.stiffness(top)
        self._residual = (force - value * pencil.mass(top)).norm() / force.norm()
        turns = self._unit.lattice @ wave_vector / (2 * np.pi)
        rigid = self._num_rigid * np.allclose(turns, np.rint(turns), rtol=0, atol=1e-12)
        squares = [0.0 if j < rigid else system.square(y) for j, (_, y) in enumerate(pairs)]
        return np.sort(squares), [y for _, y in pairs]

    def _solutions(self, waves: list[Fields], figures: dict[str, Any]) -> list[Solution]:
        """They live on the unglued mesh, because a wave does not repeat from cell to cell."""
        model = self._unit.discretization(is_glued=False).model
        seconds = largest(model.comm, time.perf_counter() - self._start)
        info = SolveInfo(
            iterations=self._iterations, residual=self._residual, seconds=seconds, **figures
        )
        return [Solution(model, fields, SupportForces.none(model), info) for fields in waves]
