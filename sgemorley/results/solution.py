"""What a solve returns."""

import warnings
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats
from sgemorley.magnitudes import require_computable
from sgemorley.mesh.domain import Domain, Where
from sgemorley.mesh.points import one_point
from sgemorley.mesh.sampling import Value
from sgemorley.model.flags import require_flags
from sgemorley.model.model import Model
from sgemorley.parallel import largest, total
from sgemorley.results.body import Body
from sgemorley.results.drawing import drawn_field, vertex_shifts
from sgemorley.results.errors import Errors, error_norms
from sgemorley.results.estimate import Estimate, field_errors
from sgemorley.results.fracture import j_integral
from sgemorley.results.line import Line, line
from sgemorley.results.plates import Motion, plate_motion
from sgemorley.results.reactions import Reactions
from sgemorley.results.residency import Resident
from sgemorley.results.section import Section, section
from sgemorley.results.summaries import Extreme, extreme, mean
from sgemorley.results.values import FieldValues
from sgemorley.schemes.interface import ElectricFields, Fields, SupportForces
from sgemorley.writers.paraview import write_fields
from sgemorley.writers.picture import Style, draw

_UNRESOLVED = 0.3
Component = int | tuple[int, ...] | None


@dataclass(frozen=True)
class SolveInfo:
    """Figures about one solve, the same on every rank.

    Attributes:
        unknowns: The number of free degrees of freedom.
        iterations: Krylov iterations, or 1 for the direct solver.
        residual: The preconditioned residual, relative to that of a zero solution.
        seconds: Wall time of `solve`, assembly and any compilation included.
        solver: "direct", "iterative", or "custom" if the options chose the preconditioner.
        reused: Whether the matrix and preconditioner were those of the solve before.
        newton_steps: Zero for a quadratic energy. Otherwise `iterations` counts those of all steps,
            and `residual` is the relative change of u in the last one.
        load_steps: At finite strain, the number of steps in which the load was raised.
    """

    unknowns: int
    iterations: int
    residual: float
    seconds: float
    solver: str
    reused: bool
    newton_steps: int = 0
    load_steps: int = 0


@dataclass(frozen=True)
class StrainEnergy:
    """The stored energy: `classical` is (σ, ε - ε*)/2 and `gradient` is (τ, ∇ε)/2.

    In a dielectric those are without the field's stresses, and `electric` is (E, κE)/2. A term's
    value in the cells is part of the first two, and `surface` is that of all terms on the boundary.
    """

    classical: float
    gradient: float
    electric: float = 0.0
    surface: float = 0.0

    @property
    def total(self) -> float:
        """The sum of all parts."""
        return self.classical + self.gradient + self.electric + self.surface


class Step(NamedTuple):
    """One mesh of an adaptive solve."""

    unknowns: int
    estimate: float


class Solution:
    """The displacement and the results that follow from it.

    Use every result on all ranks together. Numbers come back on every rank. Fields are
    discontinuous DOLFINx Functions; at a point that several cells share, the methods `*_at` give
    the mean of those cells' values. A point outside the body raises ValueError, or with
    `outside="nan"` gives NaN.

    The stress is the Cauchy-type σ = C : (ε - ε*), and `total_stress` is σ - div τ. In a
    dielectric σ also has the part -E·p, and τ the part -E·f.

    At finite strain, every point and field refers to the undeformed body. The strain is then
    Green's E = (FᵀF - I)/2, the stress is Cauchy's F (∂W/∂E) Fᵀ/det F, and the double stress is
    ∂W/∂∇E.

    A solution on one rank can be pickled and deep-copied, to pass it between the processes of a
    sweep. A pickle is no storage format: only the same version of sgemorley reads it.

    Attributes:
        info: Figures about the solve.
        history: After `solve_adaptively`, the unknowns and the estimate on each mesh.
    """

    def __init__(self, model: Model, fields: Fields, forces: SupportForces, info: SolveInfo):
        for name in ("displacement", "strain", "stress"):
            require_computable(largest(model.comm, np.abs(getattr(fields, name))), f"The {name}")
        self._sleeping = FieldValues(Body.of(model), fields)
        self._resident = Resident(model.geometry)
        self._fields = fields
        self._reactions = Reactions(model, forces)
        self._loads = forces.loads
        self.info = info
        self.history: list[Step] = []
        self._kept("displacement")

    @property
    def u(self) -> fem.Function:
        """The displacement, quadratic on each cell."""
        return self._kept("displacement")

    @property
    def strain(self) -> fem.Function:
        """ε, of shape (d, d). The lifted scheme counts the jumps of u between cells in it."""
        return self._kept("strain")

    @property
    def stress(self) -> fem.Function:
        """σ = C : (ε - ε*), of shape (d, d)."""
        return self._kept("stress")

    @property
    def double_stress(self) -> fem.Function:
        """τ = D ⋮ ∇ε, constant on each cell. With one length, entry (i, j, k) is ι² ∂ₖσᵢⱼ."""
        return self._kept("double_stress")

    @property
    def von_mises(self) -> fem.Function:
        """The von Mises stress, σ_zz included, interpolated between each cell's vertices."""
        return self._kept("von_mises")

    @property
    def principal_stresses(self) -> fem.Function:
        """σ₁ ≥ σ₂ ≥ σ₃ of σ, interpolated between each cell's vertices. In 2D one is σ_zz."""
        return self._kept("principal_stresses")

    @property
    def total_stress(self) -> fem.Function:
        """σ - div τ, of shape (d, d), which balances the body force. It is smoothed over √(ιh)."""
        return self._kept("total_stress")

    @property
    def strain_energy(self) -> StrainEnergy:
        """The stored energy, per unit thickness in 2D."""
        electric = self._fields.electric
        of_field = 0.0 if electric is None else electric.energy
        return StrainEnergy(*self._fields.energies, of_field, self._fields.surface_energy)

    @property
    def energy_density(self) -> fem.Function:
        """The stored energy per volume, as each cell's mean. It lacks only the boundary's terms."""
        return self._kept("energy_density")

    @property
    def potential(self) -> fem.Function:
        """φ, quadratic on each cell. It is set to zero outside the dielectrics and electrodes."""
        return self._kept("potential")

    @property
    def electric_field(self) -> fem.Function:
        """E = -∇φ, linear on each cell. A flexoelectric one is averaged at the vertices."""
        return self._kept("electric_field")

    @property
    def electric_displacement(self) -> fem.Function:
        """D = κE + p : ε + f ⋮ ∇ε, linear on each cell. A flexoelectric one is averaged like E."""
        return self._kept("electric_displacement")

    def charge(self, where: Where) -> float:
        """The charge on the electrode that was given this `where`, in 2D per unit thickness."""
        number, electric = self._conductor(where)
        return float(electric.charges[number])

    def voltage(self, where: Where) -> float:
        """The voltage of the electrode that was given this `where`."""
        number, electric = self._conductor(where)
        return float(electric.voltages[number])

    def motion(self, where: Where) -> Motion:
        """The `.translation` and `.rotation` of the RigidPlate that was given this `where`."""
        return plate_motion(self._body, self._fields.plate_motions, where)

    def reaction(self, where: Where = None) -> Floats:
        """The force, (d,), that the supports on a part of the boundary exert on the body."""
        self._resident.wake()
        return self._reactions.force(where)

    def reaction_moment(self, where: Where = None, about: Any = None) -> Floats | float:
        """The moment that the supports on a part of the boundary exert, with double tractions.

        It is taken about a point, by default the origin. In 2D it is a number, and positive
        counterclockwise.
        """
        domain = self._domain
        centre = np.zeros(domain.dim)
        if about is not None:
            centre = one_point(domain.geometry, domain.points(about))
        moment = self._reactions.moment(where, centre)
        return moment if domain.dim == 3 else float(moment[2])

    @property
    def external_work(self) -> float:
        """The loads and the reactions times their displacements.

        Without an eigenstrain that is twice the strain energy.
        """
        return self._fields.external_work

    def section(self, point: Any, normal: Any) -> Section:
        """The `.force` and `.moment` that the part in front of a plane exerts on the part behind.

        They include the double stress, and balance the loads and reactions on either part. If the
        plane cuts the body in several places, they are the sums over all. What acts in the plane
        itself counts to the front, unless no body lies behind it there.

        Args:
            point: A point of the plane, or its name. The moment is taken about it.
            normal: Points to the front. Its length plays no part.
        """
        self._values.require_unturned("section")
        body = self._body
        supports = self._reactions.placed.spreads(self._fields.stress)
        return section(body, self._loads, supports, point, normal)

    def maximum(
        self, field: str = "von_mises", component: Component = None, where: Where = None
    ) -> Extreme:
        """The largest `.value` of a field's component or magnitude, and its `.point`.

        Strain and stress are averaged at the vertices, within each material. Where the exact field
        is infinite, the value grows as the mesh is refined.

        Args:
            field, component: As for `plot`. A component keeps its sign: see `minimum`.
            where: A region or a part of the boundary. A marker means a region if it holds at the
                centre of any cell. Default: the whole body.
        """
        return extreme(self._values, field, component, where, 1)

    def minimum(
        self, field: str = "von_mises", component: Component = None, where: Where = None
    ) -> Extreme:
        """The least `.value` of a field's component or magnitude, and its `.point`.

        The arguments are those of `maximum`. For "principal_stresses" the default component is σ₃,
        whose minimum is the peak of the compression.
        """
        return extreme(self._values, field, component, where, -1)

    def mean(self, field: str, where: Where = None, *, full: bool = False) -> Floats | float:
        """A field's mean by volume in the body or a region, or by area on a part of the boundary.

        It has the field's shape. With `full`, a tensor is 3 × 3 in 2D too. `where` is as for
        `maximum`.
        """
        require_flags(self._domain.comm, full=full)
        return mean(self._values, field, where, full)

    def line(self, start: Any, end: Any, count: int = 101) -> Line:
        """A table of the fields at evenly spaced points from `start` to `end`, which may be names.

        Points outside the body give NaN. Print the table, take a column as `table["stress_xx"]`,
        or save it with `table.write("line.csv")`.
        """
        return line(self._values, start, end, count)

    def j_integral(self, tip: Any, direction: Any, radius: float) -> float:
        """The energy release rate of a straight crack in 2D, with the gradient terms.

        If the model is one half, this is the whole crack's J. That is so if one direction is held
        ahead of the tip: the normal one for mode I, or the tangential one for mode II.

        Args:
            tip: The tip's coordinates, or its name.
            direction: The way that the crack would grow.
            radius: Of a disc that holds one material, and no boundary but the crack's own line.
        """
        self._values.require_unturned("j_integral")
        return j_integral(self._body, self._fields, tip, direction, radius)

    def estimate(self) -> Estimate:
        """The relative L² error of the stress, as `.stress`, and its share by cell, as `.cells`."""
        if self._fields.hidden_error is None:
            warnings.warn(
                "The estimate does not see the slip and the unresolved layers of a flux scheme, so "
                'it can be far too low. Use scheme="lifted".',
                stacklevel=2,
            )
        of_field = total(self._domain.comm, field_errors(self._body, self._fields).sum())
        return Estimate(self._error, float(np.sqrt(of_field)), self)

    def errors(self, exact: Value) -> Errors:
        """Norms of the difference from an exact displacement, given as a UFL expression."""
        return error_norms(self._domain, self._body.iota, self.u, exact)

    def displacement_at(self, points: Any, *, outside: str = "error") -> Floats:
        """The displacement, (n, d), at points of shape (n, d) that are the same on every rank."""
        return self._at("displacement", points, outside)

    def strain_at(self, points: Any, *, full: bool = False, outside: str = "error") -> Floats:
        """The strain at points, (n, d, d). With `full` it is (n, 3, 3), and has ε_zz in 2D."""
        return self._at("strain", points, outside, full)

    def stress_at(self, points: Any, *, full: bool = False, outside: str = "error") -> Floats:
        """The stress at points, (n, d, d). With `full` it is (n, 3, 3), and has σ_zz in 2D."""
        return self._at("stress", points, outside, full)

    def total_stress_at(self, points: Any, *, full: bool = False, outside: str = "error") -> Floats:
        """σ - div τ at points, (n, d, d). With `full` it is (n, 3, 3) in 2D too."""
        return self._at("total_stress", points, outside, full)

    def von_mises_at(self, points: Any, *, outside: str = "error") -> Floats:
        """The von Mises stress at points, (n,)."""
        return self._at("von_mises", points, outside)

    def principal_stresses_at(self, points: Any, *, outside: str = "error") -> Floats:
        """σ₁ ≥ σ₂ ≥ σ₃ at points, (n, 3). In 2D one of them is σ_zz."""
        return self._at("principal_stresses", points, outside)

    def double_stress_at(self, points: Any, *, outside: str = "error") -> Floats:
        """The double stress at points, (n, d, d, d)."""
        return self._at("double_stress", points, outside)

    def potential_at(self, points: Any, *, outside: str = "error") -> Floats:
        """The potential at points, (n,). All but a dielectric or an electrode is outside."""
        return self._at("potential", points, outside)

    def electric_field_at(self, points: Any, *, outside: str = "error") -> Floats:
        """E at points, (n, d). On a dielectric's surface it is the value inside."""
        return self._at("electric_field", points, outside)

    def electric_displacement_at(self, points: Any, *, outside: str = "error") -> Floats:
        """D at points, (n, d). On a dielectric's surface it is the value inside."""
        return self._at("electric_displacement", points, outside)

    def write(self, path: str | PathLike[str], *, deformed: bool | None = None) -> None:
        """Write all fields for ParaView, to a .bp or .pvd file. A failure spares an earlier file.

        Tensors have three rows and columns there, with their zz entries in 2D.

        Args:
            path: The file to write.
            deformed: Move the mesh by u. That is the default at finite strain.
        """
        require_flags(self._domain.comm, deformed=deformed)
        functions, shifts = file_contents(self, deformed)
        write_fields(functions, path, shifts)

    def plot(
        self,
        field: str = "von_mises",
        path: str | PathLike[str] | None = None,
        *,
        component: Component = None,
        deformation: float | None = None,
        title: str | None = None,
        ax: Any = None,
        edges: bool = False,
    ) -> Any:
        """Draw a field with matplotlib: in 3D on the body's surface. No display is needed.

        Args:
            field: "von_mises", "displacement", "strain", "stress", "principal_stresses",
                "total_stress", "double_stress", "energy_density" or "error". With a dielectric
                also "potential", "electric_field" or "electric_displacement".
            path: A picture file to write.
            component: An index such as 0 or (0, 1), or (2, 2) for σ_zz. Default: the magnitude,
                and σ₁ of the principal stresses.
            deformation: Draw the body displaced by this multiple of u. The default is one at
                finite strain, and else zero.
            title: Plain text above the picture.
            ax: Plain 2D axes to draw in, on rank 0.
            edges: Draw the mesh too, and mark the facets that are taken as curved.

        Returns:
            The matplotlib Figure on rank 0, and None on the others.
        """
        comm = self._domain.comm
        require_flags(comm, edges=edges)
        if deformation is None:
            deformation = float(self._fields.is_finite)
        triangles, label = drawn_field(self._values, field, component, deformation)
        return draw(comm, triangles, Style(label, title, edges, ax), path)

    @property
    def _values(self) -> FieldValues:
        self._resident.wake()
        return self._sleeping

    @property
    def _body(self) -> Body:
        return self._values.body

    @property
    def _domain(self) -> Domain:
        return self._body.domain

    @property
    def _errors(self) -> Floats:
        return self._values.in_cells("error")[:, 0]

    @property
    def _error(self) -> float:
        owned = self._errors[: self._domain.geometry.num_owned]
        return float(np.sqrt(total(self._domain.comm, owned @ owned)))

    def _conductor(self, where: Where) -> tuple[int, ElectricFields]:
        body = self._body
        electric = self._fields.electric
        if body.dielectrics is None or electric is None:
            raise ValueError("There is no electrode: no material is a Dielectric.")
        return body.dielectrics.conductor(body.domain, where), electric

    def _kept(self, name: str) -> fem.Function:
        return self._resident.function(name, lambda: self._values.function(name))

    def _at(self, name: str, points: Any, outside: str, full: bool = False) -> Floats:
        require_flags(self._domain.comm, full=full)
        return self._values.at(name, self._values.located(points, outside), full)


def contents_of(solution: Solution) -> tuple[Body, Fields]:
    """A solution's plain arrays, for the analyses that are built on it."""
    return solution._body, solution._fields


def file_contents(
    solution: Solution, deformed: bool | None = None
) -> tuple[list[fem.Function], Floats | None]:
    """New Functions with a solution's fields for ParaView, and any shifts of the vertices."""
    # DOLFINx would pad 2 × 2 tensors by itself, but puts their entries in the wrong places.
    values = solution._values
    functions = [values.function(name, full=True) for name in values.names]
    is_deformed = solution._fields.is_finite if deformed is None else deformed
    return functions, vertex_shifts(values) if is_deformed else None


def errors_of(solution: Solution) -> Floats:
    """Each cell's share of a solution's estimated error."""
    return solution._errors


def warn_if_unresolved(solutions: list[Solution], subject: str, can_adapt: bool = True) -> None:
    """Warn if the mesh is far too coarse for any of the solutions."""
    worst = max((solution._error for solution in solutions), default=0.0)
    if worst > _UNRESOLVED:
        other = ", or solve_adaptively" if can_adapt else ""
        warnings.warn(
            f"{subject} is not resolved: the estimated error of its stress is {worst:.0%}, so all "
            f"its results may be far off. Use a finer mesh{other}. Pass "
            "check_resolution=False to skip this check.",
            stacklevel=3,
        )
