"""The scheme "lifted" for one material with clamped walls.

Two linear equations turn a Morley field u into strains, with gap = sym([u] ⊗ n):

    the cell strain ê, linear on each cell:    (ê, τ) = (ε(u), τ) - Σ (ω⁺τ⁺ + ω⁻τ⁻, gap)_F
    the slot strain e, Crouzeix-Raviart:       m_F e_F = m_F ε_F(u) - ∫_F gap

Here ω± = H±/(H⁺ + H⁻) with H a cell's height over F, and m_F = Σ |K|/(d + 1). With θ = tr e and
λ̂ = min(λ, 2.5μ),

    A(u, u) = (2μ ê, ê) + (λ̂ tr ê, tr ê) + ((λ - λ̂) θ, θ) + ι² (∇σ(e), ∇e)
              + Σ p_F ‖[u]‖²_F + Σ |F| (μ |a_t|² + (λ + 2μ) a_n²)/c over the wall.

There a is the lifted normal derivative, so e = sym(a ⊗ n), and c = 1/ι - 1/√(ι² + H²/12).
"""

import basix.ufl
import ufl
from ufl import avg, dot, dS, ds, dx, grad, inner, jump, outer, sym, tr

from sgemorley import morley_element


def strain_elements(cell, d):
    """The elements of ê and e."""
    return [basix.ufl.element(family, cell, 1, shape=(d, d)) for family in ("DG", "CR")]


def statement(V, Cells, Slots, mu, lmbda, iota):
    """For each strain, the two sides of its equation and its energy. Then the penalty on u."""
    mesh = V.ufl_domain()
    d = mesh.geometric_dimension
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    n, x = ufl.FacetNormal(mesh), ufl.SpatialCoordinate(mesh)
    H = d * ufl.CellVolume(mesh) / ufl.FacetArea(mesh)
    h = (ufl.FacetArea if d == 2 else ufl.MaxFacetEdgeLength)(mesh)
    gap = sym(outer(u, n))  # this side's part

    def both(w):
        return w("+") + w("-")

    def at_facet_centre(w):  # of a linear w; only the vertex off the facet has a depth
        vertices = [ufl.classes.CellVertices(mesh)[k, :] for k in range(d + 1)]
        centre = sum((1 - dot(x - vertex, n) / H) * vertex for vertex in vertices) / d
        return w + dot(grad(w), centre - x)

    moderate = ufl.min_value(lmbda, 2.5 * mu)
    strain, tau = ufl.TrialFunction(Cells), ufl.TestFunction(Cells)
    cell_strain = (
        inner(strain, tau) * dx(degree=2),
        inner(sym(grad(u)), tau) * dx(degree=2)
        - inner(both(gap), both(H * tau) / both(H)) * dS(degree=3)
        - inner(gap, tau) * ds(degree=3),
        (2 * mu * inner(strain, tau) + moderate * tr(strain) * tr(tau)) * dx(degree=2),
    )

    e, tau = ufl.TrialFunction(Slots), ufl.TestFunction(Slots)

    def lumped(w):  # Σ m_F w_F : τ_F, since the rule of degree 1 is the facet's centre
        density = H / (d * (d + 1)) * inner(w, tau)
        return both(density) * dS(degree=1) + density * ds(degree=1)

    def kink(w):
        return 2 * w * n - dot(n, w * n) * n

    sigma = 2 * mu * e + lmbda * tr(e) * ufl.Identity(d)
    c = 1 / iota - 1 / ufl.sqrt(iota**2 + H**2 / 12)
    spring = mu * dot(kink(e), kink(tau)) + (lmbda + mu) * dot(kink(e), n) * dot(kink(tau), n)
    slot_strain = (
        lumped(e),
        lumped(sym(grad(u)))
        - inner(both(gap), at_facet_centre(tau)("+")) * dS(degree=2)
        - inner(gap, at_facet_centre(tau)) * ds(degree=2),
        (lmbda - moderate) * tr(e) * tr(tau) * dx(degree=2)
        + iota**2 * inner(grad(sigma), grad(tau)) * dx(degree=0)
        + spring / c * ds(degree=1),
    )

    fourth = (30 if d == 2 else 100) * mu * iota**2 / h**3
    inside = (mu / avg(H) + fourth("+")) * inner(jump(u), jump(v)) * dS(degree=4)
    return cell_strain, slot_strain, inside + (2 * mu / H + fourth) * inner(u, v) * ds(degree=4)


# What `ffcx forms/lifted.py` compiles. Put "tetrahedron" and 3 for the 3D forms.
cell, dim = "triangle", 2
domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
morley = basix.ufl.blocked_element(morley_element(cell, discontinuous=True), shape=(dim,))
spaces = [ufl.FunctionSpace(domain, element) for element in (morley, *strain_elements(cell, dim))]
of_cells, of_slots, penalty = statement(*spaces, *(ufl.Constant(domain) for _ in range(3)))
forms = [*of_cells, *of_slots, penalty]
