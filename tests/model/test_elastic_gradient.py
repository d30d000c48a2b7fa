"""gradient_of="elastic". test_parallel.py runs this on two ranks as well."""

import numpy as np
import pytest
from meshing import distorted_box, plane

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
