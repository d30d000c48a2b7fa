"""Solving on better and better meshes until the estimate of the error is small enough."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mpi4py import MPI

from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.algebra.ksp import SolverError
from sgemorley.analyses.cell import Cell
from sgemorley.analyses.cell_goal import CellGoal
from sgemorley.analyses.energy_goals import EnergyGoal, FrequencyGoal
from sgemorley.analyses.goals import FieldGoal, PeakGoal
from sgemorley.analyses.meshes import Meshes
from sgemorley.analyses.modes import Modes
from sgemorley.analyses.static import Problem, discretization_of
from sgemorley.analyses.trials import OverLimit, Trial, running
from sgemorley.laws.material import is_finite
from sgemorley.mesh.reading import FileName
from sgemorley.mesh.shape.report import warn_of_doubtful_peak, warn_of_doubts
from sgemorley.model.flags import require_flags
from sgemorley.model.model import Model
from sgemorley.parallel import errors_on_every_rank, on_any_rank, require_same
from sgemorley.results.linearity import warn_if_nonlinear
from sgemorley.results.solution import Solution, Step, contents_of
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.solver.newton import NoEquilibrium

_MOST_STEPS = 25
_GOALS = ("field", "peak", "energy")


def solve_adaptively(
    make_problem: Callable[[Any], Problem | Modes | Cell],
    mesh: Mesh | MeshData | FileName,
    tolerance: float = 0.01,
    *,
    goal: str = "field",
    max_unknowns: int = 1_000_000,
    progress: bool = False,
    solver: str = "auto",
    scale: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    size: float | None = None,
    periodic: Any = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Any:
    """Refine until the error is within a tolerance. Call it on all ranks together.

    Args:
        make_problem: Makes the Problem on a mesh. It gets a Mesh if `mesh` is one, else MeshData.
            With the goal "energy" it may return the result of `natural_modes` or `homogenize`.
        mesh: The first mesh, or its file. Gmsh meshes a .geo script or a CAD file anew at each
            step, unless the problem has markers, or has Periodic without `periodic`. Any other mesh
            is subdivided, with new vertices on its true shape.
        tolerance: The relative error to reach.
        goal: "field" means the L² error of the stress, and "peak" that of `maximum("von_mises")`.
            If the peak is infinite, the solve stops early with a warning that gives its point.
            "energy" means the error of the stored energy, and so of the stiffness, or that of each
            natural frequency, or of each of a cell's tensors.
        max_unknowns: No finer mesh is solved. The best solution so far comes back with a warning.
        progress: Print each step to standard error, on rank 0.
        solver: As for Problem.solve.
        scale: For a file, as for read_mesh.
        parameters: For a file, as for read_mesh.
        size: For a CAD file, as for read_mesh.
        periodic: For a script or a CAD file, as for read_mesh.
        comm: For a file, as for read_mesh.

    Returns:
        The solution or the modes, with the unknowns and the estimate of each step in `history`.
    """
    start = time.perf_counter()
    meshes = Meshes(mesh, scale, parameters, size, comm, periodic)
    comm = meshes.comm
    with errors_on_every_rank(comm):
        for name, value in (("tolerance", tolerance), ("max_unknowns", max_unknowns)):
            if not (is_finite(value) and value > 0):
                raise ValueError(f"The {name} must be positive and finite, not {value!r}.")
        if goal not in _GOALS:
            raise ValueError(f"Unknown goal {goal!r}. Choose from {', '.join(_GOALS)}.")
    require_same(comm, (tolerance, max_unknowns, goal), "The tolerances, limits or goals")
    require_flags(comm, progress=progress)
    history: list[Step] = []
    best = None
    current = meshes.first()
    is_last = False
    steps = _Steps(make_problem, goal, tolerance, solver, comm)
    with interrupts.watching(comm):
        while True:
            try:
                limit = max_unknowns if history else math.inf  # the first mesh is always solved
                result, model, unknowns, step = steps.take(current, limit)
            except OverLimit:
                break
            except SolverError as error:
                # Where the energy is infinite, the cells shrink until round-off takes over.
                if goal != "energy" or not history or isinstance(error, NoEquilibrium):
                    raise
                steps.aim.obstacle = (
                    "the solver failed on the next mesh. The estimated error is still "
                    f"{_percent(history[-1].estimate)}. If the estimates in `history` do not fall, "
                    f"the energy may be infinite. {error}"
                )
                break
            aim = steps.aim
            if goal == "energy" and _has_stalled(history, step):
                aim.obstacle = (
                    "the cells with the largest error are as small as their coordinates allow. The "
                    f"estimated error is still {_percent(step.estimate)}. That happens where stiff "
                    "regions touch only at a point or along a line. Join them, or part them."
                )
            history.append(step)
            is_lowest = step.estimate == min(earlier.estimate for earlier in history)
            if is_lowest or aim.trusts_latest or aim.obstacle:
                best = result
                reached = step.estimate
            if progress and comm.rank == 0:
                _print_step(step, time.perf_counter() - start)
            growth = 0.6 * max_unknowns / unknowns  # conformity adds cells
            is_at_limit = is_last or growth < 1 or len(history) == _MOST_STEPS
            if step.estimate <= tolerance or aim.obstacle or is_at_limit:
                break
            if model.curved and len(history) == 1:
                warn_of_doubts(model.smooth_shape)
            is_last = growth < 1.5
            most_cells = growth * model.geometry.cell_map.size_global
            current = meshes.better(model, aim.size_ratios(most_cells, meshes.coarsest(model)))
    assert best is not None
    if aim.obstacle:
        warnings.warn(f"solve_adaptively stopped, because {aim.obstacle}", stacklevel=2)
    elif not reached <= tolerance:
        message = _limit_message(len(history), reached, tolerance, max_unknowns)
        if isinstance(result, Solution) and _has_classical_point_load(model, result):
            message += " A point load or a pin where iota = 0 has an infinite error on any mesh."
        warnings.warn(message, stacklevel=2)
    if goal == "peak" and model.curved and isinstance(best, Solution):
        warn_of_doubtful_peak(model.smooth_shape, best.von_mises, tolerance)
    if isinstance(result, Solution):
        warn_if_nonlinear(model, contents_of(result)[1])
    best.history = history
    return best


class _Outcome(NamedTuple):
    result: Solution | Modes | Cell
    model: Model
    size: int  # the unknowns, the held ones included
    step: Step


class _Steps:
    """Solves and judges whatever the user's function makes on each mesh.

    Attributes:
        aim: The goal, which has judged all steps so far.
    """

    def __init__(
        self,
        make_problem: Callable[[Any], Problem | Modes | Cell],
        goal: str,
        tolerance: float,
        solver: str,
        comm: MPI.Comm,
    ):
        self._make_problem = make_problem
        self._solver = solver
        self._comm = comm
        self._goal = goal
        self._of_problems: FieldGoal | EnergyGoal = EnergyGoal(tolerance)
        if goal != "energy":
            self._of_problems = (PeakGoal if goal == "peak" else FieldGoal)(tolerance)
        self._of_modes = FrequencyGoal(tolerance)
        self._of_cells = CellGoal(tolerance)
        self._kinds: set[str] = set()
        self.aim: FieldGoal | EnergyGoal | FrequencyGoal | CellGoal = self._of_problems

    def take(self, mesh: Mesh | MeshData, most_unknowns: float) -> _Outcome:
        """Solve on a mesh, or raise OverLimit if it has too many unknowns."""
        trial = Trial(getattr(mesh, "mesh", mesh), most_unknowns, self._solver)
        with running(trial):
            made = self._make_problem(mesh)
        with errors_on_every_rank(self._comm):
            self._check(made, trial)
        if isinstance(made, Modes):
            spectrum = next(own for modes, own in trial.found if modes is made)
            self.aim = self._of_modes
            step = Step(made[0].info.unknowns, self._of_modes.estimate(spectrum))
            return _Outcome(made, spectrum.model, spectrum.size, step)
        if isinstance(made, Cell):
            record = next(own for cell, own in trial.found if cell is made)
            self.aim = self._of_cells
            step = Step(record.unknowns, self._of_cells.estimate(made, record))
            return _Outcome(made, record.model, record.size, step)
        size = discretization_of(made).size
        if size > most_unknowns:
            raise OverLimit
        model = discretization_of(made).model
        solution = made.solve(self._solver, check_resolution=False)
        del made  # its factors would add to the memory of the estimate
        step = Step(solution.info.unknowns, self._of_problems.estimate(model, solution))
        return _Outcome(solution, model, size, step)

    def _check(self, made: Any, trial: Trial) -> None:
        if isinstance(made, Modes):
            if self._goal != "energy":
                raise ValueError(
                    f"The goal {self._goal!r} is not for natural modes, since a repeated frequency "
                    'has no stress of its own. Pass goal="energy" to get the frequencies right.'
                )
            is_on_mesh = any(modes is made for modes, _ in trial.found)
            rigid = int(sum(made.frequencies == 0))
            self._kinds.add(f"{len(made)} modes with {rigid} rigid ones")
        elif isinstance(made, Cell):
            if self._goal != "energy":
                raise ValueError(
                    f"The goal {self._goal!r} is not for homogenize, whose load cases have many "
                    'stresses. Pass goal="energy" to get the tensors right.'
                )
            records = [own for cell, own in trial.found if cell is made]
            is_on_mesh = bool(records)
            self._kinds.update(own.kind for own in records)
        elif isinstance(made, Problem):
            discretization = discretization_of(made)
            if self._goal == "energy" and not isinstance(discretization, LiftedDiscretization):
                raise ValueError(
                    'The goal "energy" is not for a flux scheme, whose slip and unresolved layers '
                    'the estimate does not see. Use scheme="lifted".'
                )
            is_on_mesh = discretization.model.geometry.mesh is trial.mesh
            self._kinds.add("a Problem")
        else:
            raise ValueError(
                "make_problem must return a Problem, or the result of natural_modes or homogenize, "
                f"not {type(made).__name__}."
            )
        if not is_on_mesh:
            raise ValueError("make_problem must use the mesh that it is given.")
        if len(self._kinds) > 1:
            raise ValueError(
                "make_problem must return the same kind of result on every mesh, but it has "
                f"returned {' and '.join(sorted(self._kinds))}."
            )


def _has_stalled(history: list[Step], step: Step) -> bool:
    """Whether a step repeats the two before it, up to the round-off that a new partition brings."""
    return len(history) >= 2 and all(
        earlier.unknowns == step.unknowns
        and math.isclose(earlier.estimate, step.estimate, rel_tol=1e-3)
        for earlier in history[-2:]
    )


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 0 < share < 1e-3 else f"{share:.2%}"


def _print_step(step: Step, elapsed: float) -> None:
    figures = f"{step.unknowns:,} unknowns, estimated error {_percent(step.estimate)}"
    print(f"[{elapsed:6.1f} s] {figures}", file=sys.stderr, flush=True)


def _limit_message(steps: int, reached: float, tolerance: float, max_unknowns: int) -> str:
    if steps == _MOST_STEPS:
        limit = f"{_MOST_STEPS} steps"
        advice = "Raise the tolerance, or start from a finer mesh."
    else:
        limit = f"{max_unknowns:,} unknowns"
        advice = "Raise max_unknowns or the tolerance."
    return (
        f"solve_adaptively stopped at its limit of {limit}, with an estimated error of "
        f"{_percent(reached)} in place of {_percent(tolerance)}. {advice}"
    )


def _has_classical_point_load(model: Model, solution: Solution) -> bool:
    applied = contents_of(solution)[1].applied
    has_point_load = on_any_rank(model.comm, applied is not None and len(applied.concentrated))
    return has_point_load and on_any_rank(model.comm, model.materials.iota == 0)
