"""Laws that users write in F and ∇F. test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
import ufl
from cases import relative
from dolfinx import fem
from meshing import distorted_box, plane, unit_box, with_regions

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved")
PULLED = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
PULLED.append(sge.Displacement(plane(0, 1), 0.5, components=0))


def neo_hookean(mu, lmbda):
    def energy(F, _):
        J = ufl.det(F)
        return mu * (ufl.inner(F, F) / 2 - ufl.ln(J)) + lmbda / 2 * (J - 1) ** 2

    return energy


def test_the_stress_follows_a_constant():
    msh = unit_box(2, 2)
    mu = fem.Constant(msh, 1.0)
    problem = sge.Problem(msh, sge.Hyperelastic(neo_hookean(mu, 1e4)), bcs=PULLED)
    for value in (1.0, 2.5):
        mu.value = value
        solution = problem.solve()
        stress = solution.stress_at([0.3, 0.3], full=True)[0].diagonal()
        assert stress == pytest.approx(
            value * (np.array([2.25, 1 / 2.25, 1]) - 1 / 2.25), abs=0.005
        )
        assert solution.strain_energy.total == pytest.approx(
            value * (1.5 - 1 / 1.5) ** 2 / 2, rel=2e-3
        )


@pytest.mark.parametrize(("dim", "lmbda"), [(2, 1.5), (3, 1e4)])
def test_a_written_law_equals_the_built_in_one(dim, lmbda):
    msh = distorted_box(dim, 4 if dim == 2 else 2)
    bulk = fem.Constant(msh, lmbda)

    def energy(F, grad_F):
        a, i, j, k = ufl.indices(4)
        half = ufl.as_tensor(F[a, i] * grad_F[a, j, k], (i, j, k))
        grad_E = ufl.as_tensor((half[i, j, k] + half[j, i, k]) / 2, (i, j, k))
        grad_J = ufl.as_tensor(ufl.cofac(F)[i, j] * grad_F[i, j, k], (k,))
        of_gradient = ufl.inner(grad_E, grad_E) + bulk / 2 * ufl.dot(grad_J, grad_J)
        return neo_hookean(1, bulk)(F, grad_F) + 0.2**2 * of_gradient

    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 1), (0.3,) * dim)]
    laws = (sge.Hyperelastic(energy, density=2), sge.NeoHookean(1, lmbda, 0.2, density=2))
    written, built_in = (sge.Problem(msh, law, bcs=bcs, eigenstrain=0.01).solve() for law in laws)
    for name in ("u", "stress", "double_stress", "energy_density"):
        assert relative(getattr(written, name).x.array, getattr(built_in, name).x.array) < 1e-9
    assert relative(*(sge.natural_modes(msh, law, bcs, 2).frequencies for law in laws)) < 1e-8


def test_a_graded_law_beside_another():
    msh = distorted_box(2, 8)
    data = with_regions(msh, left=lambda x: x[0] < 0.5, right=lambda x: x[0] > 0.5)
    mu = 1 + 4 * ufl.SpatialCoordinate(msh)[1]
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, 1), (0.5, 0.1))]

    def tip(left):
        materials = {"left": left, "right": sge.Material(5, 5, 0)}
        return sge.Problem(data, materials, bcs=bcs).solve().displacement_at([1, 0.5])

    assert relative(tip(sge.Hyperelastic(neo_hookean(mu, 2))), tip(sge.NeoHookean(mu, 2, 0))) < 1e-6


def logarithmic(F, _):
    return neo_hookean(1, 0)(F, _) + 1e4 * ufl.ln(ufl.det(F)) ** 2


def small_strain(F, _):
    strain = ufl.sym(F) - ufl.Identity(3)
    return ufl.inner(strain, strain)


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda F, _: ufl.tr(F.T * F - ufl.Identity(2)), r"shape \(3, 3\).*in 2D too"),
        (lambda F, _: F.T * F, "scalar"),
        (lambda F, _: ufl.inner(ufl.grad(F), ufl.grad(F)), "use grad_F"),
        (lambda F, _: ufl.inner(F, F), "has a stress at F = I"),
        (lambda F, _: (ufl.det(F) - 1) ** 2, "not stable at F = I"),
        (small_strain, "changes under a rigid rotation"),
        (logarithmic, "would lock"),
    ],
)
def test_bad_energies_are_refused(energy, message):
    with pytest.raises(ValueError, match=message):
        sge.Problem(unit_box(2, 2), sge.Hyperelastic(energy), bcs=PULLED)


@pytest.mark.serial
def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="takes a function of F"):
        sge.Hyperelastic(3.0)
    with pytest.raises(ValueError, match="Dielectric cannot take NeoHookean"):
        sge.Dielectric(sge.NeoHookean(1, 1, 0.1), 1.0)
