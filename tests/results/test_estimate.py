"""The estimate of the error against the true one."""

import numpy as np
import pytest
import truth
from cases import triclinic
from marks import slow
from meshing import MESHES, distorted_box, plane
from parts import REFERENCE

import sgemorley as sge

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")


@pytest.mark.parametrize("lmbda", [1, 1e8])
@pytest.mark.parametrize("iota", [slow(1e-4), 0.03, slow(1)])
def test_closed_forms(iota, lmbda):
    pairs = [truth.example("pressure", 2, n, iota, lmbda) for n in (6, 24)]
    pairs += [truth.example("layer", 2, 16, max(iota, 1e-3), lmbda), truth.tube(10, iota, lmbda)]
    pairs += [truth.example("pressure", 3, 4, iota, lmbda), truth.shell(0.45, iota, lmbda)]
    ratios = np.divide(*np.transpose(pairs))
    assert 0.5 < ratios.min() < ratios.max() < 2.5, ratios


@pytest.mark.parametrize(
    "law",
    [
        sge.ModifiedCoupleStress(1, 1.5, 0.3),
        sge.ModifiedStrainGradient(1, 20, (0.1, 0.2, 0.3)),
        sge.Anisotropic(*triclinic()),
    ],
)
def test_other_laws(law):
    bcs = [sge.Clamped(plane(0, 0)), sge.Pressure(plane(1, 1), lambda x: x[0])]
    coarse, fine = (
        sge.Problem(distorted_box(2, n), law, bcs=bcs).solve("direct") for n in (10, 40)
    )
    assert 0.5 < coarse.estimate().stress / truth.against_finer(coarse, fine) < 2.5


@pytest.mark.parametrize("name", REFERENCE)
def test_never_far_below_the_error_of_an_ordinary_part(name):
    ratios, solution = truth.solution_of(REFERENCE[name][0])
    assert solution.estimate().stress > np.abs(np.subtract(ratios, 1)).max() / 3


def test_the_cells_add_up_and_point_to_a_crack_tip():
    data = sge.read_mesh(MESHES / "crack.geo", scale=1e-6, parameters={"tip": 0.1, "growth": 0.2})
    bcs = [sge.Symmetry("left"), sge.Symmetry("ligament"), sge.Traction("top", (0, 1e6))]
    solution = sge.Problem(data, sge.Material(1e9, 1e9, 0), bcs=bcs).solve()
    estimate = solution.estimate()
    assert np.linalg.norm(estimate.cells.x.array) == pytest.approx(estimate.stress)
    assert np.linalg.norm(solution.maximum("error").point - (1e-6, 0)) < 1e-7


@pytest.mark.parametrize("load", [0, 1])
def test_a_body_without_stress_has_no_error(load):
    bcs = [sge.Symmetry(plane(axis, 0)) for axis in range(3)]
    problem = sge.Problem(distorted_box(3, 2), sge.Material(1, 9, 0.1), bcs=bcs, eigenstrain=load)
    assert problem.solve().estimate().stress < 1e-5


def test_a_flux_scheme_is_not_trusted():
    problem = sge.Problem(
        distorted_box(2, 4), sge.Material(1, 1, 1), (0, 1), [sge.Clamped()], "consistent"
    )
    with pytest.warns(UserWarning, match="far too low"):
        assert problem.solve().estimate().stress > 0
