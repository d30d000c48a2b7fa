"""Adaptive solves. Also run on two ranks."""

import numpy as np
import pytest
from dolfinx.mesh import Mesh
from meshing import MESHES, distorted_box, plane
from samples import BODY, COMM, GEOMETRY, SIDES, measures, write

import sgemorley as sge
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.refinement import refined

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")
KAPPA = 3 - 4 * 0.3


def crack_field(x):
    """The classical displacement for K = √(2π) and μ = 1, around the tip (1/2, 0)."""
    r, angle = np.hypot(x[0] - 0.5, x[1]), np.arctan2(np.abs(x[1]), x[0] - 0.5)
    return (
        np.sqrt(r) / 2 * (KAPPA - np.cos(angle)) * np.array([np.cos(angle / 2), np.sin(angle / 2)])
    )


def cracked(msh):
    bcs = [
        sge.Displacement(place, crack_field) for place in (plane(0, 0), plane(0, 1), plane(1, 1))
    ]
    bcs.append(sge.Symmetry(lambda x: plane(1, 0)(x) & (x[0] > 0.5 - 1e-14)))
    return sge.Problem(msh, sge.Material(1, 1.5, 0), bcs=bcs)


def test_a_crack_reaches_its_true_error_with_few_unknowns(capfd):
    solution = sge.solve_adaptively(cracked, distorted_box(2, 4), 0.01, progress=True)
    assert solution.history[-1] == (solution.info.unknowns, solution.estimate().stress)
    assert solution.history[-1].estimate < 0.01 and solution.info.unknowns < 20_000
    assert capfd.readouterr().err.count("estimated error") == len(solution.history) * (
        COMM.rank == 0
    )
    # A uniform mesh of as many unknowns is far off.
    uniform = cracked(distorted_box(2, 2 * round(np.sqrt(solution.info.unknowns / 32)))).solve()
    assert uniform.estimate().stress > 0.05

    # In polar coordinates the squared stress times r is bounded.
    r, angle = (
        a.ravel()
        for a in np.meshgrid(np.linspace(0, 1, 101)[1:] ** 4 / 2, np.linspace(0.01, 3.13, 40))
    )
    c, s, c3, s3 = np.cos(angle / 2), np.sin(angle / 2), np.cos(1.5 * angle), np.sin(1.5 * angle)
    exact = c * np.array([[1 - s * s3, s * c3], [s * c3, 1 + s * s3]]) / np.sqrt(r)
    found = solution.stress_at(np.column_stack([0.5 + r * np.cos(angle), r * np.sin(angle)])).T
    assert np.sum(r**1.75 * (found - exact) ** 2) < 0.01**2 * np.sum(r**1.75 * exact**2)
    cells = COMM.allgather(solution.u.function_space.mesh.topology.index_map(2).size_local)
    assert max(cells) < 1.2 * min(cells)


@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_keeps_all_groups(dim, folder):
    script = (
        GEOMETRY + SIDES + BODY + 'Physical Curve("both") = {4, 6};\nPhysical Point("tip") = {5};\n'
    )
    if dim == 3:
        script = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
MeshSize{:} = 0.9;
Physical Surface("wall") = {1};
Physical Surface("both") = {1, 2};
Physical Curve("edge") = {5};
Physical Point("tip") = {6};
Physical Volume("wall") = {1};
"""
    data = sge.read_mesh(write(folder / "part.geo", script))
    domain = Domain(data)
    corners = domain.geometry.corners[: domain.geometry.num_owned]
    finer = refined(domain, 0.002 + np.linalg.norm(corners - np.eye(dim)[0], axis=2))
    assert measures(finer) == pytest.approx(measures(data))
    assert (Domain(finer).names, Domain(finer).points("tip").tolist()) == (
        domain.names,
        [list(np.eye(dim)[0])],
    )
    assert min(COMM.allgather(Domain(finer).geometry.diameters.min())) < 0.02
    if dim == 3:
        bcs = [sge.Displacement("wall"), sge.LineForce("edge", (0, 1, 0))]
        force = sge.Problem(finer, sge.Material(1, 1, 1), bcs=bcs).solve("direct").reaction()
        assert np.allclose(force, (0, -1, 0))


def test_a_script_is_meshed_again_so_that_a_hole_becomes_round():
    def plate(data):
        bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Pressure("inner", 1e6)]
        return sge.Problem(data, sge.Material(1e9, 1e12, 0), bcs=bcs)

    solution = sge.solve_adaptively(
        plate, MESHES / "tube.geo", 0.003, scale=1e-6, parameters={"h": 1}
    )
    assert len(solution.history) > 2
    assert solution.maximum("stress", (0, 0)).value == pytest.approx(5e6 / 3, rel=0.005)  # Lamé


def test_a_solid_from_a_script_and_a_script_that_meshes_itself(folder):
    def shell(data):
        return sge.Problem(
            data, sge.Material(1, 1, 0.1), bcs=[sge.Symmetry("planes"), sge.Pressure("inner", 1)]
        )

    own = write(folder / "own.geo", (MESHES / "shell.geo").read_text() + "Mesh 3;\n")
    for path in (MESHES / "shell.geo", own):
        history = sge.solve_adaptively(shell, path, 0.14, parameters={"h": 0.6}).history
        assert history[-1].estimate < 0.14 < history[0].estimate


def test_the_limit_gives_the_best_solution_with_a_warning():
    with pytest.warns(UserWarning, match="limit of 2,000 unknowns"):
        solution = sge.solve_adaptively(cracked, distorted_box(2, 4), 1e-4, max_unknowns=2000)
    assert 600 < solution.info.unknowns <= 2000
    assert solution.estimate().stress == min(step.estimate for step in solution.history)
    assert isinstance(solution.u.function_space.mesh, Mesh)


def test_bad_input():
    msh = distorted_box(2, 4)
    for arguments, pattern in (
        ((cracked, msh, 0), "tolerance must be positive"),
        ((cracked, msh, np.nan), "tolerance must be positive"),
        ((lambda _: cracked(msh), msh), "must use the mesh that it is given"),
        ((lambda m: cracked(m).solve(), msh), "must return a Problem"),
        ((cracked, 3), "Expected a Mesh"),
    ):
        with pytest.raises(ValueError, match=pattern):
            sge.solve_adaptively(*arguments)
