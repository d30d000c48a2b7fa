"""Paths through limit points. test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
from beams import HALF, HALF_BRIDGE, ROOT_WALL, critical_strain, law, stiffness, strip
from dolfinx import fem
from finite_forms import arch_limits, pull_in
from meshing import plane, unit_box

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved", "error:The path")


def arch(iota, cells, overload=2):
    """A shallow arch under a multiple of its limit load, and its limit loads as shares of that."""
    rise = 2 + 2 * iota
    limits = arch_limits(rise, 2 * HALF, stiffness(iota), 2)
    beam = strip(cells, lambda x: rise / 2 * (1 - np.cos(np.pi * x / HALF)))

    def load(x):
        return 0 * x[0], overload * limits[0] * np.cos(np.pi * x[0] / HALF)

    problem = sge.Problem(beam, law(iota), load, HALF_BRIDGE, finite_strain=True)
    return problem, limits / limits[0] / overload


@pytest.mark.parametrize(("iota", "solver"), [(0, "direct"), (0.5, "direct"), (0, "iterative")])
def test_a_shallow_arch_snaps_through(iota, solver, folder):
    problem, limits = arch(iota, (40, 1))
    path = sge.load_path(problem, solver=solver)
    assert path.limits == pytest.approx(limits, rel=0.005)
    assert path.limit == path.limits[0]
    assert path.factors[[0, -1]].tolist() == [0, 1]
    first, second = (path.factors.tolist().index(limit) for limit in path.limits)
    assert np.flatnonzero(~path.stable).tolist() == list(range(first + 1, second))
    crowns = [solution.displacement_at([HALF, 2.5 + 2 * iota])[0, 1] for solution in path]
    assert np.all(np.diff(crowns) < 0)
    if (
        figure := path.plot(folder / "path.png", point=(HALF, 2.5 + 2 * iota), component=1)
    ) is not None:
        assert figure.axes[0].lines[0].get_xdata() == pytest.approx(crowns)


@pytest.mark.parametrize("overload", [1.8, 4, 200])
def test_no_step_passes_over_a_snap(overload):
    problem, limits = arch(0, (25, 1), overload)
    with pytest.raises(sge.SolverError, match="load_path") as caught:
        problem.solve()
    assert caught.value.factor == pytest.approx(limits[0], rel=0.01)
    assert sge.load_path(problem).limits == pytest.approx(limits, rel=0.01)


def switch(iota, **options):
    """A cantilever over a unit gap, with the voltage at 1.5 times that of pull-in."""
    beam = strip((30, 1))
    voltage = fem.Constant(beam, 1.5)
    unit = fem.Constant(beam, pull_in() * stiffness(iota) / HALF**4)

    def attraction(f):
        return -unit * voltage**2 / (1 + f.u[1]) * f.ds(plane(1, 0))

    return sge.Problem(beam, law(iota), bcs=ROOT_WALL, energy=attraction, **options), voltage


@pytest.mark.parametrize(("iota", "finite_strain"), [(0, False), (0.5, True)])
def test_a_cantilever_pulls_in(iota, finite_strain):
    problem, voltage = switch(iota, finite_strain=finite_strain)
    path = sge.load_path(problem, parameter=voltage)
    assert (1.5 * path.limit) ** 2 == pytest.approx(1, rel=0.003)
    assert voltage.value == 1.5
    at_limit = path[path.factors.tolist().index(path.limit)]
    assert at_limit.displacement_at([HALF, 0.5])[0, 1] == pytest.approx(-0.447, abs=0.005)
    assert path[-1].displacement_at([HALF, 0.5])[0, 1] < -0.9


def test_a_solve_beyond_pull_in_says_how_far_it_came():
    with pytest.raises(sge.SolverError) as caught:
        switch(0, finite_strain=True)[0].solve()
    assert caught.value.factor == pytest.approx(1 / 1.5**2, rel=0.003)


def test_a_fork_gets_a_warning():
    heat = [[2 * critical_strain(0), 0], [0, 0]]
    problem = sge.Problem(
        strip((25, 1)), law(0), bcs=HALF_BRIDGE, eigenstrain=heat, finite_strain=True
    )
    with pytest.warns(UserWarning, match=r"unstable from the load factor 0\.50"):
        path = sge.load_path(problem, steps=2)
    assert path.limit is None
    assert path.factors[-1] == 1


def test_the_path_of_a_stretched_square_and_its_progress(capsys):
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    bcs.append(sge.Displacement(plane(0, 1), 0.25, components=0))
    msh = unit_box(2, 2)
    problem = sge.Problem(msh, law(0), bcs=bcs, finite_strain=True)
    path = sge.load_path(problem, until=2, steps=3, progress=True)
    stretches = 1 + 0.25 * path.factors
    forces = [solution.reaction(plane(0, 1))[0] for solution in path]
    assert forces == pytest.approx(stretches * (stretches**2 - 1))
    assert path.factors[-1] == 2
    assert np.diff(path.factors).max() < 2 / 3 + 1e-9
    assert ("has the load factor 2" in capsys.readouterr().err) == (msh.comm.rank == 0)
    with pytest.warns(UserWarning, match="after max_steps"):
        assert len(sge.load_path(problem, max_steps=1)) == 2


def test_bad_input_is_refused():
    problem, _ = switch(0)
    msh = unit_box(2, 2)
    mu = fem.Constant(msh, 1.0)
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, 1), (0.1, 0))]
    soft = sge.Problem(msh, sge.Material(1 + mu, 0, 0), bcs=bcs, finite_strain=True)
    refused = {
        "multiplies nothing.*parameter=": lambda: sge.load_path(
            sge.Problem(msh, law(0), bcs=bcs[:1], finite_strain=True)
        ),
        "straight line": lambda: sge.load_path(sge.Problem(msh, law(0), bcs=bcs)),
        "until must be": lambda: sge.load_path(problem, until=0),
        "steps must be": lambda: sge.load_path(problem, steps=0.5),
        "parameter must be": lambda: sge.load_path(problem, parameter=2.0),
        "constant of a law": lambda: sge.load_path(soft, parameter=mu),
        "parameter=": lambda: sge.load_path(problem),
    }
    for message, ask in refused.items():
        with pytest.raises(ValueError, match=message):
            ask()
    assert mu.value == 1


def test_a_mean_stress_is_refused_by_the_analyses_that_would_hold_the_strain():
    given = (unit_box(2, 3), law(0.1), None, [sge.Periodic((1, 0), (0, 1), stress=np.eye(2))])
    for ask in (
        lambda: sge.Problem(*given, finite_strain=True),
        lambda: sge.buckling_modes(sge.Problem(*given)),
        lambda: sge.load_path(sge.Problem(*given)),
        lambda: sge.harmonic_response(sge.Problem(*given), [1.0]),
    ):
        with pytest.raises(ValueError, match="cannot meet the stress of Periodic"):
            ask()
