"""The effective law of a material that repeats one cell."""

import warnings
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.analyses.cell_problems import CellProblems, SecondOrder
from sgemorley.analyses.cell_report import constant_lines, matrix_lines
from sgemorley.analyses.static import Problem, discretization_of
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.arrays import Floats
from sgemorley.laws import effective, engineering
from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.material import Law
from sgemorley.mesh.periodic.lattice import dual_vectors, extents
from sgemorley.model.conditions import Periodic
from sgemorley.model.model import Model
from sgemorley.parallel import errors_on_every_rank, largest, require_same, total
from sgemorley.results.solution import Solution
from sgemorley.schemes.lifted.recovery.fields import Response
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX
from sgemorley.writers.directions import draw_by_direction
from sgemorley.writers.picture import Style

_FLUSH = 1e-3  # by how much a parallelepiped may seem to exceed its lattice vectors
_SECOND_ORDER_SLACK = 30  # D is a mean over the cell, and its mesh errs far more than that solve
_MISSED = 0.3  # the root mean square of the relative error of the stiffness that gets a warning


class Cell:
    """The effective tensors, in the energy E : C : E/2 + E : G ⋮ K + K ⋮ D ⋮ K/2 for each volume.

    E is the mean strain, and K_ijk = ∂ₖEᵢⱼ. The volume is the whole cell's, voids included. All
    indices run over the mesh's d dimensions, and every rank has the same numbers.

    Attributes:
        C: The stiffness, (d,) * 4.
        density: The mean density, or None if a material has none.
    """

    def __init__(self, unit: UnitCell, model: Model, first: CellProblems, order: int):
        self._unit = unit
        self._C = first.C
        self._second = None
        self.C = effective.as_tensor(first.C, unit.dim)
        self.density = _mean_density(model)
        self._whole_C = self.C
        if unit.dim == 2:
            # In plane stress nothing couples to ε_zz, so any positive stiffness completes C.
            normal = first.C[0, 0] if unit.plane_stress else first.normal_stiffness()
            self._whole_C = effective.completed(first.C, first.stresses[:, 2, 2], normal)
        if order == 2:
            self._second = first.second_order(_centre(model))

    def __repr__(self) -> str:
        unit = self._unit
        state = " in plane stress" if unit.plane_stress else " in plane strain"
        lines = [f"A {unit.dim}D cell{state if unit.dim == 2 else ''}"]
        if self.density is not None:
            lines[0] += f" with the density {self.density:.4g}"
        lines += matrix_lines("Stiffness", self.voigt, engineering.VOIGT_ORDER[unit.dim])
        lines += constant_lines(self.engineering_constants)
        return "\n".join(lines)

    @property
    def voigt(self) -> Floats:
        """C as Voigt's matrix for engineering shear strains.

        The order is xx, yy, zz, yz, xz, xy in 3D, and xx, yy, xy in 2D.
        """
        return engineering.voigt_matrix(self.C)

    @property
    def engineering_constants(self) -> dict[str, float]:
        """Young's moduli "E_x", shear moduli "G_xy", Poisson's ratios "nu_xy" and bulk modulus "K".

        A pull along x gives ν_xy = -ε_yy/ε_xx. A cell in plane strain has the constants of the
        long prism that it is a section of, but for the shear moduli across the plane. A cell in
        plane stress has those in its plane, and no K.
        """
        unit = self._unit
        S = engineering.compliance(self._whole_C)
        return engineering.engineering_constants(S, 2 if unit.plane_stress else 3, unit.dim)

    def plot(
        self, path: str | PathLike[str] | None = None, *, title: str | None = None, ax: Any = None
    ) -> Any:
        """Draw Young's modulus by direction. The arguments and the result are Solution.plot's."""
        moduli = partial(engineering.young_moduli, engineering.compliance(self._whole_C))
        style = Style("Young's modulus", title, False, ax)
        return draw_by_direction(self._unit.comm, moduli, self._unit.dim, style, path)

    @property
    def G(self) -> Floats:
        """The coupling of E and K, (d,) * 5. A cell that is symmetric about its centre has none."""
        return effective.as_tensor(self._raw.G, self._unit.dim)

    @property
    def D(self) -> Floats:
        """The gradient stiffness of a body of whole cells, (d,) * 6, which depends on the cut."""
        return effective.as_tensor(self._raw.D, self._unit.dim)

    @property
    def D_long_wave(self) -> Floats:
        """The gradient stiffness of an unbounded body, (d,) * 6.

        The tensor misses the size effect in bending, so make no law of it.
        """
        return effective.as_tensor(self._raw.D_long_wave, self._unit.dim)

    @property
    def squared_lengths(self) -> Floats:
        """The eigenvalues ℓ² of D v = ℓ² (C ⊗ I) v, in rising order. Some may be negative."""
        return effective.squared_lengths(self._C, self._raw.D)[0]

    def law(self) -> Anisotropic:
        """The material for a Problem on a mesh of the cell's dimension.

        After order=1 the law is classical. After order=2 it has D without its negative squared
        lengths, and no G. A warning tells if either matters.
        """
        unit = self._unit
        D = None
        if self._second is not None:
            size = float(np.linalg.norm(unit.lattice, axis=1).max())
            stable = effective.stable_gradient_matrix(self._C, self._raw.G, self._raw.D, size)
            D = np.pad(effective.as_tensor(stable, unit.dim), (0, 3 - unit.dim))
        if unit.dim == 3:
            return Anisotropic(self._whole_C, D, density=self.density)
        return effective.PlaneCellLaw(
            self._whole_C, D, density=self.density, plane_stress=unit.plane_stress
        )

    def solution(self, strain: Any) -> Solution:
        """The fields in the cell under a mean strain, (d, d). This is a solve of its own."""
        unit = self._unit
        _mesh = unit.mesh()  # the name keeps the mesh alive during the solve
        a1, a2, a3 = (*unit.lattice, None)[:3]
        problem = Problem(
            unit.domain,
            unit.material,
            bcs=[Periodic(a1, a2, a3, strain)],
            plane_stress=unit.plane_stress,
            curved=unit.curved,
        )
        unit.require_unchanged(discretization_of(problem).model.materials)
        return problem.solve(unit.solver, unit.options)

    @property
    def _raw(self) -> SecondOrder:
        if self._second is None:
            raise ValueError("G, D and their lengths need homogenize(..., order=2).")
        return self._second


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
) -> Cell:
    """The effective tensors of a periodic material. Call it on all ranks together.

    Args:
        mesh: One cell, whose opposite faces are meshed alike. Leave its voids unmeshed.
        material: As for Problem.
        lattice: The d vectors by which the cell repeats, as rows. Default: its bounding box.
        order: 1 gives C, for any laws. 2 also gives G and D, for classical ones.
        plane_stress: As for Problem.
        curved: As for Problem.
        solver: As for Problem.solve.
        petsc_options: As for Problem.solve.

    Raises:
        SolverError: If a load case was not solved.
    """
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
    discretization = unit.discretization()
    model = discretization.model
    model.refuse_dielectrics("homogenize")
    _warn_of_missed_grading(model)
    solves = dim * (dim + 1) // 2
    if order == 2:
        _require_second_order(model)
        solves *= 1 + dim
    driver = Driver(discretization, solves=solves)
    driver.require_room()

    def find(system: LiftedSystem, linear: LinearSolver) -> Cell:
        def solve(eigenstrain: Floats, force: Floats | None) -> Response:
            loading = discretization.inner_loading(eigenstrain, force)
            slack = 1 if force is None else _SECOND_ORDER_SLACK
            return system.response(loading, linear.solve(loading, slack=slack)[0])

        return Cell(unit, model, CellProblems(model, solve), order)

    with interrupts.watching(comm):
        cell = driver.run(find, solver, unit.options, PREFIX)[1]
    sparse.release(comm)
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


def _require_second_order(model: Model) -> None:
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


def _centre(model: Model) -> Floats:
    lattice = model.geometry.lattice
    return extents(model.geometry, dual_vectors(lattice)).mean(axis=0) @ lattice


def _mean_density(model: Model) -> float | None:
    geometry = model.geometry
    materials = model.materials
    owned = slice(model.geometry.num_owned)
    if any(law.density is None for law in materials.laws):
        return None
    mass = total(model.comm, materials.density[owned] @ model.body.volumes[owned])
    return float(mass / abs(np.linalg.det(geometry.lattice)))
