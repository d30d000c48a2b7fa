"""Free vibration."""

import numbers
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.analyses.equilibrium import require_definite
from sgemorley.analyses.near_modes import modes_near
from sgemorley.analyses.prestress import for_small_motions, require_stable
from sgemorley.analyses.static import Problem, statement_of
from sgemorley.analyses.trials import OverLimit, Spectrum, trial_on
from sgemorley.arrays import Floats
from sgemorley.laws.material import Law, require_densities
from sgemorley.mesh.domain import Domain
from sgemorley.model.conditions import Condition, Conditions
from sgemorley.model.energy.variables import Variables
from sgemorley.model.flags import require_flags
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, require_same
from sgemorley.results.solution import Solution, SolveInfo, Step, warn_if_unresolved
from sgemorley.schemes.choice import Statement
from sgemorley.schemes.lifted.prestress import warn_unless_conservative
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
        effective_masses: (∫ ρu)² of each mode along each axis, (modes, d). Over all modes they add
            up to the mass, so they tell which modes a shaken base drives.
        history: After `solve_adaptively`, the unknowns and the estimate on each mesh.
    """

    def __init__(self, frequencies: Floats, shapes: list[Solution], effective_masses: Floats):
        self.frequencies = frequencies
        self.effective_masses = effective_masses
        self.history: list[Step] = []
        self._shapes = shapes

    def __getitem__(self, index: Any) -> Any:
        return self._shapes[index]

    def __len__(self) -> int:
        return len(self._shapes)


def natural_modes(
    mesh: Mesh | MeshData | Problem,
    material: Law | Mapping[Any, Law] | None = None,
    bcs: Iterable[Condition] = (),
    count: int = 6,
    *,
    plane_stress: bool = False,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    curved: bool = True,
    check_resolution: bool = True,
    energy: Callable[[Variables], ufl.Form] | None = None,
    prestress: Solution | None = None,
    near: float | None = None,
) -> Modes:
    """The lowest modes of free vibration. Call it on all ranks together.

    Args:
        mesh: As for Problem. Or a Problem, which then gives all of the next five arguments.
        material: As for Problem. Every material needs its density.
        plane_stress: As for Problem.
        curved: As for Problem.
        energy: As for Problem. Without a prestress it must be quadratic, and its linear part plays
            no part.
        prestress: A static solution on this mesh, about which the body vibrates. A linear one adds
            the geometric stiffness of its stress. A nonlinear one gives its tangent stiffness.
        near: Find the modes nearest to this frequency, and not the lowest. That needs the direct
            solver.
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
    statement = _statement(mesh, material, bcs, plane_stress, curved, energy)
    comm = statement.domain.comm
    with errors_on_every_rank(comm):
        if not (isinstance(count, numbers.Integral) and count > 0):
            raise ValueError(f"count must be a positive integer, not {count!r}.")
    require_same(comm, (count, near is None), "The counts")
    require_flags(comm, check_resolution=check_resolution)
    trial = trial_on(statement.domain.geometry.mesh)
    if trial is not None and solver == "auto":
        solver = trial.solver
    options = checked_options(comm, solver, petsc_options, PREFIX)
    discretization = for_small_motions(statement, prestress, "natural_modes")
    require_densities(discretization.model.materials.laws, "natural_modes")
    if 6 * count > discretization.size:
        raise ValueError(
            f"The mesh has {discretization.size} unknowns, too few for {count} modes. Refine it."
        )
    if trial is not None and discretization.size > trial.most_unknowns:
        raise OverLimit
    spare = (
        0 if trial is None or near is not None else min(_SPARE, discretization.size // 6 - count)
    )
    driver = Driver(discretization, solves=count + spare)
    driver.require_room()
    vibration = discretization.vibration()
    rigid = min(vibration.num_rigid, count)
    wanted = count - rigid

    def find(system: LiftedSystem, linear: LinearSolver) -> tuple[list[Pair], int]:
        (require_definite if prestress is None else require_stable)(linear)
        if not wanted:
            return [], 0
        pairs, iterations = lowest_pairs(vibration.pencil(system), linear, wanted + spare)
        modes = [(1.0, y) for _, y in pairs[:wanted]]
        inverse = partial(linear.solve_nodal, size=system.equations.size)
        warn_unless_conservative(system.equations, system.equations.terms, inverse, modes)
        return pairs, iterations

    with interrupts.watching(comm):
        if near is None:
            system, (pairs, iterations), figures = driver.run(find, solver, options, PREFIX)
        else:
            settings = (prestress is not None, solver, options)
            found = modes_near(discretization, vibration, near, count, *settings)
            system, rigid, pairs, iterations, figures = found
            wanted = len(pairs)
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
    masses = np.array([mode.momentum for mode in modes]) ** 2
    result = Modes(frequencies[:count], shapes[:count], masses[:count])
    if trial is not None:
        spectrum = Spectrum(model, discretization.size, frequencies[rigid:], shapes[rigid:], wanted)
        trial.found.append((result, spectrum))
    elif on_any_rank(comm, check_resolution):
        warn_if_unresolved(shapes[rigid:], "A mode")
    return result


def _statement(
    mesh: Any, material: Any, bcs: Any, plane_stress: bool, curved: bool, energy: Any
) -> Statement:
    """What natural_modes is given, as a Problem or piece by piece."""
    if isinstance(mesh, Problem):
        statement = statement_of(mesh, "natural_modes")[0]
        with errors_on_every_rank(statement.domain.comm):
            if material is not None or bcs or plane_stress or not curved or energy is not None:
                raise ValueError(
                    "natural_modes takes the material, bcs, plane_stress, curved and energy from "
                    "its Problem. Pass the number of modes as count=."
                )
        return replace(statement, may_move=True)
    domain = Domain(mesh)
    require_flags(domain.comm, plane_stress=plane_stress, curved=curved)
    conditions = Conditions(domain.comm, bcs)
    settings = {"may_move": True, "curved": bool(curved), "energy": energy}
    return Statement(domain, material, conditions, bool(plane_stress), **settings)
