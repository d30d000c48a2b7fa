"""The coarse levels and the smoother of the lifted scheme's cycle."""

import numpy as np
import pytest
from cases import assert_solvers_agree, relative
from meshing import distorted_box, plane, rotation, with_regions

import sgemorley as sge
from sgemorley.mesh.clusters import cluster
from sgemorley.schemes.lifted.multigrid import tuning

COUNTS, EYE = np.array([5, 4, 3]), np.eye(3)


def plate(material, stretch=10, turn=EYE, rollers=False):
    """Three cells thick, in micrometres. With two materials the top layer is the second."""
    size = COUNTS * (stretch, stretch, 1) * 1e-6
    msh = distorted_box(3, COUNTS, transform=lambda p: p * size @ turn.T)

    def side(axis, at):
        return lambda x: plane(axis, at)(turn.T @ x)

    bcs = [sge.Displacement(side(0, 0)), sge.Pressure(side(2, size[2]), 1e3)]
    if rollers:
        bcs += [sge.Sliding(side(1, 0)), sge.Symmetry(side(0, size[0]))]
    if isinstance(material, dict):
        msh = with_regions(msh, base=lambda x: x[2] < 2e-6, film=lambda x: x[2] > 2e-6)
    return sge.Problem(msh, material, bcs=bcs)


def solid(lmbda=1.5, iota=3e-7, mu=1e9):
    return sge.Material(mu, lmbda * mu, iota)


@pytest.mark.parametrize(
    ("arguments", "most"),
    [
        ({"material": solid()}, 120),
        ({"material": solid(iota=5e-6)}, 120),
        ({"material": solid(lmbda=1e8)}, 200),
        ({"material": solid(), "turn": rotation(3), "rollers": True}, 120),
        ({"material": {"base": solid(), "film": solid(mu=1e12)}}, 120),
    ],
    ids=["plain", "long iota", "rubber", "turned on rollers", "stiff film"],
)
def test_a_plate_of_stretched_cells(arguments, most):
    assert assert_solvers_agree(plate(**arguments)) <= most


def test_clusters_grow_until_their_matrix_can_be_factored(monkeypatch):
    fine = plate(solid(), 4).solve("iterative")
    monkeypatch.setattr(tuning, "QUADRATIC_FLOPS", 3e2)
    coarse = plate(solid(), 4).solve("iterative")
    assert coarse.info.iterations > fine.info.iterations
    assert relative(coarse.u.x.array, fine.u.x.array) < 1e-6


def test_clusters_are_the_lines_across_a_plate():
    grid = np.indices((5, 5, 4)).reshape(3, -1).T
    grid = np.random.default_rng(0).permutation(grid)
    links = np.argwhere(np.abs(grid[:, None] - grid).max(axis=2) == 1)
    labels = cluster(grid * (10.0, 10, 1), links, np.full(len(grid), 1.75))
    in_line = (grid[:, None, :2] == grid[:, :2]).all(axis=2)
    assert np.array_equal(labels[:, None] == labels, in_line)


def block(lmbda=1.5, contrast=1):
    data = with_regions(distorted_box(3, 4), soft=lambda x: x[0] < 0.5, stiff=lambda x: x[0] > 0.5)
    materials = {"soft": solid(lmbda, 0.1), "stiff": solid(lmbda, 0.1, 1e9 * contrast)}
    return sge.Problem(data, materials, (0, 0, 1), [sge.Displacement(plane(0, 0))])


@pytest.mark.parametrize(("lmbda", "contrast"), [(1.5, 1), (50, 1), (1.5, 1e6)])
def test_a_third_level_costs_few_iterations(lmbda, contrast, monkeypatch):
    exact = block(lmbda, contrast).solve("iterative").info.iterations
    monkeypatch.setattr(tuning, "LINEAR_FLOPS", 0)
    assert assert_solvers_agree(block(lmbda, contrast)) <= 1.25 * exact


@pytest.mark.parametrize("lmbda", [1.5, 1e7])
@pytest.mark.parametrize(("dim", "sizes"), [(2, (24, 72)), (3, (5, 9))])
def test_iterations_on_three_levels_are_level_for_a_long_iota(dim, sizes, lmbda, monkeypatch):
    monkeypatch.setattr(tuning, "LINEAR_FLOPS", 0)
    material, bcs = sge.Material(1, lmbda, 1), [sge.Displacement(plane(0, 0))]
    problems = (sge.Problem(distorted_box(dim, n), material, np.ones(dim), bcs) for n in sizes)
    coarse, fine = (problem.solve("iterative").info.iterations for problem in problems)
    assert fine <= 1.3 * coarse


def test_the_user_can_choose_the_coarse_solver():
    problem = block()
    options = {"displacement_mg_coarse_pc_type": "lu"}
    usual, own = problem.solve("iterative"), problem.solve("iterative", options)
    assert own.info.iterations == pytest.approx(usual.info.iterations, abs=2)
    assert relative(own.u.x.array, usual.u.x.array) < 1e-6
