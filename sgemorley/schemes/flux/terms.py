"""The bilinear form of a scheme as products of sparse factors.

The strain of a Morley field is a Crouzeix-Raviart field, so every cell integral is a scalar matrix
on the slots between two copies of the map from nodes to strains. The terms with λ act on the
dilatation θ = div u in the slots, so that no numerical divergence need be multiplied by λ.
"""

import functools

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.schemes.flux.assembly import Assembler
from sgemorley.schemes.flux.variants import FluxModel


def symmetric_basis(dim: int) -> Floats:
    """An orthonormal basis of the symmetric tensors, (d (d + 1) / 2, d, d)."""
    i, j = np.triu_indices(dim)
    basis = np.eye(dim)[i, :, None] * np.eye(dim)[j, None, :]
    basis = basis + basis.transpose(0, 2, 1)
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


class Terms:
    """The parts of the form shear(u, v) + compression(θ, η) + b(q, u) - b(p, v) + s(p, q).

    θ and η are the divergences of u and v. p and q are their pressures in the facet terms: λθ and
    λη, projected as the scheme says, except in the cells where the pressure is free.

    Attributes:
        strain, divergence: From the nodes of u to ε and θ in the slots.
        shear_stress, pressure: From ε and θ to 2με and λθ, projected as in J.
        tied_pressure: `pressure`, but zero in the cells where the pressure is free.
        penalty: The superpenalty, or zero.
        shear: The whole form with λ = 0.
        compression: (λθ, η) + ι² (λ∇θ, ∇η).
        pressure_flux: b(q, u) = Σ ({q} I, ⟦u⟧).
        pressure_jumps: s(p, q) = Σ (h_F/μ) ([p], [q]).
    """

    def __init__(self, model: FluxModel):
        dim = model.dim
        scheme = model.scheme
        materials = model.materials
        self.model = model
        assembler = Assembler(model)
        self.assembler = assembler
        tensors = symmetric_basis(dim)
        identity = np.eye(dim)[None]
        self.shear_space = assembler.spaces[scheme.shear_degree]
        self.pressure_space = assembler.spaces[scheme.pressure_degree]

        E = Factor(sparse.by_components(model.nodes.gradient, tensors))
        self.strain = E
        self.divergence = Factor(sparse.by_components(model.nodes.gradient, identity))
        self.shear_product = assembler.slot_product(2 * materials.mu)
        K = Factor(sparse.for_each_component(self.shear_product, len(tensors)))
        self._shear_product = K
        self.compression = Factor(assembler.slot_product(materials.lmbda))

        twice_mu = self.shear_space.weighted(2 * materials.mu)
        S = Factor(sparse.for_each_component(twice_mu, len(tensors)))
        self.shear_stress = S
        self.pressure = Factor(self.pressure_space.weighted(materials.lmbda))
        tied = materials.lmbda * ~model.free_pressure
        self.tied_pressure = Factor(self.pressure_space.weighted(tied))
        B: Operator
        self.penalty: Operator
        self.pressure_flux: Operator
        self.pressure_jumps: Operator
        if scheme.penalised:
            self.penalty = Factor(assembler.penalty())
            B = ZERO
            self.pressure_flux = ZERO
            self.pressure_jumps = ZERO
        else:
            self.penalty = ZERO
            B = Factor(assembler.flux(scheme.shear_degree, tensors))
            self.pressure_flux = Factor(assembler.flux(scheme.pressure_degree, identity))
            self.pressure_jumps = Factor(assembler.pressure_jumps(scheme.pressure_degree))

        # With λ = 0, a(u, v) = (E v)ᵀ K E u and J(v, u) = (S E v)ᵀ B u.
        self.shear = E.T @ (K @ E + S.T @ B) - B.T @ (S @ E) + self.penalty

    def pressure_mass(self, weight: Floats) -> Operator:
        """The lumped mass (w p, q) of the facet terms' pressures, for a cellwise constant w."""
        space = self.pressure_space
        geometry = self.model.geometry
        masses = space.spread(weight * geometry.volumes) / space.dofs.shape[1]
        return Factor(sparse.diagonal(geometry.comm, masses))

    def cell_matrix(self, basis: PETSc.Mat, with_lambda: bool) -> PETSc.Mat:
        """The matrix of a(u, v) plus the superpenalty, without J and s, on a basis's columns."""
        U = Factor(basis)
        pairs = [(self.strain @ U, self._shear_product), (U, self.penalty)]
        if with_lambda:
            pairs.append((self.divergence @ U, self.compression))
        matrices = [
            sparse.reduce(form.assemble(), outer.assemble())
            for outer, form in pairs
            if form is not ZERO
        ]
        return functools.reduce(sparse.add_to, matrices)
