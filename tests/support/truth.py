"""The true relative L² error of a solution's stress, beside its estimate.

Each case returns both. The tests bound their ratio, and benchmarks/estimates.py tabulates it.
"""

from unittest import mock

import numpy as np
from cases import constants, quarter_tube, stress_of
from closed_forms import Radial
from dolfinx import fem
from meshing import MESHES, distorted_box

import sgemorley as sge
from sgemorley.mesh.quadrature import simplex_rule


def sampled(solution, degree):
    """Quadrature points and weights in each cell, and the stress there. For one rank."""
    space, msh = solution.stress.function_space, solution.u.function_space.mesh
    dim = msh.geometry.dim
    points, weights = simplex_rule(dim, degree)
    corners = msh.geometry.x[msh.geometry.dofmaps[0], :dim]
    stress = points @ solution.stress.x.array.reshape(-1, dim * dim)[space.dofmap.list]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return points @ corners, volumes[:, None] * weights, stress


def distance(weights, found, exact):
    exact = exact.reshape(found.shape)
    return np.sqrt(
        np.vdot(weights, np.sum((found - exact) ** 2, 2)) / np.vdot(weights, np.sum(exact**2, 2))
    )


def example(name, dim, n, iota, lmbda):
    msh, material = distorted_box(dim, n), sge.Material(1, lmbda, iota)
    exact = getattr(sge.examples, name)(msh, material)
    solution = sge.Problem(msh, material, exact.f, [sge.Clamped()]).solve()
    degree = 30 if name == "layer" else 6
    _, weights, found = sampled(solution, degree)
    # Without divergence, λ would only multiply round-off.
    sigma = stress_of(exact.u, 1, constants(msh, lmbda * (name == "pressure"))[0])
    kernel = fem.Expression(sigma, simplex_rule(dim, degree)[0][:, 1:].copy())
    values = kernel.eval(msh, np.arange(len(found), dtype=np.int32))
    return solution.estimate().stress, distance(weights, found, values)


def radial_error(solution, exact):
    x, weights, found = sampled(solution, 5)
    r = np.linalg.norm(x, axis=2)
    outward = x[..., None] * x[..., None, :] / r[..., None, None] ** 2
    # The polygon reaches a little beyond the radii.
    radii = np.linspace(exact.radii[0], exact.radii[-1], 800)
    radial, hoop = (
        np.interp(r, radii, f(radii))[..., None, None]
        for f in (exact.radial_stress, exact.hoop_stress)
    )
    return distance(weights, found, radial * outward + hoop * (np.eye(exact.dim) - outward))


def tube(n, iota, lmbda):
    material = sge.Material(1, lmbda, iota)
    solution = quarter_tube(n, material, "lifted").solve()
    return solution.estimate().stress, radial_error(solution, Radial(2, [1, 2], [material], 1))


def shell(h, iota, lmbda):
    material, data = (
        sge.Material(1, lmbda, iota),
        sge.read_mesh(MESHES / "shell.geo", parameters={"h": h}),
    )
    solution = sge.Problem(
        data, material, bcs=[sge.Symmetry("planes"), sge.Pressure("inner", 1.0)]
    ).solve()
    return solution.estimate().stress, radial_error(solution, Radial(3, [1, 2], [material], 1))


def against_finer(solution, finer):
    x, weights, exact = sampled(finer, 2)
    found = solution.stress_at(x.reshape(-1, x.shape[2])).reshape(exact.shape)
    return distance(weights, found, exact)


def solution_of(part, **options):
    """The Solution from which a function of `parts` takes its figures."""
    found, solve = [], sge.Problem.solve

    def keep(*arguments):
        found.append(solve(*arguments))
        return found[-1]

    with mock.patch.object(sge.Problem, "solve", keep):
        return part(**options), found[0]


def reference_part(part, refine):
    """The estimate, the error against a finer mesh, and the error in the handbook's figures."""
    ratios, solution = solution_of(part)
    finer = solution_of(part, refine=refine)[1]
    return (
        solution.estimate().stress,
        against_finer(solution, finer),
        np.abs(np.subtract(ratios, 1)).max(),
    )
