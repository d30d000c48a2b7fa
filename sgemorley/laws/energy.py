"""The laws' energy densities in UFL, such as (ε : C : ε + ∇ε ⋮ D ⋮ ∇ε)/2.

C and D are matrices on `tensors.strain_basis`, as `tensors.as_matrix` gives them. At finite strain,
Green's strain takes the place of ε.
"""

import numpy as np
import ufl
from ufl.core.expr import Expr

from sgemorley.laws.tensors import strain_basis


def classical_density(C: Expr, strain: Expr) -> Expr:
    """ε : C : ε / 2."""
    components = ufl.as_vector(_on_basis(strain))
    return ufl.dot(components, C * components) / 2


def gradient_density(D: Expr, strain_gradient: Expr) -> Expr:
    """∇ε ⋮ D ⋮ ∇ε / 2, where entry (i, j, k) of ∇ε is ∂ₖεᵢⱼ."""
    by_direction = [
        _on_basis(strain_gradient[:, :, k]) for k in range(strain_gradient.ufl_shape[2])
    ]
    components = ufl.as_vector([entry for row in zip(*by_direction, strict=True) for entry in row])
    return ufl.dot(components, D * components) / 2


def green_strain(grad_u: Expr) -> Expr:
    """E = (FᵀF - I)/2, written so that a small ∇u loses no digits."""
    return ufl.sym(grad_u) + grad_u.T * grad_u / 2


def green_strain_gradient(F: Expr, grad_F: Expr) -> Expr:
    """∂ₖEᵢⱼ = (Fₐᵢ ∂ₖFₐⱼ + Fₐⱼ ∂ₖFₐᵢ)/2."""
    a, i, j, k = ufl.indices(4)
    half = ufl.as_tensor(F[a, i] * grad_F[a, j, k], (i, j, k))
    return ufl.as_tensor((half[i, j, k] + half[j, i, k]) / 2, (i, j, k))


def volume_gradient(F: Expr, grad_F: Expr) -> Expr:
    """∇J = cof F : ∇F."""
    i, j, k = ufl.indices(3)
    return ufl.as_tensor(ufl.cofac(F)[i, j] * grad_F[i, j, k], (k,))


def neo_hookean_density(mu: Expr, lmbda: Expr, F: Expr) -> Expr:
    """μ (tr E - ln J) + λ (J - 1)²/2."""
    J = ufl.det(F)
    return mu * ((ufl.inner(F, F) - 3) / 2 - ufl.ln(J)) + lmbda / 2 * (J - 1) ** 2


def neo_hookean_gradient_density(of_shear: Expr, of_bulk: Expr, F: Expr, grad_F: Expr) -> Expr:
    """ι²μ ∇E ⋮ ∇E + ι²λ |∇J|²/2, given ι²μ and ι²λ."""
    grad_E = green_strain_gradient(F, grad_F)
    grad_J = volume_gradient(F, grad_F)
    return of_shear * ufl.inner(grad_E, grad_E) + of_bulk / 2 * ufl.dot(grad_J, grad_J)


def _on_basis(strain: Expr) -> list[Expr]:
    """The components of a tensor's symmetric part."""
    return [
        sum(float(tensor[i, j]) * strain[int(i), int(j)] for i, j in np.argwhere(tensor))
        for tensor in strain_basis(strain.ufl_shape[0])
    ]
