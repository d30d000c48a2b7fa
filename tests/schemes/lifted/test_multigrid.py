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
    monkeypatch.setattr(tuning, "COARSE_FLOPS", 1e3)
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


def test_the_coarse_level_can_be_left_to_algebraic_multigrid(monkeypatch):
    monkeypatch.setattr(tuning, "COARSE_FLOPS", 0)
    assert_solvers_agree(block(50))


def test_the_user_can_choose_the_coarse_solver():
    problem = block()
    options = {"displacement_mg_coarse_pc_type": "lu"}
    usual, own = problem.solve("iterative"), problem.solve("iterative", options)
    assert own.info.iterations == pytest.approx(usual.info.iterations, abs=2)
    assert relative(own.u.x.array, usual.u.x.array) < 1e-6


@pytest.mark.parametrize(("contrast", "is_good"), [(1, True), (1e6, False)])
def test_rough_coarse_factors_are_used_only_if_they_are_good(contrast, is_good, monkeypatch):
    """Single precision loses the rigid motions of a very stiff half."""
    exact = block(contrast=contrast).solve("iterative")
    monkeypatch.setattr(tuning, "ROUGH_SHARE", 0)
    rough = block(contrast=contrast).solve("iterative")
    assert rough.info.iterations <= 1.1 * exact.info.iterations
    assert relative(rough.u.x.array, exact.u.x.array) < 1e-6
    assert np.array_equal(rough.u.x.array, exact.u.x.array) != is_good
