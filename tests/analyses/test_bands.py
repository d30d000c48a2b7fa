"""Bloch waves against closed forms and a reference value. Also run on two ranks."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import relative
from cells import A, B, block, cell, central, phases, plane_waves, with_hole
from meshing import MESHES

import sgemorley as sge
from sgemorley.analyses.wave_paths import named_points

pytestmark = pytest.mark.filterwarnings("ignore:The highest wave is not resolved")
GRADIENT = replace(A, iota=0.1, inertia_length=0.05)
HEXAGONAL = np.array([[1, 0], [0.5, 0.75**0.5]])


def omega(bands):
    return 2 * np.pi * bands.frequencies


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_homogeneous_cell_at_a_general_wave_vector(solver):
    right = [2.277100, 4.260064, 4.692877, 6.243842, 7.787331, 8.779570]
    errors = [
        np.abs(
            omega(sge.bloch_bands(cell(2, n), GRADIENT, [(2, 1)], solver=solver)) / right - 1
        ).max()
        for n in (8, 16)
    ]
    assert errors[1] < 5e-3
    assert 3.5 < errors[0] / errors[1] < 5.5


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_skew_cell_in_3d(solver):
    lattice, k = np.array([[1, 0.2, 0], [0, 0.3, 0.1], [0, 0, 0.3]]), np.array([2, 1, 0.5])
    msh = cell(3, (6, 2, 1), lattice=lattice)
    bands = sge.bloch_bands(msh, GRADIENT, [k], 4, lattice, solver=solver)
    assert omega(bands)[0] == pytest.approx(plane_waves(GRADIENT, k, lattice, 4), rel=5e-3)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_bands_that_coincide_are_neither_lost_nor_doubled(solver):
    """The mesh repeats within the cell, so its symmetry makes some frequencies exactly equal."""
    vectors = np.array([(0, 0), (np.pi, 0), (np.pi, np.pi), (2 * np.pi, 0)])
    msh = cell(2, 1, 10, np.eye(2) / 10)
    found = omega(sge.bloch_bands(msh, A, vectors, 9, solver=solver))
    right = np.array([plane_waves(A, k, np.eye(2), 9) for k in vectors])
    assert found == pytest.approx(right, rel=5e-3)


@pytest.mark.parametrize(("dim", "n"), [(2, 8), (3, (2, 8, 1))])
def test_rytovs_bilayer(dim, n):
    lattice = np.diag([0.2, 1, 0.2][:dim])
    k, count = 2 * np.eye(dim)[1], dim + 1 + (dim == 3)
    found = omega(sge.bloch_bands(cell(dim, n, lattice=lattice), phases(central), [k], count))
    right = np.repeat([1.737807, 3.216123, 5.946701], [dim - 1, 1, dim - 1])
    assert found[0] == pytest.approx(right, rel=5e-3)


@pytest.mark.parametrize(
    "soft",
    [
        GRADIENT,
        sge.Material(1, 1e4, 0.1, density=1),
        sge.ModifiedCoupleStress(1, 20, 0.2, density=1, inertia_length=0.1),
    ],
)
@pytest.mark.parametrize(("dim", "n"), [(2, 4), (3, (2, 4, 2))])
def test_the_bands_are_the_modes_of_a_repeated_cell(dim, n, soft):
    """With an interface on the seam. Three cells hold the waves with k a = 0 and ±2π/3."""
    materials, axis = phases(block, replace(B, iota=0.05), soft), np.eye(dim)[0]
    bands = sge.bloch_bands(cell(dim, n), materials, [0 * axis, 2 * np.pi / 3 * axis], 8)
    bcs = [sge.Periodic(3 * axis, *np.eye(dim)[1:])]
    row = cell(dim, n, (3, 1, 1)[:dim])
    modes = sge.natural_modes(row, materials, bcs, 8, check_resolution=False)
    found = np.sort(bands.frequencies[[0, 1, 1]], axis=None)[:8]
    assert found == pytest.approx(modes.frequencies, rel=1e-6)


def test_long_waves_travel_as_in_the_homogenized_solid():
    """With a curved interface, and in plane stress."""
    data, materials = with_hole(0.15, 1), {"matrix": GRADIENT, "disc": B}
    found = sge.homogenize(data, materials, plane_stress=True)
    bands = sge.bloch_bands(data, materials, [(1e-3, 0)], 2, plane_stress=True)
    speeds = np.sqrt(np.array([found.C[0, 1, 0, 1], found.C[0, 0, 0, 0]]) / found.density)
    assert omega(bands)[0] / 1e-3 == pytest.approx(speeds, rel=1e-5)


@pytest.mark.parametrize(
    ("solver", "size", "count"),
    [("direct", 1e-7, 1), ("direct", 1e-30, 3), ("iterative", 1e-6, 2), ("iterative", 1e-13, 2)],
)
def test_very_long_waves_have_the_speeds_of_sound(solver, size, count):
    found = omega(
        sge.bloch_bands(cell(2, 4), GRADIENT, [(0.6 * size, 0.8 * size)], count, solver=solver)
    )
    assert found[0, :2] / size == pytest.approx([1, 3.5**0.5][:count], rel=1e-6)


def test_long_waves_beside_a_reciprocal_lattice_point():
    found = omega(sge.bloch_bands(cell(2, 4), A, [(2 * np.pi, 1e-8), (2 * np.pi, 0)], 2))
    assert found[0] / 1e-8 == pytest.approx([1, 3.5**0.5], rel=1e-6)
    assert not found[1].any()


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_very_long_waves_bend_a_strip(solver):
    law = sge.Material.from_young(1, 0, 0, density=1)
    strip = cell(2, (1, 4), lattice=np.diag([0.25, 1]))
    bands = sge.bloch_bands(strip, law, [(1e-3, 0), (1e-9, 0)], 2, [(0.25, 0)], solver=solver)
    right = [[k**2 / 12**0.5, k] for k in (1e-3, 1e-9)]
    assert omega(bands) / right == pytest.approx(np.ones((2, 2)), rel=1e-6)
    with pytest.raises(sge.SolverError, match="round-off hides its strain"):
        bands.mode(1, 0)


def test_the_bands_of_two_triangles():
    found = omega(sge.bloch_bands(cell(2, 1), A, [(0, 0), (0.06, 0.08)], 1))
    assert found[:, 0] == pytest.approx([0, 0.1], rel=1e-3)


def test_a_free_strip_carries_a_beams_waves():
    law, k = sge.Material.from_young(1, 0, 0, density=1), 0.05
    bands = sge.bloch_bands(
        cell(2, (1, 4), lattice=np.diag([0.25, 1])), law, [(k, 0)], 2, [(0.25, 0)]
    )
    assert omega(bands)[0] == pytest.approx([k**2 / 12**0.5, k], rel=2e-3)


def test_rubber_has_its_shear_waves_and_refuses_a_compression():
    rubber, k = replace(GRADIENT, lmbda=1e10), np.array([2, 1])
    found = omega(sge.bloch_bands(cell(2, 12), rubber, [k], 2))
    assert found[0] == pytest.approx(plane_waves(rubber, k, np.eye(2), 2), rel=5e-3)
    for size in (1e-3, 1e-9):
        with pytest.raises(ValueError, match="compresses a material that has more"):
            sge.bloch_bands(cell(2, 4), rubber, [size * k], 2)
    with pytest.raises(ValueError, match='Use solver="direct"'):
        sge.bloch_bands(cell(2, 4), rubber, [k], solver="iterative")


def test_the_gap_of_silicon_with_holes(folder):
    """Maldovan and Thomas's crystal, with a spacing of 1 µm."""
    a, density, speed = 1e-6, 2330, 5360
    mu = density * speed**2
    silicon = sge.Material(mu, density * 8950**2 - 2 * mu, 0, density=density)
    data = sge.read_mesh(MESHES / "hexagonal_cell.geo", scale=a, parameters={"h": 0.04})
    bands = sge.bloch_bands(data, silicon, "ΓMKG", 7, a * HEXAGONAL, steps=2)
    assert bands.frequencies.shape == (7, 7)
    assert np.array(bands.gaps[-1]) * a / speed == pytest.approx([0.8020, 0.9380], rel=5e-3)
    figure = bands.plot(folder / "bands.svg", title="$5 <b>")
    if figure is not None:
        (ax,) = figure.axes
        assert [label.get_text() for label in ax.get_xticklabels()] == list("ΓMKΓ")
        assert (len(ax.patches), ax.get_ylabel()) == (len(bands.gaps), "frequency (GHz)")


def test_bands_that_cross_between_two_wave_vectors_leave_no_gap():
    """The compression wave meets the folded shear wave at k = 2π/(1 + √3.5)."""
    lattice = np.diag([1, 0.1])
    msh = cell(2, (8, 1), lattice=lattice)
    bands = sge.bloch_bands(msh, A, "GX", 3, steps=2)
    assert bands.frequencies[:, 2].min() > 1.1 * bands.frequencies[:, 1].max()
    assert bands.gaps == []


def test_a_gap_that_narrows_off_the_path_is_reported():
    lattice = np.diag([1, 1.5])
    msh = cell(2, 4, lattice=lattice)
    heavy = sge.Material(100, 100, 0, density=30)
    laws = phases(lambda x: (abs(x[0] - 0.5) < 0.25) & (abs(x[1] - 0.75) < 0.375), heavy)
    with pytest.warns(UserWarning, match="reaches into it at Y"):
        partial = sge.bloch_bands(msh, laws, "GXMG", 4, steps=2, curved=False).gaps
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The gap")
        whole = sge.bloch_bands(msh, laws, "GXMYG", 4, steps=2, curved=False).gaps
        sge.bloch_bands(msh, laws, "GX", 4, steps=2, curved=False)
    assert np.diff(whole).sum() < 0.95 * np.diff(partial).sum()


def test_a_comma_breaks_a_path():
    bands = sge.bloch_bands(cell(2, 2), A, "GX,YG", 2, steps=2)
    right = [(0, 0), (0.5, 0), (1, 0), (0, 1), (0, 0.5), (0, 0)]
    assert bands.wave_vectors / np.pi == pytest.approx(np.array(right))
    if (figure := bands.plot()) is not None:
        (ax,) = figure.axes
        assert [label.get_text() for label in ax.get_xticklabels()] == ["Γ", "X|Y", "Γ"]
        assert ax.get_xticks() == pytest.approx([0, np.pi, 2 * np.pi])
    assert len(sge.bloch_bands(cell(2, 2), A, "G,X,M", 2, steps=2).wave_vectors) == 5


def test_a_mode_is_a_plane_wave_with_its_energy():
    k = np.array([2, 1])
    bands = sge.bloch_bands(cell(2, 12), GRADIENT, [(0, 0), k], 2)
    points = np.random.default_rng(0).uniform(size=(30, 2))
    basis = np.column_stack([np.cos(points @ k), np.sin(points @ k)])
    for band, direction in enumerate([(-1, 2), (2, 1)] / np.sqrt(5)):
        mode = bands.mode(1, band)
        u = mode.displacement_at(points)
        a, b = np.linalg.lstsq(basis, u @ direction)[0]
        assert relative(u, np.outer(basis @ (a, b), direction)) < 0.01
        slope, shape = basis @ (b, -a), np.outer(direction, k)
        strain = slope[:, None, None] * (shape + shape.T) / 2
        assert relative(mode.strain_at(points), strain) < 0.02
        assert 0 < mode.estimate().stress < 0.02
    assert np.abs(bands.mode(0, 0).stress.x.array).max() < 1e-4


def test_equal_bands_have_different_modes():
    bands = sge.bloch_bands(cell(2, 2), A, [(0, 0)], 2)
    first, second = (bands.mode(0, j).displacement_at([(0.3, 0.3)])[0] for j in range(2))
    assert abs(np.linalg.det([first, second])) > 0.01


@pytest.mark.parametrize(
    ("lattice", "lengths"),
    [
        (np.eye(2), {"X": 1, "Y": 1, "M": 2**0.5}),
        (HEXAGONAL, {"M": 2 / 3**0.5, "K": 4 / 3}),
        (HEXAGONAL * [[1, 1], [-1, 1]], {"M": 2 / 3**0.5, "K": 4 / 3}),
        (np.eye(3), {"X": 1, "Y": 1, "Z": 1, "M": 2**0.5, "R": 3**0.5}),
        ((1 - np.eye(3)) / 2, {"X": 2, "L": 3**0.5, "W": 5**0.5, "K": 4.5**0.5, "U": 4.5**0.5}),
        (0.5 - np.eye(3), {"H": 2, "N": 2**0.5, "P": 3**0.5}),
    ],
)
def test_the_named_points_lie_at_their_textbook_distances(lattice, lengths):
    found = {name: np.linalg.norm(k) / np.pi for name, k in named_points(lattice).items()}
    assert found == pytest.approx({"G": 0, **lengths})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A, "GKM"), "needs points that this lattice has: G, X, Y, M"),
        ((A, [(1, 2, 3)]), r"shape \(n, 2\)"),
        ((A, [(1, 1)], 2, [(1, 0)]), "across the lattice vectors"),
        ((A, "GX", 0), "count must be a positive integer"),
        ((A, "GX", 500), "too few for 500 bands"),
        ((sge.Material(1, 1, 0), "GX"), "bloch_bands needs the density"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sge.bloch_bands(cell(2, 4), *arguments)


def test_an_absurd_number_of_steps_is_refused():
    with pytest.raises(ValueError, match="steps=1000000000000 gives more than"):
        sge.bloch_bands(cell(2, 4), A, "GX", steps=10**12)
