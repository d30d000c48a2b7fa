"""What a dielectric adds to the scheme "lifted", for one material with clamped walls.

The potential φ is continuous and quadratic, and ê and e are the strains of forms/lifted.py. With
G_ijk = f_lijk ∂ₗψ, the equations for all v and ψ are

    A(u, v) + b(φ, v) = the loads' work,    (κ∇φ, ∇ψ) - b(ψ, u) = the free charges' work,

    b(ψ, u) = (∂ₗψ p_lij, ê_ij) + Σ_K (G_ijk, ∂ₖe_ij) - Σ_F ({G_ijk} nₖ, [e_ij])_F.

On a wall [e] is e less its prescribed value. The wall's spring in A is wider too: along the normal
it takes ℓ = √(ι² + f_L²/κM) for ι.
"""

import basix.ufl
import ufl
from ufl import as_tensor, avg, dot, dS, ds, dx, grad, inner, jump


def coupling(Potentials, Cells, Slots, piezo, flexo):
    """The two parts of b, with ê and with e as the trial function."""
    psi, n = ufl.TestFunction(Potentials), ufl.FacetNormal(Potentials.ufl_domain())
    strain, e = ufl.TrialFunction(Cells), ufl.TrialFunction(Slots)
    m, i, j, k = ufl.indices(4)
    G = as_tensor(psi.dx(m) * flexo[m, i, j, k], (i, j, k))
    return (
        inner(dot(grad(psi), piezo), strain) * dx(degree=2),
        inner(G, grad(e)) * dx(degree=1)
        - inner(dot(avg(G), n("+")), jump(e)) * dS(degree=2)
        - inner(dot(G, n), e) * ds(degree=2),
    )


def capacitance(Potentials, permittivity):
    """(κ∇φ, ∇ψ)."""
    phi, psi = ufl.TrialFunction(Potentials), ufl.TestFunction(Potentials)
    return inner(dot(permittivity, grad(phi)), grad(psi)) * dx(degree=2)


# What `ffcx forms/dielectric.py` compiles. Put "tetrahedron" and 3 for the 3D forms.
cell, dim = "triangle", 2
domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
potentials = ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", cell, 2))
elements = [basix.ufl.element(family, cell, 1, shape=(dim, dim)) for family in ("DG", "CR")]
strains = [ufl.FunctionSpace(domain, element) for element in elements]
kappa, p, f = (ufl.Constant(domain, (dim,) * order) for order in (2, 3, 4))
forms = [*coupling(potentials, *strains, p, f), capacitance(potentials, kappa)]
