"""The material laws: their definitions, and published solutions."""

import numpy as np
import pytest
import ufl
from cases import norm, relative, triclinic
from marks import slow
from meshing import MESHES, distorted_box, plane, rotation, with_regions
from parts import layered, twisted_wire
from scipy.special import k0, k1

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")
EYE = np.eye(3)
ALUMINIUM = (-0.13862, 0.22500, 0.10877, 0.15309, 0.21632)  # eV/Å, Lazar et al. (2022)
ALTERNATING = np.cross(EYE[:, None], EYE)


def cubic(c11, c12, c44):
    return np.diag([c11 - c12] * 3 + [c44] * 3) + np.pad(np.full((3, 3), c12), (0, 3))


def full(voigt):
    pairs = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
    index = np.array([[pairs.index((min(i, j), max(i, j))) for j in range(3)] for i in range(3)])
    return voigt[index[:, :, None, None], index]


def couple_energy(g):
    turning = np.einsum("ijl,lkj->ik", ALTERNATING, g)  # ∂ₖ of the rotation curl(u)/2
    return np.sum((turning + turning.T) ** 2) / 4


def stretch_energy(g):
    """The symmetric part of the strain gradient, less its traces."""
    symmetric = (g + g.transpose(1, 2, 0) + g.transpose(2, 0, 1)) / 3
    trace = np.einsum("ij,k->ijk", EYE, np.einsum("mmk->k", g) + 2 * np.einsum("mkm->k", g))
    return np.sum(
        (symmetric - (trace + trace.transpose(1, 2, 0) + trace.transpose(2, 0, 1)) / 15) ** 2
    )


def mindlin_energy(g, a):
    terms = ("ikk,jji", "jji,kki", "ijj,ikk", "ijk,ijk", "ijk,kji")
    return np.dot(a, [np.einsum(term, g, g) for term in terms])


@pytest.mark.parametrize(
    ("law", "energy"),
    [
        (sge.Mindlin(1, 2, ALUMINIUM), lambda g: mindlin_energy(g, ALUMINIUM)),
        (sge.ModifiedCoupleStress(3, 2, 0.7), lambda g: 3 * 0.49 * couple_energy(g)),
        (
            sge.ModifiedStrainGradient(3, 200, (5, 0.2, 0.7)),
            lambda g: (
                75 * np.sum(np.einsum("mmk", g) ** 2)
                + 0.12 * stretch_energy(g)
                + 1.47 * couple_energy(g)
            ),
        ),
        (
            sge.Material(3, 200, 0.5),
            lambda g: 0.75 * np.sum(g**2) + 25 * np.sum(np.einsum("mmk", g) ** 2),
        ),
    ],
)
def test_the_tensors_give_the_published_energy(law, energy):
    for tensors in (law.tensors(), law.tensors().split()):
        for g in np.random.default_rng(0).normal(size=(5, 3, 3, 3)):
            g = g + g.swapaxes(0, 1)
            found = np.einsum("ijk,ijklmn,lmn", g, tensors.whole()[1], g) / 2
            assert found == pytest.approx(energy(g), rel=1e-13)


def loaded(dim, first, second, turn=None, solver="direct", **options):
    """Two materials, with a condition of every kind that turns with the mesh."""
    turn = np.eye(dim) if turn is None else turn
    msh = distorted_box(dim, 4 if dim == 2 else 2, transform=lambda p: p @ turn.T)

    def face(axis, value):
        return lambda x: np.isclose(turn[:, axis] @ x[:dim], value)

    data = with_regions(
        msh, a=lambda x: turn[:, 0] @ x[:dim] < 0.5, b=lambda x: turn[:, 0] @ x[:dim] > 0.5
    )
    bcs = [sge.Clamped(face(0, 0), 0.1 * turn[:, 0], turn[:, 0]), sge.Symmetry(face(1, 0))]
    bcs += [sge.Pressure(face(1, 1), 1.0), sge.DoubleTraction(face(0, 1), 0.1 * turn[:, 1])]
    problem = sge.Problem(data, {"a": first, "b": second}, turn.sum(axis=1), bcs, **options)
    solution = problem.solve(solver)
    x = np.random.default_rng(0).uniform(size=(9, dim)) @ turn.T
    return [
        solution.displacement_at(x) @ turn,
        turn.T @ solution.stress_at(x) @ turn,
        np.linalg.norm(solution.double_stress_at(x).reshape(9, -1), axis=1),
        solution.von_mises_at(x),
        solution.reaction(face(0, 0)) @ turn,
        np.array([solution.strain_energy.gradient]),
    ]


def assert_same(found, expected, tolerance=1e-8):
    assert max(map(relative, found, expected)) < tolerance


@pytest.mark.parametrize("lmbda", [1.5, 40, 1e6])
@pytest.mark.parametrize(("dim", "plane_stress"), [(2, False), (2, True), (3, False)])
def test_other_laws_set_to_one_length(dim, plane_stress, lmbda):
    other, voigt = sge.Material(3, 1, 0.1), cubic(lmbda + 2, lmbda, 1)
    expected = loaded(dim, sge.Material(1, lmbda, 0.3), other, plane_stress=plane_stress)
    for law in (
        sge.Mindlin(1, lmbda, 0.09 * np.array([0, lmbda / 2, 0, 1, 0])),
        sge.Anisotropic(voigt, iota=0.3),
        sge.Anisotropic(full(voigt), 0.09 * np.einsum("ijlm,kn->ijklmn", full(voigt), EYE)),
    ):
        assert_same(loaded(dim, law, other, plane_stress=plane_stress), expected)


@pytest.mark.parametrize("bulk", [0, 1e3])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_rotated_crystal_on_a_rotated_mesh(dim, bulk):
    C, D = triclinic()
    crystal, turn = sge.Anisotropic(C + cubic(bulk, bulk, 0), D), rotation(dim)
    other = sge.ModifiedCoupleStress(3, 1, 0.2)
    assert_same(loaded(dim, crystal.rotated(turn), other, turn), loaded(dim, crystal, other))


@pytest.mark.parametrize("lmbda", [1.5, 50, 1e8])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_solvers_agree(dim, lmbda):
    laws = (
        sge.ModifiedStrainGradient(1, lmbda, (0.3, 0.2, 0.1)),
        sge.ModifiedCoupleStress(2, lmbda, 0.3),
    )
    assert_same(loaded(dim, *laws, solver="iterative")[:2], loaded(dim, *laws)[:2], 1e-6)


@pytest.mark.parametrize(("dim", "plane_stress"), [(2, False), (2, True), (3, False)])
def test_voigts_order_and_engineering_shear(dim, plane_stress):
    voigt, gradient = triclinic()[0], np.random.default_rng(1).normal(size=(dim, dim))
    wall = sge.Displacement(None, lambda x: gradient @ x[:dim])
    law = sge.Anisotropic(voigt, iota=0.2)
    solution = sge.Problem(
        distorted_box(dim, 2), law, bcs=[wall], plane_stress=plane_stress
    ).solve()
    g = np.pad(gradient, (0, 3 - dim))
    strain = np.array([*np.diag(g), g[1, 2] + g[2, 1], g[0, 2] + g[2, 0], g[0, 1] + g[1, 0]])
    if plane_stress:
        strain[2:5] = -np.linalg.solve(voigt[2:5, 2:5], voigt[2:5] @ strain)
    xx, yy, zz, yz, xz, xy = voigt @ strain
    stress = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    assert relative(solution.stress_at([0.3] * dim)[0], stress[:dim, :dim]) < 1e-10
    deviator = stress - np.trace(stress) / 3 * EYE
    assert solution.von_mises_at([0.3] * dim) == pytest.approx(np.sqrt(1.5 * np.sum(deviator**2)))


def plate_rigidity(law, nu, refine):
    """D/D₀ of a plate of unit thickness and modulus in pure bending."""
    msh = layered([8], [16 * refine], [-0.5, 0.5], [8 * refine])
    bcs = [sge.Symmetry(plane(0, 0)), sge.Displacement((0, 0), components=1)]
    bcs.append(sge.Traction(plane(0, 8), lambda x: (x[1], 0)))
    u = sge.Problem(msh, law, bcs=bcs).solve().displacement_at([(2, 0.5), (2, -0.5)])
    return (1 - nu**2) / ((u[0, 0] - u[1, 0]) / 2)


HALF = 0.5 - 5e-9  # λ = 1e8 μ


@pytest.mark.parametrize(
    ("law", "nu", "length", "exact"),
    [
        (sge.Material, 0.3, 0.5, 4),
        (sge.ModifiedCoupleStress, 0.3, 0.5, 1 + 6 * 0.7 * 0.25),
        (sge.ModifiedCoupleStress, HALF, 0.5, 1 + 6 * 0.5 * 0.25),
        (sge.ModifiedStrainGradient, 0.38, (1, 1, 1), 10.745184),
        (sge.ModifiedStrainGradient, 0.38, (0.2, 0.2, 0.2), 1.390220),
    ],
)
def test_bending_of_a_plate(law, nu, length, exact):
    coarse, fine = (
        plate_rigidity(law.from_young(1, nu, length), nu, k) / exact - 1 for k in (1, 2)
    )
    assert abs(fine) < min(0.005, 0.6 * abs(coarse))


@pytest.mark.parametrize(
    "law", [sge.ModifiedCoupleStress(1, 1e8, 0.3), sge.ModifiedStrainGradient(1, 1e8, [0.3] * 3)]
)
def test_the_pressure_converges_where_no_length_smooths_it(law):
    """A field without divergence feels only the stiffness against shear waves."""
    twin, errors = sge.Material(1, 1, np.sqrt(law.tensors().whole()[1][1, 0, 0, 1, 0, 0])), []
    for n in (16, 32):
        msh = distorted_box(2, n)
        exact = sge.examples.smooth(msh, twin)
        solution = sge.Problem(msh, law, exact.f, [sge.Clamped()]).solve()
        stress = 2 * ufl.sym(ufl.grad(exact.u))
        errors.append(norm(solution.stress - stress, msh) / norm(stress, msh))
        assert 0.5 < solution.estimate().stress / errors[-1] < 2.5
    assert errors[1] < min(0.07, errors[0] / 2.5)


def test_lams_law_does_not_lock():
    stiff, stiffer = (
        plate_rigidity(sge.ModifiedStrainGradient.from_young(1, nu, [0.3] * 3), nu, 1)
        for nu in (0.4999, HALF)
    )
    assert stiffer == pytest.approx(stiff, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        slow(sge.Material(1, 1, 0.5), 2),
        slow(sge.ModifiedCoupleStress(1, 1e8, 0.5), 2.5),
        (sge.Mindlin(1, 2, ALUMINIUM), 1 + 2 * (2 * ALUMINIUM[3] - ALUMINIUM[4])),
    ],
)
def test_torsion_of_a_wire(law, exact):
    coarse, fine = (
        2 * twisted_wire(law, n).strain_energy.total / (np.pi / 4) / exact - 1 for n in (3, 6)
    )
    assert abs(fine) < min(0.005, 0.6 * abs(coarse))


def test_a_hole_in_a_couple_stress_material():
    """Mindlin (1963)."""
    x, errors = 3, []
    F = 8 * 0.7 / (4 + x**2 + 2 * x * k0(x) / k1(x))
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("right", (1, 0))]
    for h in (0.06, 0.02):
        data = sge.read_mesh(MESHES / "plate.geo", parameters={"h": h, "width": 60})
        solution = sge.Problem(
            data, sge.ModifiedCoupleStress.from_young(1, 0.3, 2 / x), bcs=bcs
        ).solve()
        errors.append(abs(solution.stress_at([0, 1])[0, 0, 0] * (1 + F) / (3 + F) - 1))
    assert errors[1] < min(0.005, 0.6 * errors[0])


def test_a_ring_whose_bore_is_shifted():
    """The values are those of the repository TLCFEM/couple-stress-formulation-arxiv."""

    def polar(p):
        return (1 + p[:, :1]) * np.hstack([np.cos(np.pi * p[:, 1:]), np.sin(np.pi * p[:, 1:])])

    def circle(radius):
        return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)

    bcs = [
        sge.Displacement(circle(1), (1, 0)),
        sge.Displacement(circle(2)),
        sge.Symmetry(plane(1, 0)),
    ]
    errors, exact = [], np.array([0.747769, 0.534314, 0.362687, 0.129981])
    for n in (12, 24):
        msh = distorted_box(2, (n, 4 * n), transform=polar)
        solution = sge.Problem(msh, sge.ModifiedCoupleStress(1, 4, 0.2), bcs=bcs).solve()
        u = solution.displacement_at([(0, r) for r in (1.1, 1.2, 1.3, 1.5)])[:, 0]
        errors.append(np.abs(u / exact - 1).max())
    assert errors[1] < min(0.005, 0.6 * errors[0])


def test_a_clamp_holds_only_the_rotation_of_a_couple_stress_material():
    bcs = [sge.Clamped(plane(1, 0)), sge.Pressure(plane(1, 1), 1.0)]
    bcs += [sge.Symmetry(plane(0, side)) for side in (0, 1)]
    for lmbda in (1, 1e8):
        problem = sge.Problem(distorted_box(2, 3), sge.ModifiedCoupleStress(1, lmbda, 1), bcs=bcs)
        assert problem.solve().stress_at([0.4, 0])[0, 1, 1] == pytest.approx(-1, rel=1e-9)
        with pytest.raises(ValueError, match="no gradient stiffness"):
            problem.solve(loads=[sge.DoubleTraction(plane(1, 1), (0, 1))])


@pytest.mark.parametrize(
    ("make", "pattern"),
    [
        (lambda: sge.Mindlin(1, 1, (0, 0, 0, 1, 3)), "indefinite.*negative eigenvalue -1"),
        (lambda: sge.Mindlin(1, 1e9, (0, 1e13, 0, 1, -1.01)), "indefinite"),
        (lambda: sge.Mindlin(1, 1, (1, 2)), r"5 numbers \(a1"),
        (lambda: sge.ModifiedStrainGradient(1, 1, 0.1), r"3 numbers \(l0"),
        (lambda: sge.ModifiedStrainGradient(1, 1, (1, -1, 1)), "l1 must be zero or positive"),
        (lambda: sge.ModifiedCoupleStress.from_young(1, 0.5, length=1), "Poisson"),
        (lambda: sge.Material(1, 1, 1, density=0), "density must be positive"),
        (lambda: sge.Anisotropic(np.eye(3)), r"C has shape \(3, 3\)"),
        (lambda: sge.Anisotropic(np.eye(6), np.eye(18)), "D has shape"),
        (lambda: sge.Anisotropic(np.triu(np.ones((6, 6)))), "not symmetric: C_ijkl = C_klij"),
        (lambda: sge.Anisotropic(cubic(1, 2, 1)), "indefinite.*eigenvalue -1"),
        (lambda: sge.Anisotropic(np.eye(6), -triclinic()[1]), "gradient tensor is indefinite"),
        (lambda: sge.Anisotropic(*triclinic(), iota=1), "either D or iota"),
        (lambda: sge.Anisotropic(np.eye(6)).rotated(2 * EYE), "no rotation"),
        (lambda: sge.Anisotropic(np.eye(6)).rotated(-EYE), "reflection"),
    ],
)
def test_bad_laws(make, pattern):
    with pytest.raises(ValueError, match=pattern):
        sge.Problem(distorted_box(2, 2), make(), bcs=[sge.Clamped()])


def test_what_a_new_law_cannot_do():
    arguments = distorted_box(2, 2), sge.ModifiedCoupleStress(1, 1, 1), None, [sge.Clamped()]
    with pytest.raises(ValueError, match=r"flux scheme.*not ModifiedCoupleStress"):
        sge.Problem(*arguments, scheme="stabilized")
    with pytest.raises(ValueError, match="plane_stress is defined only"):
        sge.Problem(*arguments, plane_stress=True)
