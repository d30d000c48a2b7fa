"""Laws whose constants vary. test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from meshing import distorted_box, plane, unit_box, with_regions
from scipy.integrate import quad
from terms import assert_alike, box, bracket, one_length

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved", "ignore:.*much smaller than")
CRYSTAL = np.diag([3.0, 4, 5, 1, 2, 1.5]) + np.pad(np.ones((3, 3)), (0, 3))


def everywhere(value):
    """A constant as a callable, which takes the path of a graded law."""
    return lambda x: np.multiply.outer(value, np.ones(x.shape[1]))


LAWS = {
    "one length": lambda c: sge.Material(c(1), c(2), c(0.2)),
    "rubber": lambda c: sge.Material.from_young(c(3), 0.49999, 0.2),
    "couple stress": lambda c: sge.ModifiedCoupleStress(1, c(50), c(0.3)),
    "three lengths": lambda c: sge.ModifiedStrainGradient(c(1), 2, (0.1, c(0.2), 0.3)),
    "Mindlin": lambda c: sge.Mindlin(1, 2, c([0.01, 0.02, 0.01, 0.05, 0.01])),
    "crystal": lambda c: sge.Anisotropic(c(CRYSTAL), iota=c(0.2)).rotated(
        c([[0.8, -0.6], [0.6, 0.8]])
    ),
}


@pytest.mark.filterwarnings("ignore:.*no mirror plane")
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("law", LAWS)
def test_the_law_in_ufl_equals_the_compiled_kernel(law, dim):
    msh = box(dim)
    settings = {"body_force": np.ones(dim), "bcs": bracket(dim), "eigenstrain": lambda x: x[0]}
    graded, uniform = (
        sge.Problem(msh, LAWS[law](c), **settings).solve() for c in (everywhere, lambda v: v)
    )
    assert_alike(graded, uniform, dim, 1e-8)


def test_plane_stress_and_a_region_beside_a_uniform_one():
    data = with_regions(box(2), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    graded, uniform = (
        sge.Problem(
            data,
            {"a": sge.Material(2, 1, 0.1), "b": LAWS["rubber"](c)},
            bcs=bracket(2),
            plane_stress=True,
        ).solve()
        for c in (everywhere, lambda v: v)
    )
    assert_alike(graded, uniform, 2, 1e-8)
    point = [(0.8, 0.3)]
    assert graded.strain_at(point, full=True) == pytest.approx(uniform.strain_at(point, full=True))


def test_a_graded_term_equals_a_graded_law():
    msh = box(2)
    x = ufl.SpatialCoordinate(msh)
    term = one_length(3 * x[1] ** 2, x[0], 0.2)
    own = sge.Problem(msh, sge.Material(1, 0.5, 0.2), bcs=bracket(2), energy=term).solve()
    law = sge.Material(1 + 3 * x[1] ** 2, lambda x: 0.5 + x[0], 0.2)
    assert_alike(own, sge.Problem(msh, law, bcs=bracket(2)).solve(), 2, 1e-8)


def test_the_graded_beam():
    """The reference is that of an independent code with B-splines."""
    msh = distorted_box(2, (40, 8), transform=lambda p: p * (5, 1))
    law = sge.Material(
        lambda x: 10 ** x[1], lambda x: 1.5 * 10 ** x[1], lambda x: 0.05 + 0.1 * x[1]
    )
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 5), (0, 1))]
    y = (np.arange(200) + 0.5) / 200
    u = sge.Problem(msh, law, bcs=bcs).solve().displacement_at(np.column_stack([5 + 0 * y, y]))
    assert u.mean(axis=0) == pytest.approx((2.4221, 45.470), rel=5e-3)


def manufactured(dim, n, ratio, iota):
    """The errors of u and of the stress for μ = e^(2x + y). The divergence of u is 1/ratio."""
    msh = distorted_box(dim, n)
    x = ufl.SpatialCoordinate(msh)
    size, length = fem.Constant(msh, float(ratio)), fem.Constant(msh, float(iota))
    mu = ufl.exp(2 * x[0] + x[1])
    lmbda, iota = size * mu * (2 - x[1]), length * (1 + x[0])
    flow = [ufl.sin(2 * x[0]) * ufl.cos(2 * x[1]), -ufl.cos(2 * x[0]) * ufl.sin(2 * x[1])]
    u = ufl.as_vector([flow[0] + x[0] ** 2 * x[1] / size, flow[1], x[0] * x[1]][:dim])
    strain = ufl.sym(ufl.grad(u))
    dilatation = 2 * x[0] * x[1] / size
    stress = 2 * mu * strain + lmbda * dilatation * ufl.Identity(dim)
    double = 2 * mu * ufl.grad(strain) + lmbda * ufl.outer(ufl.Identity(dim), ufl.grad(dilatation))
    force = -ufl.div(stress - ufl.div(iota**2 * double))
    slope = ufl.grad(u) * ufl.FacetNormal(msh)
    wall = sge.Clamped(None, u, slope) if length.value else sge.Displacement(None, u)
    solution = sge.Problem(msh, sge.Material(mu, lmbda, iota), force, [wall]).solve()

    def norm(field):
        form = fem.form(ufl.inner(field, field) * ufl.dx(degree=4))
        return np.sqrt(msh.comm.allreduce(fem.assemble_scalar(form)))

    error = norm(solution.stress - stress) / norm(stress)
    return norm(solution.u - u) / norm(u), error, solution.estimate().stress / error


@pytest.mark.parametrize(
    ("dim", "n", "ratio", "iota"),
    [
        (2, 12, 1, 0.1),
        (2, 12, 1, 0),
        (2, 12, 2, 0.1),
        (2, 12, 1e7, 0),
        (2, 12, 1e7, 0.1),
        (3, 3, 1, 0.1),
    ],
)
def test_the_stress_converges_at_second_order_and_rubber_does_not_lock(dim, n, ratio, iota):
    """With the ratio 2, λ/μ crosses the value from which the dilatations are unknowns."""
    coarse, fine = (np.array(manufactured(dim, size, ratio, iota)) for size in (n, 2 * n))
    assert np.all(np.log2(coarse / fine)[:2] > 1.75)
    assert fine[1] < (0.01 if dim == 2 else 0.03)
    assert 0.7 < fine[2] < 3


@pytest.mark.parametrize(("dim", "n", "ratio"), [(2, 24, 1.5), (3, 5, 1.5), (2, 16, 1e6)])
def test_iterations_do_not_grow_with_the_contrast(dim, n, ratio):
    msh = distorted_box(dim, n)
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 1), np.ones(dim))]
    uniform = sge.Problem(msh, sge.Material(1, ratio, 0.05), bcs=bcs).solve("iterative")
    law = sge.Material(lambda x: 1e3 ** x[1], lambda x: ratio * 1e3 ** x[1], 0.05)
    problem = sge.Problem(msh, law, bcs=bcs)
    graded = problem.solve("iterative")
    assert graded.info.iterations < 2 * uniform.info.iterations
    assert_alike(graded, problem.solve("direct"), dim, 2e-5)


def test_modes_of_a_bar_whose_modulus_and_density_grow():
    """With both as e^(2x), u = e^(-x) sin(kπx) and ω² = M (1 + k²π²)."""
    msh = distorted_box(2, (24, 2), transform=lambda p: p * (1, 0.05))
    law = sge.Material(*[lambda x: np.exp(2 * x[0])] * 2, 0, density=lambda x: np.exp(2 * x[0]))
    bcs = [sge.Symmetry(plane(k, at)) for k, at in ((0, 0), (0, 1), (1, 0), (1, 0.05))]
    exact = np.sqrt(3 * (1 + np.pi**2 * np.array([1, 4]))) / (2 * np.pi)
    for solver in ("direct", "iterative"):
        modes = sge.natural_modes(msh, law, bcs, 2, solver=solver)
        assert modes.frequencies == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("ratio", [1, 1e4])
def test_a_smooth_laminate(ratio):
    """Across the layers the moduli have harmonic means, and so has a long wave."""

    def mu(x):
        return 2 + np.sin(2 * np.pi * x[0])

    msh = unit_box(2, 16)
    law = sge.Material(mu, lambda x: ratio * mu(x), 0, density=mu)
    cell = sge.homogenize(msh, law)
    assert cell.C[0, 1, 0, 1] == pytest.approx(np.sqrt(3), rel=1e-3)
    assert cell.C[0, 0, 0, 0] == pytest.approx((2 + ratio) * np.sqrt(3), rel=1e-3)
    assert cell.density == pytest.approx(2)
    speed = sge.bloch_bands(msh, law, [(0.01, 0)], 1).frequencies[0, 0] * 2 * np.pi / 0.01
    assert speed == pytest.approx(np.sqrt(np.sqrt(3) / 2), rel=1e-3)


def layer(law, n, *conditions):
    msh = distorted_box(2, (2, n), transform=lambda p: p * (2 / n, 1))
    sides = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(0, 2 / n))]
    return sge.Problem(msh, law, bcs=[*sides, sge.Electrode(plane(1, 0)), *conditions]).solve()


def test_a_graded_piezoelectric_layer():
    """In an open circuit ε = t/(M + e²/κ) and E = -eε/κ at each height."""

    def constants(y):
        return 3 * (1 + y), np.cos(2 * y), 2 - y**2

    def piezo(x):
        matrix = np.zeros((3, 6, x.shape[1]))
        matrix[1, 1] = constants(x[1])[1]
        return matrix

    solid = sge.Material(*[lambda x: 1 + x[1]] * 2, 0)
    law = sge.Dielectric(solid, lambda x: constants(x[1])[2], piezo)
    top = plane(1, 1)
    bcs = [sge.Displacement(plane(1, 0)), sge.Traction(top, (0, 1)), sge.FloatingElectrode(top)]
    solution = layer(law, 16, *bcs)

    def slope(y):
        modulus, e, kappa = constants(y)
        return e / kappa / (modulus + e**2 / kappa)

    assert solution.voltage(top) == pytest.approx(quad(slope, 0, 1)[0], rel=1e-3)


def test_a_graded_flexoelectric_constant_makes_no_field_in_a_uniform_strain():
    """P = f ⋮ ∇ε has no part in ∇f. Under its weight the layer has ∂ε/∂y = -1/M."""
    law = sge.Dielectric(sge.Material(1, 1, 0.1), 1, flexo=(lambda x: 1e-4 * (1 + x[1] ** 2), 0, 0))
    top = plane(1, 1)
    bcs = [sge.Displacement(plane(1, 0)), sge.FloatingElectrode(top)]
    assert abs(layer(law, 8, *bcs, sge.Traction(top, (0, 1))).voltage(top)) < 1e-14
    # u = y²/2, with the loads that hold it
    wall = sge.Clamped(top, (0, 0.5), (0, 1))
    msh = distorted_box(2, (2, 16), transform=lambda p: p * (1 / 8, 1))
    sides = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(0, 1 / 8)), sge.Clamped(plane(1, 0))]
    bcs = [*sides, wall, sge.Electrode(plane(1, 0)), sge.FloatingElectrode(top)]
    voltage = sge.Problem(msh, law, (0, -3), bcs).solve().voltage(top)
    assert voltage == pytest.approx(4e-4 / 3, rel=2e-3)


def test_changes_take_effect_and_compile_nothing(monkeypatch):
    msh = box(2)
    mu = fem.Function(fem.functionspace(msh, ("Lagrange", 1)))
    mu.x.array[:] = 1
    lmbda, iota = fem.Constant(msh, 1.0), fem.Constant(msh, 0.1)
    problems = [sge.Problem(msh, sge.Material(own, lmbda, iota), bcs=bracket(2)) for own in (mu, 2)]
    for problem in problems:
        problem.solve()
        assert problem.solve().info.reused
    monkeypatch.setattr("ffcx.codegeneration.jit._compile_objects", None)
    mu.x.array[:] = 2
    lmbda.value, iota.value = 500, 0.3
    expected = sge.Problem(msh, sge.Material(2, 500, 0.3), bcs=bracket(2)).solve()
    for problem in problems:
        assert_alike(problem.solve(), expected, 2, 1e-8)
    mu.interpolate(lambda x: 0.9 - x[0])
    with pytest.raises(ValueError, match=r"mu > 0.*at \((1|0\.9)"):
        problems[0].solve()


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (sge.Material(lambda x: x[0] - 0.001, 0, 0), r"mu > 0.*at \(.*e-0"),
        (sge.Material(lambda x: 2 - x[1], lambda x: x[1] ** 2 - 1.3, 0), r"lmbda > .*at \("),
        (sge.Material(1, 1, lambda x: x[1] - 0.5), r"iota must be zero or positive.*at \("),
        (sge.Material(1, 1, 0, density=lambda x: -x[0]), r"density must be positive.*at \("),
        (sge.Material.from_young(1, lambda x: 0.3 + x[0], 0), r"not positive definite.*at \("),
        (sge.Material(lambda x: np.log(x[0] - 0.5), 1, 0), r"NaN or infinite at \("),
        (sge.Material(lambda x: x, 1, 0), "mu must be a finite number"),
        (sge.Material(lambda x: x[5], 1, 0), "mu failed on x"),
        (sge.Mindlin(1, 1, (0, 0, 0, 1, lambda x: 3 * x[0])), r"indefinite.*at \("),
        (sge.Anisotropic(lambda x: np.multiply.outer(CRYSTAL, 0.9 - x[0])), r"indefinite.*at \("),
        (sge.Dielectric(sge.Material(1, 1, 0), lambda x: x[1] - 0.1), r"permittivity.*at \("),
        (sge.Material(ufl.SpatialCoordinate(unit_box(2, 1))[0], 1, 0), "another mesh"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_bad_graded_law_is_refused(law, message):
    with pytest.raises(ValueError, match=message):
        sge.Problem(box(2), law, bcs=bracket(2))


def coated(msh, young):
    """A bar of unit thickness that is stretched by one, with ν = 0."""
    bcs = [sge.Displacement(plane(0, 0)), sge.Displacement(plane(0, 1), 1, components=0)]
    return sge.Problem(msh, sge.Material.from_young(young, 0, 0), bcs=bcs)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_estimate_counts_a_coating_that_the_gauss_points_miss(dim):
    """The computed stress is one everywhere, so it lacks 20 in the coating."""
    thickness = [0.0]
    problem = coated(unit_box(dim, 2), lambda x: 1 + 20.0 * (x[1] > 1 - thickness[0]))
    assert problem.solve().estimate().stress < 1e-8
    thickness[0] = 0.02
    with pytest.warns(UserWarning, match="not resolved"):
        solution = problem.solve()
    assert solution.maximum("stress").value == pytest.approx(1)
    assert 0.5 < solution.estimate().stress / (20 * np.sqrt(0.02)) < 2


def test_adaptivity_finds_a_skin():
    def young(x):
        return 1 + 10 * np.exp((x[1] - 1) / 0.01)

    solution = sge.solve_adaptively(lambda msh: coated(msh, young), unit_box(2, 2), 0.05)
    assert solution.reaction(plane(0, 1))[0] == pytest.approx(1.1, rel=2e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_jump_on_the_facets_is_no_miss(dim):
    """Only the stress's own jump counts, which is alike for a callable and a cellwise Function."""
    msh = unit_box(dim, 2)

    def young(x):
        return 1 + 20.0 * (x[1] >= 0.5 - 1e-8)

    cellwise = fem.Function(fem.functionspace(msh, ("DG", 0)))
    cellwise.interpolate(young)
    first, second = (coated(msh, own).solve().estimate().stress for own in (young, cellwise))
    assert first == pytest.approx(second, rel=1e-9)
    assert first < 0.7


def skin(x):
    return 1 + 20.0 * (x[1] > 0.995)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda msh: sge.homogenize(msh, sge.Material(skin, 1, 0)),
        lambda msh: sge.bloch_bands(msh, sge.Material(skin, 1, 0, density=1), [(1, 0)], 2),
        lambda msh: sge.natural_modes(msh, sge.Material(1, 1, 0, density=skin), count=4),
    ],
    ids=["homogenize", "bands", "modes"],
)
def test_other_analyses_warn_of_a_missed_skin(analysis):
    with pytest.warns(UserWarning, match="not resolved"):
        analysis(unit_box(2, 8))


def test_a_cell_refuses_fields_after_its_law_has_changed():
    msh = unit_box(2, 3)
    mu = fem.Constant(msh, 1.0)
    slope = [1]
    law = sge.Material(mu, lambda x: 1 + slope[0] * np.sin(np.pi * x[0]) ** 2, 0, density=1)
    cell = sge.homogenize(msh, law)
    bands = sge.bloch_bands(msh, law, [(1, 0)], 2)
    for mu.value, slope[0] in ((2, 1), (1, 2)):
        with pytest.raises(ValueError, match="has changed since this cell"):
            cell.solution(np.eye(2))
        with pytest.raises(ValueError, match="has changed since this cell"):
            bands.mode(0, 0)
    slope[0] = 1
    energy = cell.solution(np.diag([1, 0])).strain_energy.total
    assert energy == pytest.approx(cell.C[0, 0, 0, 0] / 2, rel=1e-8)
    assert bands.mode(0, 0).strain_energy.total > 0
