"""The response to harmonic loads. Also run on two ranks."""

import numpy as np
import pytest
from dielectrics import poled_along_y
from dolfinx import fem
from marks import slow
from meshing import MESHES, distorted_box, plane, unit_box
from parts import layered
from scipy import special
from vibrations import (
    HEAVY,
    LEFT,
    PAIRS,
    RIGHT,
    WIDTH,
    along_x,
    bimorph_laws,
    bimorph_voltage,
    layer_wave,
    paired,
    pulled_layer,
    require_balance,
    strip,
)

import sgemorley as sge
from sgemorley.schemes.lifted.dynamics import equations
from sgemorley.solver import tuning

pytestmark = pytest.mark.filterwarnings("ignore:Clamped", "ignore:PointForce")


def end_of(response, dim=2):
    return response.displacement_at([1, *[WIDTH / 3] * (dim - 1)])[:, 0, 0]


@pytest.mark.parametrize(
    ("dim", "iota", "g", "solver"),
    [
        (2, 0.1, 0.05, "direct"),
        (2, 0, 0, "direct"),
        (2, 0.1, 0, "iterative"),
        slow(3, 0.1, 0.05, "direct"),
        slow(3, 0.1, 0.05, "iterative"),
    ],
)
@pytest.mark.parametrize("drive", ["traction", "base"])
def test_a_layer_below_at_and_between_resonances(drive, dim, iota, g, solver):
    msh, mirrors = strip(dim, 96 if dim == 2 else 64)
    law = sge.Material(1, 1, iota, density=1, inertia_length=g)
    bcs = [sge.Displacement(LEFT, along_x(dim, drive == "base")), *mirrors]
    if drive == "traction":
        bcs.append(sge.Traction(RIGHT, along_x(dim)))

    def exact(omega):
        return layer_wave(omega, 3 * (1 + 0.05j), iota, g, **{drive: 1})(1)

    grid = np.linspace(1, 10, 901)
    sizes = np.abs([exact(omega) for omega in grid])
    peaks = grid[1:-1][(sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] > sizes[2:])]
    omegas = np.array([peaks[1], 0.3, peaks[0], peaks.mean() - 0.7, 0.3])
    problem = sge.Problem(msh, law, bcs=bcs)
    response = sge.harmonic_response(problem, omegas / (2 * np.pi), 0.05, solver=solver)
    assert end_of(response, dim) == pytest.approx([exact(omega) for omega in omegas], rel=0.005)
    assert response.solution(0).info.solver == solver


def test_rayleigh_damping_with_a_clamp_that_moves():
    msh, mirrors = strip(2, 64)
    law = sge.Material(1, 1, 0.1, density=1, inertia_length=0.05)
    problem = sge.Problem(msh, law, bcs=[sge.Clamped(LEFT, (1, 0)), *mirrors])
    omegas = np.array([1.0, 2.9, 6.0])
    response = sge.harmonic_response(problem, omegas / (2 * np.pi), rayleigh=(0.2, 0.02))
    waves = [
        layer_wave(w, 3 * (1 + 0.02j * w), 0.1, 0.05, 1, is_clamped=True, density=1 - 0.2j / w)
        for w in omegas
    ]
    assert end_of(response) == pytest.approx([wave(1) for wave in waves], rel=0.005)


@pytest.mark.parametrize("lmbda", [1, 30])
def test_a_loss_factor_in_one_region(lmbda):
    problem = pulled_layer(sge.Material(1, lmbda, 0, density=1))
    modulus = lmbda + 2
    omegas = np.sqrt(modulus) * np.array([0.5, 1.6, 4.7])
    response = sge.harmonic_response(problem, omegas / (2 * np.pi), {lambda x: x[0] < 0.5: 0.3})
    for number, omega in enumerate(omegas):
        transfer = np.eye(2)
        for M in (modulus * (1 + 0.3j), modulus):
            k = omega / np.sqrt(M)
            cos, sin = np.cos(k / 2), np.sin(k / 2)
            transfer = np.array([[cos, sin / (M * k)], [-M * k * sin, cos]]) @ transfer
        tip, root = transfer[0, 1] / transfer[1, 1], 1 / transfer[1, 1]
        assert end_of(response)[number] == pytest.approx(tip, rel=0.005)
        now = response.solution(number, phase=1.0)
        stress = (root * np.exp(1j)).real
        assert -now.reaction(LEFT)[0] / WIDTH == pytest.approx(stress, abs=0.005 * abs(root))
        assert now.stress_at([0, 0.05])[0, 0, 0] == pytest.approx(stress, abs=0.02 * abs(root))


def test_frequencies_far_above_the_lowest_modes():
    """Hundreds of modes lie below these, so the sweep needs factors of its own."""
    msh = layered([1], [200], [0, 0.02], [2])
    mirrors = [sge.Symmetry(plane(1, 0)), sge.Symmetry(plane(1, 0.02))]
    bcs = [sge.Displacement(LEFT), sge.Traction(RIGHT, (1, 0)), *mirrors]
    problem = sge.Problem(msh, sge.Material(1, 1, 0, density=1), bcs=bcs)
    for omegas in (np.linspace(80, 90, 7), np.geomspace(1e-3, 90, 60)):
        response = sge.harmonic_response(problem, omegas / (2 * np.pi), 0.05)
        exact = [layer_wave(omega, 3 * (1 + 0.05j), 0, traction=1)(1) for omega in omegas]
        assert response.displacement_at([1, 0.01])[:, 0, 0] == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("name", PAIRS)
def test_zero_frequency_is_static_and_sections_balance_at_any_other(name):
    problem = paired(name)
    static = problem.solve(check_resolution=False)
    losses = {lambda x: x[1] < 0.5: 0.3, lambda x: x[1] > 0.5: 0.1}
    response = sge.harmonic_response(problem, [0, 0.2], losses, (0.1, 0.05), check_resolution=False)
    points = [(0.2, 0.3), (0.9, 0.8)]
    for phase in (0, 2.0):
        still = response.solution(0, phase)
        for at in ("displacement_at", "stress_at", "double_stress_at"):
            expected = getattr(static, at)(points)
            size = np.abs(expected).max() + 1e-3
            found = getattr(still, at)(points)
            assert found == pytest.approx(np.cos(phase) * expected, abs=1e-6 * size)
        assert still.reaction() == pytest.approx(np.cos(phase) * static.reaction(), abs=1e-6)
        energy = np.cos(phase) ** 2 * static.strain_energy.total
        assert still.strain_energy.total == pytest.approx(energy, rel=1e-6)
    require_balance(response.solution(1, phase=0.7))


@pytest.mark.parametrize("name", ["clamp", "rubber", "foundation", "term", "plate"])
def test_a_uniform_loss_factor_is_a_complex_stiffness(name):
    """That is Rayleigh's β = η/ω too."""
    problem = paired(name)
    lossy = sge.harmonic_response(problem, [1e-5], 0.5, check_resolution=False)
    static = problem.solve(check_resolution=False)
    if name in ("foundation", "term"):  # forces alone drive these, so the stress is the static one
        tip = static.displacement_at([1, 1]) / (1 + 0.5j)
        assert lossy.displacement_at([1, 1])[0] == pytest.approx(tip, rel=1e-6)
    if name != "clamp":
        found = lossy.solution(0, 1.0).stress_at([0.6, 0.5])
        assert found == pytest.approx(np.cos(1) * static.stress_at([0.6, 0.5]), rel=1e-5)
        found = lossy.solution(0, 1.0).reaction_moment()
        assert found == pytest.approx(np.cos(1) * static.reaction_moment(), abs=1e-6)
    first = sge.harmonic_response(problem, [0.3], 0.2, check_resolution=False)
    second = sge.harmonic_response(
        problem, [0.3], rayleigh=(0, 0.2 / (0.6 * np.pi)), solver="iterative"
    )
    assert first.displacement_at([1, 1]) == pytest.approx(second.displacement_at([1, 1]), 1e-5)


def test_a_beam_so_slender_that_round_off_limits_the_residual():
    length, t, young, density = 1e-3, 1e-6, 170e9, 2330
    law = sge.Material.from_young(young, 0, 0, density=density)
    problem = sge.Problem(
        layered([length], [500], [0, t], [3]), law, bcs=[sge.Displacement(LEFT, (0, 1))]
    )
    frequencies = np.array([1, 1e3, 2e3, 7e3])
    rigidity = young * (1 + 0.001j) * t**3 / 12
    b = length * (density * t * (2 * np.pi * frequencies) ** 2 / rigidity) ** 0.25
    found = sge.harmonic_response(problem, frequencies, 0.001).displacement_at([length, 0])[:, 0, 1]
    assert found == pytest.approx(
        (np.cos(b) + np.cosh(b)) / (1 + np.cos(b) * np.cosh(b)), rel=0.002
    )


@pytest.mark.parametrize("slenderness", [250, 5000])
def test_a_base_that_is_shaken_far_below_resonance_bears_the_inertia(slenderness):
    length = 500e-6
    t = length / slenderness
    law = sge.Material.from_young(300e9, 0, 0, density=3300)
    bcs = [sge.Displacement(LEFT, (0, 1e-6))]
    problem = sge.Problem(layered([length], [40], [0, t], [1]), law, bcs=bcs)
    first = 3.516 * t / length**2 * np.sqrt(300e9 / 12 / 3300)
    omegas = first * np.array([1e-5, 1e-3, 0.2])
    response = sge.harmonic_response(problem, omegas / (2 * np.pi), check_resolution=False)
    for number in (0, 1):
        force = -(omegas[number] ** 2) * 1e-6 * 3300 * length * t
        solution = response.solution(number)
        assert solution.reaction()[1] / force == pytest.approx(1, rel=1e-4)
        assert solution.reaction_moment() / force == pytest.approx(length / 2, rel=1e-4)
    b = 1.8751 * np.sqrt(0.2)
    tip = 1e-6 * (np.cos(b) + np.cosh(b)) / (1 + np.cos(b) * np.cosh(b))
    assert response.displacement_at([length, 0])[2, 0, 1] == pytest.approx(tip, rel=0.002)


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_a_base_that_turns_slowly_bears_the_moment_of_inertia(dim):
    def turning(x):
        return [-x[1], x[0], 0 * x[0]][:dim]

    law = sge.Material(1, 1, 0.1, density=1)
    problem = sge.Problem(distorted_box(dim, 2), law, bcs=[sge.Displacement(LEFT, turning)])
    response = sge.harmonic_response(problem, [1e-8 / (2 * np.pi)], check_resolution=False)
    solution = response.solution(0)
    assert np.ravel(solution.reaction_moment())[-1] / -1e-16 == pytest.approx(2 / 3, rel=1e-5)
    assert solution.displacement_at([1] * dim)[0, :2] == pytest.approx([-1, 1])


@pytest.mark.parametrize("name", ["gradient", "rubber", "foundation", "plate", "mirror"])
@pytest.mark.parametrize("turn", [0, 0.5])
def test_the_motion_relative_to_a_rigid_base_is_the_absolute_one(name, turn, monkeypatch):
    law = sge.Material(1, 1e4 if name == "rubber" else 1, 0.1, density=1, inertia_length=0.1)
    others = {
        "gradient": [sge.DoubleTraction(RIGHT, (0.1, 0.2))],
        "rubber": [],
        "foundation": [sge.Foundation(RIGHT, 2.0)],
        "plate": [sge.RigidPlate(RIGHT, (0.1, 0.2), mass=1)],
        "mirror": [sge.Symmetry(RIGHT)],
    }
    base = sge.Displacement(LEFT, lambda x: (0.3 - turn * x[1], 1 + turn * x[0]))
    problem = sge.Problem(distorted_box(2, 3), law, bcs=[base, *others[name]])

    def results():
        response = sge.harmonic_response(problem, [0.2], 0.1, (0.1, 0.05), check_resolution=False)
        now = response.solution(0, 0.7)
        fields = [now.displacement_at([0.8, 0.7]), now.stress_at([0.8, 0.7]), now.reaction()]
        sums = [now.reaction_moment(), now.external_work, now.strain_energy.total]
        return response._motion.is_carried, np.concatenate([*map(np.ravel, fields), sums])

    monkeypatch.setattr(tuning, "SWEEP_ACCEPTED", 1e-8)
    is_carried, relative = results()
    assert is_carried == (name != "mirror")
    monkeypatch.setattr(equations, "carried", lambda *_: None)
    assert relative == pytest.approx(results()[1], abs=1e-6)


def test_supports_that_nearly_move_as_one_get_a_warning():
    bcs = [sge.Displacement(LEFT, (1, 0)), sge.Displacement(RIGHT, (1 + 1e-8, 0))]
    problem = sge.Problem(distorted_box(2, 2), HEAVY, bcs=bcs)
    with pytest.warns(UserWarning, match="At the frequency 1e-05 the body deforms by only"):
        sge.harmonic_response(problem, [0.01, 0, 1e-5], check_resolution=False)
    with pytest.warns(UserWarning, match="At the time 1e.03 the body deforms by only"):
        list(sge.transient_response(problem, [1e3], lambda t: t**3, rayleigh=(0, 1)))


def test_the_breathing_of_a_tube():
    bcs = [sge.Symmetry("bottom"), sge.Symmetry("left"), sge.Pressure("inner", 1)]
    problem = sge.Problem(
        sge.read_mesh(MESHES / "tube.geo"), sge.Material(1, 1, 0, density=1), bcs=bcs
    )
    response = sge.harmonic_response(problem, [1.1 / (2 * np.pi)], 0.05)
    k = 1.1 / np.sqrt(3 * (1 + 0.05j))
    kinds = [(special.jv, special.jvp), (special.yv, special.yvp)]
    stresses = [[3 * k * slope(1, k * r) + Z(1, k * r) / r for Z, slope in kinds] for r in (1, 2)]
    exact = np.linalg.solve(stresses, [-1 / (1 + 0.05j), 0]) @ [Z(1, k) for Z, _ in kinds]
    assert response.displacement_at([1, 0])[0, 0, 0] == pytest.approx(exact, rel=1e-4)
    require_balance(response.solution(0, 1.0))


def test_heat_drives_a_free_bar_without_loss_at_low_frequencies():
    msh, mirrors = strip()
    law = sge.Material(1, 0, 0, density=1)
    problem = sge.Problem(msh, law, bcs=[sge.Displacement(LEFT), *mirrors], eigenstrain=0.01)
    omegas = np.array([0.01, 2.0])
    k = omegas / np.sqrt(2 * (1 + 0.2j))
    response = sge.harmonic_response(problem, omegas / (2 * np.pi), 0.2, check_resolution=False)
    assert end_of(response) == pytest.approx(0.01 * np.tan(k) / k, rel=1e-4)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_an_unbalanced_force_shakes_a_free_bar(solver):
    msh, mirrors = strip()
    bcs = [sge.Free(), sge.Traction(RIGHT, (1, 0)), *mirrors]
    problem = sge.Problem(msh, sge.Material(1, 1, 0, density=1), bcs=bcs)
    omegas = np.array([1e-4, 1.0, 5.4, 7.0])
    M = 3 * (1 + 0.05j)
    k = omegas / np.sqrt(M)
    response = sge.harmonic_response(problem, omegas / (2 * np.pi), 0.05, solver=solver)
    assert end_of(response) == pytest.approx(-1 / (M * k * np.tan(k)), rel=0.002)
    require_balance(response.solution(1))
    with pytest.raises(ValueError, match="not balanced"):
        sge.harmonic_response(problem, [0, 1])


def test_a_shear_wave_in_a_periodic_film():
    msh = layered([0.2], [2], [0, 1], [32])
    bcs = [sge.Periodic((0.2, 0)), sge.Displacement(plane(1, 0), (1, 0))]
    response = sge.harmonic_response(sge.Problem(msh, HEAVY, bcs=bcs), [0.2], 0.1)
    exact = layer_wave(0.4 * np.pi, 1 + 0.1j, 0.1, base=1)(1)
    assert response.displacement_at([0.1, 1])[0, 0, 0] == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_impedance_and_the_coupling_factor_of_a_free_plate(dim):
    t, c, e, kappa, density = 1e-3, 120e9, 18.0, 8e-9, 7500.0
    msh = layered([0.1 * t] * (dim - 1), [1] * (dim - 1), [0, t], [20])
    voigt, turn = poled_along_y(e, -4.4, 11)
    law = sge.Dielectric(sge.Material(30e9, c - 60e9, 0, density=density), kappa, piezo=voigt)
    mirrors = [sge.Symmetry(plane(k, at)) for k in range(dim - 1) for at in (0, 0.1 * t)]
    top = plane(dim - 1, t)
    bcs = [sge.Free(), *mirrors, sge.Electrode(plane(dim - 1, 0)), sge.Electrode(top, 2.0)]
    problem = sge.Problem(msh, law.rotated(turn) if dim == 2 else law, bcs=bcs)
    frequencies = np.linspace(0.2e6, 3e6, 40)
    stiffened = c * (1 + 0.01j) + e**2 / kappa
    half = np.pi * frequencies * t * np.sqrt(density / stiffened)
    capacitor = 2j * np.pi * frequencies * kappa * (0.1 * t) ** (dim - 1) / t
    exact = capacitor / (1 - e**2 / (kappa * stiffened) * np.tan(half) / half)
    response = sge.harmonic_response(problem, frequencies, 0.01)
    assert response.admittance(top) == pytest.approx(exact, rel=0.005)

    frequencies = np.linspace(1.9e6, 2.4e6, 1001)
    sizes = np.abs(sge.harmonic_response(problem, frequencies, 1e-4).admittance(top))
    angle = np.pi / 2 * frequencies[sizes.argmax()] / frequencies[sizes.argmin()]
    factor = np.sqrt(angle / np.tan(angle))
    assert factor == pytest.approx(e / np.sqrt(kappa * c + e**2), rel=0.005)


def harvester(resistance, length=30e-3, t=0.5e-3):
    msh = layered([length], [120], [0, t / 2, t], [2, 2])
    lower, upper = bimorph_laws()
    laws = {lambda x: x[1] < t / 2: lower, lambda x: x[1] > t / 2: upper}
    top = plane(1, t)
    bcs = [sge.Displacement(LEFT, (0, 1e-6)), sge.Electrode(plane(1, 0))]
    return sge.Problem(msh, laws, bcs=[*bcs, sge.Resistor(top, resistance)]), top


def test_the_power_and_the_best_resistance_of_a_bimorph():
    frequencies = np.array([100.0, 245.0, 252.0, 256.0, 265.0, 1000.0])
    resistances = np.array([200.0, 300.0, 450.0, 2000.0, 1e5])

    def powers(resistance):
        problem, top = harvester(resistance)
        found = sge.harmonic_response(problem, frequencies, 0.05).voltage(top)
        exact = [
            bimorph_voltage(2 * np.pi * f, resistance, 30e-3, 0.5e-3, 0.05) for f in frequencies
        ]
        return np.abs([found, 1e-6 * np.array(exact)]) ** 2 / (2 * resistance)

    found, exact = np.array([powers(resistance) for resistance in resistances]).swapaxes(0, 1)
    assert found == pytest.approx(exact, rel=0.02)

    def best(power):  # 1/P is a/R + b + cR for any linear source
        a, _, c = np.linalg.lstsq(resistances[:, None] ** [-1.0, 0, 1], 1 / power)[0]
        return np.sqrt(a / c)

    assert best(found) == pytest.approx(best(exact), rel=0.02)


def test_power_in_equals_power_lost():
    msh = distorted_box(2, 6)
    law = sge.Dielectric(HEAVY, 1.0, flexo=(0.2, 0.1, 0.05))
    wires = [sge.Electrode(LEFT, 3), sge.Resistor(RIGHT, 0.7), sge.Resistor(middle, 2.0)]
    problem = sge.Problem(msh, law, bcs=[sge.Displacement(plane(1, 0), (0.2, 0.1)), *wires])
    response = sge.harmonic_response(problem, [0.25], 0.1, check_resolution=False)
    omega = np.pi / 2
    instants = [response.solution(0, phase) for phase in (0, -np.pi / 2)]
    force = instants[0].reaction() + 1j * instants[1].reaction()
    of_base = (force @ np.conj(1j * omega * np.array([0.2, 0.1]))).real / 2
    of_source = 3**2 * response.admittance(LEFT)[0].real / 2
    heat = sum(abs(response.voltage(own.where)[0]) ** 2 / (2 * own.resistance) for own in wires[1:])
    stored = sum(own.strain_energy.classical + own.strain_energy.gradient for own in instants)
    assert min(heat, 0.1 * omega * stored) > 0.003 * (of_base + of_source)
    assert of_base + of_source == pytest.approx(heat + 0.1 * omega * stored, rel=1e-6)
    assert -1j * omega * 0.7 * response.charge(RIGHT) == pytest.approx(response.voltage(RIGHT))


def middle(x):
    return np.isclose(x[0], 0.5)


def test_a_resistor_lies_between_a_short_and_an_open_circuit():
    msh = distorted_box(2, 4)
    law = sge.Dielectric(HEAVY, 1.0, flexo=(0.2, 0.1, 0.05))
    top = plane(1, 1)

    def problem(electrode):
        bcs = [sge.Clamped(LEFT), sge.Traction(RIGHT, (0, 1)), sge.Electrode(plane(1, 0))]
        return sge.Problem(msh, law, bcs=[*bcs, electrode])

    def outputs(electrode):
        response = sge.harmonic_response(problem(electrode), [0.2], check_resolution=False)
        return [response.voltage(top)[0], response.charge(top)[0]]

    shorted = outputs(sge.Electrode(top))
    assert outputs(sge.Resistor(top, 0)) == pytest.approx(shorted, abs=1e-9)
    assert outputs(sge.Resistor(top, 1e-12)) == pytest.approx(shorted, abs=1e-9)
    assert outputs(sge.Resistor(top, 1e12)) == pytest.approx(
        outputs(sge.FloatingElectrode(top)), abs=1e-8
    )
    static = [
        problem(own).solve().charge(top) for own in (sge.Resistor(top, 5), sge.Electrode(top))
    ]
    assert static[0] == pytest.approx(static[1])


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_an_undamped_resonance_is_refused_and_its_flank_is_not(solver):
    msh, mirrors = strip(2, 12)
    first = sge.natural_modes(msh, HEAVY, [sge.Displacement(LEFT), *mirrors], 1)
    problem = pulled_layer(cells=12)
    frequency = first.frequencies[0]
    with pytest.raises(ValueError, match="is a resonance, and nothing damps it"):
        sge.harmonic_response(problem, [0.1, frequency], solver=solver)
    shape = first[0].mean("displacement", RIGHT)[0]
    exact = WIDTH * shape**2 / ((2 * np.pi * frequency) ** 2 * (1 - 0.9999**2))
    flank = sge.harmonic_response(problem, [0.9999 * frequency], solver=solver)
    assert end_of(flank)[0] == pytest.approx(exact, rel=0.002)


def test_a_coarse_mesh_gets_a_warning(recwarn):
    problem = pulled_layer(sge.Material(1, 1, 0, density=1), 10)
    sge.harmonic_response(problem, [1.5], 0.1)
    sge.harmonic_response(problem, [6], 0.1, check_resolution=False)
    assert not recwarn.list
    with pytest.warns(UserWarning, match="too coarse for the frequency 6: .* about 0.167"):
        sge.harmonic_response(problem, [1, 6], 0.1)


def test_later_changes_do_not_reach_a_response():
    msh = unit_box(2, 3)
    force = fem.Constant(msh, (0.0, 1.0))
    springs = fem.Constant(msh, 1.0)
    bcs = [sge.Foundation(LEFT, springs, 1), sge.Traction(RIGHT, force)]
    problem = sge.Problem(msh, HEAVY, bcs=bcs)
    response = sge.harmonic_response(problem, [0], check_resolution=False)
    force.value[1] = 5
    assert response.solution(0).reaction() == pytest.approx([0, -1])
    springs.value = 2
    problem.solve(check_resolution=False)
    with pytest.raises(ValueError, match="has changed since this response"):
        response.solution(0)


def test_the_plot(folder):
    response = sge.harmonic_response(pulled_layer(cells=6), [0.3, 0.1, 0.2], 0.1)
    figure = response.plot("displacement", [1, 0.05], folder / "curve.png", component=0)
    expected = np.abs(response.displacement_at([1, 0.05])[[1, 2, 0], 0, 0])
    assert (folder / "curve.png").stat().st_size > 1000
    if figure is not None:
        assert figure.axes[0].lines[0].get_ydata() == pytest.approx(expected)


def test_bad_input():
    problem = pulled_layer(cells=4)
    msh = unit_box(2, 2)
    held = sge.Displacement(LEFT)
    for arguments, message in [
        ((msh, [1]), "takes a Problem"),
        ((pulled_layer(sge.Material(1, 1, 0.1), 4), [1]), "needs the density"),
        ((pulled_layer(cells=4, scheme="stabilized"), [1]), "not for the flux scheme"),
        ((pulled_layer(cells=4, energy=lambda f: f.u[0] ** 4 * f.dx()), [1]), "as prestress="),
        ((pulled_layer(cells=4, finite_strain=True), [1]), "as prestress="),
        (
            (sge.Problem(msh, HEAVY, bcs=[sge.Periodic((1, 0), strain=np.eye(2))]), [1]),
            "mean strain",
        ),
        ((problem, [1, -2]), "frequencies cannot be negative"),
        ((problem, [np.nan]), "frequencies cannot be negative or infinite"),
        ((problem, []), "frequencies must be a list"),
        ((problem, [1j]), "frequencies must be a list"),
        ((problem, [1], -0.1), "loss_factor cannot be negative"),
        ((problem, [1], [0.1, 0.2]), "loss_factor must be a number"),
        ((problem, [1], 0, (0, -1)), "rayleigh cannot be negative"),
        ((problem, [1], 0, 0.1), "rayleigh must be the two numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            sge.harmonic_response(*arguments)
    with pytest.raises(ValueError, match="pc_type"):
        sge.harmonic_response(problem, [1], petsc_options={"pc_type": "lu"})
    softened = pulled_layer(cells=4, energy=lambda f: -50 * f.u[0] ** 2 * f.dx())
    with pytest.raises(ValueError, match="indefinite"):
        sge.harmonic_response(softened, [0.1])

    law = sge.Dielectric(HEAVY, 1.0)
    for wires, message in [
        ([sge.Resistor(RIGHT, -1)], "resistance of Resistor must be"),
        ([sge.Resistor(RIGHT, np.inf)], "open circuit is a FloatingElectrode"),
        ([sge.Resistor(RIGHT, 1), sge.Electrode(plane(1, 0))], "Resistor touches another"),
    ]:
        with pytest.raises(ValueError, match=message):
            sge.Problem(msh, law, bcs=[held, *wires])
    wired = sge.Problem(msh, law, bcs=[held, sge.Electrode(LEFT), sge.Resistor(RIGHT, 1)])
    response = sge.harmonic_response(wired, [0.1])
    for call, message in [
        (lambda: response.admittance(LEFT), "no admittance"),
        (lambda: response.admittance(RIGHT), "no admittance"),
        (lambda: response.solution(1), "index must"),
        (lambda: response.solution(0, "late"), "phase must"),
        (lambda: response.plot("stress", LEFT), "Unknown field"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
