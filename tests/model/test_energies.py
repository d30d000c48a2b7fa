"""Terms that users write in UFL. test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshing import MESHES, distorted_box, plane, unit_box, with_regions
from scipy.optimize import brentq
from terms import assert_alike, box, bracket, one_length

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved")
BASE, SUM = sge.Material(1, 0.5, 0.2), sge.Material(3, 3.5, 0.2)


def constants(msh, *values):
    return [fem.Constant(msh, float(value)) for value in values]


def added(msh, where=None):
    """What turns BASE into SUM. With Constants, all tests share one compiled form."""
    return one_length(*constants(msh, 2, 3, 0.2), where)


def quartic(msh, k):
    (modulus,) = constants(msh, k)
    return lambda f: modulus / 4 * f.strain[0, 0] ** 4 * f.dx


def bar(dim, load):
    """Rollers on all sides but the last along x, so that the strain is uniaxial."""
    walls = [plane(0, 0)] + [plane(axis, at) for axis in range(1, dim) for at in (0, 1)]
    return [*map(sge.Symmetry, walls), load]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_law_that_is_written_as_a_term_equals_the_built_in_one(dim, solver):
    msh, force = box(dim), np.ones(dim)
    own = sge.Problem(msh, BASE, force, bracket(dim), energy=added(msh)).solve(solver)
    built_in = sge.Problem(msh, SUM, force, bracket(dim)).solve(solver)
    assert_alike(own, built_in, dim, 1e-10 if solver == "direct" else 1e-6)
    assert own.info.iterations <= built_in.info.iterations + 2


def test_a_term_in_a_region_makes_an_interface():
    data = with_regions(box(2), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    own = sge.Problem(data, BASE, bcs=bracket(2), energy=added(data.mesh, "b")).solve()
    assert_alike(own, sge.Problem(data, {"a": BASE, "b": SUM}, bcs=bracket(2)).solve(), 2)


def test_a_term_may_take_stiffness_away_and_give_a_classical_law_its_length():
    msh = box(2)
    softer = one_length(*constants(msh, -2, -3, 0.2))
    own = sge.Problem(msh, SUM, bcs=bracket(2), energy=softer).solve()
    assert_alike(own, sge.Problem(msh, BASE, bcs=bracket(2)).solve(), 2)

    def gradient(f):
        whole, classical = (one_length(*constants(msh, 1, 0.5, iota))(f) for iota in (0.2, 0))
        return whole - classical

    own = sge.Problem(msh, sge.Material(1, 0.5, 0), bcs=bracket(2), energy=gradient).solve()
    assert_alike(own, sge.Problem(msh, BASE, bcs=bracket(2)).solve(), 2)


def test_a_couple_stress_from_the_hessian():
    """χ comes of the rotation, so this energy is one of ∇∇u and not of ∇ε."""
    msh = box(3)

    def couples(f):
        chi = ufl.sym(ufl.grad(ufl.curl(f.u))) / 2
        return 0.3**2 * ufl.inner(chi, chi) * f.dx

    own = sge.Problem(msh, sge.Material(1, 1, 0), bcs=bracket(3), energy=couples).solve()
    built_in = sge.Problem(msh, sge.ModifiedCoupleStress(1, 1, 0.3), bcs=bracket(3)).solve()
    assert_alike(own, built_in, 3)


def test_a_term_on_a_curved_part_under_a_mean_strain_and_in_a_dielectric():
    data = sge.read_mesh(MESHES / "tube.geo", parameters={"h": 0.4})
    bcs = [sge.Clamped("outer"), sge.Symmetry("left"), sge.Symmetry("bottom")]
    bcs += [sge.Pressure("inner", 1), sge.Electrode("inner"), sge.Electrode("outer", 1)]
    base, whole = (sge.Dielectric(law, 1, flexo=(0.1, 0.05, 0)) for law in (BASE, SUM))
    own = sge.Problem(data, base, bcs=bcs, energy=added(data.mesh)).solve()
    built_in = sge.Problem(data, whole, bcs=bcs).solve()
    assert own.charge("outer") == pytest.approx(built_in.charge("outer"), rel=1e-10)
    assert own.stress_at([(1, 1)]) == pytest.approx(built_in.stress_at([(1, 1)]), rel=1e-9)

    msh, inner = unit_box(2, 6), lambda x: (x[0] < 0.5) & (x[1] < 0.5)
    bcs = [sge.Periodic((1, 0), (0, 1), strain=[[1, 0.5], [0.5, 0]])]
    own = sge.Problem(msh, BASE, bcs=bcs, energy=added(msh, inner)).solve()
    built_in = sge.Problem(msh, {inner: SUM, (lambda x: ~inner(x)): BASE}, bcs=bcs).solve()
    assert own.external_work == pytest.approx(built_in.external_work, rel=1e-10)
    assert own.stress_at([(0.3, 0.2)]) == pytest.approx(built_in.stress_at([(0.3, 0.2)]), rel=1e-9)


def test_modes_adaptivity_and_the_matrix_count_a_term():
    msh = box(2)
    base, whole = (sge.Material(law.mu, law.lmbda, 0.2, density=2) for law in (BASE, SUM))
    own = sge.natural_modes(msh, base, count=5, energy=added(msh))
    built_in = sge.natural_modes(msh, whole, count=5)
    assert own.frequencies == pytest.approx(built_in.frequencies, rel=1e-8)
    assert own[3].strain_energy.total == pytest.approx(built_in[3].strain_energy.total, rel=1e-7)

    def with_term(mesh):
        return sge.Problem(mesh, BASE, bcs=bracket(2), energy=added(mesh))

    def without(mesh):
        return sge.Problem(mesh, SUM, bcs=bracket(2))

    first, second = (sge.solve_adaptively(make, msh, 0.03).history for make in (with_term, without))
    assert len(first) > 1
    assert np.array(first) == pytest.approx(np.array(second), rel=1e-8)
    first, second = (make(msh).assemble() for make in (with_term, without))
    assert (first.matrix - second.matrix).norm() < 1e-12 * second.matrix.norm()
    custom = with_term(msh).solve(petsc_options={"pc_type": "lu"})
    assert_alike(custom, without(msh).solve(), 2, 1e-9)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_springs_in_the_body_and_a_load_as_terms(solver):
    """M u″ = k u in a bar that only the springs hold along x, pulled at x = 1."""
    msh = distorted_box(2, (16, 2))
    bcs = [sge.Symmetry(plane(1, 0)), sge.Symmetry(plane(1, 1))]

    def term(f):
        return 6 * ufl.dot(f.u, f.u) * f.dx - f.u[0] * f.ds(plane(0, 1))

    solution = sge.Problem(msh, sge.Material(1, 1, 0), bcs=bcs, energy=term).solve(solver)
    x = np.linspace(0, 1, 5)
    u = solution.displacement_at(np.column_stack([x, 0 * x + 0.5]))[:, 0]
    assert u == pytest.approx(np.cosh(2 * x) / (6 * np.sinh(2)), rel=3e-3)
    assert solution.reaction(plane(0, 1)) == pytest.approx((0, 0), abs=1e-9)  # a load is no support


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(("dim", "lmbda"), [(2, 1), (3, 1), (2, 50)])
def test_a_quartic_energy(dim, lmbda, solver):
    """M ε + k ε³ = t. The linear solution is far beyond that."""
    msh = box(dim)
    pull = sge.Traction(plane(0, 1), np.eye(dim)[0] * 30)
    problem = sge.Problem(
        msh, sge.Material(1, lmbda, 0.1), bcs=bar(dim, pull), energy=quartic(msh, 500)
    )
    solution = problem.solve(solver)
    modulus = lmbda + 2
    strain = brentq(lambda e: modulus * e + 500 * e**3 - 30, 0, 10, xtol=1e-14)
    point = np.full((1, dim), 0.7)
    assert solution.displacement_at(point)[0, 0] == pytest.approx(0.7 * strain, rel=1e-8)
    assert solution.stress_at(point)[0, 0, 0] == pytest.approx(30, rel=1e-7)
    assert solution.reaction(plane(0, 0))[0] == pytest.approx(-30, rel=1e-7)
    stored = modulus * strain**2 / 2 + 125 * strain**4
    assert solution.strain_energy.total == pytest.approx(stored, rel=1e-7)
    assert 3 < solution.info.newton_steps < 16
    assert problem.solve(solver).info.newton_steps <= 2  # it starts from the last solution


def test_a_nonlinear_bar_under_its_weight_converges():
    """M ε + k ε³ = 1 - x, so the end moves by ∫ ε = M ε₀²/2 + 3k ε₀⁴/4."""
    root = brentq(lambda e: 3 * e + 100 * e**3 - 1, 0, 1, xtol=1e-14)
    errors = []
    for n in (8, 16):
        msh = distorted_box(2, (n, 2))
        bcs = bar(2, sge.Traction(plane(0, 1), 0))
        problem = sge.Problem(msh, sge.Material(1, 1, 0), (1, 0), bcs, energy=quartic(msh, 100))
        solution = problem.solve()
        x = np.linspace(0.01, 0.99, 50)
        stress = solution.stress_at(np.column_stack([x, 0 * x + 0.4]))[:, 0, 0]
        errors.append(np.sqrt(np.mean((stress - 1 + x) ** 2)))
    end = solution.displacement_at([(1, 0.5)])[0, 0]
    assert end == pytest.approx(root - 1.5 * root**2 - 25 * root**4, rel=1e-3)
    assert errors[1] < errors[0] / 3


def test_newton_fails_by_name_and_recovers():
    """An electrode pulls a bar across a gap of one: M u = p/(1 - u)², which ends at p = 4M/27."""
    msh = box(2)
    (p,) = constants(msh, 0.3)

    def electrode(f):
        return -p / (1 - f.u[0]) * f.ds(plane(0, 1))

    bcs = bar(2, sge.Traction(plane(0, 1), 0))
    problem = sge.Problem(msh, sge.Material(1, 1, 0.1), bcs=bcs, energy=electrode)
    expected = brentq(lambda u: 3 * u * (1 - u) ** 2 - 0.3, 0, 1 / 3, xtol=1e-14)
    assert problem.solve().displacement_at([(1, 0.5)])[0, 0] == pytest.approx(expected, rel=1e-8)
    with pytest.raises(sge.SolverError, match="no equilibrium"):
        p.value = 0.43
        problem.solve(petsc_options={"snes_max_it": 1})
    p.value = 0.3
    assert problem.solve().displacement_at([(1, 0.5)])[0, 0] == pytest.approx(expected, rel=1e-8)


def test_a_load_beyond_the_strength_has_no_equilibrium():
    """The stress M ε - k ε³ never exceeds 0.63."""
    msh = box(2)
    bcs = bar(2, sge.Traction(plane(0, 1), (1, 0)))
    problem = sge.Problem(msh, sge.Material(1, 1, 0.1), bcs=bcs, energy=quartic(msh, -10))
    with pytest.raises(sge.SolverError, match="no equilibrium"):
        problem.solve()


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("lmbda", [1, 1e7])
def test_a_column_beyond_its_buckling_load_is_refused(lmbda, solver):
    """Euler's load of this cantilever, with the plate modulus, is π² E' t³/(48 L²)."""
    msh = distorted_box(2, (40, 2), transform=lambda p: p * (20, 1))
    euler = np.pi**2 * 4 * (lmbda + 1) / (lmbda + 2) / (48 * 20**2)
    (stress,) = constants(msh, 0.9 * euler)
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, 20), (0, 1e-7))]

    def compression(f):
        return -stress / 2 * f.grad_u[1, 0] ** 2 * f.dx

    problem = sge.Problem(msh, sge.Material(1, lmbda, 0), bcs=bcs, energy=compression)
    straight = sge.Problem(msh, sge.Material(1, lmbda, 0), bcs=bcs).solve()
    assert 7 < problem.solve(solver).external_work / straight.external_work < 13
    stress.value = 1.1 * euler
    with pytest.raises(ValueError, match="indefinite"):
        problem.solve(solver)


def test_changes_take_effect_and_compile_nothing(monkeypatch):
    msh = box(2)
    mu, lmbda, iota = constants(msh, 1, 1, 0.2)
    (load,) = constants(msh, 0)

    def term(f):
        return one_length(mu, lmbda, iota)(f) - load * f.u[0] * f.ds(plane(0, 1))

    problem = sge.Problem(msh, BASE, bcs=bracket(2), energy=term)
    before = problem.solve()
    load.value = 1
    pulled = problem.solve()
    assert pulled.info.reused
    assert pulled.reaction()[0] == pytest.approx(before.reaction()[0] - 1)
    mu.value, lmbda.value, load.value = 2, 3, 0
    built_in = sge.Problem(msh, SUM, bcs=bracket(2)).solve()
    monkeypatch.setattr("ffcx.codegeneration.jit._compile_objects", None)
    assert_alike(problem.solve(), built_in, 2)
    mu.value = -2
    for _ in range(2):
        with pytest.raises(ValueError, match=r"indefinite at \("):
            problem.solve()


OTHER = distorted_box(2, 2)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda f: ufl.inner(f.u, f.u), "must return a scalar UFL form"),
        (lambda f: None, "must return a scalar UFL form"),
        (lambda f: f.u * f.dx(), "failed to make a scalar form"),
        (3.0, "must be a function of f"),
        (
            lambda f: ufl.dot(f.u, ufl.TestFunction(f.u.ufl_function_space())) * f.dx,
            "test or trial",
        ),
        (lambda f: fem.Constant(OTHER, 1.0) * f.u[0] ** 2 * f.dx, "another mesh"),
        (lambda f: ufl.SpatialCoordinate(OTHER)[0] * f.u[0] ** 2 * f.dx, "another mesh"),
        (lambda f: f.x[0] * f.dx, "does not depend on the displacement"),
        (lambda f: ufl.jump(f.u)[0] ** 2 * ufl.dS, "neither f.dx"),
        (lambda f: f.u[0] ** 2 * ufl.ds(1), "neither f.dx"),
        (lambda f: f.u[0] ** 2 * f.ds("nowhere"), "no boundary 'nowhere'"),
        (lambda f: f.surface_strain[0, 0] ** 2 * f.dx, "need f.ds"),
        (lambda f: f.hessian[0, 0, 0] ** 2 * f.ds, "no value on the boundary"),
        (lambda f: ufl.grad(f.hessian)[0, 0, 0, 0] ** 2 * f.dx, "third derivatives"),
        (lambda f: ufl.sqrt(ufl.inner(f.strain, f.strain)) * f.dx, "no finite stiffness"),
    ],
)
def test_a_bad_term_is_refused(term, message):
    with pytest.raises(ValueError, match=message):
        sge.Problem(box(2), BASE, bcs=bracket(2), energy=term)


def test_what_cannot_count_a_term_says_so():
    msh = box(2)
    extras = {
        "energy=": {"energy": added(msh)},
        "gradient_of=": {"gradient_of": "elastic"},
        "Foundation": {"bcs": [sge.Foundation(None, 1)]},
        "SurfaceElasticity": {"bcs": [sge.Clamped(), sge.SurfaceElasticity(None, 1, 1)]},
        "graded": {"material": sge.Material(lambda x: 1 + x[0], 1, 0.1)},
    }
    for name, extra in extras.items():
        with pytest.raises(ValueError, match=f"flux scheme.*{name}"):
            sge.Problem(**{"mesh": msh, "material": BASE, "scheme": "stabilized", **extra})
    with pytest.raises(ValueError, match="natural_modes needs a quadratic energy"):
        sge.natural_modes(msh, sge.Material(1, 1, 0, density=1), energy=quartic(msh, 1))
    with pytest.raises(ValueError, match="assemble needs a quadratic energy"):
        sge.Problem(msh, BASE, bcs=bracket(2), energy=quartic(msh, 1)).assemble()
    with pytest.warns(UserWarning, match="locks"):
        sge.Problem(msh, BASE, bcs=bracket(2), energy=one_length(*constants(msh, 0, 100, 0.2)))
