"""Frictionless curved walls. Also run on two ranks."""

import numpy as np
import pytest
from cases import relative
from marks import slow
from meshing import distorted_box, plane
from samples import write

import sgemorley as sge

RING = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2};
Disk(2) = {0, 0, 0, 1};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }
"""
BUSH = RING + "Extrude {0, 0, 0.6} { Surface{1}; }\n"
SIZES = """DefineConstant[ h = 0.2 ];
Field[1] = MathEval;
Field[1].F = Sprintf("%g * (1 + x / 8)", h);
Background Field = 1;
Mesh.MeshSizeFromPoints = 0;
"""


def ring(folder, dim, h):
    path = write(folder / "ring.geo", (RING if dim == 2 else BUSH) + SIZES)
    return sge.read_mesh(path, parameters={"h": h})


def circle(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)


def points(dim):
    r, angle = np.random.default_rng(0).uniform((1.05, 0), (1.95, 6.3), (40, 2)).T
    return (
        np.column_stack([r * np.cos(angle), r * np.sin(angle), r - 1.05][:dim]) * [1, 1, 0.6][:dim]
    )


@pytest.mark.parametrize(("lmbda", "iota"), [(1, 0), (1e8, 0.5)])
@pytest.mark.parametrize(("dim", "tolerance"), [(2, 1e-9), (3, 2e-3)])
def test_a_ring_turns_in_its_sleeve_without_stress(folder, dim, tolerance, lmbda, iota):
    def screw(x):
        return np.array([-x[1], x[0], 0.5 + 0 * x[0]])[:dim]

    bcs = [sge.Displacement(circle(1), screw), sge.Sliding(circle(2))]
    solution = sge.Problem(ring(folder, dim, 0.4), sge.Material(1, lmbda, iota), bcs=bcs).solve(
        "direct"
    )
    assert relative(solution.displacement_at(points(dim)), screw(points(dim).T).T) < tolerance
    # Held by the sleeve, it would have stresses of up to 2.7.
    assert np.abs(solution.stress_at(points(dim))).max() < 10 * tolerance


@pytest.mark.parametrize("lmbda", [slow(1.5), 1e6])
@pytest.mark.parametrize(("dim", "h", "tolerance"), [(2, 0.1, 0.003), (3, 0.3, 0.02)])
@pytest.mark.serial
def test_a_ring_pressed_against_its_sleeve(folder, dim, h, tolerance, lmbda):
    """Lamé's u = A (r - 4/r), with unit pressure in the bore."""
    bcs = [sge.Pressure(circle(1), 1.0), sge.Sliding(circle(2))]
    data, material = ring(folder, dim, h), sge.Material(1, lmbda, 0)
    bcs += [sge.Symmetry(plane(2, z)) for z in (0, 0.6) if dim == 3]
    with pytest.raises(ValueError, match="free to move rigidly: rotation about"):
        sge.Problem(data, material, bcs=bcs)
    pin = (2, 0) if dim == 2 else lambda x: plane(0, 2)(x) & plane(1, 0)(x)
    solution = sge.Problem(data, material, bcs=[*bcs, sge.Displacement(pin, components=1)]).solve(
        "direct"
    )
    x, A = points(dim)[:, :2], -1 / (2 * lmbda + 10)
    exact = A * x * (1 - 4 / np.sum(x**2, axis=1, keepdims=True))
    assert relative(solution.displacement_at(points(dim))[:, :2], exact) < tolerance
    pressure = np.einsum("nii->n", solution.stress_at(points(dim))[:, :2, :2]) / 2
    assert relative(pressure, 2 * A * (lmbda + 1)) < 5 * tolerance


@pytest.mark.parametrize("dim", [2, 3])
def test_the_sleeve_takes_a_force_but_no_torque(folder, dim):
    bcs = [sge.Sliding(circle(2)), sge.Displacement(circle(1), np.eye(dim)[0])]
    problem = sge.Problem(ring(folder, dim, 0.45), sge.Material(1, 20, 0.2), bcs=bcs)
    solution, x = problem.solve("direct"), points(dim)
    force = solution.reaction(circle(2))
    assert np.abs(solution.reaction()).max() < 1e-9 * -force[0]
    assert np.abs(solution.reaction_moment()).max() < 1e-9 * -force[0]
    assert abs(np.ravel(solution.reaction_moment(circle(2)))[-1]) < 1e-4 * -force[0]
    assert (
        relative(problem.solve("iterative").displacement_at(x), solution.displacement_at(x)) < 1e-6
    )


def test_what_sliding_does_not_go_with():
    msh, material = distorted_box(2, 2), sge.Material(1, 1, 1)
    with pytest.raises(ValueError, match="share the facet"):
        sge.Problem(msh, material, bcs=[sge.Sliding(None), sge.Displacement(plane(0, 0))])
    with pytest.raises(ValueError, match="not Sliding"):
        sge.Problem(msh, material, bcs=[sge.Sliding(None)], scheme="stabilized")
