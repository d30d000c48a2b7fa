"""Solving on better and better meshes until the estimate of the error is small enough."""

import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.analyses.static import Problem
from sgemorley.arrays import Floats
from sgemorley.laws.material import is_finite
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.reading import FileName, checked_request, read_requested
from sgemorley.mesh.refinement import refined
from sgemorley.parallel import errors_on_every_rank, largest, require_same
from sgemorley.results.sizing import size_ratios
from sgemorley.results.solution import Solution, Step

_AIM = 0.8  # times the tolerance. A near miss would cost a whole further solve.
_REDUCTION = {2: 4.0, 3: 2.2}  # the most that one step aims at. It takes 3 to 4 times the cells.
_MOST_STEPS = 25
_RESOLUTION = 1e-9  # coordinates cannot tell cells apart that are smaller, relative to them


def solve_adaptively(
    make_problem: Callable[[Any], Problem],
    mesh: Mesh | MeshData | FileName,
    tolerance: float = 0.01,
    *,
    max_unknowns: int = 1_000_000,
    progress: bool = False,
    solver: str = "auto",
    scale: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Solution:
    """Refine until `estimate().stress` is within a tolerance. Call it on all ranks together.

    Args:
        make_problem: Makes the Problem on a mesh. It gets a Mesh if `mesh` is one, else MeshData.
        mesh: The first mesh, or its file. Gmsh meshes a .geo script anew at each step, so that
            curved boundaries converge too. Any other mesh is subdivided, and keeps its polygon.
        tolerance: The relative L² error of the stress to reach.
        max_unknowns: No finer mesh is solved. The best solution so far comes back with a warning.
        progress: Print each step to standard error, on rank 0.
        solver: As for Problem.solve.
        scale: For a file, as for read_mesh.
        parameters: For a file, as for read_mesh.
        comm: For a file, as for read_mesh.

    Returns:
        The solution, with the unknowns and the estimate of each step in its `history`.
    """
    start, meshes = time.perf_counter(), _Meshes(mesh, scale, parameters, comm)
    comm = meshes.comm
    with errors_on_every_rank(comm):
        for name, value in (("tolerance", tolerance), ("max_unknowns", max_unknowns)):
            if not (is_finite(value) and value > 0):
                raise ValueError(f"The {name} must be positive and finite, not {value!r}.")
    require_same(comm, (tolerance, max_unknowns), "The tolerances or limits")
    history: list[Step] = []
    best, current, is_last = None, meshes.first(), False
    with interrupts.watching(comm):
        while True:
            problem = _checked(make_problem(current), current, comm)
            size = problem._discretization.size
            if best is not None and size > max_unknowns:
                break
            solution = problem.solve(solver)
            del problem  # its factors would double the memory of the next step
            error = solution.estimate().stress
            history.append(Step(solution.info.unknowns, error))
            if error == min(step.estimate for step in history):
                best = solution
            if progress and comm.rank == 0:
                figures = f"{history[-1].unknowns:,} unknowns, estimated error {error:.2%}"
                print(
                    f"[{time.perf_counter() - start:6.1f} s] {figures}", file=sys.stderr, flush=True
                )
            if error <= tolerance or is_last or len(history) == _MOST_STEPS:
                break
            domain = solution._domain
            # Equal steps from here, so that the last is a long one and all before it are cheap.
            needed = error / (_AIM * tolerance)
            reduction = needed ** (1 / math.ceil(math.log(needed, _REDUCTION[domain.dim])))
            growth = 0.6 * max_unknowns / size  # conformity adds cells
            is_last = growth < 1.5
            if growth < 1:
                break
            errors = solution._errors[: domain.geometry.num_owned]
            cells = domain.geometry.cell_map.size_global
            ratios = size_ratios(
                domain.geometry, errors, error / reduction, growth * cells, meshes.coarsest
            )
            current = meshes.better(domain, ratios)
    assert best is not None
    if (reached := min(step.estimate for step in history)) > tolerance:
        limit = (
            f"{_MOST_STEPS} steps" if len(history) == _MOST_STEPS else f"{max_unknowns:,} unknowns"
        )
        warnings.warn(
            f"solve_adaptively stopped at its limit of {limit}, with an estimated error of "
            f"{reached:.2%} in place of {tolerance:.2%}. Raise max_unknowns or the tolerance. A "
            "point load where iota = 0 has an infinite error on any mesh.",
            stacklevel=2,
        )
    best.history = history
    return best


def _checked(problem: Any, mesh: Mesh | MeshData, comm: MPI.Comm) -> Problem:
    with errors_on_every_rank(comm):
        if not isinstance(problem, Problem):
            raise ValueError(f"make_problem must return a Problem, not {type(problem).__name__}.")
        if problem._model.geometry.mesh is not getattr(mesh, "mesh", mesh):
            raise ValueError("make_problem must use the mesh that it is given.")
    return problem


class _Meshes:
    """Makes each mesh in the form that the user's function takes.

    Attributes:
        coarsest: By how much a cell can grow in one step.
    """

    def __init__(
        self, source: Any, scale: float, parameters: Mapping[str, float] | None, comm: MPI.Comm
    ):
        self._source, self._scale, self._request, self.coarsest = source, scale, None, 1.0
        if isinstance(source, str | os.PathLike):
            self.comm, self._request = comm, checked_request(source, comm, scale, parameters, None)
        elif isinstance(source, Mesh | MeshData):
            self.comm = getattr(source, "mesh", source).comm
            if scale != 1 or parameters:
                raise ValueError("scale and parameters apply to a file, not to a mesh.")
        else:
            raise ValueError(f"Expected a Mesh, MeshData or path, not {type(source).__name__}.")

    def first(self) -> Mesh | MeshData:
        if self._request is None:
            return self._source
        data, can_remesh = read_requested(self._request, self.comm, self._scale)
        self._request, self.coarsest = (self._request, 1.5) if can_remesh else (None, 1.0)
        return data

    def better(self, domain: Domain, ratios: Floats) -> Mesh | MeshData:
        geometry, owned = domain.geometry, slice(domain.geometry.num_owned)
        least = _RESOLUTION * largest(domain.comm, np.abs(geometry.corners))
        if self._request is None:
            data = refined(domain, np.maximum(geometry.diameters[owned, None] * ratios, least))
            return data.mesh if isinstance(self._source, Mesh) else data
        corners = geometry.corners[owned]
        edges = np.linalg.norm(np.diff(corners[:, entity_vertices(domain.dim, 1)], axis=2), axis=3)
        # Gmsh's tetrahedra have edges longer than the size that it is asked for.
        sizes = np.maximum(
            edges.mean(axis=1) * ratios / (1.25 if domain.dim == 3 else 1), 10 * least
        )
        parts = self.comm.gather(np.dstack([corners, sizes]) / self._scale)
        request = replace(self._request, sizes=np.vstack(parts) if parts else None)
        return read_requested(request, self.comm, self._scale)[0]
