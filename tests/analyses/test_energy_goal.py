"""Stiffness and frequencies to a tolerance. Also run on two ranks."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
import stiffnesses as cases
from dolfinx import fem
from marks import slow
from meshing import box_arrays, distorted_box, from_arrays, with_regions
from samples import COMM
from stiffnesses import BOTTOM, LEFT, RIGHT, TOP, Case, true_error, young

import sgemorley as sge
from sgemorley.results.blind_spots import contact_factors
from sgemorley.results.solution import contents_of

pytestmark = [
    pytest.mark.filterwarnings("error:solve_adaptively stopped"),
    pytest.mark.filterwarnings("ignore:Clamped", "ignore:.*acts where iota = 0"),
]


def solved(case, tolerance, **options):
    return sge.solve_adaptively(case.make, case.mesh, tolerance, goal="energy", **options)


def springs_of_varying_stiffness():
    """A block that is as good as rigid is pushed into them."""

    def make(msh):
        bcs = [sge.Foundation(BOTTOM, lambda x: 30 ** x[0]), sge.Displacement(TOP, (0, -1e-3))]
        return sge.Problem(msh, sge.Material(1e8, 0, 0), bcs=bcs)

    return Case(make, distorted_box(2, 4), 1e-6 * 29 / np.log(30) / 2)


def interpolated_force():
    """No cell can know of this force's error, so only the change between the meshes shows it."""

    def make(msh):
        force = fem.Function(fem.functionspace(msh, ("Lagrange", 1, (2,))))
        force.interpolate(lambda x: np.array([np.sin(np.pi * x[0]), 0 * x[0]]))
        return sge.Problem(msh, sge.Material(1, 0, 0), force, [sge.Symmetry(None)])

    return Case(make, distorted_box(2, 4), 1 / (8 * np.pi**2))


@pytest.mark.parametrize(
    ("make_case", "tolerance"),
    [
        (partial(cases.wave, 0), 1e-3),
        (partial(cases.wave, 1, 1e6), 5e-3),
        (partial(cases.slab, 0.03, size=1e-6, mu=8e10), 1e-3),
        (partial(cases.slab, 0.001), 1e-4),  # its error first grows as the cells shrink
        (partial(cases.slab, 0.1, 1e6), 1e-3),
        (partial(cases.hanging, 0.03), 2e-5),
        (partial(cases.tapered_bar, 0), 2e-4),
        (cases.heated_layer, 2e-4),
        (springs_of_varying_stiffness, 1e-3),
        (interpolated_force, 2e-3),
        (partial(cases.laminate, 2), 2e-3),
        (partial(cases.tube, 0.3), 1e-3),
        (partial(cases.bonded_ring, 100, 0.05), 3e-3),
        (partial(cases.wave, 0, dim=3), 2e-2),
        slow(partial(cases.twisted_wire, sge.Material(1, 1.5, 0.1), 0.04), 3e-3),
        (partial(cases.ringing_box, 0), 1e-3),
        (partial(cases.ringing_box, 0.1, 0.2, 1e6, count=3), 1e-2),
        slow(cases.ringing_wire, 1e-2),
    ],
)
def test_the_tolerance_holds(make_case, tolerance):
    case = make_case()
    result = solved(case, tolerance)
    assert true_error(result, case.exact) < result.history[-1].estimate <= tolerance
    assert result.history[-1].unknowns < 30_000


def test_a_crack_takes_far_fewer_unknowns_than_for_the_stress():
    case = cases.crack(young(1, 0.3, 0))
    rough = solved(case, 0.003)
    fine = sge.solve_adaptively(case.make, case.mesh, 0.003)
    assert true_error(rough, fine.strain_energy.total) < 0.003
    assert 5 * rough.info.unknowns < fine.info.unknowns


@pytest.mark.parametrize(
    "make_case",
    [
        partial(cases.wave, 0.1),
        partial(cases.slab, 0.03, dim=3),
        partial(cases.laminate, 3),
        partial(cases.tube, 0.3),
    ],
)
def test_the_estimate_on_one_mesh(make_case):
    case = make_case()
    solution = case.make(case.mesh).solve()
    assert 1 < solution.estimate().energy / true_error(solution, case.exact) < 4


def test_skewed_cells_that_lock_do_not_pass_for_accurate():
    solution = (
        cases.cantilever(young(1, 0, 0), 2000)
        .make(distorted_box(2, (64, 8), transform=lambda p: p * (2000, 1)))
        .solve(check_resolution=False)
    )
    assert 0.1 < true_error(solution, 2e-12 * 2000**3) < solution.estimate().energy


def test_a_beam_of_one_cell_does_not_pass_for_accurate():
    """It bends with a constant curvature, so its stress is smooth, but a quarter too stiff."""
    msh = distorted_box(2, 1, transform=lambda p: p * (100, 1))
    case = Case(cases.cantilever(young(1, 0, 0), 100).make, msh, 2e-12 * 100**3)
    solution = case.make(msh).solve()
    assert 0.2 < true_error(solution, case.exact) < solution.estimate().energy
    assert true_error(solved(case, 0.01), case.exact) < 0.01


@pytest.mark.parametrize("dim", [2, 3])
def test_only_stiff_regions_that_touch_raise_the_estimate(dim):
    def factors(is_hard):
        data = with_regions(distorted_box(dim, 2), hard=is_hard, soft=lambda x: ~is_hard(x))
        materials = {"hard": young(100, 0.3, 0), "soft": young(1, 0.3, 0)}
        problem = sge.Problem(data, materials, bcs=[sge.Displacement(BOTTOM)])
        return np.concatenate(COMM.allgather(contact_factors(contents_of(problem.solve())[0])))

    assert factors(lambda x: (x[0] < 0.5) & (x[1] < 0.5)) == pytest.approx(1)
    assert set(factors(lambda x: (x[0] < 0.5) == (x[1] < 0.5)).round(9)) == {1, 10}


def test_regions_that_touch_at_a_point_end_with_a_warning():
    with pytest.warns(UserWarning, match="as small as their coordinates allow"):
        solved(cases.checkerboard(1e6, 0), 1e-3)


def test_an_infinite_energy_ends_with_a_warning():
    """The strain cannot follow this eigenstrain around the corner of its region."""
    case = cases.inclusion(0.1, 0.1, heat=1e-3, gradient_of="elastic")
    with pytest.warns(UserWarning, match="solve_adaptively stopped"):
        assert solved(case, 0.01, max_unknowns=20_000).history[-1].estimate > 0.1


def test_concentrated_forces_without_a_length():
    with pytest.warns(UserWarning, match=r"energy is infinite near \(0.5, 1\)"):
        assert solved(cases.poked(0), 0.01).estimate().energy == np.inf

    def on_pins(msh, loads, heat=None):
        pins = [sge.Displacement((0, 0)), sge.Displacement((1, 0), components=1)]
        return sge.Problem(msh, young(1, 0.3, 0), bcs=[*pins, *loads], eigenstrain=heat)

    def solved_on_pins(*loads, heat=None):
        return solved(Case(partial(on_pins, loads=loads, heat=heat), distorted_box(2, 4)), 1e-3)

    with pytest.warns(UserWarning, match="energy is infinite"):
        solved_on_pins(sge.Pressure(TOP, 1e-3))
    # Pins that only stop the rigid motions do no harm, even if there is no energy at all.
    squeezed = solved_on_pins(sge.Pressure(LEFT, 1e-3), sge.Pressure(RIGHT, 1e-3))
    assert squeezed.strain_energy.total == pytest.approx(0.91e-6 / 2)
    assert len(solved_on_pins(heat=1e-3 * np.eye(2)).history) == 1
    assert len(solved_on_pins().history) == 1


def test_a_point_force_counts_the_energy_down_to_the_length():
    """Each tenfold fall of ι adds P² (1 - ν²) ln(10)/(πE), as in Flamant's solution."""
    short, long = (solved(cases.poked(iota), 0.005).strain_energy.total for iota in (1e-4, 1e-3))
    assert abs(short - long - 0.91e-6 * np.log(10) / np.pi) < 0.005 * (short + long)
    case = cases.poked(1e-4)
    coarse = case.make(case.mesh).solve()
    assert coarse.estimate().energy > true_error(coarse, short)


def test_free_modes_with_repeated_frequencies():
    """Lamé's mode of a free square has ω = √2 π c/a."""
    material = young(170e9, 0.22, 0, density=2330)
    square = distorted_box(2, 2, transform=lambda p: 1e-5 * p)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # the first mesh resolves no mode
        modes = solved(Case(partial(sge.natural_modes, material=material, count=7), square), 1e-3)
    assert len(modes) == len(modes.frequencies) == 7
    assert modes.history[-1].unknowns == modes[0].info.unknowns
    assert modes.frequencies[:3].tolist() == [0, 0, 0]
    lame = np.sqrt(material.mu / 2330 / 2) / 1e-5
    assert np.abs(modes.frequencies / lame - 1).min() < 1e-3
    assert np.min(np.diff(modes.frequencies[3:]) / modes.frequencies[4:]) < 1e-3
    if COMM.size == 1:
        assert pickle.loads(pickle.dumps(modes)).history == modes.history
    rigid = solved(Case(partial(sge.natural_modes, material=material, count=2), square), 1e-3)
    assert [step.estimate for step in rigid.history] == [0]


def test_a_mode_that_the_first_mesh_puts_too_high_is_found():
    """Of two cantilevers, the longer has the lower frequency, but has only one cell along it."""
    short, fine = box_arrays(2, (40, 2), 0)
    long, coarse = box_arrays(2, 1, 0)
    points = np.vstack([short * (20, 1), long * (20.4, 1) + (0, 2)])
    msh = from_arrays(points, np.vstack([fine, coarse + len(short)]))
    material = young(1, 0, 0, density=1)
    make = partial(sge.natural_modes, material=material, bcs=[sge.Displacement(LEFT)], count=1)
    first = make(msh).frequencies[0]
    assert solved(Case(make, msh), 0.005).frequencies[0] == pytest.approx(
        first / 1.02**2, rel=0.005
    )


def test_a_graded_density():
    """With ρ = 1/(1 + 9x)², the modes between mirrors are √(1 + 9x) sin(nπ log₁₀(1 + 9x))."""
    material = sge.Material(1, 0, 0, density=lambda x: (1 + 9 * x[0]) ** -2)
    make = partial(sge.natural_modes, material=material, bcs=[sge.Symmetry(None)], count=1)
    strip = distorted_box(2, (6, 1), transform=lambda p: p * (1, 0.1))
    exact = 9 * np.sqrt(2 * (1 / 4 + (np.pi / np.log(10)) ** 2)) / (2 * np.pi)
    modes = solved(Case(make, strip), 3e-3)
    assert true_error(modes, exact) < modes.history[-1].estimate


def test_modes_keep_to_the_limit_and_the_solver():
    case = cases.ringing_box(0.1, count=2)
    sizes = []

    def make(msh):
        modes = case.make(msh)
        sizes.append(modes[0].info.unknowns)
        return modes

    with pytest.warns(UserWarning, match=r"limit of 600 unknowns.* in place of 0.001%"):
        modes = solved(case._replace(make=make), 1e-5, max_unknowns=600, solver="iterative")
    assert 150 < modes[0].info.unknowns == max(sizes) <= 600
    assert modes[0].info.solver == "iterative"
    with pytest.warns(UserWarning, match="not resolved"):  # outside, the check is back
        case.make(case.mesh)


def test_modes_on_a_pin_without_a_length():
    bcs = [sge.Displacement(LEFT), sge.Displacement((1, 1))]
    case = cases.ringing(partial(distorted_box, 2, 4), young(1, 0.3, 0, density=1), bcs, 1)
    with pytest.warns(UserWarning, match=r"the pin near \(1, 1\)"):
        solved(case, 0.01)


def test_bad_input():
    box = cases.ringing_box(0, count=2)
    counts = iter([1, 2])

    def flux(msh):
        return sge.Problem(msh, young(1, 0.3, 1), (1, 0), [sge.Clamped()], "stabilized")

    for make, goal, pattern in (
        (box.make, "field", "'field' is not for natural modes"),
        (box.make, "peak", "'peak' is not for natural modes"),
        (box.make, "stiffness", "Choose from field, peak, energy"),
        (lambda _: box.make(distorted_box(2, 2)), "energy", "must use the mesh that it is given"),
        (lambda msh: box.make(msh, count=next(counts)), "energy", "the same kind of result"),
        (lambda msh: box.make(msh).frequencies, "energy", "or the result of natural_modes"),
        (flux, "energy", "not for a flux scheme"),
    ):
        with pytest.raises(ValueError, match=pattern):
            sge.solve_adaptively(make, box.mesh, goal=goal)
    with pytest.warns(UserWarning, match="flux"), pytest.raises(ValueError, match="flux scheme"):
        _ = flux(box.mesh).solve().estimate().energy
