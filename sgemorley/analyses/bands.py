"""The waves that travel through a periodic material: u(x + a) = exp(ik·a) u(x)."""

import numbers
import sys
import time
import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley.algebra.ksp import SolverError
from sgemorley.analyses.gaps import Gap, gaps_above_bands, narrowed_gap
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.analyses.wave_paths import Path, wave_path
from sgemorley.analyses.wave_solver import Samples, WaveSolver
from sgemorley.arrays import Floats
from sgemorley.laws.material import Law
from sgemorley.model import conditions
from sgemorley.model.conditions import Condition
from sgemorley.model.flags import require_flags
from sgemorley.parallel import errors_on_every_rank, on_any_rank, require_same
from sgemorley.results.solution import Solution, warn_if_unresolved
from sgemorley.writers.diagram import draw_bands

_ON_WAVES = (
    conditions.Clamped,
    conditions.Displacement,
    conditions.NormalDerivative,
    conditions.Symmetry,
    conditions.Electrode,
    conditions.FloatingElectrode,
)


class Bands:
    """The lowest frequencies at each wave vector. Every rank has the same numbers.

    Attributes:
        wave_vectors: (n, d), in radians per unit of length.
        frequencies: (n, count), rising along each row. They are in Hz with SI units.
    """

    def __init__(self, unit: UnitCell, path: Path, samples: Samples):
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
            solver = WaveSolver(self._unit, self.frequencies.shape[1])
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
    bcs: Iterable[Condition] = (),
    steps: int = 8,
    plane_stress: bool = False,
    curved: bool = True,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    check_resolution: bool = True,
    progress: bool = False,
) -> Bands:
    """The band structure of a periodic material. Call it on all ranks together.

    Args:
        mesh: One cell, as for homogenize. In 2D all motion lies in the plane.
        material: As for Problem. Every material needs its density.
        wave_vectors: (n, d), in radians per unit of length, or named points such as "GXMG".
            A comma breaks the path, as in "GXM,YG".
        count: The number of bands.
        lattice: As for homogenize. With fewer than d vectors, the body is a strip or a plate.
        bcs: Supports and electrodes on the rest of the boundary. Their values and any loads play
            no part, so an Electrode is shorted. A bare face of a Dielectric is open.
        steps: The number of steps from one named point to the next.
        plane_stress: As for Problem.
        curved: As for Problem.
        solver: As for Problem.solve.
        petsc_options: As for Problem.solve.
        check_resolution: Warn if the estimated error of the highest wave's stress exceeds 30%.
        progress: Print each wave vector's turn to standard error, on rank 0.

    Raises:
        SolverError: If the waves were not found.
    """
    start = time.perf_counter()
    unit = UnitCell(mesh, material, lattice, plane_stress, curved, solver, petsc_options)
    unit.bcs = _acting_conditions(unit.comm, bcs)
    require_flags(unit.comm, check_resolution=check_resolution, progress=progress)

    def report(message: str) -> None:
        if progress and unit.comm.rank == 0:
            elapsed = time.perf_counter() - start
            print(f"[{elapsed:6.1f} s] {message}", file=sys.stderr, flush=True)

    with errors_on_every_rank(unit.comm):
        for name, value in (("count", count), ("steps", steps)):
            if not (isinstance(value, numbers.Integral) and value > 0):
                raise ValueError(f"{name} must be a positive integer, not {value!r}.")
        path = wave_path(wave_vectors, unit.lattice, steps)
    require_same(unit.comm, (count, path.wave_vectors.tolist()), "The counts or wave vectors")
    samples, off_path, highest = WaveSolver(unit, count).along(path, report)
    _warn_of_narrower_gap(samples, off_path)
    if on_any_rank(unit.comm, check_resolution):
        warn_if_unresolved(highest, "The highest wave")
    return Bands(unit, path, samples)


def _acting_conditions(comm: MPI.Comm, bcs: Any) -> list[Condition]:
    """The supports and the electrodes among some conditions."""
    listed = conditions.checked_conditions(
        comm, bcs, Condition, "bcs", "conditions such as Clamped"
    )
    for condition in listed:
        if isinstance(condition, conditions.Periodic):
            raise ValueError("bloch_bands takes no Periodic. Give it the vectors as `lattice`.")
        if not isinstance(condition, (*_ON_WAVES, conditions.Load, conditions.Free)):
            names = ", ".join(kind.__name__ for kind in _ON_WAVES)
            raise ValueError(
                f"bloch_bands cannot count {conditions.describe(condition)}. It takes {names}. "
                "For another condition, use natural_modes on a row of cells with Periodic."
            )
    return [condition for condition in listed if isinstance(condition, _ON_WAVES)]


def _warn_of_narrower_gap(samples: Samples, off_path: Mapping[str, Floats]) -> None:
    for point, frequencies in off_path.items():
        if (gap := narrowed_gap(samples.frequencies, frequencies)) is not None:
            warnings.warn(
                f"The gap from {gap.low:.4g} to {gap.high:.4g} holds along this path only: a band "
                f"reaches into it at {point}, which the path leaves out. The cell has less "
                "symmetry than the path assumes. For the gaps of all directions, add that point.",
                stacklevel=3,
            )
            return
