"""Buckling, and modes under a prestress. test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
from beams import (
    HALF,
    HALF_BRIDGE,
    ROOT_WALL,
    critical_strain,
    law,
    quarter_ring,
    stiffness,
    strip,
)
from cases import relative
from dolfinx import fem
from finite_forms import bending_stiffness, buckling_between_walls, clamped_frequency
from meshing import box_arrays, distorted_box, from_arrays, plane, unit_box

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved", "error:.*flutter")


def slab(counts, sizes):
    """A box of right-angled cells. Skewed ones as flat as these would lock."""
    points, cells = box_arrays(3, counts, 0)
    return from_arrays(points * sizes, cells)


def column(iota, force=-1e-6, **options):
    bcs = [*ROOT_WALL, sge.Traction(plane(0, HALF), (force, 0))]
    return sge.Problem(strip((40, 2)), law(iota), bcs=bcs, **options)


@pytest.mark.parametrize(("iota", "solver"), [(0.5, "direct"), (0, "direct"), (0.5, "iterative")])
def test_eulers_column(iota, solver):
    modes = sge.buckling_modes(column(iota), solver=solver)
    exact = stiffness(iota) * (np.array([1, 3, 5]) * np.pi / (2 * HALF)) ** 2
    assert 1e-6 * modes.factors == pytest.approx(exact, rel=0.005)
    shape = modes[0].displacement_at([[HALF / 2, 0.5], [HALF, 0.5]])[:, 1]
    assert shape == pytest.approx([1 - np.sqrt(0.5), 1], rel=0.002)
    # The root holds the load times the tip's deflection.
    assert modes[0].reaction_moment() == pytest.approx(-exact[0], rel=0.005)
    with pytest.raises(ValueError, match="section is not defined"):
        modes[0].section((50, 0), (1, 0))


def test_a_thick_column():
    """The reference value is that of an independent code with B-splines."""
    beam = distorted_box(2, (32, 8), transform=lambda p: p * (4, 1))
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 4), (-1, 0))]
    modes = sge.buckling_modes(sge.Problem(beam, sge.Material(1, 1.5, 0.2), bcs=bcs), 1)
    assert modes.factors == pytest.approx([0.055588], rel=0.004)


@pytest.mark.parametrize("iota", [0, 0.5])
def test_thermal_buckling(iota):
    problem = sge.Problem(strip(), law(iota), bcs=HALF_BRIDGE, eigenstrain=critical_strain(iota))
    assert sge.buckling_modes(problem, 2).factors == pytest.approx([1, 4], rel=0.003)


@pytest.mark.parametrize("iota", [0, 0.5])
def test_a_simply_supported_plate(iota):
    """A quarter of a square plate of width b, which buckles at 4π²D/b²."""
    plate = slab((12, 12, 1), (25, 25, 1))
    # The edges are held along themselves too, or else they would twist within a thickness.
    loaded = sge.Displacement(plane(0, 25), components=(1, 2))
    other = sge.Displacement(plane(1, 25), lambda x: (-x[0] / 2, 0 * x[0]), components=(0, 2))
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), loaded, other]
    bcs.append(sge.Traction(plane(0, 25), (-1, 0, 0)))
    modes = sge.buckling_modes(sge.Problem(plate, law(iota), bcs=bcs), 1)
    assert modes.factors[0] == pytest.approx(4 * np.pi**2 * stiffness(iota) / 50**2, rel=0.01)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_both_modes_of_a_repeated_load_are_found(solver):
    """A square bar buckles along y and along z at the same load."""
    bar = distorted_box(3, (16, 1, 1), transform=lambda p: p * (40, 1, 1))
    bcs = [*ROOT_WALL, sge.Traction(plane(0, 40), (-1, 0, 0))]
    modes = sge.buckling_modes(sge.Problem(bar, law(0.3), bcs=bcs), 3, solver=solver)
    exact = stiffness(0.3) * (np.pi / 80) ** 2
    assert modes.factors / exact == pytest.approx([1, 1, 9], rel=0.02)
    tips = np.array([mode.displacement_at([40, 0.5, 0.5])[0, 1:] for mode in modes[:2]])
    assert abs(np.linalg.det(tips)) > 0.99


def test_two_equal_columns_have_each_load_twice():
    points, cells = box_arrays(2, (20, 1))
    points = points * (HALF, 1)
    both = from_arrays(
        np.vstack([points, points + np.array([0, 3])]), np.vstack([cells, cells + len(points)])
    )
    problem = sge.Problem(both, law(0), bcs=[*ROOT_WALL, sge.Traction(plane(0, HALF), (-1, 0))])
    factors = sge.buckling_modes(problem, 4).factors
    assert factors[::2] == pytest.approx(factors[1::2], rel=1e-6)
    assert factors[2] / factors[0] == pytest.approx(9, rel=0.01)


@pytest.mark.parametrize("iota", [1.2, 0])
def test_a_narrow_cantilever_tips_over(iota):
    """Prandtl's load is 4.013 √(B C)/L². At ι = 1.2 the double stress has a third of the moment."""
    length, depth = 360, 6
    beam = slab((45, 3, 1), (length, depth, 1))
    end = plane(0, length)
    problem = sge.Problem(beam, law(iota), bcs=[*ROOT_WALL, sge.Traction(end, (0, 1 / depth, 0))])

    def twist(x):  # a unit torque
        return 0 * x[0], 0 * x[0], 12 * (x[1] - depth / 2) / depth**3

    twisted = problem.solve(loads=[sge.Traction(end, twist)], check_resolution=False)
    torsion = length / twisted.external_work
    exact = 4.013 * np.sqrt(depth * stiffness(iota) * torsion) / length**2
    assert sge.buckling_modes(problem, 1).factors[0] == pytest.approx(exact, rel=0.02)


def test_a_pressure_buckles_a_ring_sooner_than_a_dead_load():
    """The loads are 3B/R³ if the pressure follows the surface, and 4B/R³ if it does not."""
    ring, mirrors = quarter_ring((2, 48), 0.01)
    unit = bending_stiffness(2, 0.01, 0) / 1.005**2 / 1.01

    def outside(x):
        return np.hypot(x[0], x[1]) > 1.01 - 1e-6

    dead = sge.Traction(outside, lambda x: -unit * x[:2] / np.hypot(x[0], x[1]))
    for load, exact in ((sge.Pressure(outside, unit), 3), (dead, 4)):
        modes = sge.buckling_modes(sge.Problem(ring, law(0), bcs=[*mirrors, load]), 1)
        assert modes.factors[0] == pytest.approx(exact, rel=0.01)


def test_a_pressure_that_follows_a_free_end_is_doubted():
    """Beck's column flutters at 20 B/L², and has no buckling load at all."""
    problem = sge.Problem(strip((40, 2)), law(0), bcs=[*ROOT_WALL, sge.Pressure(plane(0, HALF), 1)])
    with pytest.warns(UserWarning, match="flutter"):
        sge.buckling_modes(problem, 1)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("force", [1e-6, 0])
def test_a_load_that_cannot_buckle_says_so(force, solver):
    with pytest.raises(ValueError, match="cannot buckle"):
        sge.buckling_modes(column(0.3, force), solver=solver)


def test_a_short_compressed_part_is_found_beside_a_long_stretched_one():
    """A bar between walls is pulled at a fifth of its length, so four fifths are stretched."""
    bcs = [*HALF_BRIDGE, sge.Displacement(plane(0, HALF)), sge.PointForce((20, 0.5), (-1e-9, 0))]
    factor = sge.buckling_modes(sge.Problem(strip((100, 2)), law(0.3), bcs=bcs), 1).factors[0]
    exact = buckling_between_walls(0.2) * stiffness(0.3) / HALF**2
    assert 1e-9 * factor == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("finite_strain", [False, True])
@pytest.mark.parametrize(("iota", "share"), [(0.5, -0.7), (0, -0.7), (0, 5), (0.5, 5)])
def test_a_bridges_frequency_under_an_axial_force(iota, share, finite_strain):
    options = {"eigenstrain": -share * critical_strain(iota), "finite_strain": finite_strain}
    problem = sge.Problem(strip(), law(iota), bcs=HALF_BRIDGE, **options)
    modes = sge.natural_modes(problem, count=2, prestress=problem.solve())
    unit = np.sqrt(stiffness(iota)) / (2 * HALF) ** 2 / (2 * np.pi)
    exact = unit * clamped_frequency(share * 4 * np.pi**2)
    assert modes.frequencies[0] == pytest.approx(exact, rel=0.003)
    assert modes[0].strain_energy.total == pytest.approx((2 * np.pi * exact) ** 2 / 2, rel=0.006)


def test_a_mode_about_a_small_deformation_is_the_linear_one():
    msh = distorted_box(2, 4)
    bcs = [sge.Clamped(plane(0, 0)), sge.Pressure(plane(1, 1), 1e-7)]
    problem = sge.Problem(msh, sge.NeoHookean(1, 1e3, 0.2, density=1), bcs=bcs)
    deformed = sge.natural_modes(problem, count=1, prestress=problem.solve())
    plain = sge.natural_modes(msh, sge.Material(1, 1e3, 0.2, density=1), bcs, 1)
    assert deformed.frequencies == pytest.approx(plain.frequencies, rel=1e-5)
    for name in ("u", "strain", "stress", "double_stress"):
        assert relative(getattr(deformed[0], name).x.array, getattr(plain[0], name).x.array) < 1e-5
    assert deformed[0].reaction_moment() == pytest.approx(plain[0].reaction_moment(), rel=1e-5)
    assert sge.natural_modes(problem, count=1).frequencies == pytest.approx(plain.frequencies)


def test_a_buckled_bridge_rings_by_its_stretching():
    """Near buckling ω² falls and rises in proportion to the load, the second twice as fast."""
    flaw = (0, 1e-6 * 384 * stiffness(0) / (2 * HALF) ** 4)
    beam = strip()
    heat = fem.Constant(beam, 1.0)
    options = {"eigenstrain": heat * critical_strain(0), "finite_strain": True}
    problem = sge.Problem(beam, law(0), flaw, HALF_BRIDGE, **options)
    squares = []
    critical = sge.buckling_modes(problem, 1).factors[0]
    for share in (0.98, 1.02):
        heat.value = share * critical
        squares.append(
            sge.natural_modes(problem, count=1, prestress=problem.solve()).frequencies[0] ** 2
        )
    assert squares[1] / squares[0] == pytest.approx(2, rel=0.03)


def test_a_voltage_lowers_the_frequency():
    """A uniform negative spring -k takes k/ρA from every ω²."""
    beam = strip()
    square = 22.3733**2 * stiffness(0) / (2 * HALF) ** 4
    k = fem.Constant(beam, square / 2)

    def between_plates(f):  # two electrodes, whose pulls cancel
        return -k / 4 * (1 / (1 + f.u[1]) + 1 / (1 - f.u[1])) * f.ds(plane(1, 0))

    problem = sge.Problem(beam, law(0), bcs=HALF_BRIDGE, energy=between_plates)
    solution = problem.solve()
    modes = sge.natural_modes(problem, count=1, prestress=solution)
    assert (2 * np.pi * modes.frequencies[0]) ** 2 == pytest.approx(square / 2, rel=0.005)
    with pytest.raises(ValueError, match="quadratic energy, or else the state"):
        sge.natural_modes(problem)
    k.value = square / 3
    with pytest.raises(ValueError, match="Constants and Functions as they were"):
        sge.natural_modes(problem, prestress=solution)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_an_unstable_prestress_is_named(solver):
    problem = column(0, -1.2 * stiffness(0) * (np.pi / (2 * HALF)) ** 2)
    with pytest.raises(ValueError, match="prestressed state is unstable"):
        sge.natural_modes(problem, prestress=problem.solve(), solver=solver)


def test_bad_input_is_refused():
    msh = unit_box(2, 3)
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, 1), (-0.01, 0))]
    problem = sge.Problem(msh, law(0.1), bcs=bcs)
    solution = problem.solve()
    deformed = sge.Problem(msh, law(0.1), bcs=bcs, finite_strain=True).solve()
    coated = sge.Problem(msh, law(0.1), bcs=[*bcs, sge.SurfaceElasticity(plane(1, 1), 0.1, 0)])
    refused = {
        "takes a Problem": lambda: sge.buckling_modes(msh),
        "count must be": lambda: sge.buckling_modes(problem, 0),
        "flux scheme": lambda: sge.buckling_modes(
            sge.Problem(msh, law(0.1), bcs=bcs, scheme="stabilized")
        ),
        "stress in the surface": lambda: sge.buckling_modes(coated),
        "Pass the number of modes": lambda: sge.natural_modes(problem, 3),
        "static solve": lambda: sge.natural_modes(problem, prestress=sge.natural_modes(problem)[0]),
        "another mesh": lambda: sge.natural_modes(
            unit_box(2, 4), law(0.1), bcs, prestress=solution
        ),
        "free to rotate": lambda: sge.natural_modes(msh, law(0.1), prestress=solution),
        "no solution of this model": lambda: sge.natural_modes(
            msh, sge.Material(2, 0, 0.1, density=1), bcs, prestress=deformed
        ),
    }
    for message, ask in refused.items():
        with pytest.raises(ValueError, match=message):
            ask()
