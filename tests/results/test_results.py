"""Stresses, energies and reactions, and their independence of units and orientation."""

import numpy as np
import pytest
import ufl
from cases import SCHEMES, relative
from meshing import distorted_box, plane, rotation, with_regions

import sgemorley as sge

every_scheme = pytest.mark.parametrize("scheme", SCHEMES)
both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def bracket(dim, scheme, lmbda, length=1.0, modulus=1.0, turn=None, shift=0.0, solver="auto"):
    """The results of a problem with many conditions, in the original frame and units."""
    turn = np.eye(dim) if turn is None else turn

    def place(p):
        return length * (p @ turn.T + shift)

    def face(axis, value):
        return lambda x: np.isclose(turn[:, axis] @ (x[:dim] / length - shift), value, atol=1e-9)

    def along(*components):
        return turn @ components[:dim]

    bcs = [
        sge.Clamped(face(0, 0), length * along(0.1, 0, 0.05), along(0, 0.01, 0.02)),
        sge.Symmetry(face(1, 0)),
        sge.Traction(face(0, 1), modulus * along(1, 0.5, 0.2)),
        sge.DoubleTraction(face(0, 1), modulus * length * along(0.1, 0.2, 0)),
        sge.Pressure(face(1, 1), modulus * 0.3),
        sge.PointForce(place(np.full(dim, 0.7)), modulus * length ** (dim - 1) * along(0, 1, 1)),
        sge.LineForce(lambda x: face(0, 1)(x) & face(1, 1)(x), modulus * length * along(1, 1, 0)),
    ]
    material = sge.Material(modulus, modulus * lmbda, length * 0.2)
    force = modulus / length * along(0.3, -1, 0.4)
    msh = distorted_box(dim, 14 - 4 * dim, transform=place)
    solution = sge.Problem(msh, material, force, bcs, scheme).solve(solver)
    points = place(np.random.default_rng(0).uniform(size=(15, dim)))
    return {
        "u": solution.displacement_at(points) @ turn / length,
        "stress": turn.T @ solution.stress_at(points) @ turn / modulus,
        "von Mises": solution.von_mises_at(points) / modulus,
        "reaction": solution.reaction(face(0, 0)) @ turn / (modulus * length ** (dim - 1)),
        "energy": solution.strain_energy.total / (modulus * length**dim),
    }


@every_scheme
@pytest.mark.parametrize("lmbda", [1.5, 1e8])
@both_dimensions
def test_units_and_placement_do_not_matter(dim, lmbda, scheme):
    expected = bracket(dim, scheme, lmbda)
    for change in ({"length": 1e-9, "modulus": 7e10}, {"turn": rotation(dim), "shift": 40.0}):
        for name, value in bracket(dim, scheme, lmbda, **change).items():
            assert relative(value, expected[name]) < 1e-7, name


@every_scheme
@pytest.mark.parametrize("lmbda", [1.5, 1e10])
@both_dimensions
def test_reactions_balance_the_loads(dim, lmbda, scheme):
    data = with_regions(distorted_box(dim, 4), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    materials = {"a": sge.Material(1, lmbda, 0.2), "b": sge.Material(30, 10, 0.1)}
    x, ones, axes = ufl.SpatialCoordinate(data.mesh), np.ones(dim), np.eye(dim)
    bcs = [
        sge.Clamped(plane(0, 0)),
        sge.Displacement(plane(1, 0), 0.1 * x[0], components=1),
        sge.Traction(plane(1, 0), 5 * ones),
        sge.Pressure(plane(1, 1), 2 * x[0]),
        sge.DoubleTraction(plane(0, 1), ones),
        sge.PointForce(ones / 3, 7 * ones),
        sge.LineForce(lambda x: plane(0, 1)(x) & plane(1, 1)(x), 11 * axes[0]),
    ]
    solution = sge.Problem(data, materials, 3 * ones, bcs, scheme).solve()
    wall, floor = solution.reaction(plane(0, 0)), solution.reaction(plane(1, 0))
    assert relative(wall + floor, -(15 * ones - axes[1] + 11 * axes[0])) < 1e-9
    assert relative(solution.reaction(), wall + floor) < 1e-12
    assert floor[0] == pytest.approx(0, abs=1e-12)
    assert not solution.reaction(plane(0, 1)).any()


@pytest.mark.parametrize("nu", [-0.4, 0.3, 0.49])
@pytest.mark.parametrize("state", ["plane strain", "plane stress", "3D"])
def test_uniaxial_tension(state, nu):
    dim = 3 if state == "3D" else 2
    bcs = [*(sge.Symmetry(plane(i, 0)) for i in range(dim)), sge.Pressure(plane(0, 1), -3.0)]
    material, thin = sge.Material.from_young(200.0, nu, 0.2), state == "plane stress"
    solution = sge.Problem(distorted_box(dim, 2), material, bcs=bcs, plane_stress=thin).solve()
    confined = state == "plane strain"
    stretch, contraction = (1 - nu**2, -nu * (1 + nu)) if confined else (1, -nu)
    strain = solution.strain.x.array.reshape(-1, dim, dim)
    assert relative(strain, 3 / 200 * np.diag([stretch] + [contraction] * (dim - 1))) < 1e-10
    assert (
        relative(solution.von_mises.x.array, 3 * np.sqrt(1 - nu + nu**2) if confined else 3) < 1e-10
    )
    assert solution.strain_energy.classical == pytest.approx(9 / 400 * stretch, rel=1e-10)
    assert solution.strain_energy.gradient == pytest.approx(0, abs=1e-20)


def test_fields_and_energies_of_a_quadratic_displacement():
    """u = (y², x y) with μ = 2, λ = 3: σxx = 3x, σyy = 7x, σxy = 6y, σzz = 3x."""
    msh = distorted_box(2, 3)
    x, y = ufl.SpatialCoordinate(msh)
    u = ufl.as_vector([y**2, x * y])
    wall = sge.Clamped(None, u, ufl.grad(u) * ufl.FacetNormal(msh))
    solution = sge.Problem(msh, sge.Material(2, 3, 0.5), (-9, 0), [wall], "consistent").solve()
    x, y, _ = solution.stress.function_space.tabulate_dof_coordinates().T
    assert (
        relative(solution.stress.x.array, np.column_stack([3 * x, 6 * y, 6 * y, 7 * x]).ravel())
        < 1e-10
    )
    x, y, _ = solution.von_mises.function_space.tabulate_dof_coordinates().T
    assert relative(solution.von_mises.x.array, np.sqrt(16 * x**2 + 108 * y**2)) < 1e-10
    double = solution.double_stress.x.array.reshape(-1, 2, 2, 2)
    assert relative(double, 0.25 * np.array([[[3, 0], [0, 6]], [[0, 6], [7, 0]]])) < 1e-10
    assert solution.strain_energy.classical == pytest.approx(25 / 6, rel=1e-10)
    assert solution.strain_energy.gradient == pytest.approx(25 / 8, rel=1e-10)
