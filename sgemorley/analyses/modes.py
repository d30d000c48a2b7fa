"""Free vibration."""

import numbers
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.analyses.equilibrium import require_definite
from sgemorley.analyses.trials import OverLimit, Spectrum, trial_on
from sgemorley.arrays import Floats
from sgemorley.laws.material import Law, require_densities
from sgemorley.mesh.domain import Domain
from sgemorley.model.conditions import Condition, Conditions
from sgemorley.model.energy.variables import Variables
from sgemorley.model.flags import require_flags
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, require_same
from sgemorley.results.solution import Solution, SolveInfo, Step, warn_if_unresolved
from sgemorley.schemes.choice import Statement, discretize_lifted
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.eigen import Pair, lowest_pairs
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX, checked_options

# An adaptive solve finds so many further modes, since a coarse mesh may have them out of order.
_SPARE = 3


class Modes(Sequence[Solution]):
    """Mode shapes, each a Solution with a modal mass ∫ ρ (|u|² + g² |∇u|²) of one.

    Attributes:
        frequencies: In cycles per unit of time, so in Hz with SI units, and in rising order.
        history: After `solve_adaptively`, the unknowns and the estimate on each mesh.
    """

    def __init__(self, frequencies: Floats, shapes: list[Solution]):
        self.frequencies = frequencies
        self.history: list[Step] = []
        self._shapes = shapes

    def __getitem__(self, index: Any) -> Any:
        return self._shapes[index]

    def __len__(self) -> int:
        return len(self._shapes)


def natural_modes(
    mesh: Mesh | MeshData,
    material: Law | Mapping[Any, Law],
    bcs: Iterable[Condition] = (),
    count: int = 6,
    *,
    plane_stress: bool = False,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    curved: bool = True,
    check_resolution: bool = True,
    energy: Callable[[Variables], ufl.Form] | None = None,
) -> Modes:
    """The lowest modes of free vibration. Call it on all ranks together.

    Args:
        mesh: As for Problem.
        material: As for Problem. Every material needs its density.
        plane_stress: As for Problem.
        curved: As for Problem.
        energy: As for Problem. It must be quadratic, and its linear part plays no part.
        check_resolution: Warn if the estimated error of a mode's stress exceeds 30%.
        bcs: The supports. Their values and any loads play no part. Rigid motions that they allow
            come first, with the frequency zero.
        count: The number of modes, the rigid ones included.
        solver: As for Problem.solve.
        petsc_options: As for Problem.solve.

    Raises:
        SolverError: If the modes were not found.
    """
    start = time.perf_counter()
    domain = Domain(mesh)
    comm = domain.comm
    with errors_on_every_rank(comm):
        if not (isinstance(count, numbers.Integral) and count > 0):
            raise ValueError(f"count must be a positive integer, not {count!r}.")
    require_same(comm, count, "The counts")
    require_flags(comm, plane_stress=plane_stress, curved=curved, check_resolution=check_resolution)
    trial = trial_on(getattr(mesh, "mesh", mesh))
    if trial is not None and solver == "auto":
        solver = trial.solver
    options = checked_options(comm, solver, petsc_options, PREFIX)
    statement = Statement(
        domain,
        material,
        Conditions(comm, bcs),
        bool(plane_stress),
        may_move=True,
        curved=bool(curved),
        energy=energy,
    )
    discretization = discretize_lifted(statement)
    if not all(own.is_quadratic for own in discretization.model.energies):
        raise ValueError(
            "natural_modes needs a quadratic energy. Write the term's second derivative at the "
            "state that you mean as a term of its own."
        )
    require_densities(discretization.model.materials.laws, "natural_modes")
    if 6 * count > discretization.size:
        raise ValueError(
            f"The mesh has {discretization.size} unknowns, too few for {count} modes. Refine it."
        )
    if trial is not None and discretization.size > trial.most_unknowns:
        raise OverLimit
    spare = 0 if trial is None else min(_SPARE, discretization.size // 6 - count)
    driver = Driver(discretization, solves=count + spare)
    driver.require_room()
    vibration = discretization.vibration()
    rigid = min(vibration.num_rigid, count)
    wanted = count - rigid

    def find(system: LiftedSystem, linear: LinearSolver) -> tuple[list[Pair], int]:
        require_definite(linear)
        return lowest_pairs(vibration.pencil(system), linear, wanted + spare) if wanted else ([], 0)

    with interrupts.watching(comm):
        system, (pairs, iterations), figures = driver.run(find, solver, options, PREFIX)
    figures |= {"iterations": iterations, "seconds": largest(comm, time.perf_counter() - start)}
    modes = [vibration.rigid_mode(system, number) for number in range(rigid)]
    modes += [vibration.mode(system, *pair) for pair in pairs]
    model = discretization.model
    shapes = [
        Solution(model, mode.fields, mode.forces, SolveInfo(residual=mode.residual, **figures))
        for mode in modes
    ]
    sparse.release(comm)
    squares = np.array([0.0] * rigid + [square for square, _ in pairs])
    frequencies = np.sqrt(squares) / (2 * np.pi)
    result = Modes(frequencies[:count], shapes[:count])
    if trial is not None:
        spectrum = Spectrum(model, discretization.size, frequencies[rigid:], shapes[rigid:], wanted)
        trial.found.append((result, spectrum))
    elif on_any_rank(comm, check_resolution):
        warn_if_unresolved(shapes[rigid:], "A mode")
    return result
