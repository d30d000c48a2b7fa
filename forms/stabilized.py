"""The scheme "stabilized" with clamped walls: a(u, v) + J(v, u) - J(u, v) + s(u, v).

J(v, u) = Σ ({P₀σ(v)}, ⟦u⟧)_F,    s(u, v) = Σ (λ²/μ) h_F ([P₀ div u], [P₀ div v])_F
"""

import basix.ufl
import ufl
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump, outer, sym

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

    def P0(w):  # the cell mean of a linear w is its value at the centroid
        vertices = ufl.classes.CellVertices(mesh)
        centroid = sum(vertices[k, :] for k in range(d + 1)) / (d + 1)
        return w + dot(grad(w), centroid - ufl.SpatialCoordinate(mesh))

    def J(v, u):
        tau = P0(sigma(v))
        return inner(avg(tau), 2 * avg(outer(u, n))) * dS(degree=2) + inner(tau, outer(u, n)) * ds(
            degree=2
        )

    a = (inner(sigma(u), eps(v)) + iota**2 * inner(grad(sigma(u)), grad(eps(v)))) * dx(degree=2)
    s = lmbda**2 / mu * h("+") * jump(P0(div(u))) * jump(P0(div(v))) * dS(degree=0)
    return a + J(v, u) - J(u, v) + s


# What `ffcx forms/stabilized.py` compiles. Put "tetrahedron" and 3 for the 3D form.
cell, dim = "triangle", 2
domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
element = basix.ufl.blocked_element(morley_element(cell, discontinuous=True), shape=(dim,))
a = form(ufl.FunctionSpace(domain, element), *(ufl.Constant(domain) for _ in range(3)))
