"""Solves at finite strain. test_parallel.py runs this on two ranks as well."""

import pickle

import numpy as np
import pytest
import ufl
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
from finite_forms import bridge_sag, elastica, inflating_pressure
from launch import python
from marks import slow
from meshing import (
    MESHES,
    ROOT,
    box_arrays,
    distorted_box,
    from_arrays,
    plane,
    unit_box,
    with_regions,
)

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved", "error:.*(unstable|snaps)")


def test_a_sheared_and_stretched_layer():
    """The reference values are those of an independent code with B-splines."""
    points, cells = box_arrays(2, (2, 48), 0)
    width = 1 / 24
    bcs = [sge.Periodic((width, 0)), sge.Clamped(plane(1, 0)), sge.Clamped(plane(1, 1), (0.6, 0.3))]
    layer = from_arrays(points * (width, 1), cells)
    solution = sge.Problem(layer, sge.Material(1, 1.5, 0.1), bcs=bcs, finite_strain=True).solve()
    assert solution.reaction(plane(1, 1)) / width == pytest.approx([2.257225, 3.111056], rel=0.002)
    assert solution.displacement_at([0, 0.1])[0] == pytest.approx([0.0353058, 0.0170072], rel=0.007)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_thick_beam(solver):
    """The reference values are those of an independent code with B-splines."""
    beam = distorted_box(2, (40, 10), transform=lambda p: p * (4, 1))
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 4), (0, 0.04))]
    problem = sge.Problem(beam, sge.Material(1, 1.5, 0.2), bcs=bcs, finite_strain=True)
    solution = problem.solve(solver)
    tip = solution.mean("displacement", plane(0, 4))
    assert tip == pytest.approx([-0.54364, 1.8294], rel=0.005)
    assert solution.reaction() == pytest.approx([0, -0.04], abs=1e-8)
    assert solution.reaction_moment() == pytest.approx(-0.04 * (4 + tip[0]), rel=1e-6)


@pytest.mark.parametrize(("iota", "cells"), [(0, (25, 1)), (0.5, (25, 1)), (0.5, (25, 1, 1))])
def test_an_elastica_that_turns_by_106_degrees(iota, cells):
    force = np.array([-4, 3])
    tip, angle = elastica(force)
    assert np.degrees(angle) > 105
    dim = len(cells)
    pull = sge.Traction(
        plane(0, HALF), tuple(np.pad(force, (0, dim - 2)) * stiffness(iota) / HALF**2)
    )
    sides = [sge.Symmetry(plane(2, 0)), sge.Symmetry(plane(2, 1))] if dim == 3 else []
    problem = sge.Problem(
        strip(cells), law(iota), bcs=[*ROOT_WALL, *sides, pull], finite_strain=True
    )
    found = problem.solve().mean("displacement", plane(0, HALF))
    assert found[:2] / HALF == pytest.approx(tip, rel=0.005)


@pytest.mark.parametrize("iota", [0, 0.5])
def test_a_bridge_stiffens_as_it_sags_and_comes_back(iota):
    load = 10 * 384 * stiffness(iota) / (2 * HALF) ** 4  # a linear solve gives ten thicknesses
    problem = sge.Problem(strip(), law(iota), (0, load), HALF_BRIDGE, finite_strain=True)
    for share in (1, -0.3):
        sag = problem.solve(body_force=(0, share * load)).displacement_at([HALF, 0.5])[0, 1]
        exact = np.sign(share) * bridge_sag(abs(share) * load, 2 * HALF, stiffness(iota), 2)
        assert sag == pytest.approx(exact, rel=0.002)
    assert not problem.solve(body_force=0).u.x.array.any()


@pytest.mark.parametrize("iota", [0, 0.5])
def test_a_heated_bridge_bows_towards_its_flaw(iota):
    """Beyond buckling, the length that the heat adds goes into the bow: w = (2L/π) √(ε* - ε_c)."""
    flaw = -1e-4 * 384 * stiffness(iota) / (2 * HALF) ** 4
    options = {"eigenstrain": 4 * critical_strain(iota), "finite_strain": True}
    solution = sge.Problem(strip(), law(iota), (0, flaw), HALF_BRIDGE, **options).solve()
    exact = -4 * HALF / np.pi * np.sqrt(3 * critical_strain(iota))
    assert solution.displacement_at([HALF, 0.5])[0, 1] == pytest.approx(exact, rel=0.003)


def test_a_perfect_bridge_stays_straight_with_a_warning():
    heat = [[2.5 * critical_strain(0), 0], [0, 0]]
    problem = sge.Problem(
        strip((25, 1)), law(0), bcs=HALF_BRIDGE, eigenstrain=heat, finite_strain=True
    )
    with pytest.warns(UserWarning, match=r"unstable.*from 40\.\d*% of the load"):
        solution = problem.solve()
    assert solution.maximum("displacement").value < 1e-6


@pytest.mark.parametrize(
    "material",
    [
        sge.Material(1, 1.5, 0.2),
        sge.ModifiedCoupleStress(1, 1e3, 0.3),
        sge.Material(lambda x: 1 + x[0], 1.5, lambda x: 0.1 + x[1] / 9),
        sge.Anisotropic(np.diag([3.0, 4, 5, 1, 1, 2]) + 0.5, iota=0.2),
        sge.NeoHookean(1, 1e3, 0.2),
        sge.NeoHookean(lambda x: 1 + x[0], 2, 0.2),
    ],
    ids=["one length", "couple stress", "graded", "crystal", "rubber", "graded rubber"],
)
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.filterwarnings("ignore:The material couples")
def test_a_small_load_gives_the_linear_answer(dim, material):
    """The difference is of second order. It is largest where a wall holds heated rubber."""
    msh = distorted_box(dim, 6 - dim - dim // 3)
    size = 1e-7
    linear = material
    if isinstance(material, sge.NeoHookean):
        linear = sge.Material(material.mu, material.lmbda, material.iota)
    bcs = [sge.Clamped(plane(0, 0)), sge.Pressure(plane(1, 1), size)]
    given = {"body_force": (size,) * dim, "bcs": bcs, "eigenstrain": lambda x: size * x[0]}
    found = sge.Problem(msh, material, finite_strain=True, **given).solve()
    exact = sge.Problem(msh, linear, **given).solve()
    for name in ("u", "strain", "stress", "double_stress"):
        assert relative(getattr(found, name).x.array, getattr(exact, name).x.array) < 50 * size
    assert relative(found.reaction_moment(), exact.reaction_moment()) < 50 * size
    assert found.external_work == pytest.approx(exact.external_work, rel=50 * size)
    assert found.estimate().stress == pytest.approx(exact.estimate().stress, rel=50 * size)


@pytest.mark.parametrize("kind", [sge.Material, sge.NeoHookean])
@pytest.mark.parametrize(("dim", "lmbda"), [(2, 1.5), (2, 1e3), (3, 1e3)])
@pytest.mark.filterwarnings("ignore:A nearly incompressible")
def test_a_quarter_turn_changes_no_energy(dim, lmbda, kind):
    """Two materials between two clamped walls, of which one is shifted."""
    msh = distorted_box(dim, 4 if dim == 2 else 2)
    data = with_regions(msh, soft=lambda x: x[0] < 0.5, hard=lambda x: x[0] > 0.5)
    materials = {"soft": kind(1, lmbda, 0.2), "hard": kind(3, lmbda, 0.1)}

    def solved(R):
        A = R - np.eye(dim)
        bcs = [
            sge.Clamped(plane(0, 0), lambda x: A @ x[:dim], tuple(-A[:, 0])),
            sge.Clamped(plane(0, 1), lambda x: A @ x[:dim] + 0.2 * R[:, 1:2], tuple(A[:, 0])),
        ]
        return sge.Problem(data, materials, bcs=bcs, finite_strain=True).solve()

    R = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])[:dim, :dim]
    plain = solved(np.eye(dim))
    turned = solved(R)
    assert turned.strain_energy.total == pytest.approx(plain.strain_energy.total, rel=1e-6)
    point = np.full(dim, 0.31)
    assert relative(turned.strain_at(point), plain.strain_at(point)) < 1e-5
    assert relative(turned.double_stress_at(point), plain.double_stress_at(point)) < 1e-4
    assert relative(turned.stress_at(point), R @ plain.stress_at(point) @ R.T) < 1e-5
    assert relative(turned.reaction(plane(0, 1)), R @ plain.reaction(plane(0, 1))) < 1e-5
    assert np.abs(turned.reaction_moment()).max() < 1e-9


@pytest.mark.parametrize("stretch", [0.5, 3])
@pytest.mark.parametrize(("dim", "iota"), [(2, 0), (2, 0.05), (3, 0), (3, 0.05)])
def test_a_confined_block_has_no_false_mode(dim, iota, stretch):
    """A neo-Hookean body within walls is stiffer than a membrane with the tension μ: ω² > dπ²."""
    wall = sge.Displacement(None, lambda x: np.outer(np.eye(dim)[0], (stretch - 1) * x[0]))
    rubber = sge.NeoHookean(1, 1, iota, density=1)
    problem = sge.Problem(distorted_box(dim, 8 if dim == 2 else 3), rubber, bcs=[wall])
    solution = problem.solve()
    pushed = stretch - 1 / stretch + stretch - 1  # μ (F² - 1)/J + λ (J - 1)
    stress = np.diag([pushed, stretch - 1, stretch - 1])
    assert solution.stress_at(np.full(dim, 0.3), full=True)[0] == pytest.approx(stress, abs=1e-9)
    assert solution.strain_at(np.full(dim, 0.3))[0, 0, 0] == pytest.approx((stretch**2 - 1) / 2)
    frequency = sge.natural_modes(problem, count=1, prestress=solution).frequencies[0]
    assert (2 * np.pi * frequency) ** 2 > dim * np.pi**2


@pytest.mark.parametrize("stretch", [0.55, 3])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_block_with_free_sides_stays_stable_and_uniform(dim, stretch):
    bcs = [sge.Symmetry(plane(axis, 0)) for axis in range(dim)]
    bcs.append(sge.Displacement(plane(0, 1), stretch - 1, components=0))
    problem = sge.Problem(
        distorted_box(dim, 8 if dim == 2 else 3), sge.NeoHookean(1, 1e4, 0), bcs=bcs
    )
    force = problem.solve().reaction(plane(0, 1))[0]
    assert force == pytest.approx(stretch - stretch ** (dim - 5), rel=2e-3)


@pytest.mark.parametrize(("lmbda", "iota"), [(1e4, 0), (1e4, 0.1), (1e5, 0.1)])
def test_an_inflated_tube(lmbda, iota):
    tube, mirrors = quarter_ring(8, 1)
    pressure = inflating_pressure(2, 1.5, 2, iota)
    bcs = [*mirrors, sge.Pressure(lambda x: np.hypot(x[0], x[1]) < 1.001, pressure)]
    solution = sge.Problem(tube, sge.NeoHookean(1, lmbda, iota), bcs=bcs).solve()
    assert np.linalg.norm(solution.displacement_at([0.6, 0.8])) == pytest.approx(0.5, rel=0.005)
    assert solution.reaction(plane(0, 0))[0] == pytest.approx(-1.5 * pressure, rel=0.002)
    assert solution.info.newton_steps <= 15 * solution.info.load_steps


@pytest.mark.parametrize("iota", [0, slow(0.1)])
def test_an_inflated_ball(iota):
    data = sge.read_mesh(MESHES / "shell.geo", parameters={"h": 0.4})
    bcs = [sge.Symmetry("planes"), sge.Pressure("inner", inflating_pressure(3, 1.3, 2, iota))]
    solution = sge.Problem(data, sge.NeoHookean(1, 1e4, iota), bcs=bcs).solve("iterative")
    # The mean of a component of the normal is a half.
    assert 2 * solution.mean("displacement", "inner") == pytest.approx([0.3] * 3, rel=0.01)
    assert solution.info.newton_steps <= 15 * solution.info.load_steps


@pytest.mark.parametrize("kind", [sge.Material, sge.NeoHookean])
def test_a_free_body_swells_without_stress(kind):
    bcs = [sge.Symmetry(plane(axis, 0)) for axis in range(3)]
    options = {"bcs": bcs, "eigenstrain": (1.3**2 - 1) / 2, "finite_strain": True}
    solution = sge.Problem(distorted_box(3, 2), kind(1, 1e3, 0.2), **options).solve()
    assert solution.displacement_at([1, 1, 1])[0] == pytest.approx([0.3] * 3)
    assert solution.maximum("stress").value < 1e-8


def test_plane_stress_counts_the_thinning():
    """In a uniaxial stress, S = Y E and the other strains are -ν E."""
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    bcs.append(sge.Displacement(plane(0, 1), 0.2, components=0))
    sheet = sge.Material.from_young(5, 0.3, 0.1)
    problem = sge.Problem(
        distorted_box(2, 3), sheet, bcs=bcs, plane_stress=True, finite_strain=True
    )
    solution = problem.solve()
    strain = (1.2**2 - 1) / 2
    exact = np.diag([1, -0.3, -0.3]) * strain
    assert solution.strain_at([0.3, 0.3], full=True)[0] == pytest.approx(exact, abs=1e-10)
    cauchy = 1.2 * 5 * strain / (1 - 0.6 * strain)
    assert solution.stress_at([0.3, 0.3])[0, 0, 0] == pytest.approx(cauchy)


def test_the_mean_strain_of_a_cell_is_its_displacement_gradient():
    H = np.array([[0.3, 0.1], [0.1, -0.1]])
    bcs = [sge.Periodic((1, 0), (0, 1), strain=H)]
    solution = sge.Problem(unit_box(2, 3), sge.NeoHookean(2, 30, 0.1), bcs=bcs).solve()
    F = np.eye(2) + H
    J = np.linalg.det(F)
    exact = 2 * (F @ F.T - np.eye(2)) / J + 30 * (J - 1) * np.eye(2)
    assert solution.stress_at([0.3, 0.4])[0] == pytest.approx(exact)
    assert solution.external_work == pytest.approx(np.vdot(J * exact @ np.linalg.inv(F).T, H))


def test_a_term_in_greens_strain_equals_the_law():
    msh = distorted_box(2, 4)
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, 1), (0, 0.2))]

    def half(f):
        return (ufl.inner(f.strain, f.strain) + ufl.tr(f.strain) ** 2 / 2) * f.dx

    whole = sge.Problem(msh, sge.Material(2, 2, 0), bcs=bcs, finite_strain=True).solve()
    split = sge.Problem(
        msh, sge.Material(1, 1, 0), bcs=bcs, energy=half, finite_strain=True
    ).solve()
    assert whole.maximum("displacement").value > 0.25
    for name in ("u", "stress", "energy_density"):
        assert relative(getattr(split, name).x.array, getattr(whole, name).x.array) < 1e-6


def test_a_surface_tension_stiffens_a_bridge():
    """A tension τ on both faces is an axial force 2τ, which a residual stress can be too."""
    force = 5 * 2 * critical_strain(0)
    load = (0, 1e-9)
    faces = sge.SurfaceElasticity(lambda x: plane(1, 0)(x) | plane(1, 1)(x), 0, 0, force / 2)
    coated = sge.Problem(strip(), law(0), load, [*HALF_BRIDGE, faces], finite_strain=True).solve()
    k = np.sqrt(force / stiffness(0))
    exact = load[1] / force * (HALF**2 / 2 - HALF / k * np.tanh(k * HALF / 2))
    assert coated.displacement_at([HALF, 0.5])[0, 1] == pytest.approx(exact, rel=0.005)


def test_a_changed_constant_in_the_law_starts_from_the_last_state():
    msh = distorted_box(2, 4)
    mu = fem.Constant(msh, 1.0)
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 1), (0, 0.2))]
    problem = sge.Problem(msh, sge.NeoHookean(mu, 1e3, 0.2), bcs=bcs)
    problem.solve()
    mu.value = 0.7
    fresh = sge.Problem(msh, sge.NeoHookean(0.7, 1e3, 0.2), bcs=bcs).solve()
    assert relative(problem.solve().stress.x.array, fresh.stress.x.array) < 1e-5


def test_adaptivity_reaches_the_thick_beams_reference():
    beam = distorted_box(2, (8, 2), transform=lambda p: p * (4, 1))
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 4), (0, 0.04))]
    solution = sge.solve_adaptively(
        lambda msh: sge.Problem(msh, sge.Material(1, 1.5, 0.2), bcs=bcs, finite_strain=True),
        beam,
        0.01,
        goal="energy",
    )
    assert len(solution.history) > 1
    assert solution.mean("displacement", plane(0, 4))[1] == pytest.approx(1.8294, rel=0.01)


def test_an_overload_keeps_the_last_equilibrium():
    """Green's strain gives the force Y λ (λ² - 1)/2, whose least value is -Y/√27."""
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Symmetry(plane(1, 1))]
    bcs.append(sge.Traction(plane(0, 1), (-1, 0)))
    problem = sge.Problem(unit_box(2, 2), sge.Material(1, 0, 1), bcs=bcs, finite_strain=True)
    with pytest.raises(sge.SolverError, match=r"beyond 38\.4") as caught:
        problem.solve()
    assert caught.value.factor == pytest.approx(2 / np.sqrt(27), rel=1e-3)
    assert caught.value.solution.reaction(plane(0, 0))[0] == pytest.approx(caught.value.factor)


def test_a_cell_that_turns_inside_out_is_an_error():
    wall = sge.Displacement(None, lambda x: (-1.25 * x[0], 0 * x[0]))
    problem = sge.Problem(unit_box(2, 2), sge.Material(1, 0, 1), bcs=[wall], finite_strain=True)
    with pytest.raises(sge.SolverError, match=r"beyond (79\.9|80).*turns inside out at"):
        problem.solve()


def stretched_square():
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    bcs.append(sge.Displacement(plane(0, 1), 0.5, components=0))
    return sge.Problem(unit_box(2, 2), sge.Material(1, 0, 0.1), bcs=bcs, finite_strain=True)


@pytest.mark.serial
def test_files_and_pictures_show_the_deformed_body(folder):
    solution = stretched_square().solve()
    for options, width in (({}, 1.5), ({"deformed": False}, 1.0)):
        solution.write(folder / "square.pvd", **options)
        python(ROOT / "tests/support/read_back.py", folder / "square.pvd", folder / "read.npz")
        with np.load(folder / "read.npz") as arrays:
            assert arrays["geometry"][:, 0].max() == pytest.approx(width)
            assert "total_stress" not in arrays
    for options, width in (({}, 1.5), ({"deformation": 0}, 1.0)):
        assert solution.plot(**options).axes[0].dataLim.x1 == pytest.approx(width)


@pytest.mark.serial
def test_a_pickled_solution_serves_as_a_prestress():
    wall = sge.Displacement(None, lambda x: (0.3 * x[0], 0 * x[0]))
    problem = sge.Problem(
        unit_box(2, 4), sge.Material(1, 1, 0.1, density=1), bcs=[wall], finite_strain=True
    )
    solution = problem.solve()
    states = (solution, pickle.loads(pickle.dumps(solution)))
    own, copied = (sge.natural_modes(problem, count=1, prestress=s).frequencies for s in states)
    assert copied == pytest.approx(own)


def test_results_of_a_small_strain_are_refused_by_name():
    problem = stretched_square()
    solution = problem.solve()
    asked = {
        "section": lambda: solution.section((0.5, 0.5), (1, 0)),
        "total_stress": lambda: solution.total_stress_at([0.5, 0.5]),
        "j_integral": lambda: solution.j_integral((0.5, 0), (1, 0), 0.2),
        "assemble": problem.assemble,
    }
    for name, ask in asked.items():
        with pytest.raises(ValueError, match=name):
            ask()
    assert "stress_xx" in solution.line((0, 0.3), (1, 0.3))


SOLID = sge.Material(1, 1, 0.1)
WALL = [sge.Displacement(plane(0, 0))]


@pytest.mark.parametrize(
    ("material", "options", "message"),
    [
        (SOLID, {"scheme": "stabilized"}, "flux scheme.*finite_strain"),
        (SOLID, {"eigenstrain": 0.1, "gradient_of": "elastic"}, "gradient_of"),
        (SOLID, {"bcs": [sge.Free()]}, "free to rotate"),
        (SOLID, {"finite_strain": "False"}, "finite_strain"),
        (sge.Material(1, 2e5, 0.1), {}, "lmbda / mu = 2e"),
        (sge.NeoHookean(1, 1, 0.1), {"plane_stress": True}, "plane_stress in NeoHookean"),
        (sge.Dielectric(SOLID, 1.0), {"bcs": [*WALL, sge.Electrode(plane(0, 0))]}, "Dielectric"),
    ],
)
def test_what_needs_a_small_strain_is_refused(material, options, message):
    with pytest.raises(ValueError, match=message):
        sge.Problem(unit_box(2, 2), material, **({"bcs": WALL, "finite_strain": True} | options))


def test_sliding_on_a_curved_wall_is_refused():
    tube, mirrors = quarter_ring(6, 1)
    bcs = [*mirrors, sge.Sliding(lambda x: np.hypot(x[0], x[1]) < 1.001)]
    with pytest.raises(ValueError, match="Sliding on a curved wall"):
        sge.Problem(tube, SOLID, bcs=bcs, finite_strain=True)


def test_a_linear_law_for_rubber_gets_a_warning():
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    bcs.append(sge.Displacement(plane(0, 1), 0.2, components=0))
    with pytest.warns(UserWarning, match="loses about 10% of its volume"):
        sge.Problem(unit_box(2, 2), sge.Material(1, 1e3, 0), bcs=bcs, finite_strain=True).solve()


def test_the_pressure_in_sealed_rubber_is_doubted():
    def stirring(x):
        return 5 * (x[1] - 0.5), -5 * (x[0] - 0.5), 0 * x[0]

    problem = sge.Problem(
        distorted_box(3, 2), sge.NeoHookean(1, 1e4, 0), stirring, [sge.Displacement(None)]
    )
    with pytest.warns(UserWarning, match="The rubber is sealed"):
        problem.solve()
