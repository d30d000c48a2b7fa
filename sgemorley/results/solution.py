"""What a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Where
from sgemorley.mesh.points import LocatedPoints
from sgemorley.mesh.sampling import Value
from sgemorley.model.model import Model
from sgemorley.morley.space import as_function
from sgemorley.results.errors import Errors, error_norms
from sgemorley.results.fields import Fields, von_mises
from sgemorley.results.paraview import write_fields
from sgemorley.results.picture import draw_field
from sgemorley.results.reactions import Reactions
from sgemorley.results.recovery import Recovery
from sgemorley.system.loading import Loading
from sgemorley.system.system import State
from sgemorley.system.terms import Terms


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

    Results other than `u` and `info` are computed when first used, so use them on all ranks
    together. Numbers come back on every rank. Fields are discontinuous DOLFINx Functions; at a
    point that several cells share, the methods `*_at` give the mean of those cells' values.

    The stress is the Cauchy-type σ = 2με + λ tr(ε) I, not the total stress σ - ι²Δσ.

    Attributes:
        u: The displacement, quadratic on each cell.
        info: Figures about the solve.
    """

    def __init__(
        self,
        model: Model,
        terms: Terms,
        loading: Loading,
        state: State,
        recovery: Callable[[], Recovery],
        info: SolveInfo,
    ):
        self._model, self._terms, self._loading, self._state = model, terms, loading, state
        self._fields = Fields(model, terms, loading, state, recovery)
        self.u = as_function(model.nodes, terms.assembler.transformation @ state.u, (model.dim,))
        self.u.name = "displacement"
        self.info = info

    @cached_property
    def strain(self) -> fem.Function:
        """ε = sym ∇u, of shape (d, d)."""
        return self._linear("strain", self._fields.strain)

    @cached_property
    def stress(self) -> fem.Function:
        """σ = 2με + pI with the recovered pressure p ≈ λ div u, of shape (d, d)."""
        return self._linear("stress", self._fields.in_plane_stress)

    @cached_property
    def double_stress(self) -> fem.Function:
        """ι² ∇σ, whose entry (i, j, k) is ι² ∂ₖσᵢⱼ. It is constant on each cell."""
        return self._double_stress(self._model.dim)

    @cached_property
    def von_mises(self) -> fem.Function:
        """The von Mises stress, σ_zz included, interpolated between each cell's vertices."""
        return self._function("von_mises", 1, von_mises(self._at_vertices(self._fields.stress)))

    @cached_property
    def strain_energy(self) -> StrainEnergy:
        """The stored energy, per unit thickness in 2D."""
        return StrainEnergy(*self._fields.energies())

    def reaction(self, where: Where = None) -> Floats:
        """The force, (d,), that the supports on a part of the boundary exert on the body."""
        return self._reactions.on(where)

    def errors(self, exact: Value) -> Errors:
        """Norms of the difference from an exact displacement, given as a UFL expression."""
        return error_norms(self._model, self.u, exact)

    def displacement_at(self, points: Any) -> Floats:
        """The displacement, (n, d), at points of shape (n, d) that are the same on every rank."""
        located = LocatedPoints(self._model.geometry, points)
        space = self.u.function_space
        reference = np.ascontiguousarray(located.barycentric[:, 1:])
        basis = space.element.basix_element.tabulate(0, reference)[0, ..., 0]
        values = self.u.x.array.reshape(-1, self._model.dim)[space.dofmap.list[located.cells]]
        return located.average(np.einsum("nk,nki->ni", basis, values))

    def strain_at(self, points: Any) -> Floats:
        """The strain at points, (n, d, d)."""
        return self._linear_at(self._fields.strain, points)

    def stress_at(self, points: Any) -> Floats:
        """The stress at points, (n, d, d)."""
        return self._linear_at(self._fields.in_plane_stress, points)

    def von_mises_at(self, points: Any) -> Floats:
        """The von Mises stress at points, (n,)."""
        return von_mises(self._linear_at(self._fields.stress, points))

    def double_stress_at(self, points: Any) -> Floats:
        """The double stress at points, (n, d, d, d)."""
        located = LocatedPoints(self._model.geometry, points)
        return located.average(self._fields.double_stress(self._model.dim)[located.cells])

    def write(self, path: str | PathLike[str]) -> None:
        """Write all fields for ParaView, to a .bp or .pvd file. A failure spares an earlier file.

        Tensors have three rows and columns there, with their zz entries in 2D.
        """
        # DOLFINx would pad 2 × 2 tensors by itself, but puts their entries in the wrong places.
        fields = [
            self.u,
            self._linear("strain", self._fields.spatial_strain()),
            self._linear("stress", self._fields.stress),
            self.von_mises,
            self._double_stress(3),
        ]
        write_fields(self._model.geometry, fields, path)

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
        names = ("von_mises", "displacement", "strain", "stress", "double_stress")
        if field not in names:
            raise ValueError(f"Unknown field {field!r}. Choose from {', '.join(names)}.")
        function = self.u if field == "displacement" else getattr(self, field)
        return draw_field(
            self._model.geometry, function, component, self.u, deformation, title, ax, path
        )

    @cached_property
    def _reactions(self) -> Reactions:
        return Reactions(self._model, self._terms, self._loading, self._state, self._fields)

    def _double_stress(self, rows: int) -> fem.Function:
        return self._function("double_stress", 0, self._fields.double_stress(rows)[:, None])

    def _at_vertices(self, facet_means: Floats) -> Floats:
        return facet_means.sum(axis=1, keepdims=True) - self._model.dim * facet_means

    def _linear_at(self, facet_means: Floats, points: Any) -> Floats:
        located = LocatedPoints(self._model.geometry, points)
        at_vertices = self._at_vertices(facet_means[located.cells])
        return located.average(np.einsum("nv,nv...->n...", located.barycentric, at_vertices))

    def _linear(self, name: str, facet_means: Floats) -> fem.Function:
        return self._function(name, 1, self._at_vertices(facet_means))

    def _function(self, name: str, degree: int, values: Floats) -> fem.Function:
        shape = values.shape[2:]
        space = fem.functionspace(self._model.geometry.mesh, ("DG", degree, shape or None))
        function = fem.Function(space, name=name)
        function.x.array.reshape(-1, *shape)[space.dofmap.list] = values
        return function
