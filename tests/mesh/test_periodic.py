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


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("iota", [0, 0.2])
def test_a_facet_that_faces_a_void_is_free(dim, iota):
    """An L has its void at the faces. The same mesh, cut elsewhere, has it inside."""
    points, cells = cell_arrays(dim, 4, copies=2)
    centres = points[cells].mean(axis=1)
    is_solid = (centres % 1 < 0.5).any(axis=1)
    found = []
    for start in (0.25, 0, [0.5, 0.75, 0][:dim]):
        in_cell = ((centres > start) & (centres < np.add(start, 1))).all(axis=1)
        used, own = np.unique(cells[is_solid & in_cell], return_inverse=True)
        found.append(sge.homogenize(from_arrays(points[used], own), sge.Material(1, 1.5, iota)).C)
    assert found[0][0, 0, 0, 0] < 0.9 * 3.5
    assert max(relative(C, found[0]) for C in found[1:]) < 1e-6


def test_faces_that_overlap_only_a_little_must_match_too():
    """An L whose lower arm has a burr, which lies on a part of the opposite facet."""
    points, cells = cell_arrays(2, 4, distortion=0)
    centres = points[cells].mean(axis=1)
    used, cells = np.unique(cells[(centres < 0.5).any(axis=1)], return_inverse=True)
    points = points[used]
    is_raised = np.all(points == (1, 0.5), axis=1)
    points = np.vstack([points, [(1, 0.52)]])
    inner = np.flatnonzero(np.all(points == (0.75, 0.5), axis=1))[0]
    cells = np.vstack([cells, [inner, np.flatnonzero(is_raised)[0], len(points) - 1]])
    with pytest.raises(ValueError, match=r"\(1, 0.51\) has no partner, although .* is solid there"):
        sge.homogenize(from_arrays(points, cells), A)


@pytest.mark.parametrize(
    ("lattice", "message"),
    [
        ([(1, 0.25), (-0.25, 1)], "copies of the cell leave a gap"),
        ([(1, 0.25), (0.25, 1)], "is solid there"),
        ([(1, 0), (1.5, 1)], "nearest copies"),
    ],
)
def test_a_wrong_lattice_that_pairs_some_facets_is_refused(lattice, message):
    with pytest.raises(ValueError, match=message):
        sge.homogenize(from_arrays(*cell_arrays(2, 4, distortion=0)), A, lattice)


@pytest.mark.parametrize("dim", [2, 3])
def test_parts_that_touch_only_at_a_ridge_get_a_warning(dim):
    def keep(x):
        return (abs(x[:2] - 3 / 8) > 1 / 8).any(axis=0) & (abs(x[:2] - 5 / 8) > 1 / 8).any(axis=0)

    with pytest.warns(UserWarning, match=r"touch only at an? \w+, near \(0.5, 0.5"):
        sge.homogenize(cell(dim, (4, 4, 1)[:dim], keep=keep), A)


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


@pytest.mark.filterwarnings("ignore:solve_adaptively stopped")
def test_refinement_keeps_a_free_surface_on_a_face():
    def energy(keep):
        msh = cell(2, 4, keep=keep)
        solution = sge.solve_adaptively(
            lambda m: stretched(m, np.eye(2), A), msh, 0.002, goal="energy"
        )
        assert len(solution.history) > 1
        return solution.strain_energy.total

    inside = energy(lambda x: (abs(x - 0.5) > 0.25).any(axis=0))
    assert energy(lambda x: (x < 0.5).any(axis=0)) == pytest.approx(inside, rel=0.004)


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
