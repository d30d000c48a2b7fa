"""The demos' numbers, against closed forms and reference values. Also run on two ranks."""

import ast
import runpy
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from cases import relative
from closed_forms import Radial
from finite_forms import clamped_frequency, pull_in
from launch import python
from marks import slow
from meshing import MESHES, ROOT
from samples import COMM
from vibrations import harvested_voltage, layer_wave

import sgemorley as sge

DEMOS = ROOT / "demos"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


# On two ranks the last case runs, so the coarse one comes last.
@pytest.fixture(params=[slow("fine"), "coarse"])
def run(request, folder, monkeypatch, capsys):
    """A function that runs a lone copy of a demo, checks its picture, and gives its variables."""

    def run_demo(name, *flags):
        copy = folder / f"{name}.py"
        if COMM.rank == 0:
            shutil.copy(DEMOS / copy.name, copy)
        COMM.barrier()
        if request.param == "coarse":
            flags = (*flags, "--quick")
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", [str(copy), "--output", "out", *map(str, flags)])
        variables = runpy.run_path(str(copy), run_name="__main__")
        printed = COMM.allgather(capsys.readouterr().out)
        assert printed[0].count("Wrote") == 1
        assert not any(printed[1:])
        assert (folder / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return SimpleNamespace(**variables)

    return run_demo


def test_wire_torsion(run):
    demo = run("wire_torsion", "--meshes", MESHES)
    assert demo.fitted_iota == pytest.approx(demo.TRUE_IOTA, rel=0.03)


def test_tube(run):
    demo = run("tube")
    exact = Radial(2, [1, 2], [demo.RUBBER], inner_pressure=1.0)
    moved = demo.solution.displacement_at(np.outer(demo.radii, (1, 0)))[:, 0]
    assert relative(moved, exact.displacement(demo.radii)) < 0.01
    assert relative(demo.hoop, exact.hoop_stress(demo.radii)) < 0.02
    assert relative(demo.solution.reaction("bottom"), np.array([0, -1])) < 0.001
    classical = Radial(2, [1, 2], [sge.Material(1.0, 1e4, 0.0)], inner_pressure=1.0)
    drawn = demo.classical_hoop_stress(demo.radii)
    assert relative(drawn, classical.hoop_stress(demo.radii)) < 1e-9


def test_a_demo_takes_a_scheme(run):
    demo = run("tube", "--scheme", "stabilized")
    exact = Radial(2, [1, 2], [demo.RUBBER], inner_pressure=1.0)
    assert relative(demo.hoop, exact.hoop_stress(demo.radii)) < 0.02
    lifted = demo.solve(0.08 if demo.arguments.quick else 0.025, "lifted")
    assert relative(demo.hoop, lifted.stress_at(np.outer(demo.radii, (1, 0)))[:, 1, 1]) > 1e-5


def test_fibre(run):
    demo = run("fibre")
    faces = [0, demo.RADIUS, 3 * demo.RADIUS]
    exact = Radial(2, faces, [demo.GLASS, demo.RUBBER], outer_pressure=-demo.LOAD)
    radii = demo.RADIUS * np.linspace(0.05, 2.95, 30)
    points = np.outer(radii, (1, 0))
    assert relative(demo.stretched.displacement_at(points)[:, 0], exact.displacement(radii)) < 0.02
    assert relative(demo.stretched.stress_at(points)[:, 1, 1], exact.hoop_stress(radii)) < 0.03
    assert demo.pulled.reaction("left")[0] == pytest.approx(-faces[-1] * demo.LOAD, rel=0.001)


def test_plate_with_hole(run):
    """A large hole has Kirsch's factor of 3, and one smaller than ι concentrates far less."""
    demo = run("plate_with_hole")
    assert demo.factors[-1] == pytest.approx(3, rel=0.02)
    assert demo.concentration(demo.solve(demo.mesh, 0, "lifted")) == pytest.approx(3, rel=0.02)
    assert 1 < demo.factors[0] < 2


def test_crack(run):
    """The classical crack is an ellipse with an infinite stress, and the other ends in a cusp."""
    demo = run("crack")
    assert demo.fine_tip_stresses[0] > 1.6 * demo.coarse_tip_stresses[0]
    assert demo.coarse_tip_stresses[1] == pytest.approx(demo.fine_tip_stresses[1], rel=0.03)
    classical, gradient = demo.fine
    x = 1 - demo.distances
    assert relative(demo.opening(classical, x), 2 * (1 - 0.3**2) * np.sqrt(1 - x**2)) < 0.03
    near, far = demo.opening(gradient, 1 - demo.GRADIENT.iota * np.array([0.02, 0.08]))
    assert np.log(far / near) / np.log(4) == pytest.approx(1.5, rel=0.1)


def test_cracked_part(run):
    demo = run("cracked_part")
    assert demo.error <= demo.tolerance
    on_a_small_contour = demo.solution.j_integral("tip", (1, 0), radius=1e-5)
    assert on_a_small_contour == pytest.approx(demo.release_rate, rel=0.01)


def test_fillet(run):
    """The factor starts at Peterson's 2.5, and falls as ι grows."""
    demo = run("fillet", "--mesh", MESHES / "fillet.msh")
    assert demo.classical.maximum("von_mises").value == pytest.approx(2.5, rel=0.02)
    assert np.all(np.diff(demo.factors) < 0)


def test_step_part(run):
    """The wall carries the load on the hole, which has a radius and a depth of 4 mm."""
    demo = run("step_part", "--mesh", MESHES / "bracket.step")
    assert relative(demo.reaction, np.array([0, 0, 1e4 * 2 * np.pi * 4e-3 * 4e-3])) < 0.01


def test_cantilever(run):
    demo = run("cantilever")
    assert demo.factors == pytest.approx(1 + 12 / demo.ratios**2, rel=0.1)
    for solution in demo.solutions:
        assert 2 * solution.reaction()[2] == pytest.approx(-demo.FORCE, rel=0.001)


def test_micro_beam(run):
    demo = run("micro_beam")
    plate_theory = 1 + 1.4 * (20e-6 / demo.thicknesses) ** 2
    for name in ("one length", "couple stress", "three lengths"):
        assert demo.factors[name] == pytest.approx(plate_theory, rel=0.02), name


def test_heated_film(run):
    """The curvature is that of Timoshenko's bimetal, with the constants of plane strain."""
    demo = run("heated_film")
    wafer_modulus = demo.C11 - demo.C12**2 / demo.C11
    film_modulus = 70e9 / (1 - 0.35**2)
    misfit = demo.HEATING * (23e-6 * 1.35 - 2.6e-6 * (1 + demo.C12 / (demo.C11 + demo.C12)))
    m = demo.FILM / demo.WAFER
    n = film_modulus / wafer_modulus
    shape = 6 * (1 + m) ** 2 / (3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n)))
    curvature = -2 * demo.classical.displacement_at([3e-6, 0])[0, 1] / 3e-6**2
    assert curvature == pytest.approx(shape * misfit / (demo.WAFER + demo.FILM), rel=0.01)


def test_resonator(run):
    """The first frequency is that of a clamped beam, with Young's modulus along [110]."""
    demo = run("resonator")
    compliance = np.linalg.inv(demo.SILICON)
    young = 1 / ((compliance[0, 0] + compliance[0, 1]) / 2 + compliance[3, 3] / 4)
    rigidity_over_mass = young * (demo.THICKNESS**2 / 12 + demo.IOTA**2) / demo.DENSITY
    theory = 4.730041**2 / (2 * np.pi * demo.LENGTH**2) * np.sqrt(rigidity_over_mass)
    assert demo.modes.frequencies[0] == pytest.approx(theory, rel=0.02)


def test_lattice_beam(run):
    """Two cells thick, a beam of the gradient law bends as the resolved lattice does."""
    demo = run("lattice_beam")
    assert demo.gradient[1] / demo.resolved[1] == pytest.approx(1, rel=0.03)


def test_phononic_crystal(run):
    demo = run("phononic_crystal")
    reference = np.array([0.8020, 0.9380]) * demo.SHEAR_SPEED / demo.SPACING
    assert relative(np.array([demo.widest.low, demo.widest.high]), reference) < 0.005


def test_octet_truss(run):
    """Long waves travel as the moduli say, and pin-jointed struts give E = ρ Eₛ/9 and ν = 1/3."""
    demo = run("octet_truss", "--mesh", MESHES / "octet.step")
    cell = demo.cell
    k = np.linalg.norm(demo.bands.wave_vectors[1])
    speeds = np.sqrt(cell.voigt.diagonal()[[3, 3, 0]] / cell.density)
    assert 2 * np.pi * demo.bands.frequencies[1, :3] / k == pytest.approx(speeds, rel=0.03)
    of_struts = 24 * 0.5**0.5 * 0.12**2 * demo.YOUNG / 9
    assert 1 < cell.engineering_constants["E_x"] / of_struts < 1.5
    assert cell.engineering_constants["nu_xy"] == pytest.approx(1 / 3, rel=0.03)


def test_flexoelectric_beam(run):
    demo = run("flexoelectric_beam")
    assert demo.voltages == pytest.approx(demo.beam_theory(demo.thicknesses), rel=0.02)


def test_pyramid(run):
    """The electrodes' charges balance, and the converse effect equals the direct one."""
    demo = run("pyramid")
    charge_ratio = demo.pressed.charge(demo.BASE) / demo.pressed.charge(demo.TOP)
    assert charge_ratio == pytest.approx(-1, rel=1e-3)
    assert demo.converse / demo.direct == pytest.approx(-1, rel=0.01)


@pytest.mark.mpi
@pytest.mark.serial
@pytest.mark.parametrize("name", ["step_part", "fillet"])
def test_a_demo_in_the_checkout_finds_its_mesh_from_any_folder(name, tmp_path):
    output = python(DEMOS / f"{name}.py", "--quick", ranks=2, cwd=tmp_path)
    assert output.count("Wrote") == 1
    assert (tmp_path / "results" / f"{name}.png").exists()


def test_no_demo_imports_a_module_of_the_demos_or_the_tests():
    local = {file.stem for file in [*DEMOS.glob("*.py"), *(ROOT / "tests").rglob("*.py")]}
    for file in DEMOS.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                assert local.isdisjoint(alias.name for alias in node.names), file.name
            elif isinstance(node, ast.ImportFrom):
                assert node.module not in local, file.name


def test_harvester(run):
    demo = run("harvester")
    t = demo.THICKNESS
    rigidity = demo.YOUNG * (1 + 1j * demo.LOSS_FACTOR) * (t**3 / 12 + demo.IOTA**2 * t)
    beam = (
        demo.PERMITTIVITY * demo.LENGTH / t,
        demo.FLEXO,
        demo.LENGTH,
        rigidity,
        demo.DENSITY * t,
    )
    for resistance, found in zip(demo.resistances, demo.table, strict=True):
        load = resistance * demo.WIDTH
        voltages = [harvested_voltage(2 * np.pi * f, load, *beam) for f in demo.frequencies]
        exact = np.abs(demo.SHAKING * np.array(voltages)) ** 2 / (2 * resistance)
        assert found.max() == pytest.approx(exact.max(), rel=0.03)
        assert demo.frequencies[found.argmax()] == pytest.approx(
            demo.frequencies[exact.argmax()], rel=0.01
        )


def test_pulse(run):
    """Until the pulse meets the far end, the rod is a layer. Its waves are summed by Fourier."""
    demo = run("pulse")
    assert demo.peaks["classical"] == pytest.approx(demo.PRESSURE, rel=0.02)
    unit = demo.LENGTH / np.sqrt(demo.YOUNG / demo.DENSITY)
    width = demo.DURATION / unit
    time, solution = demo.motions["gradient"][-1]
    x = np.linspace(0.3, 0.85, 45)
    exact = np.zeros(len(x))
    for omega in np.pi / 2 * (np.arange(130) + 0.5) - 3j:  # it decays, so that nothing repeats
        lengths = np.array([demo.IOTA, demo.INERTIA_LENGTH]) / demo.LENGTH
        wave = layer_wave(omega, 1, *lengths, traction=1)
        slopes = np.array([wave(1 - own + 1e-6) - wave(1 - own - 1e-6) for own in x]) / 2e-6
        spectrum = np.sqrt(np.pi) * width * np.exp(-((omega * width) ** 2) / 4 - 4j * omega * width)
        exact += (slopes * spectrum * np.exp(1j * omega * time / unit)).real / 2
    found = solution.stress_at(np.column_stack([x * demo.LENGTH, 0 * x + demo.THICKNESS / 2]))
    assert -found[:, 0, 0] / demo.PRESSURE == pytest.approx(exact, abs=0.03)
    assert demo.peaks["gradient"] < 0.8 * demo.PRESSURE


def test_each_demo_has_a_test_and_a_place_in_the_gallery():
    gallery = (ROOT / "docs" / "gallery.md").read_text()
    for file in DEMOS.glob("*.py"):
        assert f"demos/{file.name}" in gallery
        has_own_file = (ROOT / "tests" / f"test_{file.stem}_demo.py").exists()
        assert has_own_file or f"test_{file.stem}" in globals(), file.name


def test_graded_beam(run):
    """Beam theory, with the axis where the energy is least. Plane strain has E/(1 - ν²)."""
    demo = run("graded_beam")
    y = (np.arange(2000) + 0.5) / 2000
    for exponent, found in zip(demo.exponents, demo.deflections["classical"], strict=True):
        moduli = (demo.METAL + (demo.CERAMIC - demo.METAL) * y**exponent) / (1 - demo.POISSON**2)
        stiffness = np.mean(moduli * (y - np.average(y, weights=moduli)) ** 2) * demo.THICKNESS**3
        deflection = demo.SHEAR * demo.THICKNESS * demo.LENGTH**3 / (3 * stiffness)
        assert found == pytest.approx(deflection, rel=0.015)
    assert np.all(np.divide(*demo.deflections.values()) > 1.15)


def test_phase_field(run):
    """By Griffith, the tip stands where the strip ahead of it stores G_c, which is 2μ v² in all.

    The phase field's width raises the opening v there by a sixth, as quadratic Lagrange elements
    show for ι = 0. The length ι raises it further.
    """
    demo = run("phase_field")
    critical = np.sqrt(demo.TOUGHNESS / (2 * demo.MU))
    assert 1.15 < demo.opening.value * (1 - demo.tip / demo.LENGTH) / critical < 1.35


@pytest.mark.serial
def test_stressed_bridge(run):
    """Beam theory. Plane strain has E/(1 - ν²), and the walls keep the film's whole stress."""
    demo = run("stressed_bridge")
    modulus = demo.YOUNG / (1 - demo.POISSON**2)
    gyration = demo.THICKNESS**2 / 12
    critical = -4 * np.pi**2 * modulus * gyration / demo.LENGTH**2
    assert demo.critical["classical"] == pytest.approx(critical, rel=0.01)
    assert demo.critical["with ι"] < 1.2 * critical
    unit = np.sqrt(modulus * gyration / demo.DENSITY) / demo.LENGTH**2 / (2 * np.pi)
    found = (demo.shares, demo.frequencies["classical"], demo.rises["classical"])
    for share, frequency, rise in zip(*found, strict=True):
        if share < 0.9:
            exact = unit * clamped_frequency(-4 * np.pi**2 * share)
            assert frequency == pytest.approx(exact, rel=0.01)
        elif share > 1.2:
            assert rise == pytest.approx(4 * np.sqrt(gyration * (share - 1)), rel=0.01)


@pytest.mark.serial
def test_pull_in(run):
    """Beam theory has ε₀V²L⁴/(2 B g³) = 1.68, and the length adds about 12ι²/t² to B."""
    demo = run("pull_in")
    t = demo.thicknesses
    bending = demo.YOUNG / (1 - demo.POISSON**2) * t**3 / 12
    exact = np.sqrt(2 * pull_in() * bending * t**3 / demo.VACUUM) / (demo.SLENDERNESS * t) ** 2
    assert demo.voltages["classical"] == pytest.approx(exact, rel=0.005)
    stiffened = exact * np.sqrt(1 + 12 * demo.IOTA**2 / t**2)
    assert demo.voltages["with ι"] == pytest.approx(stiffened, rel=0.05)
