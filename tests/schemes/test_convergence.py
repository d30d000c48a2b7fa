"""Errors and rates of the examples on the unit box."""

import csv

import numpy as np
import pytest
import ufl
from cases import SCHEMES, constants, force_of, norm, pressure_example, rates, stress_of
from dolfinx import fem
from marks import slow
from meshing import ROOT, distorted_box, unit_box

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")


def errors(example, msh, iota, lmbda, scheme="stabilized", exponent=1.0):
    material = sge.Material(1.0, lmbda, iota)
    exact = getattr(sge.examples, example)(msh, material)
    problem = sge.Problem(
        msh, material, exact.f, [sge.Clamped()], scheme, penalty_exponent=exponent
    )
    return problem.solve().errors(exact.u)


def reference_rows():
    with (ROOT / "tests" / "data" / "unit_box_errors.csv").open() as file:
        for row in csv.DictReader(file):
            if row["dim"] == "2":
                quick = row["n"] == "8" or float(row["lambda"]) > 1e5
            else:
                case = (row["n"], row["iota"], row["lambda"], row["example"])
                quick = case == ("4", "0.01", "100000", "pressure")
            name = "-".join(list(row.values())[:7])
            yield pytest.param(row, id=name, marks=() if quick else pytest.mark.slow)


@pytest.mark.parametrize("row", list(reference_rows()))
def test_errors_match_the_reference(row):
    n, iota, lmbda = int(row["n"]), float(row["iota"]), float(row["lambda"])
    msh = unit_box(int(row["dim"]), n)
    found = errors(row["example"], msh, iota, lmbda, row["scheme"], float(row["p"] or 1))
    tolerance = 1e-2 if n <= 4 or (row["example"] == "layer" and iota * n < 0.5) else 1e-3
    for name, value in vars(found).items():
        assert value == pytest.approx(float(row[name]), rel=tolerance), name


@pytest.mark.parametrize("lmbda", [slow(1), 1e5])
@pytest.mark.parametrize(("example", "iota", "rate"), [("smooth", 1, 1), ("layer", 1e-3, 0.5)])
def test_rates(example, iota, rate, lmbda):
    energies = [errors(example, unit_box(2, n), iota, lmbda).energy for n in (16, 32, 64)]
    assert rates(energies) == pytest.approx([rate, rate], abs=0.1)


@pytest.mark.parametrize("scheme", ["lifted", "stabilized"])
@pytest.mark.parametrize(("dim", "n"), [(2, 16), (3, 3)])
def test_no_locking_or_round_off_up_to_lambda_1e12(dim, n, scheme):
    msh = distorted_box(dim, n)
    large, huge = (errors("pressure", msh, 0.1, lmbda, scheme).energy for lmbda in (1e8, 1e12))
    assert huge == pytest.approx(large, rel=2e-4)


@pytest.mark.parametrize("iota", [2e-2, 1e-3, 1e-8])
@pytest.mark.parametrize(("dim", "n"), [(2, 6), (3, 3)])
def test_error_integral_resolves_a_layer(dim, n, iota):
    """With u_h = 0 the error is a norm of exp(-x/ι) + exp(-y/ι), which is known."""
    msh = distorted_box(dim, n)
    x, (length,) = ufl.SpatialCoordinate(msh), constants(msh, iota)
    layers = ufl.exp(-x[0] / length) + ufl.exp(-x[1] / length)
    solution = sge.Problem(msh, sge.Material(1, 1, iota), bcs=[sge.Clamped()]).solve()
    found = solution.errors(ufl.as_vector([layers, *[0] * (dim - 1)]))
    assert found.l2 == pytest.approx(np.sqrt(iota + 2 * iota**2), rel=3e-4)
    assert found.h1 == pytest.approx(iota**-0.5, rel=3e-4)
    assert found.h2 == pytest.approx(iota**-1.5, rel=3e-4)


@pytest.mark.parametrize("lmbda", [1, 1e5])
def test_an_unresolved_layer_spoils_nothing_else_with_the_lifted_scheme(lmbda):
    """Its energy error is then that of the layer itself, and far below the paper's."""
    lifted, paper = (errors("layer", unit_box(2, 32), 1e-3, lmbda, s) for s in SCHEMES[:2])
    assert lifted.energy < 0.5 * paper.energy
    assert lifted.l2 < 0.1 * paper.l2


def test_tiny_iota_overflows_nothing():
    msh = unit_box(2, 8)
    tiny, small = (errors("layer", msh, iota, 1.0) for iota in (1e-8, 1e-5))
    assert tiny.energy == pytest.approx(small.energy, rel=1e-3)
    assert tiny.h2 == pytest.approx(small.h2 * 1e3**0.5, rel=1e-2)


def test_errors_accept_a_finite_element_function():
    msh = distorted_box(2, 4)
    solution = sge.Problem(msh, sge.Material(1, 1, 0.5), (1, 2), [sge.Clamped()]).solve()
    exact = fem.Function(fem.functionspace(msh, ("Lagrange", 3, (2,))))
    exact.interpolate(lambda x: np.array([x[0] ** 3, x[0] * x[1]]))
    x = ufl.SpatialCoordinate(msh)
    expected = solution.errors(ufl.as_vector([x[0] ** 3, x[0] * x[1]]))
    assert vars(solution.errors(exact)) == pytest.approx(vars(expected), rel=1e-10)


@pytest.mark.parametrize("example", ["smooth", "layer", "pressure"])
def test_example_solves_the_equation(example):
    msh = unit_box(2, 2)
    exact = getattr(sge.examples, example)(msh, sge.Material(2.0, 3.0, 0.4))
    misfit = force_of(stress_of(exact.u, 2.0, 3.0), 0.4) - exact.f
    assert norm(misfit, msh) < 1e-12 * norm(exact.f, msh)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("dim", "sizes"), [(2, (16, 32)), slow(2, (32, 64)), slow(3, (3, 6))])
def test_nonzero_clamped_data_converge_at_first_order(dim, sizes, scheme):
    energies = []
    for n in sizes:
        msh = distorted_box(dim, n)
        x, normal = ufl.SpatialCoordinate(msh), ufl.FacetNormal(msh)
        u = ufl.as_vector([ufl.sin(2 * x[(i + 1) % dim] + x[i]) for i in range(dim)])
        wall = sge.Clamped(value=u, normal_derivative=ufl.grad(u) * normal)
        force = force_of(stress_of(u, 1.0, 4.0), 0.5)
        solution = sge.Problem(msh, sge.Material(1, 4, 0.5), force, [wall], scheme).solve()
        energies.append(solution.errors(u).energy)
    # The coarse 3D meshes are still shedding an error of second order.
    assert 0.85 < rates(energies).min() <= rates(energies).max() < (1.2 if dim == 2 else 1.5)
    assert energies[-1] < 5 / sizes[-1]


@pytest.mark.parametrize("lmbda", [1, 1e5, 1e10])
@pytest.mark.parametrize("iota", [1, 0.1, 1e-3])
def test_stress_converges(iota, lmbda):
    found = [pressure_example(2, n, iota, lmbda, "stabilized") for n in (16, 32)]
    assert 1 < rates(found)[0] < 2.2
    assert found[-1] < 0.09


@pytest.mark.parametrize("scheme", ["lifted", "stabilized", "consistent"])
def test_pressure_level_converges_in_a_sealed_body(scheme):
    sizes = (16, 32, 64) if scheme == "lifted" else (8, 16, 32)  # its error at 8 is below the trend
    found = [pressure_example(2, n, 1, 1e12, scheme, lopsided=True) for n in sizes]
    assert rates(found) == pytest.approx(1.8, abs=0.35)
    assert found[-1] < 0.03
