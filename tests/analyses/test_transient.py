"""The motion in time. Also run on two ranks."""

import gc
import weakref
from itertools import islice
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
import pytest
from marks import slow
from meshing import distorted_box, unit_box
from parts import layered
from scipy.integrate import solve_ivp
from vibrations import (
    HEAVY,
    LEFT,
    PAIRS,
    RIGHT,
    WIDTH,
    along_x,
    layer_wave,
    paired,
    pulled_layer,
    require_balance,
    strip,
)

import sgemorley as sge
from sgemorley.analyses import transient
from sgemorley.solver import time_steps

pytestmark = pytest.mark.filterwarnings("ignore:Clamped", "ignore:PointForce")
END = (1, WIDTH / 3)
CLASSICAL = sge.Material(0.5, 0, 0, density=1)  # its pressure waves have the speed one


def history(pairs, point=END):
    return np.array([solution.displacement_at(point)[0, 0] for _, solution in pairs])


def plucked(cells=12):
    """An unloaded layer, its first mode, and that mode's angular frequency."""
    msh, mirrors = strip(2, cells)
    bcs = [sge.Displacement(LEFT), *mirrors]
    modes = sge.natural_modes(msh, HEAVY, bcs, 1)
    return sge.Problem(msh, HEAVY, bcs=bcs), modes[0], 2 * np.pi * modes.frequencies[0]


def test_a_damped_mode_converges_at_second_order():
    problem, mode, omega = plucked()
    times = np.linspace(0, 3, 7)
    decay = (0.2 + 0.03 * omega**2) / 2
    damped = np.sqrt(omega**2 - decay**2)
    exact = np.exp(-decay * times) * (
        np.cos(damped * times) + decay / damped * np.sin(damped * times)
    )
    errors = []
    for step in (0.05, 0.025, None):
        pairs = sge.transient_response(problem, times, None, step, (0.2, 0.03), initial=mode)
        errors.append(np.abs(history(pairs) / mode.displacement_at(END)[0, 0] - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)
    assert errors[2] < 1e-3


@pytest.mark.parametrize("step", [0.3, 1e4])
def test_any_step_keeps_the_amplitude_of_a_mode(step):
    problem, mode, omega = plucked()
    counts = np.arange(0, 101, 20)
    found = history(sge.transient_response(problem, step * counts, step=step, initial=mode))
    exact = np.cos(2 * np.arctan(omega * step / 2) * counts) * mode.displacement_at(END)[0, 0]
    assert found == pytest.approx(exact, abs=1e-6 * exact[0])


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_plucked_body_keeps_its_energy(solver, monkeypatch):
    msh = distorted_box(2, 5)
    law = sge.Material(1, 1, 0.1, density=1, inertia_length=0.1)
    problem = sge.Problem(msh, law, bcs=[sge.Clamped(LEFT), sge.Traction(RIGHT, (0.3, 1))])
    bent = problem.solve(check_resolution=False)
    energies = []
    advanced = time_steps.advanced

    def watched(motion, *arguments):
        point = advanced(motion, *arguments)
        velocity = transient.MassSolver(motion, motion.node_masses).solve(point.momenta)
        twice = motion.products(velocity, point.momenta)
        energies.append((twice + motion.products(point.x, motion.stiffness(point.x))) / 2)
        return point

    monkeypatch.setattr(time_steps, "advanced", watched)
    pairs = sge.transient_response(problem, [0, 20], lambda t: 0, 0.5, initial=bent, solver=solver)
    first, last = (solution.strain_energy.total for _, solution in pairs)
    assert first == pytest.approx(bent.strain_energy.total, rel=1e-9)
    assert last < 0.95 * first
    assert energies == pytest.approx([first] * 40, rel=1e-9 if solver == "direct" else 1e-4)


def test_a_sudden_pull_sends_a_front_through_a_bar():
    """The end moves at a constant speed, out to twice the static stretch and back."""
    times = np.array([0, 0.5, 1.5, 2.5, 3.5])
    pairs = list(sge.transient_response(pulled_layer(CLASSICAL, 24), times, tolerance=1e-4))
    assert [time for time, _ in pairs] == list(times)
    assert history(pairs) == pytest.approx(2 - np.abs(2 - times), abs=0.01)
    for _, solution in pairs:
        require_balance(solution)


@pytest.mark.parametrize(("dim", "solver"), [(2, "direct"), slow(3, "iterative")])
def test_a_shaken_base_settles_to_the_harmonic_response(dim, solver):
    msh, mirrors = strip(dim, 16)
    law = sge.Material(1, 1, 0.1, density=1, inertia_length=0.1)
    problem = sge.Problem(msh, law, bcs=[sge.Displacement(LEFT, along_x(dim)), *mirrors])
    times = np.array([5.0, 6.0, 7.0])
    pairs = sge.transient_response(problem, times, np.cos, 0.05, (3, 0.1), solver=solver)
    pairs = list(pairs)
    wave = layer_wave(1, 3 * (1 + 0.1j), 0.1, 0.1, base=1, density=1 - 3j)
    exact = (wave(1) * np.exp(1j * times)).real
    assert history(pairs, (1, *[0.03] * (dim - 1))) == pytest.approx(exact, abs=0.003)
    mean = np.trapezoid([wave(x) for x in np.linspace(0, 1, 201)], dx=0.005)
    force = (-(1 - 3j) * mean * np.exp(1j * times)).real
    found = [solution.reaction(LEFT)[0] / WIDTH ** (dim - 1) for _, solution in pairs]
    assert found == pytest.approx(force, abs=0.01)


def test_a_base_that_jumps_drags_a_viscous_bar_at_once():
    """Each mode gets the impulse of its damping. Without that the end would lag by β."""
    msh, mirrors = strip(2, 12)
    problem = sge.Problem(msh, CLASSICAL, bcs=[sge.Displacement(LEFT, (1, 0)), *mirrors])
    times = np.array([0.6, 1.2, 1.8])
    k = np.pi * (np.arange(200)[:, None] + 0.5)
    root = np.sqrt((0.1 * k**2) ** 2 - k**2 + 0j)
    slow, fast = root - 0.1 * k**2, -root - 0.1 * k**2
    modal = (fast * np.exp(fast * times) - slow * np.exp(slow * times)) / (fast - slow)
    exact = 1 - np.sum(2 / k * np.sin(k) * modal.real, axis=0)
    found = history(sge.transient_response(problem, times, step=0.01, rayleigh=(0, 0.2)))
    assert found == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize("end", [3, 3000])
def test_the_travel_of_a_base_does_not_set_the_step(end):
    """A sudden acceleration sends a front through the bar, which doubles the static force."""
    msh, mirrors = strip(2, 8)
    problem = sge.Problem(msh, CLASSICAL, bcs=[sge.Displacement(LEFT, (1, 0)), *mirrors])
    pairs = sge.transient_response(problem, [0.5, 1.5, end], lambda t: t**2 / 2, tolerance=1e-4)
    pairs = list(islice(pairs, 2))
    assert history(pairs) == pytest.approx([0, 0.25], abs=0.003)
    assert [own.reaction()[0] / WIDTH for _, own in pairs] == pytest.approx([0.5, 1.5], abs=0.01)


def test_a_base_that_has_gone_far_still_feels_a_small_shock():
    """At the top of the slow bump, its curvature cancels half of the steady acceleration."""
    msh, mirrors = strip(2, 2)
    problem = sge.Problem(msh, CLASSICAL, bcs=[sge.Displacement(LEFT, (1, 0)), *mirrors])

    def travel(t):
        return t**2 / 2 + 1600 * np.exp(-(((t - 5000) / 80) ** 2))

    ((_, solution),) = sge.transient_response(problem, [5000], travel, rayleigh=(0, 1))
    assert solution.reaction()[0] / WIDTH == pytest.approx(0.5, abs=0.005)
    assert solution.displacement_at(END)[0, 0] - travel(5000) == pytest.approx(-0.25, abs=0.005)


def test_a_static_offset_hides_no_ripple():
    problem = pulled_layer(CLASSICAL, 4)
    static = problem.solve(check_resolution=False)
    times = [3, 6]

    def wave(t):
        return np.sin(np.pi / 2 * t)

    alone = history(sge.transient_response(problem, times, wave, step=0.05))
    pairs = sge.transient_response(
        problem, times, lambda t: 1 + 1e-4 * wave(t), initial=static, tolerance=1e-4
    )
    assert (history(pairs) - 1) / 1e-4 == pytest.approx(alone, abs=0.01 * np.abs(alone).max())


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_the_errors_of_a_free_fall_do_not_set_the_step(solver):
    problem = sge.Problem(distorted_box(2, 2), CLASSICAL, (1, 0), [sge.Free()])
    ((_, solution),) = sge.transient_response(problem, [100], solver=solver, check_resolution=False)
    assert solution.mean("displacement") == pytest.approx([5000, 0], abs=1e-3)
    assert solution.info.iterations < 1000


def test_a_pulse_disperses_as_the_law_says():
    """Between two mirrors, each wave sin kx has ω² = k² (1 + ι²k²)/(1 + g²k²)."""
    width = 0.04
    msh = layered([2], [160], [0, 0.02], [1])
    x = np.linspace(0.2, 1.6, 57)

    def force(x):
        return x[0] / width * np.exp(-((x[0] / width) ** 2)), 0 * x[0]

    def pulse(t):
        return np.exp(-(((t - 0.15) / width) ** 2))

    def exact(iota, g):
        k = np.pi / 2 * np.arange(1, 300)
        omega = k * np.sqrt((1 + (iota * k) ** 2) / (1 + (g * k) ** 2))
        of_force = np.sqrt(np.pi) * k * width**2 / 4 * np.exp(-((k * width) ** 2) / 4)
        of_pulse = np.sqrt(np.pi) * width * np.exp(-((omega * width) ** 2) / 4)
        waves = of_force * of_pulse * np.sin(0.65 * omega) / (omega * (1 + (g * k) ** 2))
        return np.sin(np.outer(x, k)) @ waves

    law = sge.Material(0.5, 0, 0.02, density=1, inertia_length=0.01)
    problem = sge.Problem(msh, law, force, [sge.Symmetry(None)])
    ((_, solution),) = sge.transient_response(problem, [0.8], pulse)
    found = solution.displacement_at(np.column_stack([x, 0 * x + 0.01]))[:, 0]
    size = np.abs(exact(0.02, 0.01)).max()
    assert found == pytest.approx(exact(0.02, 0.01), abs=0.015 * size)
    assert np.abs(found - exact(0, 0)).max() > 0.5 * size


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_brief_push_between_two_times_sets_a_free_body_moving(solver):
    msh = distorted_box(2, 2)
    law = sge.Material(1, 1, 0.1, density=2)
    problem = sge.Problem(msh, law, lambda x: (3 + 0 * x[0], x[0] - 0.5), [sge.Free()])

    def push(t):
        return np.exp(-(((t - 3.3) / 0.2) ** 2))

    options = {"solver": solver, "check_resolution": False}
    pairs = sge.transient_response(problem, [8], push, rayleigh=(0, 1), **options)
    ((_, solution),) = pairs
    travel = np.sqrt(np.pi) * 0.2 * (8 - 3.3)
    assert solution.mean("displacement") == pytest.approx([1.5 * travel, 0], abs=1e-3)
    ends = solution.displacement_at([(0, 0.5), (1, 0.5)])[:, 1]
    assert ends[1] - ends[0] == pytest.approx(travel / 4, rel=0.002)


def test_a_capacitor_charges_through_a_resistor():
    msh = distorted_box(2, 2)
    wires = [sge.Electrode(LEFT, 5), sge.Resistor(RIGHT, 0.1)]
    problem = sge.Problem(msh, sge.Dielectric(HEAVY, 2.0), bcs=[sge.Displacement(LEFT), *wires])
    times = np.array([0, 0.1, 0.5, 50])
    found = [solution.voltage(RIGHT) for _, solution in sge.transient_response(problem, times)]
    assert found == pytest.approx(5 * np.exp(-times / 0.2), abs=0.005)


def test_a_plucked_harvester_rings_down():
    """A heavy plate on a light piezoelectric layer is one mass on a spring and a capacitor."""
    msh, mirrors = strip(2, 2)
    piezo = np.zeros((3, 6))
    piezo[0, 0] = 0.8
    law = sge.Dielectric(sge.Material(0.5, 0, 0, density=1e-6), 1.0, piezo=piezo)
    bcs = [sge.Displacement(LEFT), *mirrors, sge.RigidPlate(RIGHT, (WIDTH, 0), mass=WIDTH)]
    bcs.append(sge.Electrode(LEFT))
    stretched = sge.Problem(msh, law, bcs=[*bcs, sge.FloatingElectrode(RIGHT)]).solve()
    problem = sge.Problem(msh, law, bcs=[*bcs, sge.Resistor(RIGHT, 1.5 / WIDTH)])
    times = np.linspace(0, 8, 9)

    def rates(_, state):
        u, velocity, voltage = state
        return velocity, -u - 0.8 * voltage - 0.1 * velocity, 0.8 * velocity - voltage / 1.5

    exact = solve_ivp(rates, (0, 8), np.array([1, 0, 0.8]) / 1.64, t_eval=times, rtol=1e-9).y
    pairs = sge.transient_response(problem, times, lambda t: 0, 0.04, (0, 0.1), initial=stretched)
    found = np.array([(own.motion(RIGHT).translation[0], own.voltage(RIGHT)) for _, own in pairs])
    assert pytest.approx(exact[::2], abs=0.001) == found.T


@pytest.mark.parametrize("name", PAIRS)
def test_a_slow_load_is_static_and_a_fast_one_is_in_balance(name):
    problem = paired(name, 4)
    static = problem.solve(check_resolution=False)
    options = {"rayleigh": (0.1, 0.05), "check_resolution": False}
    ramp = sge.transient_response(problem, [1e8], lambda t: (t / 2e8) ** 2, 2e7, **options)
    ((_, creeping),) = ramp
    for at in ("displacement_at", "stress_at"):
        expected = getattr(static, at)([0.9, 0.8]) / 4
        assert getattr(creeping, at)([0.9, 0.8]) == pytest.approx(
            expected, abs=1e-5 * abs(expected).max()
        )
    for _, solution in sge.transient_response(problem, [0.25, 0.6], np.sin, 0.1, **options):
        require_balance(solution)
    if "rubber" not in name:
        ((_, still),) = sge.transient_response(problem, [1], step=0.5, initial=static, **options)
        assert still.displacement_at([0.9, 0.8]) == pytest.approx(
            static.displacement_at([0.9, 0.8])
        )


def test_earlier_solutions_are_let_go():
    pairs = sge.transient_response(pulled_layer(cells=4), np.arange(1e5), step=1)
    first = weakref.ref(next(pairs)[1])
    next(pairs)
    gc.collect()
    assert first() is None


def test_a_pulse_that_the_mesh_cannot_carry_gets_a_warning(recwarn):
    problem = pulled_layer(CLASSICAL, 10)
    sge.transient_response(problem, [1], lambda t: np.sin(3 * t))
    sge.transient_response(problem, [1])
    assert not recwarn.list
    with pytest.warns(UserWarning, match="too coarse for the amplitude"):
        sge.transient_response(problem, [1], lambda t: np.exp(-(((t - 0.1) / 0.02) ** 2)))


def test_an_interrupted_series_can_be_read(folder):
    problem = pulled_layer(cells=4)
    pairs = list(sge.transient_response(problem, [0, 0.25, 0.5], step=0.25))

    def interrupted():
        yield from pairs[1:]
        raise KeyboardInterrupt

    path = folder / "a wave.pvd"
    sge.write_series(path, pairs)
    with pytest.raises(KeyboardInterrupt):
        sge.write_series(path, interrupted())
    entries = ElementTree.parse(path).findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0.25, 0.5]
    for entry, (_, solution) in zip(entries, pairs[1:], strict=True):
        index = path.parent / entry.get("file")
        pieces = [
            index.parent / own.get("Source") for own in ElementTree.parse(index).iter("Piece")
        ]
        arrays = [own for piece in pieces for own in ElementTree.parse(piece).iter("DataArray")]
        texts = [own.text for own in arrays if own.get("Name") == "displacement"]
        largest = np.array(" ".join(texts).split(), dtype=float)[::3].max()
        assert len(pieces) == MPI.COMM_WORLD.size
        assert largest == pytest.approx(solution.maximum("displacement", 0).value, rel=0.02)


def test_bad_input(folder):
    problem = pulled_layer(cells=4)
    static = problem.solve()
    msh = unit_box(2, 2)
    held = sge.Problem(msh, HEAVY, bcs=[sge.Displacement(LEFT)])
    moved = sge.Problem(msh, HEAVY, bcs=[sge.Displacement(LEFT, (1, 0))]).solve()
    rubber = sge.Problem(msh, sge.Material(1, 1e9, 0, density=1), bcs=[sge.Displacement(LEFT)])
    for arguments, options, message in [
        ((pulled_layer(sge.Material(1, 1, 0.1), 4), [1]), {}, "needs the density"),
        ((problem, [0, 2, 2]), {}, "must rise, but 2 is followed by 2"),
        ((problem, [-1, 2]), {}, "times cannot be negative"),
        ((problem, "soon"), {}, "times must be a list"),
        ((problem, [1], 2.0), {}, "amplitude must be a function"),
        ((problem, [1], lambda t: np.nan if t > 0.5 else 0), {}, "at the time 0.5"),
        ((problem, [1], None, 0), {}, "step must be positive"),
        ((problem, [1]), {"rayleigh": (-1, 0)}, "rayleigh cannot be negative"),
        ((problem, [1]), {"tolerance": 0}, "tolerance must be"),
        ((problem, [1]), {"initial": problem}, "initial must be a Solution"),
        ((held, [1]), {"initial": static}, "on another mesh"),
        ((held, [1]), {"initial": moved}, "does not meet this problem's supports"),
        ((rubber, [1]), {"initial": moved}, "would be a large pressure"),
    ]:
        with pytest.raises(ValueError, match=message):
            sge.transient_response(*arguments, **options)
    for name, pairs, message in [
        ("wave.bp", [(0, static)], "must end in .pvd"),
        ("wave.pvd", [static], "pairs of a time and a Solution"),
        ("wave.pvd", [], "got no solution"),
        ("wave.pvd", [(1, static), (0, static)], "must rise"),
    ]:
        with pytest.raises(ValueError, match=message):
            sge.write_series(folder / name, pairs)
