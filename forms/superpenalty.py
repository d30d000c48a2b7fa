"""The scheme "superpenalty" with clamped walls, for an exponent 0 < p ≤ 1 and a length L:

a(u, v) + Σ μ L²ᵖ h_F^-(2p+1) (⟦u⟧, ⟦v⟧)_F
"""

import basix.ufl
import ufl
from ufl import div, dS, ds, dx, grad, inner, jump, sym

from sgemorley import morley_element


def form(V, mu, lmbda, iota, p, L):
    mesh = V.ufl_domain()
    d = mesh.geometric_dimension
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    h = (ufl.FacetArea if d == 2 else ufl.MaxFacetEdgeLength)(mesh)

    def eps(w):
        return sym(grad(w))

    def sigma(w):
        return 2 * mu * eps(w) + lmbda * div(w) * ufl.Identity(d)

    a = (inner(sigma(u), eps(v)) + iota**2 * inner(grad(sigma(u)), grad(eps(v)))) * dx(degree=2)
    weight = mu * L ** (2 * p) / h ** (2 * p + 1)
    interior = weight("+") * inner(jump(u), jump(v)) * dS(degree=4)
    return a + interior + weight * inner(u, v) * ds(degree=4)


# What `ffcx forms/superpenalty.py` compiles. Put "tetrahedron" and 3 for the 3D form.
cell, dim = "triangle", 2
domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
element = basix.ufl.blocked_element(morley_element(cell, discontinuous=True), shape=(dim,))
a = form(ufl.FunctionSpace(domain, element), *(ufl.Constant(domain) for _ in range(5)))
