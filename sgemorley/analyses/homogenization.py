"""The analysis that finds the effective law of a material which repeats one cell."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley.analyses.cell import Cell
from sgemorley.analyses.cell_errors import CellErrors, CellEstimate
from sgemorley.analyses.cell_goal import CellRecord
from sgemorley.analyses.cell_problems import CellProblems
from sgemorley.analyses.trials import OverLimit, trial_on
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.laws.material import Law
from sgemorley.mesh.periodic.lattice import dual_vectors, extents
from sgemorley.model.flags import require_flags
from sgemorley.model.model import Model
from sgemorley.parallel import errors_on_every_rank, largest, on_any_rank, require_same, total
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver

_FLUSH = 1e-3  # by how much a parallelepiped may seem to exceed its lattice vectors
_MISSED = 0.3  # the root mean square of the relative error of the stiffness that gets a warning
_UNRESOLVED = 0.3  # the estimated error of a tensor that gets a warning


def homogenize(
    mesh: Mesh | MeshData,
    material: Law | Mapping[Any, Law],
    lattice: Any = None,
    order: int = 1,
    *,
    plane_stress: bool = False,
    curved: bool = True,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    check_resolution: bool = True,
) -> Cell:
    """The effective tensors of a periodic material. Call it on all ranks together.

    Args:
        mesh: One cell, whose opposite faces are meshed alike. Leave its voids unmeshed.
        material: As for Problem.
        lattice: The d vectors by which the cell repeats, as rows. Default: its bounding box.
        order: 1 gives C, for any laws. 2 also gives G and D, for classical, elastic ones.
        plane_stress: As for Problem.
        curved: As for Problem.
        solver: As for Problem.solve.
        petsc_options: As for Problem.solve.
        check_resolution: Warn if the estimated error of a tensor exceeds 30%.

    Raises:
        SolverError: If a load case was not solved.
    """
    trial = trial_on(getattr(mesh, "mesh", mesh))
    if trial is not None and solver == "auto":
        solver = trial.solver
    unit = UnitCell(mesh, material, lattice, plane_stress, curved, solver, petsc_options)
    comm = unit.comm
    dim = unit.dim
    with errors_on_every_rank(comm):
        if isinstance(order, bool) or order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}.")
        if len(unit.lattice) < dim:
            raise ValueError(
                f"homogenize needs {dim} lattice vectors, not {len(unit.lattice)}. For an endless "
                "strip or layer, give Periodic to a Problem."
            )
    require_same(comm, order, "The orders")
    require_flags(comm, check_resolution=check_resolution)
    discretization = unit.discretization()
    model = discretization.model
    if trial is not None and discretization.size > trial.most_unknowns:
        raise OverLimit
    _warn_of_missed_grading(model)
    solves = dim * (dim + 1) // 2
    if model.electrodes is not None:
        solves += dim
    if order == 2:
        _require_second_order(model)
        solves *= 1 + dim

    def find(system: LiftedSystem, linear: LinearSolver) -> tuple[Cell, CellErrors]:
        problems = CellProblems(discretization, system, linear)
        errors = CellErrors(problems)
        return Cell(unit, problems, order, errors.estimate), errors

    (cell, errors), figures = unit.run(Driver(discretization, solves=solves), find)
    if trial is not None:
        record = CellRecord(model, discretization.size, figures["unknowns"], order, errors)
        trial.found.append((cell, record))
    elif on_any_rank(comm, check_resolution):
        _warn_if_unresolved(errors.estimate)
    return cell


def _warn_of_missed_grading(model: Model) -> None:
    volumes = model.geometry.volumes[: model.geometry.num_owned]
    squares = model.materials.misses.classical[: len(volumes)]
    missed, whole = total(model.comm, [volumes @ squares, volumes.sum()])
    if missed > _MISSED**2 * whole:
        warnings.warn(
            "The graded law is not resolved: it changes so fast within some cells that their "
            "Gauss points miss it, so the tensors may be far off. Use a finer mesh, and give a "
            "jump by region.",
            stacklevel=3,
        )


def _warn_if_unresolved(estimate: CellEstimate) -> None:
    for name, error in vars(estimate).items():
        if error > _UNRESOLVED:
            warnings.warn(
                f"The cell's {name} is not resolved: the estimated error is {error:.0%}, so it may "
                "be far off. Use solve_adaptively, which also refines the corners where a finer "
                "uniform mesh gains little. Pass check_resolution=False to skip this check.",
                stacklevel=3,
            )
            return


def _require_second_order(model: Model) -> None:
    model.refuse_dielectrics("homogenize with order=2")
    if (iota := largest(model.comm, model.materials.iota)) > 0:
        raise ValueError(
            f"homogenize with order=2 needs classical phases, but one has the length {iota:.3g}. "
            "Use order=1, which takes any law, or set iota to zero."
        )
    spans = np.ptp(extents(model.geometry, dual_vectors(model.geometry.lattice)), axis=0)
    if spans.max() > 1 + _FLUSH:
        raise ValueError(
            "homogenize with order=2 needs a cell that is the parallelepiped of its lattice "
            f"vectors, but the mesh spans {spans.max():.4g} times one of them. Cut it that way."
        )
