"""Curved walls and interfaces on one mesh. Also run on two ranks."""

import numpy as np
import pytest
import ufl
from cases import assert_solvers_agree, rates, relative
from closed_forms import Radial
from curved import (
    circle,
    cut,
    discs,
    glass_in_rubber,
    meshed,
    polar,
    ring_mesh,
    stress_error,
    twisted_ring,
)
from dolfinx import fem
from rings import Rings

import sgemorley as sge

SHELL = cut("Sphere(1) = {0, 0, 0, 1.6}", "Sphere(2) = {0, 0, 0, 1}", "Volume")


def test_the_radial_reference_equals_the_closed_form():
    laws, x = [sge.Material(3, 2, 0.2), sge.Material(1, 50, 0.1)], np.array([[1.2, 0], [2.4, 0]])
    exact = Radial(2, [1, 2, 3], laws, 1).hoop_stress(x[:, 0])
    assert Rings([1, 2, 3], laws, 0, {"tr": 1}, {"V": 0}).stress(x)[:, 1, 1] == pytest.approx(
        exact, rel=1e-6
    )


@pytest.mark.parametrize(
    ("case", "radii", "h", "cap"),
    [
        (twisted_ring(3), (1, 2), 0.2, 0.002),
        (twisted_ring(3, wall=1e-3), (1, 2), 0.2, 0.005),
        (glass_in_rubber(), (1, 1.5, 2.5), 0.25, 0.02),
    ],
    ids=["held", "moved", "interface"],
)
def test_second_order(folder, case, radii, h, cap):
    make, exact = case
    solutions = [
        make(meshed(folder, discs(*radii), size, scale=1e-6)).solve() for size in (h, h / 2)
    ]
    errors = np.array([stress_error(solution, exact.stress) for solution in solutions])
    assert 1.8 < rates(errors)[0] < 2.3 and errors[1] < cap
    ratios = [solution.estimate().stress for solution in solutions] / errors
    assert ((ratios > 0.7) & (ratios < 2.5)).all(), ratios


def test_the_polygon_can_be_asked_for(folder):
    make, exact = twisted_ring(3, curved=False)
    solution = make(meshed(folder, discs(1, 2), 0.2, scale=1e-6)).solve()
    assert stress_error(solution, exact.stress) == pytest.approx(0.0375, rel=0.06)


@pytest.mark.parametrize(("lmbda", "iota"), [(1.5, 0), (1e8, 0.5)])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_stress_stays_exact(folder, dim, lmbda, iota):
    msh = ring_mesh([1, 1.6], 14, 2) if dim == 2 else meshed(folder, SHELL, 0.6).mesh
    gradient = np.random.default_rng(0).normal(size=(dim, dim))
    field = fem.Function(fem.functionspace(msh, ("P", 1, (dim,))))
    field.interpolate(lambda x: gradient @ x[:dim])
    values = (field + ufl.as_matrix(gradient) * ufl.SpatialCoordinate(msh)) / 2
    law, point = sge.Material(1, lmbda, iota), np.eye(dim)[:1]
    exact = gradient + gradient.T + (lmbda * (np.trace(gradient) - 0.3) - 0.2) * np.eye(dim)
    for value in (values, lambda x: gradient @ x[:dim]):
        problem = sge.Problem(msh, law, bcs=[sge.Displacement(None, value)], eigenstrain=0.1)
        solution = problem.solve("direct")
        assert "are curved" in problem.describe_shape()
        assert relative(solution.stress_at(1.01 * point)[0], exact) < 1e-9
        assert relative(solution.displacement_at(1.3 * point), 1.3 * point @ gradient.T) < 1e-8


@pytest.mark.parametrize("dim", [2, 3])
def test_moments_balance_and_the_solvers_agree(folder, dim):
    msh = ring_mesh([1, 1.3, 1.6], 14, 2) if dim == 2 else meshed(folder, SHELL, 0.6).mesh
    laws = {
        lambda x: np.hypot(*x[:2]) < 1.27: sge.Material(1, 300, 0.4),
        lambda x: np.hypot(*x[:2]) >= 1.27: sge.Material(4, 4, 0.2),
    }
    wall = sge.Displacement(
        lambda x: np.isclose(np.linalg.norm(x, axis=0), 1), lambda x: 0.1 * x[:dim] ** 2
    )
    point, force = 1.45 * np.eye(dim)[0], np.ones(dim)
    problem = sge.Problem(
        msh,
        laws if dim == 2 else sge.Material(1, 300, 0.4),
        bcs=[wall, sge.PointForce(point, force)],
    )
    solution = problem.solve("direct")
    assert relative(solution.reaction(), -force) < 1e-9
    assert np.ravel(solution.reaction_moment())[-1] == pytest.approx(-1.45, rel=1e-9)
    assert solution.external_work == pytest.approx(2 * solution.strain_energy.total, rel=1e-8)
    assert assert_solvers_agree(problem) < 150


@pytest.mark.serial
def test_no_sliver_makes_the_energy_negative(folder):
    cavity = meshed(
        folder, cut("Sphere(1) = {0, 0, 0, 1.25}", "Sphere(2) = {0, 0, 0, 1}", "Volume"), 0.65
    )
    for msh in (ring_mesh([1, 1.1], 10, 6, twist=0), cavity):
        problem = sge.Problem(msh, sge.Material(1, 2.5, 0), bcs=[sge.Displacement(None)])
        assert "are curved" in problem.describe_shape()
        matrix = problem.assemble().matrix
        assert np.diag(np.linalg.cholesky(matrix.convert("dense").getDenseArray())).min() > 0.1


def test_modes_take_the_true_shape(folder):
    law, data = sge.Material(1, 1.5, 3, density=1), meshed(folder, discs(1, 2), 0.3)
    bcs = [sge.Displacement(circle(1))]
    exact = min(Rings([1, 2], [law], m, {"U": 0, "V": 0}, {}).lowest_frequency() for m in range(3))
    true, polygon = (
        sge.natural_modes(data, law, bcs, 1, curved=c).frequencies[0] / exact - 1
        for c in (True, False)
    )
    assert abs(true) < 0.008 < 0.02 < abs(polygon)


def test_points_on_the_true_surface(folder):
    laws = [sge.Material(5, 5, 0), sge.Material(1, 1, 0)]
    exact = Rings([1, 1.5, 2], laws, 2, {"U": 0, "V": 0}, {"tr": 1})
    regions = {lambda x: np.hypot(*x[:2]) < 1.5: laws[0], lambda x: np.hypot(*x[:2]) > 1.5: laws[1]}
    bcs = [sge.Displacement(circle(1)), sge.Traction(circle(2), polar(2, 1, 0))]
    solution = sge.Problem(meshed(folder, discs(1, 1.5, 2), 0.15), regions, bcs=bcs).solve()
    rays = np.column_stack([f(np.linspace(0, 6, 40)) for f in (np.cos, np.sin)])
    for radius in (1, 1.4998, 1.5002, 2):  # the second lies in the outer ring's polygon
        assert relative(solution.stress_at(radius * rays), exact.stress(radius * rays)) < 0.06
    with pytest.raises(ValueError, match="outside the mesh"):
        solution.stress_at(2.002 * rays)
    stress = solution.stress_at(2 * rays, full=True)
    assert stress[:, 2, 2] == pytest.approx((stress[:, 0, 0] + stress[:, 1, 1]) / 4, abs=1e-12)
    assert solution.maximum("stress", (2, 2)).value >= 0.98 * stress[:, 2, 2].max()
