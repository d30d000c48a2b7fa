"""Harmonic and transient motions about a static state. Also run on two ranks."""

import numpy as np
import pytest
import ufl
from marks import slow
from meshing import distorted_box, plane
from parts import layered
from vibrations import HEAVY, LEFT, RIGHT

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")
THICKNESS = 0.01
BEAM = sge.Material.from_young(1, 0, 0, density=1)
RIGIDITY = THICKNESS**3 / 12


def taut_beam(strain, finite_strain=False):
    """A hinged beam under a tension, and the problem of a load sin πx across it."""
    msh = layered([1], [50], [0, THICKNESS], [2])
    ends = [sge.Displacement(end, 0, 1) for end in (LEFT, RIGHT)]
    middle = sge.Displacement((0.5, THICKNESS / 2), 0, 0)
    pulls = [sge.Traction(LEFT, (-strain, 0)), sge.Traction(RIGHT, (strain, 0))]
    static = sge.Problem(msh, BEAM, bcs=[*ends, middle, *pulls], finite_strain=finite_strain)
    driven = sge.Problem(msh, BEAM, lambda x: (0 * x[0], np.sin(np.pi * x[0])), [*ends, middle])
    square = (RIGIDITY * np.pi**4 + strain * THICKNESS * np.pi**2) / THICKNESS
    return driven, static.solve(check_resolution=False), square


@pytest.mark.parametrize(("finite_strain", "solver"), [(False, "direct"), (True, "iterative")])
def test_a_taut_beam(finite_strain, solver):
    problem, static, square = taut_beam(5e-4, finite_strain)
    omegas = np.sqrt(square) * np.array([0, 0.7, 1, 1.5])
    options = {"prestress": static, "solver": solver}
    response = sge.harmonic_response(problem, omegas / (2 * np.pi), 0.2, **options)
    exact = 1 / (square * (1 + 0.2j * (omegas > 0)) - omegas**2)
    assert response.displacement_at([0.5, 0])[:, 0, 1] == pytest.approx(exact, rel=0.005)

    times = np.array([1.0, 2.0, 3.0]) / np.sqrt(square)
    rayleigh = (0, 0.2 / np.sqrt(square))
    pairs = sge.transient_response(problem, times, None, times[0] / 10, rayleigh, **options)
    found = [solution.displacement_at([0.5, 0])[0, 1] * square for _, solution in pairs]
    roots = (-0.1 + 1j * np.sqrt(0.99)) * np.arange(1, 4)
    exact = 1 - (np.exp(roots) * (1 - 0.1j / np.sqrt(0.99))).real
    assert found == pytest.approx(exact, abs=0.005)


def _states():
    rubber = sge.NeoHookean(1, 1e3, 0.1, density=1)
    springs = sge.Foundation(plane(1, 0), 0.5, 0.2)

    def stiffening(f):
        return (1e3 * ufl.inner(f.strain, f.strain) ** 2 + 0.01 * f.u[1]) * f.dx()

    return {
        "rubber": (rubber, [], {}),
        "pressure": (HEAVY, [sge.Pressure(None, 0.05)], {"finite_strain": True}),
        "springs": (HEAVY, [springs], {"finite_strain": True}),
        "term": (HEAVY, [], {"energy": stiffening}),
    }


@pytest.mark.filterwarnings("ignore:The prestress is")
@pytest.mark.parametrize("name", ["term", *map(slow, ["rubber", "pressure", "springs"])])
def test_a_slow_response_is_the_slope_of_the_static_solution(name):
    msh = distorted_box(2, 4)
    law, further, options = _states()[name]
    size = 0.002 if name == "term" else 0.15

    def problem(force, shift, further=further):
        bcs = [sge.Clamped(LEFT, (0, shift)), sge.Traction(RIGHT, force), *further]
        return sge.Problem(msh, law, bcs=bcs, **options)

    def static(change):
        return problem((size, size * (0.5 + change)), size * change).solve(check_resolution=False)

    state, above, below = static(0), static(0.01), static(-0.01)
    settings = {"prestress": state, "check_resolution": False}
    driven = problem((0, size), size, [] if name == "pressure" else further)
    harmonic = sge.harmonic_response(driven, [0, 0.1], rayleigh=(0, 0.5), **settings)
    ((_, creeping),) = sge.transient_response(
        driven, [1e6], lambda t: t / 1e6, 2e5, (0, 1), **settings
    )
    for found in (harmonic.solution(0), creeping):
        for at in ("displacement_at", "stress_at"):
            slope = (getattr(above, at)([0.9, 0.8]) - getattr(below, at)([0.9, 0.8])) / 0.02
            assert getattr(found, at)([0.9, 0.8]) == pytest.approx(
                slope, abs=0.03 * abs(slope).max()
            )

    omega = 0.2 * np.pi
    pairs = sge.transient_response(
        driven, [40], lambda t: np.sin(omega * t), 0.25, (1, 0.5), **settings
    )
    steady = sge.harmonic_response(driven, [0.1], rayleigh=(1, 0.5), **settings)
    expected = steady.solution(0, 40 * omega - np.pi / 2).stress_at([0.3, 0.8])
    assert next(pairs)[1].stress_at([0.3, 0.8]) == pytest.approx(
        expected, abs=0.02 * abs(expected).max()
    )


def test_what_a_prestress_rules_out():
    problem, static, _ = taut_beam(-2e-4)
    with pytest.raises(ValueError, match="prestressed state is unstable"):
        sge.harmonic_response(problem, [1e-3], prestress=static)
    with pytest.raises(ValueError, match="prestressed state is unstable"):
        sge.transient_response(problem, [1], prestress=static)
    moving = sge.harmonic_response(problem, [1e-3]).solution(0)
    with pytest.raises(ValueError, match="Solution of a static solve"):
        sge.harmonic_response(problem, [1e-3], prestress=moving)
    msh = distorted_box(2, 2)
    held = sge.Displacement(LEFT)
    pressed = sge.Problem(msh, HEAVY, bcs=[held, sge.Pressure(RIGHT, 0.15)], finite_strain=True)
    pulled = sge.Problem(msh, HEAVY, (0, 1), [held])
    with pytest.warns(UserWarning, match="whose rim is free to move"):
        sge.harmonic_response(pulled, [0.05], prestress=pressed.solve())
    with pytest.raises(ValueError, match="at finite strain by a Pressure"):
        sge.harmonic_response(pressed, [0.1], prestress=pressed.solve())
