"""Pairing the faces of a cell, and keeping them alike. Also run on two ranks."""

import numpy as np
import pytest
from cases import relative
from cells import A, B, cell, cell_arrays, phases, stiffness, with_hole
from meshing import MESHES, distorted_box, from_arrays

import sgemorley as sge

HEXAGONAL = np.array([[1, 0], [0.5, 0.75**0.5]])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("digits", "scale"), [(4, 1), (6, 1e-6)])
def test_rounded_coordinates_keep_a_uniform_cell_exact(dim, digits, scale):
    lattice = np.eye(dim) + np.triu(np.full((dim, dim), 1 / 3), 1)
    points, cells = cell_arrays(dim, 3)
    msh = from_arrays(scale * np.round(points @ lattice + 0.123456789, digits), cells)
    law = sge.Material(1, 1e4, 0.1 * scale)
    found = sge.homogenize(msh, law, scale * lattice).C
    assert np.abs(found - stiffness(law, dim)).max() < 1e-8


def test_a_hexagon_meets_its_third_neighbour():
    angles = np.pi / 6 + np.pi / 3 * np.arange(6)
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]) / 3**0.5, [0.1, 0]])
    msh = from_arrays(points, np.array([(k, (k + 1) % 6, 6) for k in range(6)]))
    assert relative(sge.homogenize(msh, A, HEXAGONAL).C, stiffness(A, 2)) < 1e-12
    with pytest.raises(ValueError, match="parallelepiped"):
        sge.homogenize(msh, A, HEXAGONAL, order=2)


def test_a_facet_without_a_partner_is_named():
    points, cells = cell_arrays(2, 4, distortion=0)
    points[np.all(points == (1, 0.5), axis=1), 1] = 0.55
    with pytest.raises(ValueError, match=r"facet at \(0, 0.375\) has no partner"):
        sge.homogenize(from_arrays(points, cells), A)


def test_a_hole_must_cut_both_faces():
    msh = cell(2, 4, keep=lambda x: (x[0] > 0.25) | (abs(x[1] - 0.5) > 0.25))
    with pytest.raises(ValueError, match=r"facet at \(1, 0.375\) has no partner"):
        sge.homogenize(msh, A)


@pytest.mark.parametrize(
    ("lattice", "message"),
    [
        (None, r"vector \(1, 0\) does not fit.*facet at \(1, .*not meshed alike"),
        ([(1e-6, 0), (0, 1e-6)], "does not fit.*spans 1e\\+06 times"),
        ([(1, 0), (2, 0)], "must be independent"),
        ([(1, 0), (0, 0)], "must be independent"),
        ([(1, 0), (0, np.nan)], "2 finite numbers"),
        ([(1, 0, 1), (0, 1, 0)], "2 finite numbers"),
        ("xy", "2 finite numbers"),
        ([(1, 0)], "needs 2 lattice vectors"),
    ],
)
def test_a_lattice_that_does_not_fit_is_refused(lattice, message):
    with pytest.raises(ValueError, match=message):
        sge.homogenize(distorted_box(2, 5) if lattice is None else cell(2, 4), A, lattice)


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (lambda x: (abs(x - 0.5) > 3 / 8).any(0) | (abs(x - 0.5) < 1 / 8).all(0), "loose island"),
        (lambda x: (abs(x - 0.5) > 1 / 4).all(0), "loose island"),
        (lambda x: abs(x[1] - 0.5) > 1 / 4, "only 1 of the lattice's 2 directions"),
    ],
)
def test_loose_islands_are_refused(keep, message):
    with pytest.raises(ValueError, match=message):
        sge.homogenize(cell(2, 8, keep=keep), A)


def test_pieces_that_join_only_across_the_seam_are_one_body():
    """A cross of walls has an arm that ends beyond the seam."""

    def keep(x):
        arm = (abs(x[1] - 13 / 16) < 1 / 16) & ((x[0] > 0.5) | (x[0] < 1 / 8))
        return (abs(x - 0.5) < 1 / 8).any(axis=0) | arm

    one, two = (sge.homogenize(cell(2, 8, (count, 1), keep=keep), A).C for count in (1, 2))
    assert relative(one, two) < 1e-10


def stretched(mesh, lattice, material):
    strain = np.diag([1.0, 0, 0][: len(lattice)])
    return sge.Problem(mesh, material, bcs=[sge.Periodic(*lattice, strain=strain)])


def test_refinement_finds_the_true_hole():
    law = sge.Material.from_young(1, 0.3, 0)
    coarse = with_hole(0.25).mesh
    solution = sge.solve_adaptively(lambda m: stretched(m, np.eye(2), law), coarse, 0.005)
    assert 2 * solution.strain_energy.total == pytest.approx(0.47683, rel=1e-3)


@pytest.mark.parametrize("goal", ["field", "peak"])
def test_holes_that_cut_the_faces_keep_their_shape(goal):
    path, law = MESHES / "hexagonal_cell.geo", sge.Material.from_young(1, 0.3, 0)
    solution = sge.solve_adaptively(
        lambda m: stretched(m, HEXAGONAL, law), path, 0.01, goal=goal, parameters={"h": 0.1}
    )
    assert len(solution.history) > 1
    fine = sge.homogenize(sge.read_mesh(path, parameters={"h": 0.012}), law, HEXAGONAL)
    area = np.linalg.det(HEXAGONAL)
    assert 2 * solution.strain_energy.total / area == pytest.approx(fine.C[0, 0, 0, 0], rel=2e-3)


@pytest.mark.filterwarnings("ignore:solve_adaptively stopped")
def test_refinement_keeps_equilateral_faces_alike():
    lattice = np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0.5, 12**-0.5, (2 / 3) ** 0.5]])
    lattice[1] *= -1  # so that the boxes' diagonals are the short ones
    points, cells = cell_arrays(3, 2, distortion=0)
    inverse = np.linalg.inv(lattice)
    materials = phases(lambda x: (inverse.T @ x < 0.5).all(axis=0), B, A)
    solution = sge.solve_adaptively(
        lambda m: stretched(m, lattice, materials),
        from_arrays(points @ lattice, cells),
        max_unknowns=9000,
    )
    first, *_, last = solution.history
    assert last.unknowns > 5 * first.unknowns
    assert last.estimate < 0.8 * first.estimate
