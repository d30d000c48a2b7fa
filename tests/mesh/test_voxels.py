"""The meshes of images. Also run on two ranks."""

import numpy as np
import pytest
from cases import relative
from cells import A, B, laminate, stiffness
from meshing import plane
from samples import COMM

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Loose islands", "ignore:Some pairs of")


def picture(*rows):
    """An image from rows of digits, with x to the right and y upwards."""
    return np.array([[int(digit) for digit in row] for row in reversed(rows)]).T


@pytest.mark.parametrize("dim", [2, 3])
def test_the_values_are_the_tags_and_the_axes_are_in_order(dim):
    image = np.full((1, 4, 2)[:dim], 7)
    image[:, :2] = 0
    cell = sge.homogenize(sge.voxel_mesh(image, (3e-6, 1e-6, 2e-6)[:dim], None), {0: A, 7: B})
    exact = laminate([stiffness(A), stiffness(B)], np.array([0.0, 1, 0]))
    assert relative(cell.C, exact[(slice(dim),) * 4]) < 1e-8
    assert cell.density == pytest.approx(2)


@pytest.mark.parametrize(("shape", "iota"), [((12, 10), 0), ((12, 10), 0.1), ((5, 4, 4), 0)])
def test_a_foam_is_the_same_wherever_it_is_cut(shape, iota):
    foam = np.random.default_rng(1).random(shape) < 0.72
    law = sge.Material(1, 1.5, iota, density=1)
    first, *others = (
        sge.homogenize(sge.voxel_mesh(np.roll(foam, cut, range(len(shape))), 0.1), law)
        for cut in (0, 1, (3, 2, 1)[: len(shape)])
    )
    assert 0.01 < first.C[0, 0, 0, 0] / 3.5 < first.density <= foam.mean()
    for cell in others:
        assert relative(cell.C, first.C) < 1e-6
        assert cell.density == pytest.approx(first.density)


def test_islands_are_left_out_but_not_what_joins_across_a_face():
    image = picture("100001", "100000", "100100", "100000", "111111")
    with pytest.warns(UserWarning, match=r"1 in all, with 1 pixels, or 8.33% .* at \(7, 5\)"):
        mesh = sge.voxel_mesh(image, 2)
    assert sge.homogenize(mesh, A).density == pytest.approx(11 / 30)
    with pytest.warns(UserWarning, match="2 in all, with 2 pixels"):
        part = sge.voxel_mesh(image, 2, periodic=False)
    assert part.mesh.topology.index_map(2).size_global == 2 * 10


@pytest.mark.parametrize("dim", [2, 3])
def test_voxels_that_touch_at_a_ridge_pass_no_force(dim):
    """Two teeth touch at a corner, and stand on jaws that are held. Only one jaw is moved."""
    image = picture("1111", "1010", "1100", "1111")
    if dim == 3:  # plates on both sides join the ends of the edge, and carry next to nothing
        image = np.dstack([np.full_like(image, 2), image, np.full_like(image, 2)])
    image[0, 1:3] = 2
    with pytest.warns(UserWarning, match=r"touch only at an? \w+ \(1 in all\)"):
        mesh = sge.voxel_mesh(image, 1, periodic=False)
    laws = {1: sge.Material(1, 1, 0), 2: sge.Material(1e-6, 1e-6, 0)}
    bcs = [sge.Displacement(plane(1, 0)), sge.Displacement(plane(1, 4), np.eye(dim)[1] * 1e-3)]
    solution = sge.Problem(mesh, laws, bcs=bcs).solve()
    assert 0 < solution.reaction(plane(1, 4))[1] / 1e-3 < 1e-4


def test_steps_stay_steps(recwarn):
    x = np.indices((16, 16)) - 7.5
    image = np.hypot(*x) > 5
    mesh = sge.voxel_mesh(image, 1 / 16)
    assert not recwarn
    cell = sge.homogenize(mesh, A)
    assert cell.density == pytest.approx(image.mean(), rel=1e-12)
    finer = sge.solve_adaptively(lambda m: sge.homogenize(m, A), mesh, 0.01, goal="energy")
    assert len(finer.history) > 1
    assert finer.density == pytest.approx(image.mean(), rel=1e-12)


def test_the_lattice_is_the_image_s_even_if_the_solid_is_smaller():
    image = picture("000", "111", "111")
    with pytest.raises(ValueError, match="hangs together in only 1 of"):
        sge.homogenize(sge.voxel_mesh(image, 1), A)
    strip = sge.voxel_mesh(image, 1, periodic=(True, False))
    k = 0.01
    speed = 2 * np.pi * sge.bloch_bands(strip, A, [(k, 0)], count=2).frequencies[0, 1] / k
    assert speed**2 == pytest.approx(4 * A.mu * (A.lmbda + A.mu) / (A.lmbda + 2 * A.mu), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"array": [1, 1]}, "two or three axes"),
        ({"array": np.ones((0, 3))}, "two or three axes"),
        ({"array": "foam.tif"}, "array of numbers"),
        ({"array": [[0.3, 1]]}, "value 0.3.*Segment it"),
        ({"array": [[np.nan, 1]]}, "value nan"),
        ({"array": [[0, 0]]}, "all are void"),
        ({"spacing": 0}, "spacing must be"),
        ({"spacing": (1, 1, 1)}, "or 2 of them"),
        ({"void": [0, 1]}, "one whole number"),
        ({"periodic": "False"}, "periodic must be"),
        ({"comm": None}, "MPI communicator"),
    ],
)
def test_bad_images_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sge.voxel_mesh(**{"array": [[1, 2]], "spacing": 1} | arguments)


@pytest.mark.skipif(COMM.size == 1, reason="needs several ranks")
def test_the_ranks_must_have_the_same_image():
    with pytest.raises(ValueError, match="The images"):
        sge.voxel_mesh([[1, 1 + COMM.rank]], 1)


@pytest.mark.parametrize("start", [0, 1, 2])
def test_a_void_band_is_named_wherever_it_lies(start):
    image = np.ones((4, 4), dtype=int)
    image[:, start : start + 2] = 0
    with pytest.raises(ValueError, match="hangs together in only 1 of the lattice's 2 directions"):
        sge.homogenize(sge.voxel_mesh(image, 1e-6), sge.Material(1, 1, 0))
