"""The UFL forms that the lifted scheme assembles. `forms/lifted.py` states it in one piece."""

import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain


def trace_moments(u: Expr, q: Expr, ds: ufl.Measure) -> ufl.Form:
    """The mean of u qᵢ on facet number i of each cell, which `ds(i)` integrates over."""
    area = ufl.FacetArea(extract_unique_domain(u))
    return sum(u * q[i] / area * ds(i, degree=3) for i in range(len(q)))


def dilatation_product(theta: Expr, eta: Expr, modulus: Expr, gradient_modulus: Expr) -> ufl.Form:
    """(λθ, η) + (λι² ∇θ, ∇η)."""
    slopes = ufl.dot(ufl.grad(theta), ufl.grad(eta))
    return (modulus * theta * eta + gradient_modulus * slopes) * ufl.dx(degree=2)


def mass(u: Expr, v: Expr, density: Expr) -> ufl.Form:
    """(ρu, v)."""
    return density * u * v * ufl.dx(degree=4)
