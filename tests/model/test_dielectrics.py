"""Dielectrics against reference values and closed forms, in SI units. Also run on two ranks.

The reference values are from closed forms in one variable, and for the cantilever from splines.
"""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import ufl
from cases import relative
from cells import cell
from curved import circle
from dielectrics import A, B, C, P, poled_along_y
from dolfinx import fem
from meshing import distorted_box, plane, rotation, with_regions
from samples import COMM
from scipy.optimize import brentq

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*much smaller than")
T = 0.5e-6
BOTTOM = plane(1, 0)


def layer(dim, rows, height=T):
    """One cell wide, with square cells."""
    size = np.where(np.arange(dim) == 1, height, height / rows)
    msh = cell(dim, (1, rows, 1)[:dim], lattice=np.diag(size))
    mirrors = [sge.Symmetry(plane(axis, end)) for axis in range(0, dim, 2) for end in (0, size[0])]
    return msh, mirrors, size[0] ** (dim - 1)


def up(dim, value):
    return value * np.eye(dim)[1]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_layer_between_mirror_planes(dim, solver):
    (msh, mirrors, area), top = layer(dim, 64), plane(1, T)
    ground, driven, floating = (
        sge.Electrode(BOTTOM),
        sge.Electrode(top, 1),
        sge.FloatingElectrode(top),
    )

    def solve(*bcs):
        return sge.Problem(msh, A, bcs=[*mirrors, ground, *bcs]).solve(solver)

    free = solve(driven, sge.Free())
    assert free.charge(top) / area == pytest.approx(0.02504816, rel=5e-3)
    assert free.charge(plane(1, 0)) == pytest.approx(-free.charge(top), rel=1e-10)
    pulled = solve(sge.Clamped(BOTTOM), floating, sge.Traction(top, up(dim, 1e6)))
    assert pulled.voltage(top) == pytest.approx(1.026747e-3, rel=5e-3)
    assert abs(pulled.charge(top)) < 1e-10 * 0.025 * area * 1e-3
    moved = solve(sge.Clamped(BOTTOM), driven).displacement_at([up(dim, T)])[0, 1]
    assert moved == pytest.approx(-2.405379e-11, rel=5e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_two_layers(dim):
    (msh, mirrors, _), top = layer(dim, 64, 0.8e-6), plane(1, 0.8e-6)
    y = msh.geometry.x[:, 1]
    y[:] = np.interp(y, np.array([0, 0.5, 1]) * 0.8e-6, [0, T, 0.8e-6])
    bcs = [sge.Displacement(BOTTOM), sge.Electrode(BOTTOM), sge.FloatingElectrode(top)]
    bcs += [*mirrors, sge.Traction(top, up(dim, 1e6))]
    solution = sge.Problem(msh, {lambda x: x[1] < T: A, lambda x: x[1] > T: B}, bcs=bcs).solve()
    assert solution.voltage(top) == pytest.approx(1.433776e-4, rel=5e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_layer_far_thinner_than_the_cells_keeps_its_voltage(dim):
    """No charge crosses, so V = f_L (ε_top - ε_bottom)/κ, and each clamped layer is whole."""
    (msh, mirrors, _), top = layer(dim, 4, 1e-3), plane(1, 1e-3)
    bcs = [sge.Clamped(BOTTOM), sge.Electrode(BOTTOM), sge.FloatingElectrode(top)]
    solution = sge.Problem(msh, A, bcs=[*bcs, *mirrors, sge.Traction(top, up(dim, 1e6))]).solve()
    assert solution.voltage(top) == pytest.approx(
        2e-6 / 11e-9 * 1e6 / (A.law.lmbda + 2 * A.law.mu), rel=5e-3
    )


def strip(dim, rows, height):
    """Half of a beam in plane strain, five times as long as it is thick."""
    size = np.array([5 * height, height, height / rows][:dim])
    msh = cell(dim, (max(12, 5 * rows // 2), rows, 1)[:dim], lattice=np.diag(size))
    mirrors = [sge.Symmetry(plane(2, end)) for end in (0, size[-1])] * (dim == 3)
    return msh, [*mirrors, sge.Symmetry(plane(0, 0)), sge.Free()], np.prod(size[2:])


def curvature(solution, height):
    """∂ε_xx/∂y near the mirror."""
    dim = solution.u.ufl_shape[0]
    points = [up(dim, height / 2) + x * np.eye(dim)[0] for x in (0, height)]
    return -2 * np.diff(solution.displacement_at(points)[:, 1])[0] / height**2


@pytest.mark.parametrize("dim", [2, 3])
def test_a_flexoelectric_strip(dim):
    (msh, supports, _), top, end = (
        strip(dim, 16 if dim == 2 else 8, T),
        plane(1, T),
        plane(0, 5 * T),
    )
    ground, middle = sge.Electrode(BOTTOM), [up(dim, T / 2)]
    driven = sge.Problem(msh, A, bcs=[*supports, ground, sge.Electrode(top, 1)]).solve()
    assert curvature(driven, T) == pytest.approx(-1350.429, rel=5e-3)
    couple = sge.Traction(end, lambda x: np.outer(np.eye(dim)[0], 12 * (x[1] - T / 2) / T**3))
    shorted = sge.Problem(msh, A, bcs=[*supports, ground, sge.Electrode(top), couple]).solve()
    bend = curvature(shorted, T) / 1000
    assert 1 / bend == pytest.approx(1.351717e-6, rel=5e-3)
    assert -shorted.electric_displacement_at(middle)[0, 1] / bend == pytest.approx(
        -1.825397e-3, rel=5e-3
    )
    # With no electrode on top, no charge flows along the strip either.
    opened = sge.Problem(msh, A, bcs=[*supports, ground, couple]).solve()
    bend = curvature(opened, T) / 1000
    assert 1 / bend == pytest.approx(1.484743e-6, rel=5e-3)
    assert opened.potential_at([up(dim, T)])[0] / bend == pytest.approx(0.07287547, rel=5e-3)


def test_a_cantilever_and_its_reciprocity():
    length, top = 10e-6, plane(1, T)
    msh, tip = distorted_box(2, (80, 4), transform=lambda p: p * (length, T)), [(length, T / 2)]
    held = [sge.Clamped(plane(0, 0)), sge.Electrode(BOTTOM)]
    shear = sge.Traction(plane(0, length), (0, 1 / T))
    sensor = sge.Problem(msh, A, bcs=[*held, sge.FloatingElectrode(top), shear]).solve()
    assert sensor.displacement_at(tip)[0, 1] == pytest.approx(2.264e-7, rel=0.01)
    assert sensor.voltage(top) == pytest.approx(-0.2427, rel=0.01)
    assert sensor.reaction_moment() == pytest.approx(-length, rel=1e-7)

    volts = fem.Constant(msh, 1.0)
    problem = sge.Problem(msh, A, bcs=[*held, sge.Electrode(top, volts)])
    actuator = problem.solve()
    assert actuator.displacement_at(tip)[0, 1] == pytest.approx(6.680e-8, rel=0.01)
    assert abs(actuator.reaction_moment()) < 1e-7 * 1.8e-6
    volts.value = 0.0
    shorted = problem.solve(loads=[sge.PointForce(tip[0], (0, 1))])
    assert shorted.charge(top) == pytest.approx(actuator.displacement_at(tip)[0, 1], rel=1e-7)
    for solution in (sensor, actuator, shorted):
        assert solution.external_work == pytest.approx(2 * solution.strain_energy.total, rel=1e-7)


def quarter_ring(p):
    turn = np.pi / 2 * p[:, 1]
    return (1 + p[:, :1]) * np.column_stack([np.cos(turn), np.sin(turn)])


def test_a_tube():
    msh = distorted_box(2, (24, 48), transform=lambda p: 10e-6 * quarter_ring(p))
    inner, outer = circle(10e-6), circle(20e-6)
    bcs = [
        sge.Symmetry(plane(0, 0)),
        sge.Symmetry(BOTTOM),
        sge.Pressure(inner, 1e6),
        sge.Electrode(inner),
    ]
    driven = sge.Problem(msh, C, bcs=[*bcs, sge.Electrode(outer, 1)]).solve()
    assert driven.displacement_at([(10e-6, 0)])[0, 0] == pytest.approx(1.191158e-10, rel=5e-3)
    assert driven.potential_at([(9e-6, 12e-6)])[0] == pytest.approx(0.5832999, rel=5e-3)
    assert 4 * driven.charge(outer) == pytest.approx(9.171755e-9, rel=5e-3)
    floating = sge.Problem(msh, C, bcs=[*bcs, sge.FloatingElectrode(outer)]).solve()
    assert floating.displacement_at([(10e-6, 0)])[0, 0] == pytest.approx(1.180977e-10, rel=5e-3)
    assert floating.voltage(outer) == pytest.approx(-6.974275e-3, rel=5e-3)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("dim", [2, 3])
def test_piezoelectric_plates(dim, solver):
    height = 1e-3
    (msh, supports, width), top = strip(dim, 2, height), plane(1, height)
    couple = sge.Traction(
        plane(0, 5 * height),
        lambda x: np.outer(np.eye(dim)[0], 12 * (x[1] - height / 2) / height**3),
    )

    def solve(material, *bcs):
        return sge.Problem(msh, material, bcs=[*supports, sge.Electrode(BOTTOM), *bcs]).solve(
            solver
        )

    driven = solve(P, sge.Electrode(top, 100))
    assert driven.strain_at([up(dim, height)])[0, 0, 0] == pytest.approx(1.102400e-5, rel=1e-5)
    assert driven.charge(top) / (5 * height * width) == pytest.approx(1.474234e-3, rel=1e-5)
    assert driven.electric_field_at([up(dim, 0)])[0] == pytest.approx(up(dim, -1e5), abs=1)
    assert np.abs(driven.stress_at([up(dim, 0)])[0, :2, :2]).max() < 1e-5 * 18 * 1e5
    assert driven.estimate().stress < 0.01
    bent = solve(P, sge.Electrode(top), couple)
    assert 1 / curvature(bent, height) == pytest.approx(10.06970, rel=1e-3)

    halves = {lambda x: x[1] > height / 2: P, lambda x: x[1] < height / 2: P.rotated(-np.eye(2))}
    assert curvature(solve(halves, sge.Electrode(top, 100)), height) == pytest.approx(
        0.03226842, rel=5e-3
    )
    opened = solve(halves, sge.FloatingElectrode(top), couple)
    assert opened.voltage(top) * 0.1 / curvature(opened, height) == pytest.approx(
        -22.58972, rel=5e-3
    )


def plate_constants():
    """The modulus, e₃₁ and κ of a thin plate of P in plane strain."""
    mu, lmbda = P.law.mu, P.law.lmbda
    M = lmbda + 2 * mu
    return M - lmbda**2 / M, -4.4 - 18 * lmbda / M, 11e-9 + 18**2 / M


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("ground", ["metal", plane(1, 0.5e-3)])
def test_a_unimorph(dim, ground):
    """The piezoelectric half's own field stiffens it against bending by e²/κ."""
    h, steel = 0.5e-3, sge.Material.from_young(200e9, 0.3, 0)
    (msh, supports, _), top = strip(dim, 4, 2 * h), plane(1, 2 * h)
    data = with_regions(msh, metal=lambda x: x[1] < h, ceramic=lambda x: x[1] > h)
    bcs = [*supports, sge.Electrode(ground, 10), sge.Electrode(top, 110)]
    solution = sge.Problem(data, {"metal": steel, "ceramic": P}, bcs=bcs).solve()
    (own, e, kappa), metal = plate_constants(), 200e9 / (1 - 0.3**2)
    bending = ((own + metal) / 3 + e**2 / kappa / 12) * h**3
    matrix = [[(own + metal) * h, (own - metal) * h**2 / 2], [(own - metal) * h**2 / 2, bending]]
    right = np.linalg.solve(matrix, -e * 100 * np.array([1, h / 2]))[1]
    assert curvature(solution, 2 * h) == pytest.approx(right, rel=2e-3)
    assert solution.potential_at([up(dim, h)])[0] == pytest.approx(10)
    assert solution.electric_field_at([up(dim, h)])[0, 1] < -1e5
    if ground == "metal":
        assert solution.potential_at([up(dim, 0)])[0] == pytest.approx(10)
    else:
        with pytest.raises(ValueError, match="has no potential"):
            solution.potential_at([up(dim, 0)])


@pytest.mark.parametrize("dim", [2, 3])
def test_an_inner_electrode_drives_a_parallel_bimorph(dim):
    """It is the same as the series one at twice the voltage, and is exact on a coarse mesh."""
    (msh, supports, _), middle, top = strip(dim, 2, 1e-3), plane(1, 0.5e-3), plane(1, 1e-3)
    bcs = [*supports, sge.Electrode(BOTTOM), sge.Electrode(middle, -50), sge.Electrode(top)]
    solution = sge.Problem(msh, P, bcs=bcs).solve()
    assert curvature(solution, 1e-3) == pytest.approx(0.03226842, rel=5e-3)
    charges = [solution.charge(where) for where in (BOTTOM, middle, top)]
    assert abs(sum(charges)) < 1e-10 * abs(charges[1])
    assert solution.estimate().electric_field < 0.02


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("wall", "iota"), [("Clamped", 1e-7), ("Displacement", 0.05)])
def test_a_uniform_strain_gradient_in_a_uniform_field_is_exact(dim, wall, iota):
    """With any f, and with walls that prescribe a curved u. A wall's spring gives with ι²."""
    random, msh = np.random.default_rng(dim), distorted_box(dim, 2)
    flexo, bend, slope = (random.normal(size=(3,) * order) for order in (4, 3, 1))
    flexo, bend = flexo + flexo.swapaxes(1, 2), (bend + bend.swapaxes(1, 2))[:dim, :dim, :dim]
    law, slope = sge.Dielectric(sge.Material(1, 1.5, iota), 2, flexo=flexo), slope[:dim]
    strains = (bend + bend.swapaxes(0, 1)) / 2
    stresses = 2 * strains + 1.5 * np.eye(dim)[..., None] * np.trace(strains)
    double = iota**2 * stresses + np.tensordot(slope, flexo[:dim, :dim, :dim, :dim], 1)
    x, n = ufl.SpatialCoordinate(msh), ufl.FacetNormal(msh)
    H, tau = fem.Constant(msh, bend.copy()), fem.Constant(msh, double)
    u = ufl.dot(ufl.dot(H, x), x) / 2
    bcs = {
        "Clamped": [sge.Clamped(None, u, ufl.dot(ufl.dot(H, x), n))],
        "Displacement": [
            sge.Displacement(None, u),
            sge.DoubleTraction(None, ufl.dot(ufl.dot(tau, n), n)),
        ],
    }[wall]
    bcs.append(sge.Electrode(None, lambda p: slope @ p[:dim]))
    solution = sge.Problem(msh, law, -np.einsum("ijj", stresses), bcs).solve(check_resolution=False)
    points = random.uniform(size=(9, dim))
    assert relative(solution.stress_at(points), np.einsum("ijk,nk->nij", stresses, points)) < 1e-9
    assert relative(solution.double_stress_at(points), double[None]) < 1e-9
    flux = np.tensordot(flexo[:dim, :dim, :dim, :dim], strains, 3) - 2 * slope
    assert relative(solution.electric_displacement_at(points), flux[None]) < 1e-9
    assert solution.external_work == pytest.approx(2 * solution.strain_energy.total, rel=1e-9)
    force = np.einsum("ijj", stresses)
    assert solution.reaction() == pytest.approx(force)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_uniform_field_in_a_clamped_body_has_no_error(solver):
    bcs = [sge.Clamped(), sge.Electrode(BOTTOM), sge.Electrode(plane(1, T), 1)]
    solution = sge.Problem(distorted_box(2, 6, transform=lambda p: T * p), A, bcs=bcs).solve(solver)
    assert solution.estimate().stress < 1e-6


@pytest.mark.parametrize(
    ("law", "flexo"),
    [
        (sge.ModifiedCoupleStress(1, 1, 0.2), (0, 0.2, -0.1)),
        (sge.ModifiedStrainGradient(1, 1, [0.1] * 3), (0.1, 0.2, 0)),
    ],
)
def test_other_laws_converge_with_the_f_that_they_resist(law, flexo):
    bcs = [sge.Displacement(plane(0, 0)), sge.Electrode(BOTTOM), sge.FloatingElectrode(plane(1, 1))]

    def voltage(msh, dim, *mirrors):
        material = sge.Dielectric(law, 1, flexo=flexo)
        return sge.Problem(msh, material, up(dim, 1), [*bcs, *mirrors]).solve().voltage(plane(1, 1))

    voltages = [voltage(distorted_box(2, n), 2) for n in (8, 16, 32)]
    first, second = np.abs(np.diff(voltages))
    assert second < min(first / 2, 0.02 * abs(voltages[-1]))
    slab = distorted_box(3, (8, 8, 1), transform=lambda p: p * (1, 1, 1 / 8))
    mirrors = sge.Symmetry(plane(2, 0)), sge.Symmetry(plane(2, 1 / 8))
    assert voltage(slab, 3, *mirrors) == pytest.approx(voltages[0], rel=0.01)


def test_a_classical_metal_takes_no_double_force_from_its_dielectric():
    (msh, mirrors, area), middle = layer(2, 96, 2 * T), plane(1, T)
    materials = {lambda x: x[1] < T: A, lambda x: x[1] > T: P.law}
    bcs = [*mirrors, sge.Free(), sge.Electrode(BOTTOM), sge.Electrode(middle, 1)]
    assert sge.Problem(msh, materials, bcs=bcs).solve().charge(middle) / area == pytest.approx(
        0.02504816, rel=5e-3
    )


def test_a_curved_wall_holds_a_piezoelectric_disc_without_noise():
    """It cannot strain, so its stress is -E·p everywhere."""
    msh = distorted_box(2, (3, 8), transform=lambda p: quarter_ring(p) * 1e-3)
    bcs = [sge.Displacement(None), sge.Electrode(None, lambda x: -1e5 * x[1])]
    stress = sge.Problem(msh, P, bcs=bcs).solve().stress.x.array.reshape(-1, 2, 2)
    assert relative(stress, -1e5 * np.diag([-4.4, 18])[None]) < 1e-8


PLAIN = sge.Dielectric(sge.Material(1, 1, 0), 2.0)
HELD = sge.Displacement(plane(0, 0))


@pytest.mark.parametrize("dim", [2, 3])
def test_charges_on_surfaces_sheets_and_floating_electrodes(dim):
    msh, top, middle = distorted_box(dim, 2), plane(1, 1), plane(1, 0.5)

    def potentials(*bcs):
        solution = sge.Problem(msh, PLAIN, bcs=[HELD, *bcs]).solve()
        return solution, solution.potential_at([up(dim, y) for y in (0, 0.5, 1)])

    solution, found = potentials(
        sge.Electrode(BOTTOM), sge.SurfaceCharge(top, 3), sge.SurfaceCharge(middle, 1)
    )
    assert found == pytest.approx([0, 1, 1.75])
    assert solution.charge(BOTTOM) == pytest.approx(-4)
    solution, found = potentials(sge.FloatingElectrode(BOTTOM, -3), sge.FloatingElectrode(top, 3))
    assert found == pytest.approx([-0.75, 0, 0.75], abs=1e-12)
    assert (solution.voltage(top), solution.charge(BOTTOM)) == pytest.approx((0.75, -3))
    assert potentials(sge.SurfaceCharge(BOTTOM, -3), sge.SurfaceCharge(top, 3))[1] == pytest.approx(
        found, abs=1e-12
    )


def test_a_floating_metal_joins_two_dielectrics():
    data = with_regions(
        cell(2, 4), metal=lambda x: abs(x[1] - 0.5) < 0.25, rest=lambda x: abs(x[1] - 0.5) > 0.25
    )
    bcs = [
        HELD,
        sge.Electrode(BOTTOM),
        sge.FloatingElectrode("metal"),
        sge.Electrode(plane(1, 1), 1),
    ]
    solution = sge.Problem(data, {"metal": PLAIN.law, "rest": PLAIN}, bcs=bcs).solve()
    assert (solution.voltage("metal"), solution.charge(plane(1, 1))) == pytest.approx((0.5, 4))


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_plates_shorted_and_open_frequencies(dim, solver):
    """Through its thickness: tan(x)/x = 1/k_t² when shorted, with x = π/2 when open."""
    (msh, _, area), top = layer(dim, 12, 1e-3), plane(1, 1e-3)
    lattice = area ** (1 / (dim - 1)) * np.eye(dim)[::2]
    stiffened = P.law.lmbda + 2 * P.law.mu + 18**2 / 11e-9
    x = brentq(lambda x: np.tan(x) / x - stiffened * 11e-9 / 18**2, 1, 1.57)
    for electrode, phase in ((sge.Electrode(top, 5), x), (sge.FloatingElectrode(top), np.pi / 2)):
        bcs = [sge.Periodic(*lattice), sge.Electrode(BOTTOM), electrode]
        modes = sge.natural_modes(msh, P, bcs, 3 * dim - 1, solver=solver)
        right = phase / np.pi * np.sqrt(stiffened / 7500) / 1e-3
        number = np.argmin(np.abs(modes.frequencies - right))  # a shear mode lies between the two
        assert modes.frequencies[number] == pytest.approx(right, rel=5e-3)
        assert 2 * modes[number].strain_energy.total == pytest.approx(
            (2 * np.pi * right) ** 2, rel=0.01
        )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mean_strain_polarises_and_a_heated_plate_does_too(dim):
    msh, top, area = cell(dim, 2, lattice=1e-3 * np.eye(dim)), plane(1, 1e-3), 1e-3 ** (dim - 1)
    strain = np.diag([1e-4, 0, 0][:dim])
    bcs = [
        sge.Periodic(*1e-3 * np.eye(dim)[::2], strain=strain),
        sge.Electrode(BOTTOM),
        sge.Electrode(top),
    ]
    solution = sge.Problem(msh, P, bcs=bcs).solve()
    assert solution.charge(top) / area == pytest.approx(-plate_constants()[1] * 1e-4, rel=1e-9)
    assert solution.external_work == pytest.approx(2 * solution.strain_energy.total)
    heated = sge.Problem(msh, P, bcs=bcs, eigenstrain=np.diag([0, 1e-4, 0])).solve()
    assert (heated.charge(top) - solution.charge(top)) / area == pytest.approx(-18e-4, rel=1e-9)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_answer_depends_on_no_unit_and_no_direction(dim, solver):
    both = replace(
        A, law=replace(A.law, lmbda=1e6 * A.law.mu), piezo=P.piezo, flexo=(2e-6, 1e-6, 3e-6)
    )
    turn, points = rotation(dim), np.random.default_rng(0).uniform(size=(9, dim))

    def solve(metre, newton, volt, axes):
        coulomb, pascal = newton * metre / volt, newton / metre**2
        law = sge.Material(both.law.mu * pascal, both.law.lmbda * pascal, both.law.iota * metre)
        factors = coulomb / np.array([volt * metre, metre**2, metre])
        tensors = (both.permittivity, both.piezo, both.flexo)
        material = sge.Dielectric(law, *(f * t for f, t in zip(factors, tensors, strict=True)))
        msh = distorted_box(dim, 3, transform=lambda p: T * metre * p @ axes.T)
        low, high = (
            lambda x, y=y: abs(axes[:, 1] @ x[:dim] / (T * metre) - y) < 1e-6 for y in (0, 1)
        )
        bcs = [sge.Displacement(low), sge.Electrode(low), sge.Electrode(high, volt)]
        solution = sge.Problem(msh, material.rotated(axes), bcs=bcs).solve(
            solver, check_resolution=False
        )
        u = solution.displacement_at(T * metre * points @ axes.T) @ axes / metre
        return u, solution.charge(high) / coulomb * metre ** (3 - dim)

    for own, other in zip(solve(1, 1, 1, np.eye(dim)), solve(1e9, 1e9, 1e-3, turn), strict=True):
        assert relative(own, other) < 2e-6


def test_fields_reach_files_pictures_and_copies(folder):
    bcs = [HELD, sge.Electrode(BOTTOM), sge.Electrode(plane(1, 1), 3)]
    solution = sge.Problem(distorted_box(2, 2), PLAIN, bcs=bcs).solve()
    assert solution.maximum("potential").value == pytest.approx(3)
    assert solution.maximum("electric_displacement", 1).value == pytest.approx(-6)
    figure = solution.plot("electric_field", folder / "field.png", component=1)
    assert figure is None or figure.axes[0].child_axes[0].get_ylabel() == "electric field y"
    solution.write(folder / "out.pvd")
    text = "".join(path.read_text() for path in folder.glob("*.vtu"))
    assert all(name in text for name in ("potential", "electric_field", "electric_displacement"))
    if COMM.size == 1:
        assert pickle.loads(pickle.dumps(solution)).charge(plane(1, 1)) == pytest.approx(6)
    with pytest.raises(ValueError, match="No electrode has just these facets"):
        solution.charge(plane(0, 1))
    elastic = sge.Problem(distorted_box(2, 2), PLAIN.law, bcs=[HELD]).solve()
    for ask in (lambda: elastic.potential, lambda: elastic.charge(BOTTOM)):
        with pytest.raises(ValueError, match="no material is a Dielectric"):
            ask()


def test_adaptivity_counts_the_field_and_keeps_the_true_shape():
    """A bare, coarse ring with no stress at all. Its capacitance is 2πκ/ln 2."""
    bcs = [HELD, sge.Electrode(circle(1)), sge.Electrode(circle(2), 1)]
    solution = sge.solve_adaptively(
        lambda m: sge.Problem(m, PLAIN, bcs=bcs),
        distorted_box(2, (2, 4), transform=quarter_ring),
        0.002,
    )
    assert len(solution.history) > 1
    assert solution.charge(circle(2)) == pytest.approx(np.pi / np.log(2), rel=2e-4)


@pytest.mark.filterwarnings("ignore:solve_adaptively stopped")
def test_adaptivity_keeps_an_electrode_that_ends_inside():
    def blade(x):
        return plane(1, 0.5)(x) & (x[0] < 0.51)

    def make(msh):
        bcs = [HELD, GROUND, sge.Electrode(plane(1, 1)), sge.Electrode(blade, 1)]
        return sge.Problem(msh, replace(PLAIN, piezo=P.piezo / 20), bcs=bcs)

    solution = sge.solve_adaptively(make, distorted_box(2, 4), 0.03, max_unknowns=20_000)
    # The tip's singular field leaves uniform meshes an error of first order in the charge.
    coarse, fine = (make(cell(2, n)).solve(check_resolution=False).charge(blade) for n in (16, 32))
    assert solution.charge(blade) == pytest.approx(2 * fine - coarse, rel=1e-3)
    assert solution.history[-1].estimate < 0.03


LEFT_HALF = {lambda x: x[0] < 0.5: PLAIN, lambda x: x[0] > 0.5: PLAIN.law}
GROUND = sge.Electrode(BOTTOM)


@pytest.mark.parametrize(
    ("make", "bcs", "options", "message"),
    [
        (lambda: sge.Dielectric(PLAIN.law, -1), [], {}, "permittivity must be positive definite"),
        (lambda: sge.Dielectric(PLAIN.law, np.diag([1, 0, 1])), [], {}, "positive definite"),
        (lambda: sge.Dielectric(PLAIN.law, [1, 2]), [], {}, r"permittivity has shape \(2,\)"),
        (lambda: sge.Dielectric(PLAIN, 1), [], {}, "takes an elastic law first"),
        (lambda: replace(PLAIN, piezo=np.arange(27).reshape(3, 3, 3)), [], {}, "index order"),
        (lambda: replace(PLAIN, flexo=(1, 1, 1)), [], {}, "needs a gradient stiffness"),
        (
            lambda: sge.Dielectric(sge.ModifiedCoupleStress(1, 1, 1), 1, flexo=(1, 0, 0)),
            [],
            {},
            "needs a gradient stiffness.*ModifiedCoupleStress",
        ),
        (
            lambda: PLAIN,
            [GROUND, sge.Electrode(plane(0, 1), 1)],
            {},
            r"different voltage, at \(1, 0\)",
        ),
        (
            lambda: PLAIN,
            [GROUND, sge.FloatingElectrode(plane(0, 1))],
            {},
            "touches another electrode",
        ),
        (
            lambda: PLAIN,
            [sge.SurfaceCharge(BOTTOM, 2)],
            {},
            "net charge 2, and nothing is grounded",
        ),
        (lambda: PLAIN, [sge.FloatingElectrode(BOTTOM, 1)], {}, "net charge 1"),
        (lambda: PLAIN, [GROUND, sge.SurfaceCharge(BOTTOM, 2)], {}, "lies on an electrode"),
        (
            lambda: LEFT_HALF,
            [sge.Electrode(plane(0, 1))],
            {},
            "no facet in common with a Dielectric",
        ),
        (lambda: PLAIN.law, [GROUND], {}, "Electrode needs a material that is a Dielectric"),
        (lambda: PLAIN.law, [sge.SurfaceCharge(BOTTOM, 2)], {}, "SurfaceCharge needs a material"),
        (lambda: PLAIN, [], {"scheme": "stabilized"}, "flux scheme.*not Dielectric"),
        (lambda: PLAIN, [], {"plane_stress": True}, "plane_stress is not defined for a Dielectric"),
    ],
)
def test_bad_input_is_refused(make, bcs, options, message):
    with pytest.raises(ValueError, match=message):
        sge.Problem(distorted_box(2, 2), make(), bcs=[HELD, *bcs], **options).solve()


def test_what_does_not_count_the_field_refuses_a_dielectric():
    msh, material = cell(2, 2), replace(PLAIN, density=1)
    problem = sge.Problem(msh, material, (0, 1), [HELD])
    for name, task in {
        "order=2": lambda: sge.homogenize(msh, material, order=2),
        "j_integral": lambda: problem.solve(check_resolution=False).j_integral(
            (0.5, 0), (1, 0), 0.2
        ),
        "assemble": problem.assemble,
        "pc_type": lambda: problem.solve(petsc_options={"pc_type": "lu"}),
    }.items():
        with pytest.raises(ValueError, match=f"{name}.* electric field of a Dielectric"):
            task()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"permittivity": 1200}, "looks relative"),
        ({"piezo": 1e-11 * P.piezo}, "looks like the constants d"),
        ({"piezo": poled_along_y(18, -4.4, 11)[0]}, "as if it were poled along z"),
    ],
)
def test_likely_slips_get_a_warning(changes, message):
    with pytest.warns(match=message):
        sge.Problem(distorted_box(2, 2), replace(P, **changes), bcs=[HELD])
