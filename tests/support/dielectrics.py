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


def radial(dim, law, inner, outer, pressure, voltage=None):
    """The inner u, and the outer voltage and charge, of a tube or a sphere that is grounded inside.

    The solution is analytic, so Ritz's method with polynomials in r finds it to round-off. Without
    a voltage, the outer electrode floats. For an isotropic f, the polarization is f_L ∇ div u.
    """
    s, weights = np.polynomial.legendre.leggauss(80)
    half, count = (outer - inner) / 2, 26
    r = (inner + half * (1 + s))[:, None]
    weights = weights * half * 2 * (dim - 1) * np.pi * r[:, 0] ** (dim - 1)
    basis = [np.polynomial.Legendre.basis(k) for k in range(count)]
    u, slope, bend = (np.array([p.deriv(k)(s) for p in basis]).T / half**k for k in range(3))
    hoop, elastic = u / r, law.law
    hoop_slope, theta = (slope - hoop) / r, slope + (dim - 1) * hoop
    theta_slope = bend + (dim - 1) * hoop_slope

    def gram(a, b=None):
        return (a.T * weights) @ (a if b is None else b)

    shear = gram(slope) + (dim - 1) * gram(hoop)
    shear += elastic.iota**2 * (gram(bend) + 3 * (dim - 1) * gram(hoop_slope))
    A = 2 * elastic.mu * shear + elastic.lmbda * (gram(theta) + elastic.iota**2 * gram(theta_slope))
    # -E is any polynomial, and its integral is the voltage.
    B, K = law.flexo[0, 0, 0, 0] * gram(u, theta_slope), law.permittivity[0, 0] * gram(u)
    at_inner, integral = np.array([p(-1) for p in basis]), 2 * half * np.eye(count)[0]
    force = pressure * 2 * (dim - 1) * np.pi * inner ** (dim - 1) * at_inner
    stiffened, per_charge = A + B.T @ np.linalg.solve(K, B), np.linalg.solve(K, integral)

    def under(charge):
        moves = np.linalg.solve(stiffened, force - charge * B.T @ per_charge)
        return np.array([at_inner @ moves, per_charge @ (B @ moves + charge * integral), charge])

    base, unit = under(0.0), under(law.permittivity[0, 0] * inner ** (dim - 2))
    return (
        base if voltage is None else base + (voltage - base[1]) / (unit - base)[1] * (unit - base)
    )
