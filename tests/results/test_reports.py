"""Moments, work, maxima and J. Also run on two ranks."""

import numpy as np
import pytest
from cases import SCHEMES
from meshing import MESHES, distorted_box, plane, with_regions
from parts import layered, twisted_wire
from samples import write

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")


def loaded(dim, lmbda, scheme="lifted"):
    data = with_regions(
        distorted_box(dim, 4 if dim == 2 else 2), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5
    )
    ones, y = np.ones(dim), np.eye(dim)[1]
    bcs = [
        sge.Clamped(plane(0, 0), lambda x: np.outer(ones, x[1] ** 2), lambda x: np.outer(y, x[1])),
        sge.Symmetry(plane(1, 0)),
        sge.NormalDerivative(plane(1, 1), 0.3, components=0),
        sge.Traction(plane(1, 0), lambda x: np.outer(ones, x[0])),
        sge.DoubleTraction(plane(1, 1), 2 * ones),
        sge.PointForce(0.7 * ones, y),
    ]
    materials = {"a": sge.Material(1, lmbda, 0.2), "b": sge.Material(3, 1, 0.1)}
    return sge.Problem(data, materials, y, bcs, scheme).solve()


@pytest.mark.filterwarnings("ignore:Volume leaks")
@pytest.mark.parametrize("lmbda", [1, 1e3])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_moments_balance(dim, scheme, lmbda):
    ones, y, about = (np.pad(v, (0, 3 - dim)) for v in (np.ones(dim), np.eye(dim)[1], [0.2] * dim))
    floor = np.array([2 / 3, 0, 0.5 * (dim == 3)])  # where the traction's resultant acts
    loads = (
        np.cross(1.2 * ones - 2 * about, y)
        + np.cross(floor - about, ones / 2)
        + np.cross(y, 2 * ones)
    )
    found = loaded(dim, lmbda, scheme).reaction_moment(about=about[:dim])
    assert np.abs(found + (loads if dim == 3 else loads[2])).max() < 1e-9


@pytest.mark.parametrize("lmbda", [1, 1e3])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_work_is_twice_the_energy(dim, lmbda):
    solution = loaded(dim, lmbda)
    assert solution.external_work == pytest.approx(2 * solution.strain_energy.total, rel=1e-9)


def test_the_work_of_a_flux_scheme_converges():
    bcs = [sge.Displacement(plane(0, 0)), sge.Displacement(plane(0, 1), (0.1, 0))]
    misfits = []
    for n in (8, 24):
        problem = sge.Problem(
            distorted_box(2, n), sge.Material(1, 1, 0.2), (0, 1), bcs, "consistent"
        )
        solution = problem.solve()
        misfits.append(abs(solution.external_work / (2 * solution.strain_energy.total) - 1))
    assert misfits[1] < min(0.01, misfits[0] / 2)


@pytest.mark.parametrize(
    ("law", "exact"), [(sge.Material(1, 1, 0.5), 2), (sge.ModifiedCoupleStress(1, 1, 0.5), 2.5)]
)
@pytest.mark.serial
def test_the_torque_of_a_wire(law, exact):
    solution = twisted_wire(law, 3)
    ends = [solution.reaction_moment(plane(2, z))[2] / (np.pi / 2) for z in (0, 0.5)]
    assert ends == pytest.approx([-exact, exact], rel=0.01)


def test_the_moments_of_a_propped_cantilever():
    bcs = [sge.Displacement(plane(0, 0)), sge.Displacement((40, 0.5), components=1)]
    solution = sge.Problem(
        layered([40], [60], [0, 1], [4]), sge.Material(1, 1, 0.1), (0, -1), bcs
    ).solve()
    assert solution.reaction_moment(plane(0, 0), (0, 0.5)) == pytest.approx(40**2 / 8, rel=0.01)
    assert solution.reaction_moment((40, 0.5)) == pytest.approx(3 / 8 * 40**2, rel=0.01)


def test_the_largest_stress_at_a_hole():
    data = sge.read_mesh(MESHES / "plate.geo", parameters={"h": 0.04, "width": 50})
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("right", (1, 0))]
    solution = sge.Problem(data, sge.Material(1, 1, 0), bcs=bcs, plane_stress=True).solve()
    for peak in (solution.maximum("von_mises"), solution.maximum("stress", (0, 0))):
        assert peak.value == pytest.approx(3, rel=0.01)
        assert np.linalg.norm(peak.point - (0, 1)) < 0.05
    assert solution.maximum("displacement", 0).point[0] == pytest.approx(50)
    with pytest.raises(ValueError, match="Unknown field"):
        solution.maximum("pressure")
    with pytest.raises(ValueError, match="2 indices"):
        solution.maximum("stress", 0)


def test_a_uniform_field_has_its_maximum_at_the_first_corner():
    bcs = [*(sge.Symmetry(plane(i, 0)) for i in range(3)), sge.Pressure(plane(0, 1), 2.0)]
    peak = sge.Problem(distorted_box(3, 2), sge.Material(1, 1, 0.3), bcs=bcs).solve().maximum()
    assert (peak.value, *peak.point) == pytest.approx((2, 0, 0, 0))


@pytest.fixture(scope="module")
def quarter():
    return sge.read_mesh(
        MESHES / "crack.geo", parameters={"tip": 1e-3, "growth": 0.14, "width": 40}
    )


def cracked(data, law, loads=None, **options):
    bcs = [
        sge.Symmetry("left"),
        sge.Symmetry("ligament"),
        *(loads or [sge.Traction("top", (0, 1))]),
    ]
    return sge.Problem(data, law, bcs=bcs, **options).solve("direct")


@pytest.mark.parametrize("nu", [0.3, 0.49999])
@pytest.mark.serial
def test_j_is_the_same_on_all_contours_and_classical_for_a_small_length(quarter, nu):
    solution = cracked(quarter, sge.Material.from_young(1, nu, 0.01))
    values = np.array([solution.j_integral((1, 0), (1, 0), r) for r in (0.03, 0.1, 0.3)])
    assert np.ptp(values) < 0.01 * values[0]
    assert values == pytest.approx(np.pi * (1 - nu**2), rel=0.02)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (sge.Material(1, 1.5, 0.2), {}),
        (sge.ModifiedCoupleStress(1, 1.5, 0.3), {}),
        (
            sge.ModifiedStrainGradient(1, 9, (0.1, 0.2, 0.1)),
            {
                "loads": [sge.Pressure("crack", 1.0)],
                "body_force": lambda x: np.outer([1, 1], np.exp(-(x[0] ** 2) - x[1] ** 2)),
                "eigenstrain": lambda x: -0.3 * np.exp(-(x[0] ** 2) - x[1] ** 2),
            },
        ),
    ],
)
@pytest.mark.serial
def test_j_is_the_rate_at_which_energy_is_released(quarter, law, options):
    j, x = cracked(quarter, law, **options).j_integral((1, 0), (1, 0), 0.6), quarter.mesh.geometry.x
    original, potentials = x.copy(), []
    for step in (0.01, -0.01):
        x[:, 0] += step * np.clip(1.5 - 1.6 * np.hypot(original[:, 0] - 1, original[:, 1]), 0, 1)
        solution = cracked(quarter, law, **options)
        potentials.append(solution.strain_energy.total - solution.external_work)
        x[:] = original
    assert j == pytest.approx(-2 * (potentials[0] - potentials[1]) / 0.02, rel=0.01)


def test_j_of_a_whole_slanted_crack(folder):
    script = """SetFactory("OpenCASCADE");
Rectangle(1) = {-30, -30, 0, 60, 60};
Point(5) = {-0.8, -0.6, 0}; Point(6) = {0.8, 0.6, 0}; Line(5) = {5, 6};
Curve{5} In Surface{1};
Field[1] = MathEval;
Field[1].F = "0.01 + 0.2 * Sqrt(Min((x - 0.8)^2 + (y - 0.6)^2, (x + 0.8)^2 + (y + 0.6)^2))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Surface(1) = {1};
Physical Curve(7) = {5};
Mesh 2;
Plugin(Crack).Dimension = 1;
Plugin(Crack).PhysicalGroup = 7;
Plugin(Crack).Run;
"""
    bcs = [
        sge.Displacement(plane(1, -30), components=1),
        sge.Displacement((-30, -30), components=0),
    ]
    bcs.append(sge.Traction(plane(1, 30), (0, 1)))
    data, law = (
        sge.read_mesh(write(folder / "slant.geo", script)),
        sge.Material.from_young(1, 0.3, 0),
    )
    solution = sge.Problem(data, law, bcs=bcs, plane_stress=True).solve()
    # K_I² + K_II² = π a cos²β
    assert solution.j_integral((0.8, 0.6), (4, 3), 0.8) == pytest.approx(0.64 * np.pi, rel=0.015)
    with pytest.raises(ValueError, match="No straight crack"):
        solution.j_integral((0.8, 0.6), (4, 3), 3)


def test_bad_contours(quarter):
    solution = cracked(quarter, sge.Material(1, 1, 0.1))
    for arguments, pattern in (
        (((1, -1), (1, 0), 0.5), "outside the mesh"),
        (((1, 0), (1, 0), 1.5), "meets another boundary"),
        (((1, 0), (-1, 0), 0.5), "meets another boundary"),
        (((0.9, 0), (1, 0), 0.5), "meets another boundary"),
        (((5, 5), (1, 0), 0.5), "No straight crack"),
        (((1, 0), (0, 0), 0.5), "direction must be"),
        (((1, 0), (1, 0), -1), "radius must be positive"),
    ):
        with pytest.raises(ValueError, match=pattern):
            solution.j_integral(*arguments)
    two = {
        lambda x: x[1] < 0.3: sge.Material(1, 1, 0.1),
        lambda x: x[1] >= 0.3: sge.Material(2, 1, 0.1),
    }
    with pytest.raises(ValueError, match="meets another material"):
        cracked(quarter, two).j_integral((1, 0), (1, 0), 0.5)
