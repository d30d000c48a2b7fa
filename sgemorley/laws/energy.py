"""The laws' energy density in UFL: (ε : C : ε + ∇ε ⋮ D ⋮ ∇ε)/2.

C and D are matrices on `tensors.strain_basis`, as `tensors.as_matrix` gives them.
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


def _on_basis(strain: Expr) -> list[Expr]:
    """The components of a tensor's symmetric part."""
    return [
        sum(float(tensor[i, j]) * strain[int(i), int(j)] for i, j in np.argwhere(tensor))
        for tensor in strain_basis(strain.ufl_shape[0])
    ]
