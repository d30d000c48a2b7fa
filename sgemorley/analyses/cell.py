"""The effective tensors of a periodic material, and what follows from them."""

from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from sgemorley.analyses.cell_errors import CellEstimate
from sgemorley.analyses.cell_expansion import free_strain
from sgemorley.analyses.cell_problems import CellProblems, SecondOrder
from sgemorley.analyses.cell_report import constant_lines, matrix_lines
from sgemorley.analyses.static import LinearisedProblem, discretization_of
from sgemorley.analyses.unit_cell import UnitCell
from sgemorley.arrays import Floats
from sgemorley.laws import effective, engineering
from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.dielectric import Dielectric
from sgemorley.mesh.periodic.lattice import dual_vectors, extents
from sgemorley.model.conditions import Periodic
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.results.solution import Solution, Step
from sgemorley.writers.directions import draw_by_direction
from sgemorley.writers.picture import Style

_INSULATING = 1e-9  # a permittivity below this share of the largest is the solver's error


class Cell:
    """The effective tensors, in the energy E : C : E/2 + E : G ⋮ K + K ⋮ D ⋮ K/2 for each volume.

    E is the mean strain, and K_ijk = ∂ₖEᵢⱼ. The volume is the whole cell's, voids included. All
    indices run over the mesh's d dimensions, and every rank has the same numbers.

    Attributes:
        C: The stiffness, (d,) * 4. With a Dielectric it is that at a fixed mean field.
        density: The mean density, or None if a material has none.
        history: After `solve_adaptively`, the unknowns and the estimate on each mesh.
    """

    def __init__(self, unit: UnitCell, first: CellProblems, order: int, estimate: CellEstimate):
        model = first.model
        self._unit = unit
        self._estimate = estimate
        self._piezo = first.piezo
        self._permittivity = first.permittivity
        self._mean_permittivity = _mean_normal_permittivity(model, first.volume)
        self.history: list[Step] = []
        self._C = first.C
        self._second = None
        self.C = effective.as_tensor(first.C, unit.dim)
        self.density = _mean_density(model, first.volume)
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
        errors = f"{self._estimate.C:.2%} in the stiffness"
        if self._permittivity is not None:
            columns = engineering.VOIGT_ORDER[unit.dim]
            piezo = engineering.voigt_columns(self.piezo)
            lines += matrix_lines("Piezoelectric constants e", piezo, columns)
            lines += matrix_lines("Permittivity", self.permittivity, "xyz"[: unit.dim])
            errors += f", {self._estimate.piezo:.2%} in e"
            errors += f", {self._estimate.permittivity:.2%} in the permittivity"
        return "\n".join([*lines, f"Estimated error: {errors}"])

    def estimate(self) -> CellEstimate:
        """The estimated relative errors of `.C`, `.piezo` and `.permittivity`."""
        return self._estimate

    @property
    def piezo(self) -> Floats:
        """The piezoelectric tensor e, (d,) * 3, in the mean ⟨D_l⟩ = e_lij E_ij + κ_lm Ē_m.

        Flexoelectric phases add to it, unless the cell has a centre of symmetry.
        """
        return self._electric[0][:, : self._unit.dim, : self._unit.dim]

    @property
    def permittivity(self) -> Floats:
        """The permittivity κ at a fixed mean strain, (d, d)."""
        return self._electric[1]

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

    def law(self) -> Anisotropic | Dielectric:
        """The material for a Problem on a mesh of the cell's dimension.

        After order=1 the law is classical. After order=2 it has D without its negative squared
        lengths, and no G. A warning tells if either matters. If a phase is a Dielectric, then so is
        the law, with `piezo` and `permittivity` but no flexoelectricity of its own.
        """
        if self._permittivity is None:
            return self._elastic_law()
        piezo, permittivity = self._electric
        if np.linalg.eigvalsh(permittivity)[0] <= _INSULATING * self._mean_permittivity:
            raise ValueError(
                "The cell has no law, because its dielectrics are not continuous in some "
                "direction, so that its permittivity is zero there. Voids and purely elastic "
                "phases carry no field. Make the phase in between a Dielectric too."
            )
        missing = 3 - self._unit.dim
        whole = np.pad(permittivity, (0, missing))
        if missing:  # no plane problem feels this entry
            whole[2, 2] = self._mean_permittivity
        return Dielectric(self._elastic_law(), whole, np.pad(piezo, ((0, missing), (0, 0), (0, 0))))

    def _elastic_law(self) -> Anisotropic:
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

    def solution(self, strain: Any = None, *, stress: Any = None, field: Any = None) -> Solution:
        """The fields in the cell under the means that Periodic takes, from one linear solve."""
        unit = self._unit
        _mesh = unit.mesh()  # the name keeps the mesh alive during the solve
        a1, a2, a3 = (*unit.lattice, None)[:3]
        problem = LinearisedProblem(
            unit.domain,
            unit.material,
            bcs=[Periodic(a1, a2, a3, strain, stress, field)],
            plane_stress=unit.plane_stress,
            curved=unit.curved,
        )
        unit.require_unchanged(discretization_of(problem).model.materials)
        return problem.solve(unit.solver, unit.options)

    def expansion(self, alpha: Any) -> Floats:
        """The mean strain of the free material, if its phases expand by `alpha`.

        This is a solve of its own. A Dielectric has no mean field in it.

        Args:
            alpha: As the `eigenstrain` of a Problem, such as {"matrix": 6e-5, "fibre": 5e-6}.

        Returns:
            The effective coefficients, (d, d). A cell in plane strain is a section of a long prism,
            which also expands along z, and gets (3, 3). Both serve as an eigenstrain for `law()`.

        Raises:
            ValueError: In plane strain, if the xz or yz entry of `alpha` is not uniform.
        """
        unit = self._unit
        _mesh = unit.mesh()  # the name keeps the mesh alive during the solve
        strain = free_strain(unit, alpha, engineering.compliance(self._whole_C), self._piezo)
        size = 2 if unit.plane_stress else 3
        return strain[:size, :size]

    @property
    def _electric(self) -> tuple[Floats, Floats]:
        if self._piezo is None or self._permittivity is None:
            raise ValueError("piezo and permittivity need a phase that is a Dielectric.")
        return self._piezo, self._permittivity

    @property
    def _raw(self) -> SecondOrder:
        if self._second is None:
            raise ValueError("G, D and their lengths need homogenize(..., order=2).")
        return self._second


def _centre(model: Model) -> Floats:
    lattice = model.geometry.lattice
    return extents(model.geometry, dual_vectors(lattice)).mean(axis=0) @ lattice


def _mean_normal_permittivity(model: Model, volume: float) -> float:
    """The mean of κ_zz, which is zero without a dielectric."""
    if model.materials.electric is None:
        return 0.0
    owned = slice(model.geometry.num_owned)
    values = model.materials.electric.permittivity.mapped(lambda rows: rows[:, 2, 2]).of(owned)
    return float(total(model.comm, values @ model.body.volumes[owned]) / volume)


def _mean_density(model: Model, volume: float) -> float | None:
    materials = model.materials
    owned = slice(model.geometry.num_owned)
    if any(law.density is None for law in materials.laws):
        return None
    mass = total(model.comm, materials.density[owned] @ model.body.volumes[owned])
    return float(mass / volume)
