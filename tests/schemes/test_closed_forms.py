"""Engineering problems against their closed forms."""

import csv

import numpy as np
import pytest
from cases import (
    EXACT_SCHEMES,
    SCHEMES,
    bonded_layers,
    hole,
    inclusion,
    quarter_tube,
    rates,
    relative,
    shell,
)
from closed_forms import Radial
from dolfinx import fem
from marks import slow
from meshing import MESHES, ROOT, distorted_box, plane

import sgemorley as sge

with (ROOT / "tests" / "data" / "tube.csv").open() as file:
    TUBES = [tuple(map(float, row.values())) for row in csv.DictReader(file)]


ours_and_the_papers = pytest.mark.parametrize("scheme", ["lifted", slow("stabilized")])


@pytest.mark.parametrize("scheme", ["lifted", "stabilized"])
@pytest.mark.parametrize("row", [*map(slow, TUBES[:-2]), *TUBES[-2:]])
def test_tube_matches_the_reference(row, scheme):
    iota, lmbda, *expected = row
    material = sge.Material(1, lmbda, iota)
    exact = Radial(2, [1, 2], [material], 1)
    assert [*exact.displacement([1, 2]), *exact.hoop_stress([1, 1.5])] == pytest.approx(
        expected, abs=1e-6
    )
    solution = quarter_tube(64, material, scheme).solve()
    for axis, other in ((0, 1), (1, 0)):
        ray = np.eye(2)[axis]
        assert solution.displacement_at(np.outer([1, 2], ray))[:, axis] == pytest.approx(
            expected[:2], rel=3e-3
        )
        assert solution.stress_at(np.outer([1, 1.5], ray))[:, other, other] == pytest.approx(
            expected[2:], rel=2e-2
        )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("nu", [0.3, 0.5 - 1e-10])
def test_shear_layer(nu, scheme):
    """The upper half of a strip |y| ≤ 2 with ∂u/∂y = 0 on its faces."""
    msh = distorted_box(2, (8, 128), transform=lambda p: p * [0.125, 2])
    material = sge.Material.from_young(2e5 * (1 + nu) / 1.3, nu, 0.4)  # the same μ for both
    bcs = [
        sge.Displacement(plane(1, 0)),
        sge.Displacement(None, components=1),
        sge.NormalDerivative(plane(1, 2)),
        sge.Traction(plane(1, 2), (2e4, 0)),
    ]
    solution = sge.Problem(msh, material, bcs=bcs, scheme=scheme).solve()
    assert solution.displacement_at([0.06, 2])[0, 0] == pytest.approx(0.4160094, rel=1e-3)


@pytest.mark.parametrize("lmbda", [slow(1.5), 1e4])
@ours_and_the_papers
def test_spherical_shell(lmbda, scheme):
    coarse, fine = (shell(h, 0.3, lmbda, scheme) for h in (0.4, 0.2))
    assert np.less(fine, (0.015, 0.045)).all()
    # Gmsh makes a coarse shell finer than it is told to, so halving h does not halve its cells.
    meshes = (sge.read_mesh(MESHES / "shell.geo", parameters={"h": h}).mesh for h in (0.4, 0.2))
    few, many = (mesh.topology.index_map(3).size_global for mesh in meshes)
    assert rates([coarse, fine], (many / few) ** (1 / 3)).min() > 1.5


@pytest.mark.parametrize(("dim", "sizes", "cap"), [(2, (8, 16, 32), 0.0015), (3, (4, 8), 0.02)])
@ours_and_the_papers
def test_two_shear_layers(dim, sizes, cap, scheme):
    rubber, solid = sge.Material(1, 1e8, 0.2), sge.Material(10, 10, 0.1)
    errors = [bonded_layers(dim, n, rubber, solid, scheme) for n in sizes]
    assert errors[-1] < cap
    assert rates(errors).min() > 1.3


@pytest.mark.parametrize("scheme", [*EXACT_SCHEMES[:2], *map(slow, EXACT_SCHEMES[2:])])
@pytest.mark.parametrize(
    ("fibre", "matrix"),
    [
        ((3e4, 2e4, 0.1), (1, 2500, 0.2)),  # glass in rubber, where compression sets the motion
        slow((1, 1e12, 0.2), (10, 10, 0.1)),
        ((1, 1e6, 0), (10, 10, 0.2)),
    ],
)
def test_circular_inclusion(fibre, matrix, scheme):
    materials = sge.Material(*fibre), sge.Material(*matrix)
    coarse, fine = (inclusion(h, *materials, scheme) for h in (0.2, 0.05))
    assert np.less(fine, (0.002, 0.004)).all()
    assert rates([coarse, fine], 4).min() > 1


@ours_and_the_papers
def test_hole_tends_to_kirsch(scheme):
    factors = [hole(0.04, iota, 1.5, scheme) for iota in (1, 0.25, 0.002, 0)]
    assert factors[0] < factors[1] < 2.7
    assert factors[2:] == pytest.approx([3, 3], rel=0.005)


def test_confined_rubber_at_a_clamped_wall():
    """(λ + 2μ)(u' - ι²u''') = -1 with u = u' = 0 at the wall, and u'' = 0 at the loaded face."""
    msh, material = distorted_box(2, 32), sge.Material(1, 2500, 0.2)
    bcs = [sge.Clamped(plane(0, 0)), sge.Pressure(plane(0, 1), fem.Constant(msh, 1.0))]
    bcs += [sge.Symmetry(plane(1, 0)), sge.Symmetry(plane(1, 1))]
    exact = -(1 - 0.2 * np.tanh(5)) / 2502
    with pytest.warns(UserWarning, match="conserve_volume=True"):
        leaking = sge.Problem(msh, material, bcs=bcs, scheme="stabilized").solve()
    assert relative(leaking.displacement_at([1, 0.4])[0, 0], exact) > 0.05
    for scheme in ("stabilized", "lifted"):
        solution = sge.Problem(msh, material, bcs=bcs, scheme=scheme, conserve_volume=True).solve()
        assert relative(solution.displacement_at([1, 0.4])[0, 0], exact) < 1e-3
