"""Terms with a limit or a kink. test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshing import distorted_box, plane, unit_box
from scipy.optimize import brentq

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved")
SOLVERS = ["direct", "iterative"]
LAW = sge.Material.from_young(1, 0, 0.1)
SPELLINGS = {
    "min": lambda u: ufl.min_value(u, 0) ** 2,
    "max": lambda u: ufl.max_value(-u, 0) ** 2,
    "lt": lambda u: ufl.conditional(ufl.lt(u, 0), u**2, 0),
    "le": lambda u: ufl.conditional(ufl.le(u, 0), u**2, 0),
    "abs": lambda u: (abs(u) - u) ** 2 / 4,
}


def gent(f):
    """Fibres that lock at a strain of 0.01. Beyond it they have a force, but no energy."""
    return -0.1 * 0.01**2 / 2 * ufl.ln(1 - (f.strain[0, 0] / 0.01) ** 2) * f.dx


def quartic(f):
    return 1e6 / 4 * f.strain[0, 0] ** 4 * f.dx


def pulled(msh, load):
    return sge.Traction(plane(0, 1), load * ufl.unit_vector(0, msh.topology.dim))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_fibres_stay_within_their_lock(dim, solver):
    msh = distorted_box(dim, 2)
    load = fem.Constant(msh, 0.0)
    bcs = [sge.Displacement(plane(0, 0)), pulled(msh, load)]
    problem = sge.Problem(msh, LAW, bcs=bcs, energy=gent)
    expected = brentq(lambda e: e + 0.1 * e / (1 - (e / 0.01) ** 2) - 0.02, 0, 0.00999, xtol=1e-15)
    load.value = 0.02
    solution = problem.solve(solver)
    assert solution.displacement_at(np.ones((1, dim)))[0, 0] == pytest.approx(expected, rel=1e-6)
    assert np.isfinite(solution.strain_energy.total)

    # This support has moved by far more than the lock allows a cell beside it.
    bcs[0] = sge.Displacement(plane(0, 0), np.eye(dim)[0])
    problem = sge.Problem(msh, LAW, bcs=bcs, energy=gent)
    for load.value in (0.001, 0.02):
        solution = problem.solve(solver)
    assert solution.displacement_at(np.ones((1, dim)))[0, 0] - 1 == pytest.approx(
        expected, rel=1e-4
    )


def test_supports_that_force_fibres_beyond_their_lock_are_refused():
    bcs = [sge.Displacement(plane(0, 0)), sge.Displacement(plane(0, 1), (0.02, 0))]
    with pytest.raises(sge.SolverError, match="energy is NaN or infinite"):
        sge.Problem(distorted_box(2, 2), LAW, bcs=bcs, energy=gent).solve()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "term",
    [quartic, lambda f: ufl.max_value(f.strain[0, 0], 0) ** 2 * f.dx],
    ids=["smooth", "kink"],
)
def test_an_unloaded_body_returns_to_rest(term, solver):
    msh = distorted_box(2, 3)
    load = fem.Constant(msh, 1e-3)
    bcs = [sge.Displacement(plane(0, 0)), pulled(msh, load)]
    problem = sge.Problem(msh, LAW, bcs=bcs, energy=term)
    first = problem.solve(solver).external_work
    load.value = 0
    assert not problem.solve(solver).u.x.array.any()
    load.value = 1e-3
    assert problem.solve(solver).external_work == pytest.approx(first, rel=1e-6)


def test_an_unloaded_body_stays_in_a_second_well():
    """The end's spring makes the whole energy u² (u - 1)²/2."""
    msh = distorted_box(2, 2)
    load = fem.Constant(msh, 1.0)
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), pulled(msh, load)]
    problem = sge.Problem(
        msh, LAW, bcs=bcs, energy=lambda f: (f.u[0] ** 4 / 2 - f.u[0] ** 3) * f.ds(plane(0, 1))
    )
    problem.solve()
    load.value = 0
    assert problem.solve().displacement_at([(1, 0.5)])[0, 0] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_term_in_a_periodic_cell(dim, solver):
    msh = unit_box(dim, 3)
    point = np.full((1, dim), 0.4)
    stretched = sge.Periodic(*np.eye(dim), strain=np.diag([1e-3, 0, 0][:dim]))
    solution = sge.Problem(msh, LAW, bcs=[stretched], energy=quartic).solve(solver)
    assert solution.stress_at(point)[0, 0, 0] == pytest.approx(2e-3, rel=1e-8)

    def prestress(f):
        return 0.3 * f.strain[0, 0] * f.dx

    bcs = [sge.Periodic(*np.eye(dim))]
    solution = sge.Problem(msh, LAW, bcs=bcs, energy=prestress).solve(solver)
    assert solution.stress_at(point)[0, 0, 0] == pytest.approx(0.3, rel=1e-8)
    with pytest.raises(ValueError, match="not balanced"):
        sge.Problem(msh, LAW, 1e-7 * np.ones(dim), bcs, energy=prestress).solve(solver)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_one_sided_bed_holds_a_block_however_it_is_written(spelling, solver):
    """A stiff block under a force at a sixth of its length touches along half of it."""
    msh = unit_box(2, 6)
    bcs = [sge.Displacement((0, 0), components=0), sge.PointForce((1 / 6, 1), (0, -1e-9))]

    def bed(f):
        return 1e-5 / 2 * SPELLINGS[spelling](f.u[1]) * f.ds(plane(1, 0))

    solution = sge.Problem(msh, LAW, bcs=bcs, energy=bed).solve(solver)
    assert solution.displacement_at([(0, 0), (1, 0)])[:, 1] == pytest.approx(
        [-4e-4, 4e-4], rel=1e-3
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_heated_bar_between_two_walls(dim, solver):
    msh = distorted_box(dim, 2)
    gap = fem.Constant(msh, 0.0)
    mirrors = [sge.Symmetry(plane(axis, 0)) for axis in range(1, dim)]

    def walls(f):
        left = ufl.min_value(f.u[0] + gap, 0) ** 2 * f.ds(plane(0, 0))
        return left + ufl.max_value(f.u[0] - 3 * gap, 0) ** 2 * f.ds(plane(0, 1))

    def stress(*bcs):
        problem = sge.Problem(msh, LAW, bcs=[*mirrors, *bcs], eigenstrain=1e-3, energy=walls)
        return problem.solve(solver).stress_at(np.full((1, dim), 0.4))[0, 0, 0]

    assert stress() == pytest.approx(-5e-4, rel=1e-6)
    gap.value = 1e-4
    with pytest.raises(ValueError, match="across a gap, add a very soft Foundation"):
        stress()
    with pytest.raises(ValueError, match="acts on a rigid motion that Free or Periodic takes away"):
        stress(sge.Free())
    assert stress(sge.Foundation(plane(0, 0), 1e-6)) == pytest.approx(-3e-4, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_strip_that_curls_off_its_bed(solver):
    """Nothing presses it down, so only further springs say where it lies."""
    msh = distorted_box(2, (20, 2), transform=lambda p: p * (10, 1))
    gap = fem.Constant(msh, 0.0)

    def bed(f):
        return 1e-3 * ufl.min_value(f.u[1] + gap, 0) ** 2 * f.ds(plane(1, 0))

    def heights(*bcs):
        options = {"eigenstrain": lambda x: 1e-4 * x[1], "energy": bed}
        problem = sge.Problem(msh, sge.Material(1, 0, 0), bcs=bcs, **options)
        return problem.solve(solver).displacement_at([(0, 0), (5, 0), (10, 0)])[:, 1]

    with pytest.raises(sge.SolverError, match=r"lift-off.*Foundation"):
        heights(sge.Free(), sge.Traction(plane(1, 1), (0, 1e-6)))
    found = heights(sge.Free(), sge.Foundation(plane(1, 0), 1e-9))
    assert found[1] - (found[0] + found[2]) / 2 == pytest.approx(1.25e-3, rel=1e-3)
    # It rests on the outermost Gauss points, less than 0.07 from ends whose slope is 5e-4.
    assert np.all((found[::2] > -0.07 * 5e-4) & (found[::2] < 0))
    gap.value = 1e-4
    with pytest.raises(ValueError, match="acts on a rigid motion that Free"):
        heights(sge.Free())


def test_a_term_where_a_free_body_is_unstrained():
    """Its forces are round-off, which a rigid motion changes."""

    def is_left(x):
        return x[0] < 0.5

    def stiffer_in_tension(f):
        return ufl.max_value(f.strain[0, 0], 0) ** 2 * f.dx(is_left)

    msh = unit_box(2, 4)
    options = {"eigenstrain": {(lambda x: ~is_left(x)): np.diag([1e-3, 0])}}
    problem = sge.Problem(
        msh, sge.Material(1, 0, 0), bcs=[sge.Free()], energy=stiffer_in_tension, **options
    )
    ends = problem.solve().displacement_at([(0, 0.5), (1, 0.5)])[:, 0]
    assert ends[1] - ends[0] == pytest.approx(5e-4, rel=1e-8)


def test_the_iterative_solver_names_pull_in():
    """u = p/(1 - u)² ends at p = 4/27."""
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    problem = sge.Problem(
        distorted_box(2, 3), LAW, bcs=bcs, energy=lambda f: -0.2 / (1 - f.u[0]) * f.ds(plane(0, 1))
    )
    with pytest.raises(sge.SolverError, match=r"unstable state.*pull-in") as caught:
        problem.solve("iterative")
    assert "ksp_max_it" not in str(caught.value)


@pytest.mark.parametrize("load", [2, 0.5, 5])
def test_no_step_passes_through_a_pole(load):
    """Beyond pull-in, u = p/(1 - u)² has a stable root on the far side of the electrode."""
    msh = distorted_box(2, 2)
    p = fem.Constant(msh, float(load))
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), pulled(msh, p)]
    problem = sge.Problem(
        msh, LAW, bcs=bcs, energy=lambda f: -0.01 * p / (1 - f.u[0]) * f.ds(plane(0, 1))
    )
    if load > 1:
        with pytest.raises(sge.SolverError, match="no equilibrium"):
            problem.solve()
    else:
        expected = brentq(lambda u: u - 0.5 - 0.005 / (1 - u) ** 2, 0, 0.7, xtol=1e-14)
        assert problem.solve().displacement_at([(1, 0.5)])[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "barrier", [lambda gap: 1 / gap**2, lambda gap: gap**-2], ids=["quotient", "power"]
)
def test_a_barrier_stops_a_bar(barrier):
    """The linear solution lies beyond the wall, where the barrier would push the bar on."""
    msh = distorted_box(2, 2)
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), pulled(msh, 3)]
    problem = sge.Problem(
        msh, LAW, bcs=bcs, energy=lambda f: 1e-4 * barrier(1 - f.u[0]) * f.ds(plane(0, 1))
    )
    expected = brentq(lambda u: u - 3 + 2e-4 / (1 - u) ** 3, 0, 0.999, xtol=1e-14)
    assert problem.solve().displacement_at([(1, 0.5)])[0, 0] == pytest.approx(expected)
