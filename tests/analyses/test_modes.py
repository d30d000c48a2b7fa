"""Natural frequencies and modes. Also run on two ranks."""

import itertools

import numpy as np
import pytest
from cases import norm, relative
from marks import slow
from meshing import box_arrays, distorted_box, from_arrays, plane, unit_box
from parts import layered
from stiffnesses import box_frequencies

import sgemorley as sge
from sgemorley.solver import eigen

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")


def box_modes(sides, n, lmbda, iota, g, count, **options):
    msh = distorted_box(len(sides), n, transform=lambda p: p * sides)
    material = sge.Material(1, lmbda, iota, density=1, inertia_length=g)
    return sge.natural_modes(msh, material, [sge.Symmetry(None)], count, **options)


@pytest.mark.parametrize(("iota", "g"), [(0, 0), slow(0, 0.2), (0.02, 0.2), slow(0.3, 0.05)])
@pytest.mark.parametrize("lmbda", [1.5, 1e10])
@pytest.mark.serial
def test_plane_waves_and_no_others(lmbda, iota, g):
    exact = box_frequencies((1, 0.8), lmbda, iota, g, 8)
    coarse, fine = (
        np.abs(box_modes((1, 0.8), n, lmbda, iota, g, 8).frequencies / exact - 1).max()
        for n in ((24, 48) if iota > g else (12, 24))
    )
    assert fine < min(0.005, 0.5 * coarse)


@pytest.mark.parametrize(
    ("lmbda", "solver"), [(1.5, "direct"), (1.5, "iterative"), (1e5, "direct")]
)
def test_plane_waves_in_3d(lmbda, solver):
    modes = box_modes((1, 0.9, 0.8), 4, lmbda, 0.02, 0.1, 4, solver=solver)
    assert modes[0].info.solver == solver
    assert relative(modes.frequencies, box_frequencies((1, 0.9, 0.8), lmbda, 0.02, 0.1, 4)) < 0.005


@pytest.mark.parametrize("iota", [0, 0.5e-6])
def test_a_cantilever_in_si_units(iota):
    length, t, E, density = 100e-6, 1e-6, 170e9, 2330
    msh, bcs = layered([length], [200], [0, t], [4]), [sge.Displacement(plane(0, 0))]
    silicon = sge.Material.from_young(E, 0.22, iota, density=density)
    modes = sge.natural_modes(msh, silicon, bcs, 3, plane_stress=True)
    roots = np.array([1.875104, 4.694091, 7.854757])
    exact = (roots / length) ** 2 * np.sqrt(E * (t**2 / 12 + iota**2) / density) / (2 * np.pi)
    assert modes.frequencies == pytest.approx(exact, rel=0.01)
    tips = [mode.displacement_at([length, t / 2])[0, 1] for mode in modes]
    assert tips == pytest.approx([2 / np.sqrt(density * length * t)] * 3, rel=0.01)
    assert 2 * modes[0].strain_energy.total == pytest.approx(
        (2 * np.pi * modes.frequencies[0]) ** 2
    )


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("nu", [0.3, 0.4999])
def test_a_free_beam(nu, solver):
    msh, material = layered([40], [60], [0, 1], [3]), sge.Material.from_young(1, nu, 0.1, density=2)
    modes = sge.natural_modes(msh, material, count=5, solver=solver)
    rigidity = (1 / 12 + 0.01) / (1 - nu**2)
    exact = (np.array([4.730041, 7.853205]) / 40) ** 2 * np.sqrt(rigidity / 2) / (2 * np.pi)
    assert modes.frequencies == pytest.approx([0, 0, 0, *exact], rel=0.02)
    for first, second in itertools.combinations(modes, 2):
        assert 2 * norm(first.u - second.u, msh) ** 2 == pytest.approx(2, rel=1e-4)
    assert np.abs(modes[2].stress_at([20, 1])).max() < 1e-12


def test_the_rigid_modes_of_two_pieces_one_of_which_slides():
    points, cells = box_arrays(3, 2)
    msh = from_arrays(np.vstack([points, points + 2]), np.vstack([cells, cells + len(points)]))
    law = sge.ModifiedCoupleStress(1, 1, 0.1, density=1, inertia_length=0.1)
    modes = sge.natural_modes(msh, law, [sge.Symmetry(plane(2, 0))], 11)
    assert list(modes.frequencies > 0.1) == [False] * 9 + [True] * 2
    assert not sge.natural_modes(msh, law, count=2).frequencies.any()


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_repeated_frequencies_are_all_found(solver):
    points, cells = box_arrays(2, 4)
    copies = [(points + 2 * k, cells + k * len(points)) for k in range(4)]
    msh = from_arrays(*map(np.vstack, zip(*copies, strict=True)))
    material, bcs = sge.Material(1, 1, 0.1, density=1), [sge.Displacement(None, (1, 2))]
    frequencies = sge.natural_modes(msh, material, bcs, 5, solver=solver).frequencies
    assert np.ptp(frequencies[:4]) < 1e-6 < 1e-3 < frequencies[4] - frequencies[3]


def test_a_method_that_takes_the_cycle_for_an_inverse_gives_no_false_mode():
    exact = box_modes((1, 0.8), 8, 1.5, 0, 0, 3, solver="direct").frequencies
    options = {"eps_type": "krylovschur"}
    found = box_modes((1, 0.8), 8, 1.5, 0, 0, 3, solver="iterative", petsc_options=options)
    assert found.frequencies == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_false_pair_from_the_eigensolver_is_refused(solver, monkeypatch):
    run = eigen._Eigenproblem._run
    monkeypatch.setattr(
        eigen._Eigenproblem, "_run", lambda *given: [(1.1 * value, x) for value, x in run(*given)]
    )
    with pytest.raises(sge.SolverError, match="A mode is not accurate"):
        box_modes((1, 0.8), 6, 1.5, 0, 0, 2, solver=solver)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_failure_within_slepc_is_a_solver_error(solver):
    with pytest.raises(sge.SolverError, match="SLEPc failed"):
        box_modes((1, 0.8), 6, 1.5, 0, 0, 3, solver=solver, petsc_options={"eps_conv_norm": None})


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("held", [plane(0, 0), None])
def test_the_modes_of_two_triangles(held, solver):
    """Rayleigh's quotient of each mode is its ω², and its mass is one."""
    msh = unit_box(2, 1)
    law = sge.Material(1, 1.5, 0, density=1)
    modes = sge.natural_modes(msh, law, [sge.Displacement(held)], 2, solver=solver)
    for frequency, mode in zip(modes.frequencies, modes, strict=True):
        assert 2 * mode.strain_energy.total == pytest.approx((2 * np.pi * frequency) ** 2)
    assert 0 < modes.frequencies[0] <= modes.frequencies[1]


@pytest.mark.parametrize("bcs", [[sge.Symmetry(None)], []])
@pytest.mark.parametrize("lmbda", [1.5, 1e8])
def test_near_picks_from_the_whole_spectrum(lmbda, bcs):
    msh = distorted_box(2, 6)
    law = sge.Material(1, lmbda, 0.05, density=1, inertia_length=0.05)
    whole = sge.natural_modes(msh, law, bcs, 16, check_resolution=False)
    for near in (whole.frequencies[9], 1.03 * whole.frequencies[7], 0.4 * whole.frequencies[3], 0):
        found = sge.natural_modes(msh, law, bcs, 4, near=near, check_resolution=False)
        chosen = np.sort(np.argsort(np.abs(whole.frequencies - near))[:4])
        assert found.frequencies == pytest.approx(whole.frequencies[chosen], rel=1e-7)
        twice = [2 * mode.strain_energy.total for mode in found]
        assert twice == pytest.approx((2 * np.pi * found.frequencies) ** 2, rel=1e-6, abs=1e-12)


def test_a_surface_wave_is_found_above_many_plate_modes():
    """For λ = μ, Rayleigh's wave has 0.9194 of the shear wave's speed. It comes as a pair."""
    msh = layered([0.25], [10], [0, 4, 4.6, 5], [16, 8, 16])
    bcs = [sge.Periodic((0.25, 0)), sge.Displacement(plane(1, 0))]
    law = sge.Material(1, 1, 0, density=1)
    modes = sge.natural_modes(msh, law, bcs, 6, near=3.68, check_resolution=False)
    depths = [(x, y) for y in (5, 4.5) for x in (0, 0.0625)]
    sizes = [np.linalg.norm(mode.displacement_at(depths).reshape(2, -1), axis=1) for mode in modes]
    is_surface_wave = [deep < 0.05 * top and top > 5 for top, deep in sizes]
    assert modes.frequencies[is_surface_wave] == pytest.approx([0.9194 * 4] * 2, rel=0.003)


def test_the_effective_masses_of_a_cantilever_and_of_a_free_body():
    msh = layered([1], [50], [0, 0.01], [2])
    law = sge.Material.from_young(1, 0, 0, density=300)
    masses = sge.natural_modes(msh, law, [sge.Displacement(plane(0, 0))], 3).effective_masses
    assert masses[:, 1] / 3 == pytest.approx([0.6131, 0.1883, 0.0647], abs=5e-4)
    free = sge.natural_modes(msh, law, [sge.RigidPlate(plane(0, 0), mass=2)], 4).effective_masses
    assert free[:3].sum(axis=0) == pytest.approx([5, 5])
    assert free[3] == pytest.approx([0, 0], abs=1e-12)


def test_bad_input():
    msh, heavy = unit_box(2, 2), sge.Material(1, 1, 1, density=1)
    with pytest.raises(ValueError, match="near must be a frequency"):
        sge.natural_modes(msh, heavy, count=1, near=-1)
    with pytest.raises(ValueError, match='near needs solver="direct"'):
        sge.natural_modes(msh, heavy, count=1, near=1, solver="iterative")
    with pytest.raises(ValueError, match="needs the density"):
        sge.natural_modes(msh, sge.Material(1, 1, 1))
    with pytest.raises(ValueError, match="positive integer"):
        sge.natural_modes(msh, heavy, count=0)
    with pytest.raises(ValueError, match="too few for 50 modes"):
        sge.natural_modes(msh, heavy, count=50)
