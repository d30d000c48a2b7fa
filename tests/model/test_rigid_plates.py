"""Rigid plates in statics and in modes. Also run on two ranks."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshing import MESHES, distorted_box, plane, unit_box
from parts import layered
from scipy.optimize import brentq
from vibrations import HEAVY, LEFT, RIGHT, along_x, require_balance, strip

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")
FLEXO = sge.Dielectric(HEAVY, 1.0, flexo=(0.1, 0.05, 0.02))


def rigidly(motion, centre):
    """The field of a plate's motion, for Displacement."""
    dim = len(centre)
    rotation = np.array([0, 0, motion.rotation]) if dim == 2 else motion.rotation

    def field(x):
        arms = x.T - np.pad(centre, (0, 3 - dim))
        return (motion.translation + np.cross(rotation, arms)[:, :dim]).T

    return field


@pytest.mark.parametrize(
    ("dim", "law", "solver"),
    [
        (2, HEAVY, "direct"),
        (3, HEAVY, "iterative"),
        (2, sge.Material(1, 1e9, 0.1), "direct"),
        (3, sge.Material(1, 1e5, 0.1), "iterative"),
        (2, FLEXO, "direct"),
        (3, FLEXO, "iterative"),
        (2, sge.ModifiedCoupleStress(lambda x: 1 + x[1], 1, 0.1), "iterative"),
    ],
)
def test_prescribing_a_plates_motion_takes_its_load(dim, law, solver):
    msh = distorted_box(dim, 6 if dim == 2 else 2)
    force = np.array([0.3, 1, -0.5][:dim])
    moment = 0.4 if dim == 2 else np.array([0.2, -0.1, 0.4])
    centre = np.array([1, 0.5, 0.5][:dim])
    bcs = [sge.Clamped(LEFT), sge.Pressure(plane(1, 1), 0.5)]
    if law is FLEXO:
        bcs += [sge.Electrode(LEFT), sge.Electrode(RIGHT, 1)]

    def solved(condition):
        problem = sge.Problem(msh, law, along_x(dim), [*bcs, condition], eigenstrain=0.1)
        return problem.solve(solver, check_resolution=False)

    loaded = solved(sge.RigidPlate(RIGHT, force, moment))
    moved = solved(sge.Displacement(RIGHT, rigidly(loaded.motion(RIGHT), centre)))
    for solution in (loaded, moved):
        assert solution.reaction(RIGHT) == pytest.approx(force, abs=1e-5)
        assert solution.reaction_moment(RIGHT, centre) == pytest.approx(moment, abs=1e-5)
    assert loaded.reaction() == pytest.approx(loaded.reaction(LEFT), abs=1e-5)
    assert loaded.reaction_moment() == pytest.approx(loaded.reaction_moment(LEFT), abs=1e-5)
    assert loaded.stress_at(centre - 0.1) == pytest.approx(moved.stress_at(centre - 0.1), abs=1e-4)
    assert loaded.external_work == pytest.approx(moved.external_work, rel=1e-5)
    require_balance(loaded)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_slender_cantilever_in_si_units(solver):
    length, t, E, iota = 300e-6, 1e-6, 170e9, 0.2e-6
    msh = layered([length], [600], [0, t], [4])
    tip = plane(0, length)
    bcs = [sge.Displacement(LEFT), sge.RigidPlate(tip, (0, 1e-2), -1e-6)]
    solution = sge.Problem(msh, sge.Material.from_young(E, 0, iota), bcs=bcs).solve(solver)
    rigidity = E * (t**3 / 12 + iota**2 * t)
    deflection = (1e-2 * length**3 / 3 - 1e-6 * length**2 / 2) / rigidity
    motion = solution.motion(tip)
    assert motion.translation[1] == pytest.approx(deflection, rel=0.005)
    assert motion.rotation == pytest.approx(
        (1e-2 * length**2 / 2 - 1e-6 * length) / rigidity, 0.005
    )
    assert solution.section((length / 2, t / 2), (1, 0)).moment == pytest.approx(0.5e-6, rel=1e-5)


def test_the_torsion_of_a_round_wire():
    wire = sge.read_mesh(MESHES / "wire_40.step", size=0.025)
    x = wire.mesh.geometry.x
    comm = wire.mesh.comm
    low, high = comm.allreduce(x[:, 2].min(), min), comm.allreduce(x[:, 2].max(), max)
    radius = comm.allreduce(np.hypot(x[:, 0], x[:, 1]).max(), max)
    bcs = [sge.Displacement(plane(2, low)), sge.RigidPlate(plane(2, high), moment=(0, 0, 1))]
    solution = sge.Problem(wire, sge.Material(1, 1, 0), bcs=bcs).solve()
    twist = (high - low) / (np.pi * radius**4 / 2)
    assert solution.motion(plane(2, high)).rotation[2] == pytest.approx(twist, rel=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("lmbda", [1, 1e7])
def test_a_piston_between_mirror_planes(dim, lmbda):
    """The mirrors take the moment."""
    msh, mirrors = strip(dim, 4)
    area = 0.1 ** (dim - 1)
    plate = sge.RigidPlate(RIGHT, (3 * area, *[0] * (dim - 1)), 0.2 if dim == 2 else (1, 2, 3))
    top = plane(1, 0.1)
    bcs = [sge.Displacement(LEFT), *mirrors, plate]
    solution = sge.Problem(msh, sge.Material(1, lmbda, 0.1), bcs=bcs).solve()
    motion = solution.motion(RIGHT)
    assert motion.translation * (lmbda + 2) == pytest.approx(along_x(dim, 3), abs=1e-6)
    assert not np.any(motion.rotation)
    assert solution.reaction(LEFT)[0] == pytest.approx(-3 * area)
    assert solution.mean("stress", top)[1, 1] == pytest.approx(3 * lmbda / (lmbda + 2))


def test_half_a_block_moves_like_the_whole():
    def motion(width, force, moment, *mirrors):
        msh = layered([1, width], [4, round(6 * width)], [0, 0.5], [2])
        bcs = [sge.Displacement(LEFT), sge.RigidPlate(RIGHT, force, moment), *mirrors]
        return sge.Problem(msh, HEAVY, bcs=bcs).solve().motion(RIGHT)

    whole = motion(1, (1, 0, 0.2), (0, 0.3, 0))
    half = motion(0.5, (0.5, 0, 0.1), (0, 0.15, 0), sge.Symmetry(plane(1, 0.5)))
    assert half.translation[::2] == pytest.approx(whole.translation[::2], rel=0.01)
    assert half.rotation == pytest.approx([0, whole.rotation[1], 0], rel=0.01)


def test_a_pressure_all_round_reaches_the_plate():
    msh = distorted_box(2, 4)
    bcs = [sge.Free(), sge.Pressure(None, 1), sge.RigidPlate(RIGHT)]
    solution = sge.Problem(msh, sge.Material(1, 1e9, 0.1), bcs=bcs).solve(check_resolution=False)
    assert solution.stress_at([0.9, 0.3])[0] == pytest.approx(-np.eye(2), abs=1e-6)
    assert solution.reaction(RIGHT) == pytest.approx([0, 0], abs=1e-7)


def test_two_plates_bend_a_free_beam_and_follow_their_constants():
    msh = layered([1], [20], [0, 0.1], [2])
    moment = fem.Constant(msh, 1e-6)
    opposite = fem.Constant(msh, -1e-6)
    bcs = [sge.Free(), sge.RigidPlate(LEFT, moment=opposite), sge.RigidPlate(RIGHT, moment=moment)]
    problem = sge.Problem(msh, sge.Material.from_young(1, 0, 0), bcs=bcs)
    assert problem.solve().motion(RIGHT).rotation == pytest.approx(6e-3)
    moment.value = 2e-6
    with pytest.raises(ValueError, match="not balanced"):
        problem.solve()
    opposite.value = -2e-6
    assert problem.solve().motion(LEFT).rotation == pytest.approx(-12e-3)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_the_frequency_of_a_tip_mass(solver):
    length, t, E, density = 100e-6, 1e-6, 170e9, 2330
    msh = layered([length], [200], [0, t], [3])
    tip = plane(0, length)
    bcs = [sge.Displacement(LEFT), sge.RigidPlate(tip, mass=2 * density * length * t)]
    law = sge.Material.from_young(E, 0, 0, density=density)
    modes = sge.natural_modes(msh, law, bcs, 2, solver=solver)

    def determinant(b):
        return (
            1 + np.cos(b) * np.cosh(b) + 2 * b * (np.cos(b) * np.sinh(b) - np.sin(b) * np.cosh(b))
        )

    roots = np.array([brentq(determinant, 0.5, 2), brentq(determinant, 3, 5)])
    exact = (roots / length) ** 2 * np.sqrt(E * t**2 / 12 / density) / (2 * np.pi)
    assert modes.frequencies == pytest.approx(exact, rel=0.005)
    inertia = bcs[1].mass * (2 * np.pi * modes.frequencies[0]) ** 2
    assert modes[0].reaction(tip)[1] == pytest.approx(
        inertia * modes[0].motion(tip).translation[1], 1e-4
    )
    require_balance(modes[0])


def test_the_mass_is_spread_over_the_facets():
    """Two heavy plates rock on a light, free beam, each with the inertia m t²/12."""
    msh = layered([1], [10], [0, 0.5], [4])
    law = sge.Material.from_young(1, 0, 0, density=1e-6)
    plates = [sge.RigidPlate(LEFT, mass=3), sge.RigidPlate(RIGHT, mass=3)]
    modes = sge.natural_modes(msh, law, plates, 5)
    # Stretching and pure bending both have ω² = 2EA/(mL).
    assert 2 * np.pi * modes.frequencies == pytest.approx([0, 0, 0, 3**-0.5, 3**-0.5], rel=1e-5)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_column_buckles_under_its_plate_and_sways_more_slowly(solver):
    """With a heavy plate, ω² m is the tip's stiffness P k/(tan kL - kL), with k² = P/EI."""
    msh = layered([1], [60], [0, 0.02], [2])
    law = sge.Material.from_young(1, 0, 0, density=1e-4)
    rigidity = 0.02**3 / 12
    bcs = [sge.Displacement(LEFT), sge.RigidPlate(RIGHT, (-rigidity, 0), mass=1)]
    problem = sge.Problem(msh, law, bcs=bcs)
    factors = sge.buckling_modes(problem, 1, solver=solver).factors
    assert factors[0] == pytest.approx(np.pi**2 / 4, rel=0.005)
    modes = sge.natural_modes(problem, count=1, prestress=problem.solve(), solver=solver)
    assert (2 * np.pi * modes.frequencies[0]) ** 2 == pytest.approx(
        rigidity / (np.tan(1) - 1), 0.005
    )


def test_an_adaptive_solve():
    def problem(msh):
        bcs = [sge.Displacement(LEFT), sge.RigidPlate(RIGHT, (0, 1))]
        return sge.Problem(msh, sge.Material(1, 1, 0.1), bcs=bcs)

    found = sge.solve_adaptively(problem, unit_box(2, 4), 0.01, goal="energy").motion(RIGHT)
    fine = problem(unit_box(2, 48)).solve().motion(RIGHT)
    assert found.translation[1] == pytest.approx(fine.translation[1], rel=0.01)


def test_bad_input():
    msh = unit_box(2, 2)
    held = sge.Displacement(LEFT)
    plate = sge.RigidPlate(RIGHT)
    for bcs, options, message in [
        ([plate], {}, "free to move rigidly"),
        ([held, sge.RigidPlate(RIGHT, force=1)], {}, "force of RigidPlate must be 2 finite"),
        ([held, sge.RigidPlate(RIGHT, moment=(0, 0, 1))], {}, "must be a finite number"),
        ([held, sge.RigidPlate(RIGHT, mass=-1)], {}, "mass of RigidPlate"),
        ([sge.Displacement(plane(1, 0)), plate], {}, "RigidPlate touches Displacement at"),
        ([held, sge.Displacement((1, 1)), plate], {}, "RigidPlate touches Displacement at"),
        ([held, plate, sge.RigidPlate(RIGHT)], {}, "RigidPlate touches RigidPlate"),
        ([held, plate, sge.Symmetry(RIGHT)], {}, "lies on the plane"),
        ([held, plate, sge.Traction(RIGHT, (1, 0))], {}, "contradicts a support"),
        ([held, plate, sge.Periodic((0, 1))], {}, "cannot be used with Periodic"),
        ([held, plate], {"finite_strain": True}, "cannot have a RigidPlate"),
        ([held, plate], {"scheme": "stabilized"}, "not RigidPlate"),
        ([held, plate], {"energy": lambda f: ufl.tr(f.strain) ** 4 * f.dx()}, "quadratic energy"),
    ]:
        with pytest.raises(ValueError, match=message):
            sge.Problem(msh, HEAVY, bcs=bcs, **options)
    problem = sge.Problem(msh, HEAVY, bcs=[held, plate])
    with pytest.raises(ValueError, match="RigidPlate cannot be used with assemble"):
        problem.assemble()
    with pytest.raises(ValueError, match="No RigidPlate has just these facets"):
        problem.solve().motion(LEFT)
    with pytest.raises(ValueError, match="has no RigidPlate"):
        sge.Problem(msh, HEAVY, bcs=[held]).solve().motion(RIGHT)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_term_that_makes_only_the_plates_motion_unstable_is_refused(solver):
    """A plate at rest would leave the lowest ω² at 4 times that of this bar, which is π²/4."""
    msh, mirrors = strip(2, 8)
    bcs = [sge.Displacement(LEFT), sge.RigidPlate(RIGHT, (1, 0)), *mirrors]

    def problem(softening):
        law = sge.Material(0.5, 0, 0)
        return sge.Problem(
            msh, law, bcs=bcs, energy=lambda f: -softening * f.u[0] ** 2 / 2 * f.dx()
        )

    assert problem(1.0).solve(solver).motion(RIGHT).translation[0] == pytest.approx(
        10 * np.tan(1), 1e-3
    )
    with pytest.raises(ValueError, match="indefinite"):
        problem(3.0).solve(solver)
