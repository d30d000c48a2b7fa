"""The total stress σ - div τ against closed forms. Also run on two ranks."""

from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases import rates, relative
from cells import cell
from curved import circle, ring_mesh
from marks import slow
from meshing import distorted_box, plane, rotation, with_regions
from total_stresses import error, layers, tube, waves

import sgemorley as sge

without_doubt = pytest.mark.filterwarnings("error:The total stress is doubtful")
may_be_doubtful = pytest.mark.filterwarnings("ignore:The total stress is doubtful")


@may_be_doubtful
@pytest.mark.parametrize(
    ("problem", "iota", "sizes", "bound", "rate"),
    [
        (layers, 0.1, (8, 16), 0.02, 1),
        (layers, 0.02, (16, 32), 0.01, 0.5),
        (tube, 0.3, (16, 32), 0.01, 1),
        (tube, 0.01, (16, 32), 0.002, 1.8),
        (partial(tube, lmbda=1e6), 0.1, (16, 64), 0.01, 0.7),
        (waves, 0.3, (16, 32), 0.01, 1),
        slow(partial(waves, dim=3), 0.3, (5, 10), 0.04, 1),
    ],
)
def test_the_total_stress_converges(problem, iota, sizes, bound, rate):
    errors = [error(*problem(n, iota)) for n in sizes]
    assert errors[-1] < bound
    assert rates(errors, sizes[1] / sizes[0])[0] > rate


def test_layers_in_3d():
    solution, exact = layers(6, 0.15, dim=3)
    assert error(solution, exact, "stress") > 0.3
    assert error(solution, exact) < 0.05


def test_without_a_length_it_is_the_stress():
    solution, _ = tube(4, 0.0)
    assert np.array_equal(solution.total_stress.x.array, solution.stress.x.array)


@pytest.mark.parametrize("across", [2, 4])
@pytest.mark.parametrize("dim", [2, 3])
@without_doubt
def test_pure_bending_of_a_thin_beam_is_exact(dim, across):
    """The double stress is uniform, so the fit must keep σ, however few its inner vertices."""
    sizes = np.array([1e-4, 1e-6, 1e-6][:dim])
    msh = distorted_box(dim, [6, across, 2][:dim], transform=lambda p: p * sizes)
    x, y = ufl.SpatialCoordinate(msh)[0], ufl.SpatialCoordinate(msh)[1]
    u = ufl.as_vector([x * y, -(x**2) / 2, 0][:dim])
    slope = ufl.grad(u) * ufl.FacetNormal(msh)
    bcs = [sge.Clamped(plane(0, end), u, slope) for end in (0, sizes[0])]
    bcs += [sge.Clamped(plane(1, side), u, slope) for side in (0, sizes[1])]
    solution = sge.Problem(msh, sge.Material(1e9, 0, 2e-5), bcs=bcs).solve()
    points = sizes * np.random.default_rng(0).uniform(size=(20, dim))
    expected = np.zeros((20, 3, 3))
    expected[:, 0, 0] = 2e9 * points[:, 1]
    assert relative(solution.total_stress_at(points, full=True), expected) < 1e-3


@may_be_doubtful
def test_the_partition_the_numbering_and_the_placement_do_not_matter():
    points = np.random.default_rng(0).uniform(size=(20, 2))

    def at_points(length=1.0, turn=None, shift=0.0, **options):
        turn = np.eye(2) if turn is None else turn

        def place(p):
            return length * (p @ turn.T + shift)

        def along(x):
            return turn[:, 0] @ (x[:2] / length - shift)

        msh = distorted_box(2, 6, transform=place, **options)
        data = with_regions(msh, a=lambda x: along(x) < 0.5, b=lambda x: along(x) > 0.5)
        materials = {"a": sge.Material(1, 2, 0.3 * length), "b": sge.Material(5, 1, 0)}
        wall = sge.Clamped(lambda x: abs(along(x)) < 1e-9)
        solution = sge.Problem(data, materials, turn @ (1, 2) / length, [wall]).solve()
        return turn.T @ solution.total_stress_at(place(points)) @ turn

    expected = at_points(comm=MPI.COMM_SELF)
    assert relative(at_points(1e-9, rotation(2), 40.0, seed=3), expected) < 1e-8
    if MPI.COMM_WORLD.size > 1:
        assert relative(at_points(idle_rank=0), expected) < 1e-8


def test_a_periodic_laminate_has_one_total_stress_across_its_layers():
    data = with_regions(cell(2, 16), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    materials = {"a": sge.Material(1, 2, 0.1), "b": sge.Material(6, 4, 0.1)}
    periodic = sge.Periodic((1, 0), (0, 1), strain=np.diag([1.0, 0]))
    solution = sge.Problem(data, materials, bcs=[periodic]).solve()
    line = solution.line((0, 0.4), (1, 0.4), 21)
    force = solution.mean("stress")[0, 0]
    assert relative(line["stress_xx"], force) > 0.5
    assert relative(line["total_stress_xx"], force) < 0.06


def test_a_material_that_is_one_cell_thick_gives_a_warning():
    bcs = [sge.Clamped(plane(0, 0))]
    solution = sge.Problem(distorted_box(2, (8, 1)), sge.Material(1, 1, 0.2), (0, 1), bcs).solve()
    with pytest.warns(UserWarning, match="lacks div τ in 100% of the body"):
        solution.total_stress_at([0.5, 0.5])


def inflated_ring(length, layers):
    """Nothing rotates, so couple stress leaves Lamé's stress as it is: -1 and 5/3 at the bore."""
    law = sge.ModifiedCoupleStress.from_young(1, 0.3, length)
    bcs = [sge.Free(), sge.Pressure(circle(1), 1)]
    return sge.Problem(ring_mesh([1, 2], 8 * layers, layers), law, bcs=bcs).solve()


def test_a_long_length_on_a_coarse_mesh_gives_a_warning_wherever_the_total_stress_is_asked_for():
    solution = inflated_ring(2, 5)
    assert solution.stress_at([1, 0])[0, 0, 0] == pytest.approx(-1, abs=0.15)
    for ask in (
        lambda: solution.total_stress_at([1, 0]),
        lambda: solution.total_stress,
        lambda: solution.maximum("total_stress"),
        lambda: solution.mean("total_stress", circle(1)),
        lambda: solution.line((1, 0), (2, 0)),
    ):
        with pytest.warns(UserWarning, match="The total stress is doubtful"):
            ask()


@pytest.mark.parametrize(("length", "layers"), [(0.3, 8), (2, 20)])
@without_doubt
def test_a_mesh_that_is_fine_enough_for_the_length_gives_no_warning(length, layers):
    found = inflated_ring(length, layers).total_stress_at([1, 0])[0]
    assert relative(found, np.diag([-1, 5 / 3])) < 0.1


@without_doubt
def test_a_doubt_at_the_corners_of_a_clamp_does_not_concern_points_elsewhere():
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 1), (0, 1))]
    solution = sge.Problem(distorted_box(2, 16), sge.Material(1, 1.5, 0.3), bcs=bcs).solve()
    solution.total_stress_at([0.6, 0.5])
    with pytest.warns(UserWarning, match="The total stress is doubtful"):
        solution.total_stress_at([0, 0])
