"""What a solve returns."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats
from sgemorley.files.paraview import write_fields
from sgemorley.files.picture import draw_field
from sgemorley.mesh.domain import Domain, Where
from sgemorley.mesh.fields import as_function, at_vertices, lagrange_basis
from sgemorley.mesh.points import LocatedPoints
from sgemorley.mesh.sampling import Value
from sgemorley.results.errors import Errors, error_norms
from sgemorley.results.reactions import Reactions
from sgemorley.results.residency import Resident
from sgemorley.schemes.interface import Fields

_DEGREES = {"displacement": 2, "strain": 1, "stress": 1, "von_mises": 1, "double_stress": 0}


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
    """

    unknowns: int
    iterations: int
    residual: float
    seconds: float
    solver: str
    reused: bool


@dataclass(frozen=True)
class StrainEnergy:
    """The stored energy: `classical` is (σ, ε) / 2 and `gradient` is ι² (∇σ, ∇ε) / 2."""

    classical: float
    gradient: float

    @property
    def total(self) -> float:
        """The sum of both parts."""
        return self.classical + self.gradient


class Solution:
    """The displacement and the results that follow from it.

    Use every result on all ranks together. Numbers come back on every rank. Fields are
    discontinuous DOLFINx Functions; at a point that several cells share, the methods `*_at` give
    the mean of those cells' values.

    The stress is the Cauchy-type σ = 2με + λ tr(ε) I, not the total stress σ - ι²Δσ.

    Attributes:
        info: Figures about the solve.
    """

    def __init__(
        self, domain: Domain, iota: Floats, fields: Fields, reactions: Reactions, info: SolveInfo
    ):
        self._sleeping_domain, self._iota = domain, iota
        self._resident = Resident(domain.geometry)
        self._fields, self._reactions = fields, reactions
        self.info = info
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
        """σ = 2με + λ tr(ε) I, of shape (d, d)."""
        return self._kept("stress")

    @property
    def double_stress(self) -> fem.Function:
        """ι² ∇σ, whose entry (i, j, k) is ι² ∂ₖσᵢⱼ. It is constant on each cell."""
        return self._kept("double_stress")

    @property
    def von_mises(self) -> fem.Function:
        """The von Mises stress, σ_zz included, interpolated between each cell's vertices."""
        return self._kept("von_mises")

    @property
    def strain_energy(self) -> StrainEnergy:
        """The stored energy, per unit thickness in 2D."""
        return StrainEnergy(*self._fields.energies)

    def reaction(self, where: Where = None) -> Floats:
        """The force, (d,), that the supports on a part of the boundary exert on the body."""
        self._resident.wake()
        return self._reactions.on(where)

    def errors(self, exact: Value) -> Errors:
        """Norms of the difference from an exact displacement, given as a UFL expression."""
        return error_norms(self._domain, self._iota, self.u, exact)

    def displacement_at(self, points: Any) -> Floats:
        """The displacement, (n, d), at points of shape (n, d) that are the same on every rank."""
        return self._at("displacement", points)

    def strain_at(self, points: Any) -> Floats:
        """The strain at points, (n, d, d)."""
        return self._at("strain", points)

    def stress_at(self, points: Any) -> Floats:
        """The stress at points, (n, d, d)."""
        return self._at("stress", points)

    def von_mises_at(self, points: Any) -> Floats:
        """The von Mises stress at points, (n,)."""
        return von_mises(self._at("stress", points, rows=3))

    def double_stress_at(self, points: Any) -> Floats:
        """The double stress at points, (n, d, d, d)."""
        return self._at("double_stress", points)

    def write(self, path: str | PathLike[str]) -> None:
        """Write all fields for ParaView, to a .bp or .pvd file. A failure spares an earlier file.

        Tensors have three rows and columns there, with their zz entries in 2D.
        """
        # DOLFINx would pad 2 × 2 tensors by itself, but puts their entries in the wrong places.
        write_fields([self._function(name, rows=3) for name in _DEGREES], path)

    def plot(
        self,
        field: str = "von_mises",
        path: str | PathLike[str] | None = None,
        *,
        component: int | tuple[int, ...] | None = None,
        deformation: float = 0.0,
        title: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw a field of a 2D solution with matplotlib.

        Args:
            field: "von_mises", "displacement", "strain", "stress" or "double_stress".
            path: A picture file to write.
            component: An index such as 0 or (0, 1). Default: the magnitude.
            deformation: Draw the body displaced by this multiple of u.
            title: Plain text above the picture.
            ax: Axes to draw in, on rank 0.

        Returns:
            The matplotlib Figure on rank 0, and None on the others.
        """
        if field not in _DEGREES:
            raise ValueError(f"Unknown field {field!r}. Choose from {', '.join(_DEGREES)}.")
        return draw_field(self._function(field), component, self.u, deformation, title, ax, path)

    @property
    def _domain(self) -> Domain:
        self._resident.wake()
        return self._sleeping_domain

    def _kept(self, name: str) -> fem.Function:
        return self._resident.function(name, lambda: self._function(name))

    def _values(self, name: str, rows: int | None, cells: Any = slice(None)) -> Floats:
        """A field at the Lagrange points of some cells, with that many rows in a tensor."""
        fields, kept = self._fields, slice(rows or self._domain.dim)
        if name == "displacement":
            return fields.displacement[cells]
        if name == "double_stress":
            return fields.double_stress[cells, None, kept, kept]
        if name == "von_mises":
            return von_mises(at_vertices(fields.stress[cells]))
        return at_vertices(getattr(fields, name)[cells][..., kept, kept])

    def _at(self, name: str, points: Any, rows: int | None = None) -> Floats:
        located = LocatedPoints(self._domain.geometry, self._domain.points(points))
        basis = lagrange_basis(_DEGREES[name], located.barycentric)
        values = self._values(name, rows, located.cells)
        return located.average(np.einsum("nk,nk...->n...", basis, values))

    def _function(self, name: str, rows: int | None = None) -> fem.Function:
        return as_function(self._domain.geometry, _DEGREES[name], self._values(name, rows), name)


def von_mises(stress: Floats) -> Floats:
    """√(3/2 s : s), with s the deviator of stresses of shape (..., 3, 3)."""
    deviator = stress - np.einsum("...ii,jk->...jk", stress, np.eye(3) / 3)
    return np.sqrt(1.5 * np.sum(deviator**2, axis=(-2, -1)))
