"""Problems whose total stress is known. Each gives a solution, and that stress in UFL."""

import numpy as np
import ufl
from cases import constants, norm, quarter_tube, stress_of
from closed_forms import Radial
from meshing import distorted_box, plane, with_regions

import sgemorley as sge


def tube(n, iota, lmbda=1.5, scheme="lifted"):
    """The Bessel functions have σ = ι² Δσ, so the total stress has Lamé's form."""
    material = sge.Material(1, lmbda, iota)
    solution = quarter_tube(n, material, scheme).solve(check_resolution=False)
    msh = solution.u.function_space.mesh
    a, b = Radial(2, [1, 2], [material], 1)._constants[0, :2]
    pressure, shear = constants(msh, 2 * a * (1 + lmbda), 2 * b)
    x, identity = ufl.SpatialCoordinate(msh), ufl.Identity(2)
    square = ufl.dot(x, x)
    return solution, pressure * identity + shear * (
        identity - 2 * ufl.outer(x, x) / square
    ) / square


def waves(n, iota, dim=2):
    """A manufactured solution in a clamped box."""
    msh = distorted_box(dim, n)
    x, (length,) = ufl.SpatialCoordinate(msh), constants(msh, iota)
    u = ufl.as_vector([ufl.sin(2 * x[(i + 1) % dim] + x[i] + i) for i in range(dim)])
    total = stress_of(u, 1, 1.5) - length**2 * ufl.div(ufl.grad(stress_of(u, 1, 1.5)))
    wall = sge.Clamped(None, u, ufl.grad(u) * ufl.FacetNormal(msh))
    problem = sge.Problem(msh, sge.Material(1, 1.5, iota), -ufl.div(total), [wall])
    return problem.solve(check_resolution=False), total


def layers(n, iota, dim=2):
    """Two materials in series on a clamp. σ has layers at both, and the total stress has none."""
    data = with_regions(distorted_box(dim, n), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    materials = {"a": sge.Material(1, 2, iota), "b": sge.Material(6, 4, iota)}
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 1), np.eye(dim)[0])]
    bcs += [sge.Symmetry(plane(i, side)) for i in range(1, dim) for side in (0, 1)]
    solution = sge.Problem(data, materials, bcs=bcs).solve(check_resolution=False)
    sideways = ufl.conditional(ufl.SpatialCoordinate(data.mesh)[0] < 0.5, 1 / 2, 1 / 4)
    return solution, ufl.diag(ufl.as_vector([1, sideways, sideways][:dim]))


def error(solution, exact, field="total_stress"):
    """The relative L² distance of a field from the exact total stress."""
    msh = solution.u.function_space.mesh
    return norm(getattr(solution, field) - exact, msh) / norm(exact, msh)
