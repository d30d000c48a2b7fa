"""The scheme "consistent" with clamped walls: a(u, v) + J(v, u) - J(u, v) + s(u, v).

J(v, u) = Σ ({σ(v)}, ⟦u⟧)_F,    s(u, v) = Σ (λ²/μ) h_F ([div u], [div v])_F
"""

import basix.ufl
import ufl
from ufl import avg, div, dS, ds, dx, grad, inner, jump, outer, sym

from sgemorley import morley_element


def form(V, mu, lmbda, iota):
    mesh = V.ufl_domain()
    d = mesh.geometric_dimension
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    n = ufl.FacetNormal(mesh)
    h = (ufl.FacetArea if d == 2 else ufl.MaxFacetEdgeLength)(mesh)

    def eps(w):
        return sym(grad(w))

    def sigma(w):
        return 2 * mu * eps(w) + lmbda * div(w) * ufl.Identity(d)

    def J(v, u):
        tau = sigma(v)
        return inner(avg(tau), 2 * avg(outer(u, n))) * dS(degree=3) + inner(tau, outer(u, n)) * ds(
            degree=3
        )

    a = (inner(sigma(u), eps(v)) + iota**2 * inner(grad(sigma(u)), grad(eps(v)))) * dx(degree=2)
    s = lmbda**2 / mu * h("+") * jump(div(u)) * jump(div(v)) * dS(degree=2)
    return a + J(v, u) - J(u, v) + s


# What `ffcx forms/consistent.py` compiles. Put "tetrahedron" and 3 for the 3D form.
cell, dim = "triangle", 2
domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
element = basix.ufl.blocked_element(morley_element(cell, discontinuous=True), shape=(dim,))
a = form(ufl.FunctionSpace(domain, element), *(ufl.Constant(domain) for _ in range(3)))
