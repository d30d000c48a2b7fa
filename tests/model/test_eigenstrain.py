"""Thermal and misfit strains. Also run on two ranks."""

import numpy as np
import pytest
import ufl
from cases import relative
from dolfinx import fem
from meshing import MESHES, distorted_box, plane, with_regions
from parts import layered

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")


def mirrors(dim):
    return [sge.Symmetry(plane(axis, 0)) for axis in range(dim)]


@pytest.mark.parametrize("lmbda", [1.5, 100, 1e12])
@pytest.mark.parametrize(("dim", "plane_stress"), [(2, False), (2, True), (3, False)])
def test_free_expansion_has_no_stress(dim, plane_stress, lmbda):
    data = with_regions(distorted_box(dim, 2), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    materials = {"a": sge.Material(1, lmbda, 0.3), "b": sge.Material(1, lmbda, 0.1)}
    solution = sge.Problem(
        data, materials, bcs=mirrors(dim), eigenstrain=0.01, plane_stress=plane_stress
    ).solve()
    nu, x = lmbda / (2 * lmbda + 2), np.random.default_rng(0).uniform(size=(9, dim))
    held = dim == 2 and not plane_stress  # σ_zz = -E ε*
    assert relative(solution.displacement_at(x), 0.01 * (1 + held * nu) * x) < 1e-10
    assert relative(solution.strain_at(x), 0.01 * (1 + held * nu) * np.eye(dim)) < 1e-10
    assert np.abs(solution.stress_at(x)).max() < 1e-12
    assert solution.von_mises_at(x) == pytest.approx(held * 0.02 * (1 + nu), abs=1e-12)
    assert solution.strain_energy.total == pytest.approx(held * 1e-4 * (1 + nu), abs=1e-14)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("lmbda", [1.5, 1e8])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_body_that_cannot_expand(dim, lmbda, solver):
    free = np.array([[1, 2, 0], [2, -4, 0], [0, 0, 7]]) * 1e-3
    walls = [sge.Clamped(plane(axis, side)) for axis in range(dim) for side in (0, 1)]
    law = sge.ModifiedStrainGradient(1, lmbda, (0.1, 0.2, 0.3))
    solution = sge.Problem(distorted_box(dim, 3), law, bcs=walls, eigenstrain=free).solve(solver)
    tolerance = 1e-10 if solver == "direct" else 1e-6
    stress = -2 * free - lmbda * np.trace(free) * np.eye(3)
    assert np.abs(solution.displacement_at([0.4] * dim)).max() < 7e-3 * tolerance
    assert relative(solution.stress_at([0.4] * dim), stress[:dim, :dim]) < 1e-9
    assert solution.strain_energy.total == pytest.approx(-np.sum(stress * free) / 2)


@pytest.mark.parametrize("lmbda", [1.5, 1e8])
def test_the_gradient_energy_takes_the_total_strain(lmbda):
    """Between rollers, ε - ι² ε'' = (3λ + 2μ)/(λ + 2μ) ε*, with ε' = 0 at both ends."""
    iota, bcs = 0.2, [*mirrors(2), sge.Symmetry(plane(0, 1))]
    y = np.linspace(0.01, 0.99, 8)
    points, gain = np.column_stack([0 * y + 0.4, y]), (3 * lmbda + 2) / (lmbda + 2)
    data = with_regions(distorted_box(2, 16), low=lambda x: x[1] < 0.5, high=lambda x: x[1] > 0.5)
    layer = np.cosh(np.minimum(y, 1 - y) / iota) / np.cosh(0.5 / iota) / 2
    for free, strain in (
        (lambda x: np.cos(np.pi * x[1]), np.cos(np.pi * y) / (1 + (np.pi * iota) ** 2)),
        ({"low": 1.0}, np.where(y < 0.5, 1 - layer, layer)),
    ):
        solution = sge.Problem(
            data, sge.Material(1, lmbda, iota), bcs=bcs, eigenstrain=free
        ).solve()
        assert relative(solution.strain_at(points)[:, 1, 1], gain * strain) < 0.01


@pytest.mark.parametrize("nu", [0.3, 0.4999999])
def test_an_inclusion_of_the_same_material(nu):
    """Eshelby's uniform pressure, in a disc three times as wide."""
    data = sge.read_mesh(MESHES / "fibre.geo", parameters={"h": 0.1})
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom")]
    law = sge.Material.from_young(1, nu, 0)
    solution = sge.Problem(data, law, bcs=bcs, eigenstrain={"fibre": 1e-3}).solve()
    exact = -1e-3 / (2 * (1 - nu)) * (1 - 1 / 9) * np.eye(2)
    assert relative(solution.stress_at([(0.3, 0.2), (0.6, 0.6)]), exact) < 0.01


def test_a_bimetal_strip_in_si_units():
    """Timoshenko (1925)."""
    msh = layered([20e-6], [20], [0, 1e-6, 1.4e-6], [3, 2])
    data = with_regions(msh, low=lambda x: x[1] < 1e-6, high=lambda x: x[1] > 1e-6)
    laws = {
        "low": sge.Material.from_young(170e9, 0.22, 0),
        "high": sge.Material.from_young(70e9, 0.35, 0),
    }
    bcs = [sge.Symmetry(plane(0, 0)), sge.Displacement((0, 0), components=1)]
    heated = {"low": 2.6e-6 * 100, "high": 23e-6 * 100}
    solution = sge.Problem(data, laws, bcs=bcs, eigenstrain=heated, plane_stress=True).solve()
    m, n = 0.4, 70 / 170
    exact = (
        6
        * 20.4e-4
        * (1 + m) ** 2
        / (1.4e-6 * (3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n))))
    )
    assert -2 * solution.displacement_at([10e-6, 0])[0, 1] / 1e-10 == pytest.approx(exact, rel=0.01)


def test_the_force_of_a_held_bar_follows_a_constant():
    msh = distorted_box(3, 2)
    heat, bcs = fem.Constant(msh, 1.0), [*mirrors(3), sge.Symmetry(plane(0, 1))]
    problem = sge.Problem(
        msh, sge.Material.from_young(5, 0.45, 0.2), bcs=bcs, eigenstrain=1e-3 * heat
    )
    for heat.value in (1.0, -3.0):
        assert problem.solve().reaction(plane(0, 0))[0] == pytest.approx(5e-3 * heat.value)


def test_every_kind_of_value():
    msh = distorted_box(2, 3)
    x, law = ufl.SpatialCoordinate(msh), sge.Material(1, 9, 0.2)

    def field(value):
        solution = sge.Problem(msh, law, bcs=mirrors(2), eigenstrain=value).solve()
        return solution.stress_at([(0.3, 0.6), (0.9, 0.1)])

    table = [[x[1] ** 2, x[0]], [x[0], 1]]
    expected = field(ufl.as_matrix(table))
    assert relative(field(table), expected) < 1e-10
    assert relative(field(lambda x: [[x[1] ** 2, x[0]], [x[0], 1]]), expected) < 1e-10
    assert relative(field(lambda x: np.eye(3)[..., None] * x[0] ** 2), field(x[0] ** 2)) < 1e-10
    shear = np.array([[0.0, 1], [1, 0]])
    assert relative(field(fem.Constant(msh, shear)), field(shear)) < 1e-10
    for value, pattern in (([[0, 1], [0, 0]], "not symmetric"), ((1, 2), "shape"), (np.nan, "NaN")):
        with pytest.raises(ValueError, match=f"The eigenstrain.*{pattern}"):
            field(value)
    with pytest.raises(ValueError, match="not eigenstrain"):
        sge.Problem(msh, law, bcs=mirrors(2), scheme="consistent", eigenstrain=1)
