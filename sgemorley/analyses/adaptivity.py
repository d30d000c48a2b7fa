"""Solving on better and better meshes until the estimate of the error is small enough."""

import sys
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI

from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.analyses.goals import GOALS
from sgemorley.analyses.meshes import Meshes
from sgemorley.analyses.static import Problem, discretization_of
from sgemorley.laws.material import is_finite
from sgemorley.mesh.reading import FileName
from sgemorley.mesh.shape.report import warn_of_doubtful_peak, warn_of_doubts
from sgemorley.model.flags import require_flags
from sgemorley.model.model import Model
from sgemorley.parallel import errors_on_every_rank, on_any_rank, require_same
from sgemorley.results.linearity import warn_if_nonlinear
from sgemorley.results.solution import Solution, Step, contents_of

_MOST_STEPS = 25


def solve_adaptively(
    make_problem: Callable[[Any], Problem],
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
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Solution:
    """Refine until the stress's error is within a tolerance. Call it on all ranks together.

    Args:
        make_problem: Makes the Problem on a mesh. It gets a Mesh if `mesh` is one, else MeshData.
        mesh: The first mesh, or its file. Gmsh meshes a .geo script or a CAD file anew at each
            step, unless the problem has markers or is periodic. Any other mesh is subdivided, with
            new vertices on its true shape.
        tolerance: The relative error to reach.
        goal: "field" means the L² error of the stress, and "peak" that of `maximum("von_mises")`.
            If the peak is infinite, the solve stops early with a warning that gives its point.
        max_unknowns: No finer mesh is solved. The best solution so far comes back with a warning.
        progress: Print each step to standard error, on rank 0.
        solver: As for Problem.solve.
        scale: For a file, as for read_mesh.
        parameters: For a file, as for read_mesh.
        size: For a CAD file, as for read_mesh.
        comm: For a file, as for read_mesh.

    Returns:
        The solution, with the unknowns and the estimate of each step in its `history`.
    """
    start = time.perf_counter()
    meshes = Meshes(mesh, scale, parameters, size, comm)
    comm = meshes.comm
    with errors_on_every_rank(comm):
        for name, value in (("tolerance", tolerance), ("max_unknowns", max_unknowns)):
            if not (is_finite(value) and value > 0):
                raise ValueError(f"The {name} must be positive and finite, not {value!r}.")
        if goal not in list(GOALS):
            raise ValueError(f"Unknown goal {goal!r}. Choose from {', '.join(GOALS)}.")
    require_same(comm, (tolerance, max_unknowns, goal), "The tolerances, limits or goals")
    require_flags(comm, progress=progress)
    history: list[Step] = []
    best = None
    current = meshes.first()
    is_last = False
    aim = GOALS[goal](tolerance)
    with interrupts.watching(comm):
        while True:
            problem = _checked(make_problem(current), current, comm)
            unknowns = discretization_of(problem).size
            if best is not None and unknowns > max_unknowns:
                break
            model = discretization_of(problem).model
            solution = problem.solve(solver, check_resolution=False)
            del problem  # its factors would double the memory of the next step
            error = aim.estimate(model, solution)
            history.append(Step(solution.info.unknowns, error))
            if error == min(step.estimate for step in history) or aim.obstacle:
                best = solution
            if progress and comm.rank == 0:
                _print_step(history[-1], time.perf_counter() - start)
            growth = 0.6 * max_unknowns / unknowns  # conformity adds cells
            is_at_limit = is_last or growth < 1 or len(history) == _MOST_STEPS
            if error <= tolerance or aim.obstacle or is_at_limit:
                break
            if model.curved and len(history) == 1:
                warn_of_doubts(model.smooth_shape)
            is_last = growth < 1.5
            most_cells = growth * model.geometry.cell_map.size_global
            current = meshes.better(model, aim.size_ratios(most_cells, meshes.coarsest(model)))
    assert best is not None
    if aim.obstacle:
        warnings.warn(f"solve_adaptively stopped, because {aim.obstacle}", stacklevel=2)
    elif min(step.estimate for step in history) > tolerance:
        message = _limit_message(history, tolerance, max_unknowns)
        if _has_classical_point_load(model, solution):
            message += " A point load or a pin where iota = 0 has an infinite error on any mesh."
        warnings.warn(message, stacklevel=2)
    if goal == "peak":
        warn_of_doubtful_peak(model.shape, best.von_mises, tolerance)
    warn_if_nonlinear(model, contents_of(solution)[1])
    best.history = history
    return best


def _print_step(step: Step, elapsed: float) -> None:
    figures = f"{step.unknowns:,} unknowns, estimated error {step.estimate:.2%}"
    print(f"[{elapsed:6.1f} s] {figures}", file=sys.stderr, flush=True)


def _limit_message(history: list[Step], tolerance: float, max_unknowns: int) -> str:
    if len(history) == _MOST_STEPS:
        limit = f"{_MOST_STEPS} steps"
        advice = "Raise the tolerance, or start from a finer mesh."
    else:
        limit = f"{max_unknowns:,} unknowns"
        advice = "Raise max_unknowns or the tolerance."
    reached = min(step.estimate for step in history)
    return (
        f"solve_adaptively stopped at its limit of {limit}, with an estimated error of "
        f"{reached:.2%} in place of {tolerance:.2%}. {advice}"
    )


def _has_classical_point_load(model: Model, solution: Solution) -> bool:
    applied = contents_of(solution)[1].applied
    has_point_load = on_any_rank(model.comm, applied is not None and len(applied.concentrated))
    return has_point_load and on_any_rank(model.comm, model.materials.iota == 0)


def _checked(problem: Any, mesh: Mesh | MeshData, comm: MPI.Comm) -> Problem:
    with errors_on_every_rank(comm):
        if not isinstance(problem, Problem):
            raise ValueError(f"make_problem must return a Problem, not {type(problem).__name__}.")
        if discretization_of(problem).model.geometry.mesh is not getattr(mesh, "mesh", mesh):
            raise ValueError("make_problem must use the mesh that it is given.")
    return problem
