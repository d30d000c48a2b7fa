"""Periodic cells under a mean stress, and their expansion. Also run on two ranks."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from cells import A, B, block, cell, central, phases, with_hole
from meshing import plane, rotation

import sgemorley as sge

ALPHAS = {central: 2e-5, lambda x: ~central(x): 7e-5}


def solve(*arguments, solver="auto", **options):
    return sge.Problem(*arguments, **options).solve(solver, check_resolution=False)


def mean_strain(solution, start):
    """E, from the displacements at the corners of a unit cell."""
    u = solution.displacement_at([start, *(start + np.eye(len(start)))])
    return u[1:] - u[0]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_an_endless_strip_of_layers_expands_freely(solver):
    layers = phases(central, *(sge.Material.from_young(E, 0.3, 0) for E in (200e9, 70e9)))
    bcs = [sge.Periodic((1, 0), stress=0)]
    options = {"eigenstrain": ALPHAS, "plane_stress": True, "solver": solver}
    solution = solve(cell(2, 4), layers, bcs=bcs, **options)
    strain = (200 * 2e-5 + 70 * 7e-5) / 270
    assert solution.strain_at([0.3, 0.4])[0, 0, 0] == pytest.approx(strain, rel=1e-5)
    assert solution.stress_at([0.3, 0.4])[0, 0, 0] == pytest.approx(200e9 * (strain - 2e-5), 1e-5)


def test_a_turned_rod_takes_its_axial_stress():
    turn = rotation(3)
    axis = turn[0]
    law = sge.Material.from_young(2, 0.4999, 0.1)
    bcs = [sge.Periodic(axis, stress=0.01 * np.outer(axis, axis))]
    solution = solve(cell(3, 2, lattice=turn), law, bcs=bcs)
    right = 0.005 * (1.4999 * np.outer(axis, axis) - 0.4999 * np.eye(3))
    assert solution.mean("strain") == pytest.approx(right, abs=1e-8)
    assert solution.external_work == pytest.approx(0.01 * 0.005)


def test_a_strip_on_a_mirror_plane_is_squeezed_longer():
    law = sge.Material.from_young(2, 0.3, 0.1)
    bcs = [sge.Periodic((1, 0), stress=0), sge.Symmetry(plane(1, 0)), sge.Pressure(plane(1, 1), 1)]
    problem = sge.Problem(cell(2, 4), law, bcs=bcs, plane_stress=True)
    for pressure in (0.01, 0.02):
        solution = problem.solve(loads=[sge.Pressure(plane(1, 1), pressure)])
        assert solution.mean("strain") == pytest.approx(
            np.diag([0.3, -1]) * pressure / 2, abs=1e-10
        )


def test_a_surface_tension_shortens_a_film():
    skin = sge.SurfaceElasticity(None, 0, 0, tension=1e-5)
    law = sge.Material.from_young(2, 0, 0)
    solution = solve(cell(2, 4), law, bcs=[sge.Periodic((1, 0), stress=0), skin])
    assert solution.mean("strain")[0, 0] == pytest.approx(-2 * 1e-5 / 2, rel=1e-4)


def test_a_stress_acts_on_the_whole_of_a_porous_cell():
    data = with_hole(0.15)
    found = sge.homogenize(data, A)
    stress = np.array([[1, 0.3], [0.3, -2]]) * 1e-4
    strain = mean_strain(found.solution(stress=stress), np.zeros(2))
    assert np.tensordot(found.C, strain, 2) == pytest.approx(stress, rel=1e-6)


def test_a_tensile_test_mixes_strain_and_stress():
    law = sge.Material.from_young(2, 0.3, 0)
    strain = [[0.01, None, None], [None] * 3, [None] * 3]
    stress = np.diag([0, 0.02, 0])
    solution = solve(cell(3, 1), law, bcs=[sge.Periodic(*np.eye(3), strain, stress)])
    assert solution.mean("stress") == pytest.approx(np.diag([0.026, 0.02, 0]), abs=1e-9)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_layers_of_rubber_keep_their_volume_in_a_tensile_test(solver):
    layers = phases(central, sge.Material(3, 1e9, 0), sge.Material(1, 1e9, 0))
    bcs = [sge.Periodic(*np.eye(2), strain=[[0.01, None], [None, None]])]
    solution = solve(cell(2, 4), layers, bcs=bcs, solver=solver)
    assert solution.mean("stress") == pytest.approx(np.diag([4 * 2 * 0.01, 0]), abs=1e-6)


@pytest.mark.parametrize(("dim", "soft"), [(3, A), (2, A), (2, replace(A, lmbda=1e5))])
def test_levins_formula(dim, soft):
    """The expansion of two isotropic phases follows from the cell's compliance."""
    found = sge.homogenize(cell(dim, (4, 4, 2)[:dim]), phases(block, B, soft))
    expansion = found.expansion({block: 2e-5, lambda x: ~block(x): 7e-5})
    stiff, other = (1 / (3 * law.lmbda + 2 * law.mu) for law in (B, soft))
    inverse = np.linalg.pinv(found.law().C.reshape(9, 9), 1e-12)
    squeezed = (inverse @ np.eye(3).ravel()).reshape(3, 3)
    right = 7e-5 * np.eye(3) + (2e-5 - 7e-5) * (squeezed - other * np.eye(3)) / (stiff - other)
    assert expansion == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize(("plane_stress", "size"), [(True, 2), (False, 3)])
def test_a_porous_solid_expands_like_its_matrix(plane_stress, size):
    found = sge.homogenize(with_hole(0.15), A, plane_stress=plane_stress)
    assert found.expansion(1e-5) == pytest.approx(1e-5 * np.eye(size), abs=1e-12)


def test_a_graded_bar_expands_by_its_stiffer_parts():
    law = sge.Material(lambda x: 2 + np.sin(2 * np.pi * x[1]), 0, 0)
    found = sge.homogenize(cell(2, (1, 16)), law, plane_stress=True)
    expansion = found.expansion(lambda x: np.sin(2 * np.pi * x[1]))
    assert expansion == pytest.approx(np.diag([0.25, 0]), abs=1e-3)


def test_a_pressure_in_the_pores_gets_a_warning():
    bcs = [sge.Periodic(*np.eye(2), stress=0), sge.Pressure("hole", 1e-3)]
    with pytest.warns(UserWarning, match="not the loads in the voids"):
        solve(with_hole(0.15), A, bcs=bcs)


@pytest.mark.parametrize(
    ("means", "others", "message"),
    [
        ({"stress": np.eye(2)}, {}, "mean stress of Periodic has a part across"),
        ({"stress": 0, "strain": np.eye(2)}, {}, "both the mean strain and the mean stress"),
        ({"stress": 3}, {}, "mean stress must be a 2 × 2 array"),
        ({"stress": [[0, 1], [0, 0]]}, {}, "is not symmetric"),
        ({"strain": [[0, None], [0, 0]]}, {}, "is not symmetric"),
        ({"field": (1, 0)}, {}, "needs a material that is a Dielectric"),
        ({"field": (0, 1)}, {}, "mean field of Periodic has a part across"),
        ({"field": "x"}, {}, "mean field must be 2 finite numbers"),
        (
            {"stress": 0},
            {"bcs": [sge.Displacement(plane(1, 0))]},
            "another condition holds that strain",
        ),
        ({"stress": 0}, {"energy": lambda f: ufl.tr(f.strain) ** 4 * f.dx()}, "not quadratic"),
    ],
)
def test_means_that_cannot_hold_are_refused(means, others, message):
    bcs = [sge.Periodic((1, 0), **means), *others.get("bcs", [])]
    with pytest.raises(ValueError, match=message):
        solve(cell(2, 2), A, bcs=bcs, energy=others.get("energy"))
