"""Layers, plates and beams in forced vibration, with their closed forms."""

import numpy as np
from dielectrics import poled_along_y
from meshing import distorted_box, plane

import sgemorley as sge

WIDTH = 0.1


def strip(dim=2, cells=24, length=1.0):
    """A piece of a layer along x, and the mirror planes that make it endless."""
    sides = length * np.array([1] + [WIDTH] * (dim - 1))
    msh = distorted_box(dim, (cells, *[2] * (dim - 1)), transform=lambda p: p * sides)
    mirrors = [sge.Symmetry(plane(k, at)) for k in range(1, dim) for at in (0, sides[k])]
    return msh, mirrors


def along_x(dim, value=1.0):
    return (value, *[0] * (dim - 1))


def layer_wave(omega, modulus, iota, g=0.0, base=0.0, traction=0.0, is_clamped=False, density=1.0):
    """u(x) in a layer of unit thickness whose face at 0 is moved, and whose face at 1 is pulled.

    It solves (M - ρω²g²) u'' - Mι² u'''' + ρω² u = 0, with a complex M and ρ for damping.
    """
    inertia = density * omega**2
    squares = np.roots([-modulus * iota**2, modulus - inertia * g**2, inertia]).astype(complex)
    r = np.append(np.sqrt(squares), -np.sqrt(squares))

    def waves(x):
        return np.exp(r * (x - (r.real > 0)))

    total = (modulus - inertia * g**2) * r - modulus * iota**2 * r**3
    rows = [waves(0), total * waves(1), r ** (1 if is_clamped else 2) * waves(0), r**2 * waves(1)]
    weights = np.linalg.solve(rows[: len(r)], [base, traction, 0, 0][: len(r)])
    return lambda x: waves(x) @ weights


# A ceramic in SI units, poled along y. Without a Poisson effect, beam theory needs only these.
YOUNG, DENSITY, PERMITTIVITY, E31 = 60e9, 7800.0, 1.3e-8, -11.0


def bimorph_laws(iota=0.0):
    """The lower and the upper layer, which are poled against each other for a series circuit."""
    voigt, turn = poled_along_y(0, E31, 0)
    elastic = sge.Material.from_young(YOUNG, 0, iota, density=DENSITY)
    return [sge.Dielectric(elastic, PERMITTIVITY, piezo=s * voigt).rotated(turn) for s in (1, -1)]


def bimorph_voltage(omega, resistance, length, thickness, eta):
    """The voltage of a cantilever whose base moves by one, by Euler and Bernoulli's theory.

    The field's variation within each layer stiffens the beam, and has no loss.
    """
    rigidity = YOUNG * (1 + 1j * eta) * thickness**3 / 12
    rigidity += 2 * E31**2 / PERMITTIVITY * (thickness / 2) ** 3 / 12
    coupling = E31 * thickness / 4
    capacitance = PERMITTIVITY * length / thickness
    # The voltage is -gain × the tip's slope, and resists that slope like a spring.
    gain = coupling / (capacitance + 1 / (1j * omega * resistance))
    r = (DENSITY * thickness * omega**2 / rigidity) ** 0.25 * np.array([1, -1, 1j, -1j])
    tip = np.exp(r * length)
    rows = [r**0, r, (rigidity * r**2 + coupling * gain * r) * tip, r**3 * tip]
    return -gain * (r * tip) @ np.linalg.solve(rows, [1, 0, 0, 0])
