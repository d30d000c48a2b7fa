"""Bloch waves with supports and dielectrics, and the iterative solver. Also run on two ranks."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from cases import relative
from cells import A, B, block, cell, phases, with_hole
from dielectrics import P, poled_along_y
from meshing import MESHES, from_arrays, plane

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:The highest wave is not resolved")
SOLVERS = ["direct", "iterative"]
COUPLED = sge.Dielectric(replace(A, iota=0.2), 1, np.ones((3, 6)) / 5, (0.3, 0.2, 0.1))


def omega(bands):
    return 2 * np.pi * bands.frequencies


def lamb_waves(law, thickness, k, is_shorted, count):
    """The lowest ω of a piezoelectric plate, by Ritz's method with polynomials across it."""
    s, weights = np.polynomial.legendre.leggauss(40)
    basis = [np.polynomial.Legendre.basis(n) for n in range(20)]
    bubble = np.polynomial.Legendre.fromroots([-1, 1]) if is_shorted else 1

    def gradients(functions):
        along = [1j * k * f(s) for f in functions]
        return np.array([along, [f.deriv()(s) * 2 / thickness for f in functions]])

    u = gradients(basis)
    phi = gradients([bubble * f for f in basis])
    C = law.tensors().whole()[0][:2, :2, :2, :2]
    # a and b number the polynomials, and q the points.
    stiffness = np.einsum("ijlm,jaq,mbq,q->ialb", C, u.conj(), u, weights).reshape(40, 40)
    coupling = np.einsum("lij,laq,jbq,q->aib", law.piezo[:2, :2, :2], phi.conj(), u, weights)
    coupling = coupling.reshape(20, 40)
    K = np.einsum("lm,laq,mbq,q->ab", law.permittivity[:2, :2], phi.conj(), phi, weights)
    stiffness += coupling.conj().T @ np.linalg.solve(K, coupling)
    mass = law.density * np.diag(np.tile(2 / (2 * np.arange(20) + 1), 2))
    return np.sqrt(scipy.linalg.eigvalsh(stiffness, mass)[:count])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_piezoelectric_plate_shorted_and_open(solver):
    thickness = 1e-3
    lattice = thickness * np.diag([1 / 12, 1])
    strip = cell(2, (1, 12), lattice=lattice)
    numbers = np.array([0.5, 2]) / thickness
    found = []
    for bcs in ([], [sge.Electrode(plane(1, 0)), sge.Electrode(plane(1, thickness))]):
        bands = sge.bloch_bands(
            strip, P, np.outer(numbers, [1, 0]), 4, lattice[:1], bcs=bcs, solver=solver
        )
        found.append(omega(bands))
        right = np.array([lamb_waves(P, thickness, k, bool(bcs), 4) for k in numbers])
        assert found[-1] == pytest.approx(right, rel=2e-3)
    assert np.max(found[0] / found[1]) > 1.05


@pytest.mark.parametrize("solver", SOLVERS)
def test_rayleighs_wave_on_a_held_base(solver):
    def misfit(square):
        return (2 - square) ** 2 - 4 * np.sqrt((1 - square) * (1 - square / 3.5))

    speed = np.sqrt(scipy.optimize.brentq(misfit, 0.5, 0.99))
    lattice = np.diag([0.06, 3])
    column = cell(2, (1, 48), lattice=lattice)
    base = [sge.Displacement(plane(1, 0))]
    bands = sge.bloch_bands(column, A, [(2 * np.pi, 0)], 1, lattice[:1], bcs=base, solver=solver)
    assert omega(bands)[0, 0] / (2 * np.pi) == pytest.approx(speed, rel=2e-3)


def test_bleustein_and_gulyaevs_wave_under_an_electrode():
    """A crystal that is poled along z carries u_z at the speed v √(1 - K⁴), with v stiffened."""
    e15 = 1.2
    crystal = sge.Dielectric(replace(A, lmbda=5), 1.0, piezo=poled_along_y(0, 0, e15)[0])
    lattice = np.diag([0.06, 1.5, 0.06])
    column = cell(3, (1, 28, 1), lattice=lattice)
    bcs = [sge.Displacement(plane(1, 0)), sge.Electrode(plane(1, 1.5))]
    bands = sge.bloch_bands(column, crystal, [(2 * np.pi, 0, 0)], 7, lattice[::2], bcs=bcs)
    speed = np.sqrt((1 + e15**2) * (1 - (e15**2 / (1 + e15**2)) ** 2))
    band = int(np.argmin(np.abs(bands.frequencies[0] - speed)))
    assert bands.frequencies[0, band] == pytest.approx(speed, rel=2e-3)
    u = np.abs(bands.mode(0, band).displacement_at([(0, 1.5, 0), (0.06, 1.5, 0)])).max(axis=0)
    assert u[2] > 100 * u[:2].max()


@pytest.mark.parametrize("solver", SOLVERS)
def test_flexoelectricity_stiffens_a_plane_wave(solver):
    law = sge.Dielectric(replace(A, iota=0.05), 2.0, flexo=(0.6, 0.3, 0.15))
    k = np.array([2, 1])
    bands = sge.bloch_bands(cell(2, 2, lattice=np.eye(2) / 8), law, [k], 2, solver=solver)
    squares = 5 * (np.array([1, 3.5]) * (1 + 5 * 0.05**2) + [0, 5 * 0.6**2 / 2])
    assert omega(bands)[0] == pytest.approx(np.sqrt(squares), rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("size", [1e-2, 1e-5, 1e-12])
def test_long_waves_keep_their_field(solver, size):
    bands = sge.bloch_bands(cell(2, 4), P, [(0, size)], 2, solver=solver)
    moduli = np.array([P.law.mu, P.law.lmbda + 2 * P.law.mu + 18**2 / 11e-9])
    assert omega(bands)[0] / size == pytest.approx(np.sqrt(moduli / 7500), rel=1e-5)


def sheet(x):
    """A finite electrode inside each cell."""
    return np.isclose(x[1], 0.5) & (abs(x[0] % 1 - 0.5) < 0.26)


CONDITIONS = {
    "bulk": (COUPLED, []),
    "clamped": (COUPLED, [sge.Clamped(plane(1, 0)), sge.Electrode(plane(1, 1))]),
    "mirror": (replace(A, iota=0.2, lmbda=50), [sge.Symmetry(plane(1, 0))]),
    "rollers": (COUPLED, [sge.Displacement(plane(1, 1), components=0), sge.Electrode(sheet)]),
    "graded": (sge.Material(lambda x: 2 + np.sin(2 * np.pi * x[0]), 1, 0.1, density=1), []),
}


@pytest.mark.filterwarnings("ignore:The material couples the plane")
@pytest.mark.parametrize(
    ("name", "dim", "solver"),
    [(name, 2, solver) for name in CONDITIONS for solver in SOLVERS]
    + [("clamped", 3, "direct"), ("bulk", 3, "iterative")],
)
def test_the_bands_are_the_modes_of_a_row_of_cells(name, dim, solver):
    """With an interface on the seam. Three cells hold the waves with k a = 0 and ±2π/3."""
    law, bcs = CONDITIONS[name]
    materials = phases(block, sge.Dielectric(replace(B, iota=0.05), 3, flexo=(0.2, 0, 0)), law)
    n = (4, 4) if dim == 2 else (2, 4, 1)
    if dim == 3:
        materials = phases(lambda x: x[0] % 1 < 0.5, *materials.values())
    lattice = np.eye(dim)[::2] if bcs else np.eye(dim)
    vectors = np.outer([0, 2 * np.pi / 3], lattice[0])
    bands = sge.bloch_bands(cell(dim, n), materials, vectors, 6, lattice, bcs=bcs, solver=solver)
    glued = [sge.Periodic(3 * lattice[0], *lattice[1:]), *bcs]
    row = cell(dim, n, (3, 1, 1)[:dim])
    modes = sge.natural_modes(row, materials, glued, 6, check_resolution=False)
    found = np.sort(bands.frequencies[[0, 1, 1]], axis=None)[:6]
    assert found == pytest.approx(modes.frequencies, rel=1e-6 if solver == "direct" else 1e-3)


@pytest.mark.filterwarnings("ignore:.*has an arbitrary zero")
@pytest.mark.parametrize("bcs", [[], [sge.FloatingElectrode("disc")]])
def test_long_waves_travel_as_in_the_homogenized_dielectric(bcs):
    """With a curved interface, and with a metal in place of the second dielectric."""
    data = with_hole(0.2, 1)
    stiff = sge.Material.from_young(300e9, 0.3, 0, density=3000)
    laws = {"matrix": P, "disc": stiff if bcs else sge.Dielectric(stiff, 1e-9)}
    found = sge.homogenize(data, laws | {"disc": sge.Dielectric(stiff, 1e-2)} if bcs else laws)
    modulus = found.C[1, 1, 1, 1] + found.piezo[1, 1, 1] ** 2 / found.permittivity[1, 1]
    bands = sge.bloch_bands(data, laws, [(0, 1e-3)], 2, bcs=bcs)
    assert omega(bands)[0, 1] / 1e-3 == pytest.approx(np.sqrt(modulus / found.density), rel=1e-4)


def rods(height):
    """One layer of tetrahedra over the cell with a disc."""
    flat = sge.read_mesh(
        MESHES / "cell.geo", MPI.COMM_SELF, parameters={"h": 0.4, "filled": 1}
    ).mesh
    points = flat.geometry.x
    ranks = np.round(points[:, :2], 6) % 1 @ [1, 1e3]  # the same on opposite faces
    triangles = flat.geometry.dofmaps[0]
    below = np.take_along_axis(triangles, np.argsort(ranks[triangles]), axis=1)
    prisms = np.hstack([below, below + len(points)])
    cells = np.vstack([prisms[:, first : first + 4] for first in range(3)])
    return from_arrays(np.vstack([points, points + np.array([0, 0, height])]), cells)


def test_oblique_long_waves_in_round_ceramic_rods():
    """The curved interface crosses the seam, and the true shape counts on both sides of it."""
    ceramic = sge.Dielectric(B, 1.0, piezo=poled_along_y(3, -1, 2)[0])
    laws = phases(
        lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.345, ceramic, sge.Dielectric(A, 0.2)
    )
    msh = rods(0.25)
    found = sge.homogenize(msh, laws)
    assert found.density == pytest.approx(1 + 2 * np.pi * 0.35**2, rel=1e-3)
    n = np.array([0.6, 0, 0.8])
    coupling = np.einsum("lij,l,j->i", found.piezo, n, n)
    acoustic = np.einsum("ijkl,j,l->ik", found.C, n, n)
    acoustic += np.outer(coupling, coupling) / (n @ found.permittivity @ n)
    right = np.sqrt(np.linalg.eigvalsh(acoustic) / found.density)
    bands = sge.bloch_bands(msh, laws, [2e-3 * n], 3, solver="iterative")
    assert omega(bands)[0] / 2e-3 == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_piezoelectric_mode_has_no_normal_displacement_current(solver):
    bands = sge.bloch_bands(
        cell(2, (1, 16), lattice=np.diag([1 / 16, 1])), P, [(0, 2)], 2, solver=solver
    )
    mode = bands.mode(0, 1)
    points = np.column_stack([np.full(9, 0.03), np.linspace(0.1, 0.9, 9)])
    strain = mode.strain_at(points)[:, 1, 1]
    assert relative(mode.electric_field_at(points)[:, 1], -18 / 11e-9 * strain) < 0.01
    modulus = P.law.lmbda + 2 * P.law.mu + 18**2 / 11e-9
    assert relative(mode.stress_at(points)[:, 1, 1], modulus * strain) < 0.01
    assert np.abs(mode.electric_displacement_at(points)).max() < 0.01 * 18 * np.abs(strain).max()


def test_a_thickness_mode_has_the_charges_of_a_natural_mode():
    lattice = np.diag([0.25, 1])
    strip = cell(2, (1, 4), lattice=lattice)
    bcs = [sge.Displacement(plane(1, 0)), sge.Electrode(plane(1, 0)), sge.Electrode(plane(1, 1))]
    wave = sge.bloch_bands(strip, P, [(0, 0)], 2, lattice[:1], bcs=bcs).mode(0, 1)
    mode = sge.natural_modes(strip, P, [sge.Periodic(lattice[0]), *bcs], 2)[1]
    assert abs(wave.charge(plane(1, 1))) == pytest.approx(abs(mode.charge(plane(1, 1))), rel=1e-6)


def test_a_path_from_a_basis_loses_no_band(capfd):
    """The mesh repeats within the cell, so that bands cross without feeling each other."""
    msh = cell(2, 1, 8, np.eye(2) / 8)
    bands = sge.bloch_bands(msh, A, "GXMG", 10, solver="iterative", progress=True)
    direct = sge.bloch_bands(msh, A, bands.wave_vectors, 10, solver="direct")
    assert bands.frequencies == pytest.approx(direct.frequencies, rel=1e-3)
    assert ("wave vector 25 of 25" in capfd.readouterr().err) == (msh.comm.rank == 0)


def test_a_single_cube_can_be_iterated_on():
    vectors = [(0, 0, 0), (0.3, 0.2, 0.1), (np.pi, 0, 0)]
    found = [sge.bloch_bands(cell(3, 1), A, vectors, 4, solver=s).frequencies for s in SOLVERS]
    assert found[1] == pytest.approx(found[0], rel=1e-3)


@pytest.mark.parametrize("size", [1e-3, 1e-7, 1e-20])
def test_long_waves_in_3d_take_few_steps(size):
    k = size * np.array([2, 1, 2]) / 3
    bands = sge.bloch_bands(cell(3, 2), A, [k], 3, solver="iterative")
    assert omega(bands)[0] / size == pytest.approx([1, 1, 3.5**0.5], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bcs": [sge.Periodic((1, 0))]}, "Give it the vectors as `lattice`"),
        ({"bcs": [sge.Sliding(plane(1, 0))]}, "cannot count Sliding"),
        ({"bcs": [sge.Foundation(plane(1, 0), 1)]}, "cannot count Foundation"),
        ({"bcs": [sge.Electrode(plane(1, 0)), sge.FloatingElectrode(plane(1, 1))]}, "shorts every"),
        ({"bcs": "top"}, "bcs must list conditions"),
        ({"petsc_options": {"pc_type": "lu"}}, "pc_type of your own cannot count"),
    ],
)
def test_conditions_that_waves_cannot_have_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sge.bloch_bands(cell(2, 2), P, [(1, 0)], 2, [(1, 0)], **options)
