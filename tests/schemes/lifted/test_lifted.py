"""What only the lifted scheme promises."""

import numpy as np
import pytest
import scipy.sparse.linalg
import ufl
from cases import constants, norm, relative, stress_of
from marks import slow
from matrices import to_scipy
from meshing import distorted_box, plane, rotation, with_regions

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")
both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def halves(dim, n):
    return with_regions(distorted_box(dim, n), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)


def points(dim):
    return np.random.default_rng(0).uniform(size=(20, dim))


@pytest.mark.parametrize(
    ("example", "dim", "lmbda", "iota", "prototype"),
    [
        ("pressure", 2, 1, 1, (0.37, 0.58)),
        slow("pressure", 2, 1, 0.1, (0.15, 0.46)),
        ("pressure", 2, 1, 1e-3, (0.02, 0.37)),
        ("pressure", 2, 1e5, 1, (1.5, 1.7)),
        slow("pressure", 2, 1e5, 0.1, (0.72, 1.5)),
        ("pressure", 2, 1e5, 1e-3, (0.04, 0.80)),
        ("layer", 2, 1, 1e-3, (0.01, 0.49)),
        ("layer", 2, 1, 0.03, (0.06, 0.57)),
        ("pressure", 3, 1, 1e-3, (1.0, 7.1)),
        slow("pressure", 3, 1, 0.3, (4.2, 7.8)),
        slow("pressure", 3, 1e5, 1e-3, (3.5, 9.8)),
        ("pressure", 3, 1e5, 0.3, (8.5, 11.9)),
    ],
)
def test_errors_are_at_most_a_fifth_above_a_prototypes(example, dim, lmbda, iota, prototype):
    """Per cent in displacement and stress. The layer's are taken in (1/8, 7/8)²."""
    msh, material = distorted_box(dim, 32 if dim == 2 else 7), sge.Material(1, lmbda, iota)
    exact = getattr(sge.examples, example)(msh, material)
    solution = sge.Problem(msh, material, exact.f, [sge.Clamped()]).solve()
    lame, reach = constants(msh, lmbda, 3 / 8 if example == "layer" else 1)
    x, sigma = ufl.SpatialCoordinate(msh), stress_of(exact.u, 1, lame)
    inside = ufl.conditional(ufl.max_value(abs(x[0] - 0.5), abs(x[1] - 0.5)) < reach, 1, 0)
    pairs = ((solution.u, exact.u), (solution.stress, sigma))
    errors = [100 * norm(inside * (a - b), msh) / norm(inside * b, msh) for a, b in pairs]
    # The table's figures are rounded to 0.01.
    assert np.less(errors, 1.2 * np.maximum(prototype, 0.0149)).all(), errors


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("lmbda", [1e3, 1e12])
@both_dimensions
def test_linear_fields_at_any_lambda(dim, lmbda, solver):
    msh, material = distorted_box(dim, 6 - dim), sge.Material(1, lmbda, 0.3)
    gradient = np.random.default_rng(1).normal(size=(dim, dim))
    tolerance = 1e-10 if solver == "direct" else 1e-6

    def check(bcs, pressure):
        solution = sge.Problem(msh, material, bcs=bcs).solve(solver)
        sigma = gradient + gradient.T + pressure * np.eye(dim)
        assert relative(solution.displacement_at(points(dim)), points(dim) @ gradient.T) < tolerance
        assert relative(solution.stress_at(points(dim)), sigma) < 100 * tolerance

    def u(x):
        return gradient @ x[:dim]

    # Sealed and compressed, so that the pressure is of the size of λ.
    normal = ufl.FacetNormal(msh)
    check([sge.Clamped(None, u, ufl.as_matrix(gradient) * normal)], lmbda * np.trace(gradient))
    # Loaded by tractions, with a pressure of order one.
    gradient -= (np.trace(gradient) - 2 / lmbda) / dim * np.eye(dim)
    traction = ufl.as_matrix(gradient + gradient.T + 2 * np.eye(dim)) * normal
    check([sge.Displacement(plane(0, 0), u), sge.Traction(None, traction)], 2)


@pytest.mark.parametrize("lmbda", [50, 1e12])
@both_dimensions
def test_confined_rubber_under_its_own_weight_is_exact(dim, lmbda):
    bcs = [sge.Displacement(plane(0, 0))]
    bcs += [sge.Symmetry(plane(axis, side)) for axis in range(1, dim) for side in (0, 1)]
    down = -np.eye(dim)[0]
    solution = sge.Problem(distorted_box(dim, 3), sge.Material(1, lmbda, 0), down, bcs).solve()
    x = points(dim)[:, 0]
    exact = np.outer(x - x**2 / 2, down) / (lmbda + 2)
    assert relative(solution.displacement_at(points(dim)), exact) < 1e-10 + 1e-15 * lmbda
    assert relative(solution.stress_at(points(dim))[:, 0, 0], x - 1) < 1e-10


@pytest.mark.parametrize("solver", ["direct", "auto"])
def test_a_wall_that_may_stretch_holds_the_pressure_at_any_lambda(solver):
    """Between rollers, ∂ₙu = 0 on the loaded face makes u' = -(1 - cosh(y/ι)/cosh(1/ι))/(λ + 2)."""
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(0, 1)), sge.Displacement(plane(1, 0))]
    bcs += [sge.NormalDerivative(plane(1, 1)), sge.Pressure(plane(1, 1), 1.0)]
    y = np.linspace(0, 1, 11)
    for lmbda in (1e4, 1e12):
        problem = sge.Problem(distorted_box(2, 16), sge.Material(1, lmbda, 0.3), bcs=bcs)
        stress = problem.solve(solver).stress_at(np.column_stack([0 * y + 0.4, y]))[:, 1, 1]
        assert relative(stress, np.cosh(y / 0.3) / np.cosh(1 / 0.3) - 1) < 0.01


@pytest.mark.parametrize("lmbda", [1.5, 1e8])
@both_dimensions
def test_a_tiny_length_is_no_length(dim, lmbda):
    data, results = halves(dim, 4), []
    bcs = [sge.Clamped(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Pressure(plane(1, 1), 1.0)]
    for iota in (0, 1e-9, 1e-200):
        materials = {"a": sge.Material(1, lmbda, iota), "b": sge.Material(30, 10, iota)}
        solution = sge.Problem(data, materials, bcs=bcs).solve()
        results.append((solution.u.x.array, solution.stress.x.array))
    for u, stress in results[1:]:
        assert relative(u, results[0][0]) < 1e-6
        assert relative(stress, results[0][1]) < 1e-6


@pytest.mark.parametrize("lmbda", [1.5, 1e8])
def test_the_energy_counts_a_layer_that_no_cell_shows(lmbda):
    """Pressed against a clamp, u' = -(1 - exp(-y/ι))/M. Its layer lies inside the first cells."""
    iota, modulus = 1e-3, lmbda + 2
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(0, 1)), sge.Clamped(plane(1, 0))]
    bcs.append(sge.Pressure(plane(1, 1), 1.0))
    problem = sge.Problem(distorted_box(2, 4), sge.Material(1, lmbda, iota), bcs=bcs)
    energy = problem.solve().strain_energy
    assert (1 - 2 * modulus * energy.classical) / iota == pytest.approx(1.5, rel=0.03)
    assert 2 * modulus * energy.gradient / iota == pytest.approx(0.5, rel=0.05)


def test_an_oblique_wall_with_one_component_of_the_derivative_held():
    turn, gradient = rotation(2), np.array([[0.3, -1.0], [0.5, -0.3 + 1e-8]])
    msh, normal = distorted_box(2, 4, transform=lambda p: p @ turn.T), turn[:, 0]
    traction = ufl.as_matrix(gradient + gradient.T + np.eye(2)) * ufl.FacetNormal(msh)
    bcs = [
        sge.Displacement(lambda x: np.isclose(normal @ x[:2], 0), lambda x: gradient @ x[:2]),
        sge.NormalDerivative(lambda x: np.isclose(normal @ x[:2], 1), gradient @ normal, [0]),
        sge.Traction(None, traction),
    ]
    solution = sge.Problem(msh, sge.Material(1, 1e8, 0.3), bcs=bcs).solve()
    inside = points(2) @ turn.T
    assert relative(solution.displacement_at(inside), inside @ gradient.T) < 1e-7


@pytest.mark.parametrize("lmbda", [1.5, 1e4, 1e10])
@pytest.mark.parametrize("composite", [False, True])
def test_the_assembled_system_gives_the_solution(composite, lmbda):
    data, rubber = halves(2, 8), sge.Material(1, lmbda, 0.2)
    materials = {"a": rubber, "b": sge.Material(1.1, lmbda, 0.2) if composite else rubber}
    bcs = [sge.Clamped(plane(0, 0), (0.1, 0.2)), sge.Traction(plane(0, 1), (1, 1))]
    problem = sge.Problem(data, materials, bcs=bcs, conserve_volume=True)
    system, u = problem.assemble(), problem.solve().u.x.array
    matrix = to_scipy(system.matrix)
    assert abs(matrix - matrix.T).max() < 1e-12 * abs(matrix).max()
    if lmbda < 1e6:
        assert np.linalg.eigvalsh(matrix.toarray())[0] > 0
    dofs = system.lift.copy()
    dofs.array += to_scipy(system.basis) @ scipy.sparse.linalg.spsolve(matrix, system.rhs.array)
    found = sge.MorleySpace(data.mesh, (2,)).function(dofs).x.array
    # At an interface the basis gives the mean of the two sides' normal derivatives.
    assert relative(found, u) < (1e-3 if composite else 1e-7)
    custom = problem.solve(petsc_options={"pc_type": "lu"})
    assert custom.info.solver == "custom"
    assert relative(custom.u.x.array, u) < 1e-8
