"""Strain, stress and what follows from them, as arrays over the cells of a rank."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.results.recovery import Recovery
from sgemorley.system.loading import Loading
from sgemorley.system.system import State
from sgemorley.system.terms import Terms, symmetric_basis


def von_mises(stress: Floats) -> Floats:
    """√(3/2 s : s), with s the deviator of stresses of shape (..., 3, 3)."""
    deviator = stress - np.einsum("...ii,jk->...jk", stress, np.eye(3) / 3)
    return np.sqrt(1.5 * np.sum(deviator**2, axis=(-2, -1)))


class Fields:
    """Fields that are linear on each cell, held as facet means of shape (cells, d + 1, ...)."""

    def __init__(
        self,
        model: Model,
        terms: Terms,
        loading: Loading,
        state: State,
        recovery: Callable[[], Recovery],
    ):
        self._model, self._terms, self._loading = model, terms, loading
        self._state, self._recovery = state, recovery

    @cached_property
    def strain(self) -> Floats:
        """ε(u), (cells, d + 1, d, d)."""
        basis = symmetric_basis(self._model.dim)
        parts = self._terms.strain(self._state.u).array_r.reshape(-1, len(basis))
        return np.tensordot(self._model.nodes.slot_values_by_cell(parts), basis, 1)

    @cached_property
    def pressure(self) -> Floats:
        """The recovered λ div u, which is positive in tension."""
        materials = self._model.materials
        return (
            materials.lmbda[:, None] * self._theta
            + materials.modulus[:, None] * self._correction[0]
        )

    @property
    def added_pressure(self) -> Floats:
        """The uniform pressure that the recovery added in each cell."""
        return self._correction[1]

    @cached_property
    def stress(self) -> Floats:
        """σ = 2με + pI in three dimensions, (cells, d + 1, 3, 3). In plane strain σ_zz = p."""
        dim, materials = self._model.dim, self._model.materials
        stress = self.pressure[..., None, None] * np.diag([1, 1, not materials.plane_stress])
        stress[..., :dim, :dim] += 2 * materials.mu[:, None, None, None] * self.strain
        return stress

    @property
    def in_plane_stress(self) -> Floats:
        """The first d rows and columns of the stress."""
        return self.stress[..., : self._model.dim, : self._model.dim]

    def spatial_strain(self) -> Floats:
        """ε in three dimensions. In plane stress, σ_zz = 0 gives ε_zz = -p / 2μ."""
        dim, materials = self._model.dim, self._model.materials
        strain = np.zeros((*self.strain.shape[:2], 3, 3))
        strain[..., :dim, :dim] = self.strain
        if materials.plane_stress:
            strain[..., 2, 2] = -self.pressure / (2 * materials.mu[:, None])
        return strain

    def double_stress(self, rows: int) -> Floats:
        """ι² ∂ₖσᵢⱼ for i, j < rows, constant on each cell, (cells, rows, rows, d)."""
        gradient = self._gradient(self.stress[..., :rows, :rows])
        return self._model.materials.iota[:, None, None, None] ** 2 * gradient

    def energies(self) -> tuple[float, float]:
        """(σ, ε) / 2 and ι² (∇σ, ∇ε) / 2, with the recovered pressure and dilatation."""
        model, materials = self._model, self._model.materials
        points, weights = simplex_rule(model.dim, 2)
        dilatation = self._theta + self._correction[0]

        def density(evaluate: Callable[[Floats], Floats]) -> Floats:
            shear = np.sum(evaluate(self.strain) ** 2, axis=(1, 2))
            return 2 * materials.mu[:, None] * shear + evaluate(self.pressure) * evaluate(
                dilatation
            )

        classical = (
            density(lambda f: np.einsum("cf...,qf->c...q", f, 1 - model.dim * points)) @ weights
        )
        gradient = materials.iota**2 * density(self._gradient).sum(axis=1)
        owned = slice(model.geometry.num_owned)
        parts = np.array([classical, gradient])[:, owned] @ model.geometry.volumes[owned] / 2
        first, second = total(model.comm, parts)
        return float(first), float(second)

    def volumetric_force(self) -> PETSc.Vec:
        """(p, z) + ι² (∇p, ∇z) for the basis function z of each slot."""
        assembler = self._terms.assembler
        linear = assembler.spaces[1]
        broken = np.empty(linear.dofs.size)
        broken[linear.dofs] = self.pressure[: len(linear.dofs)]
        force = linear.from_slots.createVecRight()
        linear.from_slots.multTranspose(
            assembler.cell_product @ sparse.vector(self._model.comm, broken), force
        )
        return force

    def _gradient(self, field: Floats) -> Floats:
        # The basis function of facet f is 1 - d λ_f, with λ_f a barycentric coordinate.
        return -self._model.dim * np.einsum(
            "cf...,cfk->c...k", field, self._model.geometry.gradients
        )

    @cached_property
    def _theta(self) -> Floats:
        return self._model.nodes.slot_values_by_cell(self._state.theta.array_r)

    @cached_property
    def _correction(self) -> tuple[Floats, Floats]:
        return self._recovery().correction(self._state, self._loading)
