"""Patch tests: polynomial fields under every kind of condition."""

import itertools

import numpy as np
import pytest
import ufl
from cases import EXACT_SCHEMES, relative, stress_of
from dolfinx import fem
from meshing import distorted_box, plane, rotation, with_regions

import sgemorley as sge

both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def sample_points(dim):
    return np.random.default_rng(0).uniform(size=(20, dim))


def hooke(gradient, mu, lmbda):
    return mu * (gradient + gradient.T) + lmbda * np.trace(gradient) * np.eye(len(gradient))


@pytest.mark.parametrize("scheme", EXACT_SCHEMES)
@pytest.mark.parametrize(("lmbda", "iota"), [(1.5, 0.3), (1e4, 0.3), (-0.5, 0.1), (0, 0.1)])
@both_dimensions
def test_linear_field_with_mixed_conditions(dim, lmbda, iota, scheme):
    msh, rng = distorted_box(dim, 6 - dim), np.random.default_rng(1)
    gradient, shift = rng.normal(size=(dim, dim)), rng.normal(size=dim)
    sigma = hooke(gradient, 1.0, lmbda)

    def u(x):
        return gradient @ x[:dim] + shift[:, None]

    bcs = [
        sge.Clamped(plane(0, 0), u, -gradient[:, 0]),
        sge.Traction(plane(0, 1), sigma[0]),
        sge.NormalDerivative(plane(0, 1), gradient[:, 0]),
        sge.Displacement(plane(1, 0), lambda x: u(x)[1], components=1),
        sge.Traction(plane(1, 0), -sigma[1]),
        sge.NormalDerivative(plane(1, 0), -gradient[0, 1], components=[0]),
        sge.Pressure(plane(1, 1), -sigma[1, 1]),
        sge.Traction(plane(1, 1), sigma[1] * (np.arange(dim) != 1)),
    ]
    if dim == 3:
        bcs += [sge.Displacement(plane(2, 0), u), sge.Traction(plane(2, 1), sigma[2])]
    solution = sge.Problem(msh, sge.Material(1, lmbda, iota), bcs=bcs, scheme=scheme).solve()
    points = sample_points(dim)
    assert relative(solution.displacement_at(points), u(points.T).T) < 1e-9
    assert relative(solution.stress_at(points), sigma) < 1e-9
    assert relative(solution.strain_at(points), (gradient + gradient.T) / 2) < 1e-9


def quadratic_field(msh):
    dim, x = msh.geometry.dim, ufl.SpatialCoordinate(msh)
    hessian = np.random.default_rng(2).normal(size=(dim,) * 3)
    hessian += hessian.transpose(0, 2, 1)
    return hessian, ufl.dot(ufl.dot(ufl.as_tensor(hessian.tolist()), x), x) / 2 + x


@pytest.mark.parametrize("lmbda", [1.5, 1e4])
@both_dimensions
def test_consistent_reproduces_quadratics_with_clamped_data(dim, lmbda):
    msh = distorted_box(dim, 6 - dim)
    hessian, u = quadratic_field(msh)
    slopes = np.stack([hooke(hessian[..., k], 1.0, lmbda) for k in range(dim)], axis=-1)
    wall = sge.Clamped(None, u, ufl.grad(u) * ufl.FacetNormal(msh))
    material = sge.Material(1, lmbda, 0.3)
    solution = sge.Problem(msh, material, -np.einsum("ijj", slopes), [wall], "consistent").solve()
    assert solution.errors(u).energy < 1e-9
    assert relative(solution.double_stress_at(sample_points(dim)), 0.09 * slopes) < 1e-9


@both_dimensions
def test_consistent_reproduces_quadratics_with_all_natural_loads(dim):
    """A constant double stress τ loads faces with τ : n⊗n and edges with the jump of τ : m⊗n."""
    msh = distorted_box(dim, 6 - dim)
    (hessian, u), normal = quadratic_field(msh), ufl.FacetNormal(msh)
    slopes = np.stack([hooke(hessian[..., k], 1.0, 2.0) for k in range(dim)], axis=-1)
    tau, traction = 0.09 * slopes, stress_of(u, 1.0, 2.0) * normal
    bcs = [sge.Clamped(plane(0, 0), u, ufl.grad(u) * normal)]
    faces = list(itertools.product(range(dim), (0, 1)))[1:]
    for i, side in faces:
        bcs += [
            sge.Traction(plane(i, side), traction),
            sge.DoubleTraction(plane(i, side), tau[:, i, i]),
        ]
    for (i, a), (j, b) in itertools.combinations(faces, 2):
        if i != j:
            force = (2 * a - 1) * (2 * b - 1) * (tau[:, i, j] + tau[:, j, i])
            first, second = plane(i, a), plane(j, b)
            bcs.append(sge.LineForce(lambda x, f=first, g=second: f(x) & g(x), force))
    problem = sge.Problem(
        msh, sge.Material(1, 2, 0.3), -np.einsum("ijj", slopes), bcs, "consistent"
    )
    assert problem.solve().errors(u).energy < 1e-9


@pytest.mark.parametrize("scheme", EXACT_SCHEMES)
@pytest.mark.parametrize("lmbda", [1.5, 1e10])
@both_dimensions
def test_symmetry_planes_of_any_orientation(dim, lmbda, scheme):
    turn = rotation(dim)
    msh = distorted_box(dim, 6 - dim, transform=lambda p: p @ turn.T)

    def face(axis, value):
        return lambda x: np.isclose(turn[:, axis] @ x[:dim], value)

    bcs = [*(sge.Symmetry(face(i, 0)) for i in range(dim)), sge.Pressure(face(0, 1), -1.0)]
    solution = sge.Problem(msh, sge.Material(1, lmbda, 0.2), bcs=bcs, scheme=scheme).solve()
    strain = (np.diag(np.eye(dim)[0]) - lmbda / (2 + dim * lmbda) * np.eye(dim)) / 2
    points = sample_points(dim)
    assert relative(solution.displacement_at(points @ turn.T), points @ strain @ turn.T) < 1e-9
    assert relative(solution.stress_at(points @ turn.T), np.outer(turn[:, 0], turn[:, 0])) < 1e-9
    assert np.allclose(solution.reaction(face(0, 0)), -turn[:, 0], atol=1e-9)
    assert np.allclose(solution.reaction(face(1, 0)), 0, atol=1e-9)


@pytest.mark.parametrize("scheme", EXACT_SCHEMES)
@both_dimensions
def test_classical_materials_kink_at_an_interface(dim, scheme):
    """Two bars in series, confined at the sides."""
    data = with_regions(distorted_box(dim, 4), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    materials = {"a": sge.Material(1, 100, 0), "b": sge.Material(5, 2, 0)}
    bcs = [sge.Displacement(plane(0, 0)), sge.Pressure(plane(0, 1), -1.0)]
    bcs += [sge.Symmetry(plane(i, side)) for i in range(1, dim) for side in (0, 1)]
    solution = sge.Problem(data, materials, bcs=bcs, scheme=scheme).solve()
    points = sample_points(dim)
    x = points[:, 0]
    exact = np.minimum(x, 0.5) / 102 + np.maximum(x - 0.5, 0) / 12
    assert relative(solution.displacement_at(points)[:, 0], exact) < 1e-9
    assert (
        relative(solution.stress_at(points)[:, 1, 1], np.where(x < 0.5, 100 / 102, 2 / 12)) < 1e-9
    )


def test_regions_of_one_material_change_nothing():
    data = with_regions(distorted_box(2, 4), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    rubber, bcs = sge.Material(1, 100, 0.2), [sge.Clamped(plane(0, 0))]
    split = sge.Problem(data, {"a": rubber, 2: rubber}, (0, 1), bcs).solve()
    whole = sge.Problem(data.mesh, rubber, (0, 1), bcs).solve()
    assert relative(split.u.x.array, whole.u.x.array) < 1e-12


def test_clamped_is_displacement_when_iota_is_zero():
    msh, material = distorted_box(2, 4), sge.Material(1, 1, 0)
    with pytest.warns(UserWarning, match="iota = 0"):
        clamped = sge.Problem(msh, material, (0, 1), [sge.Clamped(plane(0, 0))]).solve()
    held = sge.Problem(msh, material, (0, 1), [sge.Displacement(plane(0, 0))]).solve()
    assert relative(clamped.u.x.array, held.u.x.array) < 1e-12


def test_all_kinds_of_value_agree():
    msh = distorted_box(2, 3)
    x, function = ufl.SpatialCoordinate(msh), fem.Function(fem.functionspace(msh, ("P", 1, (2,))))
    function.interpolate(lambda x: np.array([2 * x[0], -x[0]]))
    kinds = [
        (2, -1),
        np.array([2.0, -1.0]),
        fem.Constant(msh, (2.0, -1.0)),
        2 * fem.Constant(msh, (1.0, -0.5)),
        (fem.Constant(msh, 2.0), -1),
        ufl.as_vector([2, -1]),
        (2 * x[0], -1),
        2 * ufl.FacetNormal(msh) - ufl.as_vector([0, 1]),
        function,
        lambda x: (2 * x[0], -1),
        lambda x: np.array([2 * x[0], -x[0]]),
    ]
    problem = sge.Problem(msh, sge.Material(1, 1, 0.2), bcs=[sge.Clamped(plane(0, 0))])
    fields = [problem.solve(loads=[sge.Traction(plane(0, 1), value)]).u.x.array for value in kinds]
    assert relative(np.array(fields), fields[0]) < 1e-12


@pytest.mark.parametrize(("scheme", "lmbda"), [("superpenalty", 1), ("lifted", 1), ("lifted", 1e9)])
@both_dimensions
def test_point_force_is_reciprocal_to_point_values(dim, scheme, lmbda):
    """These schemes are symmetric, so Betti's theorem holds exactly."""
    msh, bcs = distorted_box(dim, 4), [sge.Clamped(plane(0, 0))]
    problem = sge.Problem(msh, sge.Material(1, lmbda, 0.3), bcs=bcs, scheme=scheme)
    vertex, inside, axes = np.full(dim, 0.5), np.full(dim, 0.83), np.eye(dim)
    first = problem.solve(loads=[sge.PointForce(vertex, axes[0])])
    second = problem.solve(loads=[sge.PointForce(inside, axes[1])])
    expected = second.displacement_at(vertex)[0, 0]
    assert first.displacement_at(inside)[0, 1] == pytest.approx(expected, rel=1e-9)
    assert np.allclose(first.reaction(), -axes[0], atol=1e-10)
