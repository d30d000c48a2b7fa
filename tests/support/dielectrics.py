"""Dielectric materials in SI units, and a manufactured solution."""

import numpy as np
import ufl
from cases import constants, norm
from meshing import distorted_box

import sgemorley as sge


def poled_along_y(e33, e31, e15):
    """Voigt's matrix as data sheets give it, for poling along z, and the rotation of z onto y."""
    e = np.zeros((3, 6))
    e[2, :3], e[0, 4], e[1, 3] = (e31, e31, e33), e15, e15
    return e, np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])


def _material(young, nu, iota, permittivity, **coupling):
    return sge.Dielectric(
        sge.Material.from_young(young, nu, iota, density=7500), permittivity, **coupling
    )


A = _material(100e9, 0.37, 50e-9, 11e-9, flexo=(2e-6, 3e-6, -0.5e-6))
B = _material(200e9, 0.25, 20e-9, 3e-9, flexo=(-1e-6, 0, 0))
C = _material(139e9, 0.3, 2e-6, 1e-9, flexo=(3e-6, 1e-6, 1e-6))
_VOIGT, _TURN = poled_along_y(18, -4.4, 11)
P = _material(100e9, 0.3, 0, 11e-9, piezo=_VOIGT).rotated(_TURN)


def manufactured(dim, n, iota, flexo=0.1, drive=10.0, solver="direct"):
    """The relative L² errors of the stress and of E, and the solution.

    With an isotropic f, φ = f_L div u/κ plus a harmonic function needs no charge in the body. That
    function drives a double stress which is far larger than the elastic one.
    """
    msh = distorted_box(dim, n)
    x, (f, length, amplitude) = ufl.SpatialCoordinate(msh), constants(msh, flexo, iota, drive)
    u = ufl.as_vector([ufl.sin(2 * x[(i + 1) % dim] + x[i] + i) for i in range(dim)])
    waves = ufl.cos(2 * x[0]) * (ufl.cos(2 * x[2]) if dim == 3 else 1)
    potential = f * ufl.div(u) + amplitude * waves * ufl.exp(2 * (dim - 1) ** 0.5 * (x[1] - 1))
    stress = 2 * ufl.sym(ufl.grad(u)) + 1.5 * ufl.div(u) * ufl.Identity(dim)
    # div div G = f_L ∇Δφ for an isotropic f, and the harmonic part has none.
    force = -ufl.div(stress - length**2 * ufl.div(ufl.grad(stress)))
    force += f**2 * ufl.grad(ufl.div(ufl.grad(ufl.div(u))))
    law = sge.Dielectric(sge.Material(1, 1.5, iota), 1.0, flexo=flexo * np.array([1, 0.5, 0.25]))
    bcs = [sge.Clamped(None, u, ufl.grad(u) * ufl.FacetNormal(msh)), sge.Electrode(None, potential)]
    solution = sge.Problem(msh, law, force, bcs).solve(solver, check_resolution=False)
    pairs = (solution.stress, stress), (solution.electric_field, -ufl.grad(potential))
    return [norm(found - exact, msh) / norm(exact, msh) for found, exact in pairs], solution
