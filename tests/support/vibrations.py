"""Layers, plates and beams in forced vibration, with their closed forms."""

import numpy as np
import ufl
from dielectrics import poled_along_y
from meshing import distorted_box, plane

import sgemorley as sge

WIDTH = 0.1
LEFT = plane(0, 0)
RIGHT = plane(0, 1)
HEAVY = sge.Material(1, 1, 0.1, density=1)


def strip(dim=2, cells=24, length=1.0):
    """A piece of a layer along x, and the mirror planes that make it endless."""
    sides = length * np.array([1] + [WIDTH] * (dim - 1))
    msh = distorted_box(dim, (cells, *[2] * (dim - 1)), transform=lambda p: p * sides)
    mirrors = [sge.Symmetry(plane(k, at)) for k in range(1, dim) for at in (0, sides[k])]
    return msh, mirrors


def pulled_layer(law=HEAVY, cells=24, **options):
    msh, mirrors = strip(2, cells)
    bcs = [sge.Displacement(LEFT), sge.Traction(RIGHT, (1, 0)), *mirrors]
    return sge.Problem(msh, law, bcs=bcs, **options)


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
    capacitance = PERMITTIVITY * length / thickness
    beam = (length, rigidity, DENSITY * thickness)
    return harvested_voltage(omega, resistance, capacitance, E31 * thickness / 4, *beam)


def harvested_voltage(omega, resistance, capacitance, coupling, length, rigidity, line_mass):
    """The voltage of a cantilever whose charge is `coupling` times its tip's slope."""
    # The voltage is -gain × the tip's slope, and resists that slope like a spring.
    gain = coupling / (capacitance + 1 / (1j * omega * resistance))
    r = (line_mass * omega**2 / rigidity) ** 0.25 * np.array([1, -1, 1j, -1j])
    tip = np.exp(r * length)
    rows = [r**0, r, (rigidity * r**2 + coupling * gain * r) * tip, r**3 * tip]
    return -gain * (r * tip) @ np.linalg.solve(rows, [1, 0, 0, 0])


def _pairs():
    """Problems with one further feature each, as the arguments of Problem."""
    top = plane(1, 1)
    held = sge.Displacement(LEFT)
    loads = [sge.Traction(RIGHT, (0.3, 1)), sge.PointForce((0.7, 0.4), (1, 0))]
    rubber = sge.Material(1, 1e8, 0.1, density=1)
    halves = {
        lambda x: x[0] < 0.5: HEAVY,
        lambda x: x[0] > 0.5: sge.Material(3, 40, 0.2, density=2),
    }
    flexo = sge.Dielectric(HEAVY, 1.0, flexo=(0.1, 0.05, 0.02))
    wires = [sge.Electrode(plane(1, 0), 2), sge.Resistor(top, 0.5)]
    graded = sge.Material(lambda x: 1 + x[0], 1, 0.1, density=lambda x: 2 - x[1])
    couple_stress = sge.ModifiedCoupleStress(1, 1, 0.1, density=1, inertia_length=0.1)
    bulge = sge.Displacement(None, lambda x: (1e-8 * x[0] + x[1] ** 2, 0 * x[0]))
    plate = sge.RigidPlate(RIGHT, (0.2, 1), 0.3, mass=0.5)

    def term(f):
        return (ufl.inner(f.strain, f.strain) + f.u[0] ** 2 - f.u[1]) * f.dx()

    return {
        "clamp": (HEAVY, [sge.Clamped(LEFT, (1, 0.5), (0.1, 0)), *loads], {"body_force": (0, 1)}),
        "rubber": (rubber, [sge.Clamped(LEFT, (1, 0)), *loads], {}),
        "sealed rubber": (rubber, [bulge], {"body_force": (0, 1)}),
        "regions": (halves, [held, sge.DoubleTraction(RIGHT, (0.1, 0.1))], {"eigenstrain": 0.1}),
        "graded": (graded, [held, *loads], {"plane_stress": True, "eigenstrain": 0.1}),
        "couple stress": (couple_stress, [sge.Clamped(LEFT, (0, 1)), *loads], {}),
        "sliding": (HEAVY, [held, sge.Sliding(top), sge.Pressure(plane(1, 0), 1)], {}),
        "foundation": (HEAVY, [sge.Foundation(LEFT, 2, 1), *loads], {}),
        "surface": (HEAVY, [held, sge.SurfaceElasticity(top, 0.1, 0.1, tension=0.05)], {}),
        "term": (HEAVY, [held, *loads], {"energy": term}),
        "dielectric": (flexo, [sge.Clamped(LEFT, (0, 1)), *wires, *loads], {}),
        "plate": (halves, [sge.Clamped(LEFT, (0, 1)), plate], {}),
        "free": (HEAVY, [sge.Free(), sge.Pressure(None, 1)], {}),
    }


def paired(name, cells=6):
    msh = distorted_box(2, cells)
    law, bcs, options = _pairs()[name]
    return sge.Problem(msh, law, bcs=bcs, **options)


PAIRS = list(_pairs())


def require_balance(solution):
    """The loads, reactions, damping and inertia in front of a plane balance those behind it."""
    domain = solution._domain
    spreads = [*solution._loads, *solution._reactions.placed.spreads(solution._fields.stress)]
    sums = np.zeros((2, 6))
    for spread in spreads:
        forces, moments = spread.resultants()
        forces = np.pad(forces, ((0, 0), (0, 3 - domain.dim)))
        centres = np.pad(spread.corners.mean(axis=1), ((0, 0), (0, 3 - domain.dim)))
        both = np.hstack([forces, moments + np.cross(centres, forces)])
        sums += [both.sum(axis=0), np.abs(both).sum(axis=0)]
    net, gross = domain.comm.allreduce(sums)
    assert np.abs(net).max() < 1e-6 * gross.max()
