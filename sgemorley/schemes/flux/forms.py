"""The UFL forms that the package assembles. Every scheme is a sum of products of their matrices.

The forms act on broken spaces, scalar ones wherever the components do not mix, which makes them
quick to compile and assemble. Materials enter as cellwise constant coefficients, so nothing is
recompiled when they change. The files in `forms/` state the same schemes in one piece.
"""

from collections.abc import Sequence

import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

# A jump across a facet of size h costs energy in proportion to μ (h² + JUMP_STIFFNESS ι²).
JUMP_STIFFNESS = 30


def cell_product(p: Expr, q: Expr, iota: Expr) -> ufl.Form:
    """(p, q) + ι² (∇p, ∇q). Applied to each component of σ(u) and ε(v), it gives a(u, v)."""
    return (p * q + iota**2 * ufl.dot(ufl.grad(p), ufl.grad(q))) * ufl.dx(degree=2)


def interior_flux(g: Expr, u: Expr, mu: Expr, iota: Expr, degree: int) -> ufl.Form:
    """Σ ({g}, ⟦u⟧) over interior facets, for a row g of the stress and a component u.

    Between two materials the average leans to the side that is softer on the scale of the facet,
    because the jump is mostly that side's. Within one material it is the plain mean.
    """
    n = ufl.FacetNormal(extract_unique_domain(u))
    h = _facet_diameter(u)("+")
    plus, minus = (mu(side) * (h**2 + JUMP_STIFFNESS * iota(side) ** 2) for side in "+-")
    average = (minus * g("+") + plus * g("-")) / (plus + minus)
    return ufl.dot(average, n("+")) * ufl.jump(u) * ufl.dS(degree=degree + 2)


def boundary_flux(
    tau: Expr, u: Expr, held: Sequence[Expr], ds: ufl.Measure, degree: int
) -> ufl.Form:
    """Σ (τ n, H u) over boundary facets, where H projects on the prescribed components.

    A cell's facets can differ in H, so `held[i]` and `ds(i)` serve facet number i of the cells.
    """
    n = ufl.FacetNormal(extract_unique_domain(u))
    return sum(ufl.dot(tau * n, H * u) * ds(i, degree=degree + 2) for i, H in enumerate(held))


def pressure_jumps(p: Expr, q: Expr, mu: Expr, material: Expr, degree: int) -> ufl.Form:
    """Σ (h_F/μ) ([p], [q]) over interior facets, except where the true pressure jumps too."""
    same = ufl.conditional(ufl.eq(material("+"), material("-")), 1, 0)
    weight = same * _facet_diameter(p)("+") / mu("+")
    return weight * ufl.jump(p) * ufl.jump(q) * ufl.dS(degree=2 * degree)


def interior_penalty(u: Expr, v: Expr, mu: Expr, penalty: Expr) -> ufl.Form:
    """Σ μ L²ᵖ h_F^-(2p+1) ([u], [v]) over interior facets, with the harmonic mean of μ."""
    harmonic = 2 * mu("+") * mu("-") / (mu("+") + mu("-"))
    weight = harmonic * penalty_weight(_facet_diameter(u)("+"), penalty[0], penalty[1])
    return weight * ufl.jump(u) * ufl.jump(v) * ufl.dS(degree=4)


def boundary_penalty(
    u: Expr, v: Expr, mu: Expr, penalty: Expr, held: Sequence[Expr], ds: ufl.Measure
) -> ufl.Form:
    """Σ μ L²ᵖ h_F^-(2p+1) (H u, v) over boundary facets, with H as in `boundary_flux`."""
    weight = mu * penalty_weight(_facet_diameter(u), penalty[0], penalty[1])
    return sum(weight * ufl.dot(H * u, v) * ds(i, degree=4) for i, H in enumerate(held))


def penalty_weight(h: Expr, length: Expr, exponent: Expr) -> Expr:
    """The superpenalty's weight L²ᵖ h^-(2p+1), for UFL expressions or arrays."""
    return (length / h) ** (2 * exponent) / h


def _facet_diameter(argument: Expr) -> Expr:
    mesh = extract_unique_domain(argument)
    return ufl.FacetArea(mesh) if mesh.geometric_dimension == 2 else ufl.MaxFacetEdgeLength(mesh)
