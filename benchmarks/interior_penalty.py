"""Continuous Lagrange elements with a symmetric interior penalty, in plain DOLFINx."""

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import avg, dot, grad, inner, jump


def solve_with_penalty(msh, material: sge.Material, force, degree: int) -> fem.Function:
    """The displacement with clamped walls: u = 0 is imposed strongly and ∂ₙu = 0 weakly."""
    dim = msh.geometry.dim
    space = fem.functionspace(msh, ("Lagrange", degree, (dim,)))
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    mu, lmbda, iota = fem.Constant(
        msh, np.array([material.mu, material.lmbda, material.iota], float)
    )
    n = ufl.FacetNormal(msh)
    # Twice the constant of the inverse trace inequality for the polynomials ∇σ, for each facet.
    penalty = 2 * (degree - 1) * (degree - 2 + dim) * (dim + 1) / dim
    penalty *= ufl.FacetArea(msh) / ufl.CellVolume(msh)

    def eps(w):
        return ufl.sym(grad(w))

    def sigma(w):
        return 2 * mu * eps(w) + lmbda * ufl.div(w) * ufl.Identity(dim)

    def inside(a, b):
        return inner(dot(avg(grad(sigma(a))), n("+")), jump(eps(b)))

    def wall(a, b):
        return inner(dot(grad(sigma(a)), n), eps(b))

    exact = {"degree": 2 * degree - 2}
    cells = inner(sigma(u), eps(v)) + iota**2 * inner(grad(sigma(u)), grad(eps(v)))
    interior = avg(penalty) / 2 * inner(jump(sigma(u)), jump(eps(v))) - inside(u, v) - inside(v, u)
    boundary = penalty * inner(sigma(u), eps(v)) - wall(u, v) - wall(v, u)
    a = cells * ufl.dx(**exact) + iota**2 * (
        interior * ufl.dS(**exact) + boundary * ufl.ds(**exact)
    )

    msh.topology.create_connectivity(dim - 1, dim)
    held = fem.locate_dofs_topological(space, dim - 1, mesh.exterior_facet_indices(msh.topology))
    return LinearProblem(
        a,
        dot(force, v) * ufl.dx(degree=8),
        bcs=[fem.dirichletbc(np.zeros(dim), held, space)],
        petsc_options_prefix="penalty_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_cntl_1": 0.0,
            "mat_mumps_icntl_35": 2,  # as in the package
            "ksp_error_if_not_converged": True,
        },
    ).solve()
