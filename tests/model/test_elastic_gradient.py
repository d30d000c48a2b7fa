"""gradient_of="elastic". test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
from meshing import distorted_box, plane
from scipy.interpolate import BSpline

import sgemorley as sge

HEIGHTS = np.linspace(0.01, 0.99, 30)


def film(dim, n, law, eigenstrain, base, solver="auto"):
    """ε_yy and σ_xx through an endless film of unit thickness."""
    counts, sizes = [2, n, 2][:dim], np.array([2 / n, 1, 2 / n][:dim])
    msh = distorted_box(dim, counts, transform=lambda p: p * sizes)
    sides = [sge.Symmetry(plane(k, at)) for k in range(0, dim, 2) for at in (0, 2 / n)]
    bcs = [*sides, base(plane(1, 0))]
    problem = sge.Problem(msh, law, bcs=bcs, eigenstrain=eigenstrain, gradient_of="elastic")
    solution, points = problem.solve(solver), np.tile(sizes / 2, (len(HEIGHTS), 1))
    points[:, 1] = HEIGHTS
    return solution, solution.strain_at(points)[:, 1, 1], solution.stress_at(points)[:, 0, 0]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(("dim", "lmbda"), [(2, 1.5), (3, 1.5), (2, 30)])
def test_the_layer_of_a_heated_film(dim, lmbda, solver):
    """σ_yy - ι² σ_yy″ = 0, with ε_yy = 0 at the clamp and σ_yy′ = 0 at the free face."""
    iota, modulus, bulk = 0.2, lmbda + 2, 3 * lmbda + 2
    law = sge.Material(1, lmbda, iota)
    solution, strain, _ = film(dim, 32, law, lambda x: np.exp(x[1]), sge.Clamped, solver)
    layer = np.cosh((1 - HEIGHTS) / iota) / np.cosh(1 / iota)
    assert np.abs(strain - bulk / modulus * (np.exp(HEIGHTS) - layer)).max() < 0.01
    # The energy that σ_yy does not carry is that of the classical film and of its gradient.
    of_film = (3 * bulk - bulk**2 / modulus) * (1 + iota**2) * (np.e**2 - 1) / 4
    of_layer = bulk**2 / modulus * iota * np.tanh(1 / iota) / 2
    energy = solution.strain_energy.total * 16 ** (dim - 1)
    assert energy == pytest.approx(of_film + of_layer, rel=2e-3)


@pytest.mark.parametrize("lmbda", [1.5, 1e9])
def test_a_film_on_its_own_material_has_no_layer(lmbda):
    """The jump of ε* is the limit of a ramp, across which σ_yy stays zero."""
    heated = {(lambda x: x[1] > 0.5): 1}
    _, strain, stress = film(2, 8, sge.Material(1, lmbda, 0.2), heated, sge.Displacement)
    ratio = (3 * lmbda + 2) / (lmbda + 2)
    assert strain == pytest.approx(ratio * (HEIGHTS > 0.5), abs=1e-7)
    assert stress == pytest.approx(-2 * ratio * (HEIGHTS > 0.5), abs=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_free_body_bends_without_stress_under_a_linear_temperature(dim):
    law, msh = sge.Material(1, 1.5, 0.3), distorted_box(dim, 3)
    settings = {"bcs": [sge.Free()], "eigenstrain": lambda x: x[1], "plane_stress": dim == 2}
    elastic, whole = (
        sge.Problem(msh, law, gradient_of=own, **settings).solve(check_resolution=False)
        for own in ("elastic", "total")
    )
    assert elastic.maximum("stress").value < 1e-10
    assert elastic.maximum("double_stress").value < 1e-10
    assert abs(elastic.strain_energy.total) < 1e-18
    assert whole.maximum("stress").value > 0.1


def test_what_it_cannot_mean_is_refused():
    msh, law, bcs = distorted_box(2, 2), sge.Material(1, 1, 0.3), [sge.Clamped()]
    with pytest.raises(ValueError, match='gradient_of must be "total" or "elastic"'):
        sge.Problem(msh, law, bcs=bcs, gradient_of="plastic")
    flexo = sge.Dielectric(law, 1, flexo=(1, 0, 0))
    with pytest.raises(ValueError, match="flexoelectric"):
        sge.Problem(msh, flexo, bcs=bcs, eigenstrain=1, gradient_of="elastic")


def bimetal(dim, law, bcs, solver="auto", **options):
    """A strip of unit thickness whose upper half swells by 1e-4, and its curvature."""
    sizes = np.array([8, 1, 0.5][:dim])
    msh = distorted_box(dim, [16, 8, 1][:dim], transform=lambda p: p * sizes)
    heated = {(lambda x: x[1] > 0.5): 1e-4}
    problem = sge.Problem(msh, law, bcs=bcs, eigenstrain=heated, gradient_of="elastic", **options)
    solution = problem.solve(solver, check_resolution=False)
    points = np.array([(x, 0.5, 0.25) for x in (3, 4, 5)])[:, :dim]
    return solution, solution.displacement_at(points)[:, 1] @ (1, -2, 1)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(("dim", "lmbda"), [(2, 1.5), (2, 1e7), (3, 1.5), (3, 1e3)])
def test_a_bimetal_bends_as_under_a_steep_ramp(dim, lmbda, solver):
    """Any profile has κ (1/12 + ι²) = -∫ (y - ½) ε* - ι² ∫ ε*′, with ε* (1 + ν) in plane strain."""
    iota = 0.3
    bcs = [sge.Symmetry(plane(0, 0)), sge.Free()]
    bcs += [sge.Symmetry(plane(2, at)) for at in (0, 0.5)] if dim == 3 else []
    solution, curvature = bimetal(dim, sge.Material(1, lmbda, iota), bcs, solver)
    swelling = 1e-4 * (1 + lmbda / (2 * lmbda + 2))
    assert curvature == pytest.approx(-swelling * (1 / 8 + iota**2) / (1 / 12 + iota**2), rel=3e-3)
    # No load acts, so neither does a bending moment on the mirror.
    assert abs(np.ravel(solution.reaction_moment(plane(0, 0)))[-1]) < 1e-9
    assert np.abs(solution.reaction_moment()).max() < 1e-9
    assert abs(solution.external_work) < 1e-14


def test_a_free_bimetal_plate_bends_both_ways():
    """The jump's load then acts all around the rim of the interface."""
    msh = distorted_box(3, (8, 8, 4), transform=lambda p: p * (5, 5, 1))
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Free()]
    options = {"eigenstrain": {(lambda x: x[2] > 0.5): 1e-4}, "gradient_of": "elastic"}
    problem = sge.Problem(msh, sge.Material(1, 1.5, 0.3), bcs=bcs, **options)
    points = [(0, 0, 0.5), (2, 0, 0.5), (0, 2, 0.5)]
    w = problem.solve(check_resolution=False).displacement_at(points)[:, 2]
    assert (w[1:] - w[0]) / 2 == pytest.approx(-1e-4 * (1 / 8 + 0.09) / (1 / 12 + 0.09), rel=0.01)


@pytest.mark.parametrize("lengths", [(0.4, 0.1), (0, 0.4)])
def test_each_side_of_a_jump_has_half_of_the_ramp(lengths):
    """The ramp's moment and the stiffness then both have the mean of ι²."""
    below, above = (sge.Material(1, 1.5, iota) for iota in lengths)
    laws = {(lambda x: x[1] < 0.5): below, (lambda x: x[1] > 0.5): above}
    _, curvature = bimetal(2, laws, [sge.Free()], plane_stress=True)
    square = np.mean(np.square(lengths))
    assert curvature == pytest.approx(-1e-4 * (1 / 8 + square) / (1 / 12 + square), rel=3e-3)


def radial_ramp(iota, width):
    """u at r = 2 in a free ring from r = 1, with μ = 1 and λ = 0, that swells beyond r = 1.5."""
    knots = np.union1d(np.linspace(1, 2, 41), 1.5 + width * np.linspace(-6.01, 6.01, 120))
    basis = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    points, weights = np.polynomial.legendre.leggauss(4)
    halves = np.diff(knots)[:, None] / 2
    r = (knots[:-1, None] + halves * (1 + points)).reshape(-1, 1)
    roots = np.sqrt(r * (halves * weights).reshape(-1, 1))
    u, slope, bend = (basis(r[:, 0], nu) for nu in range(3))
    step = np.tanh((r - 1.5) / width)
    free = (1 + step) / 2
    rise = (1 - step**2) / (2 * width)
    twist = (slope - u / r) / r  # both ∂ε_θθ/∂r and the two shear entries of ∇ε
    rows = [slope, u / r, iota * bend, iota * twist, iota * np.sqrt(2) * twist]
    data = [free, free, iota * rise, iota * rise, 0 * r]
    matrix, load = (np.vstack([roots * own for own in part]) for part in (rows, data))
    return np.linalg.lstsq(matrix, load)[0][-1, 0]


def test_a_curved_jump_is_the_limit_of_a_ramp():
    msh = distorted_box(2, (16, 24), transform=quarter_ring)
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    options = {"eigenstrain": {(lambda x: np.hypot(x[0], x[1]) > 1.5): 1}, "gradient_of": "elastic"}
    solution = sge.Problem(msh, sge.Material(1, 0, 1), bcs=bcs, **options).solve()
    found = solution.displacement_at([(2, 0)])[0, 0]
    assert found == pytest.approx(radial_ramp(1, 1e-3), rel=2e-3)


def quarter_ring(points):
    angles = np.pi / 2 * points[:, 1]
    return (1 + points[:, :1]) * np.column_stack([np.cos(angles), np.sin(angles)])
