"""The direct and iterative solvers, their options and their failures."""

import re

import numpy as np
import pytest
from cases import SCHEMES, assert_solvers_agree, relative
from dolfinx import fem
from launch import python
from meshing import MESHES, distorted_box, plane, unit_box, with_regions
from petsc4py import PETSc

import sgemorley as sge
from sgemorley.solver import driver
from sgemorley.solver.linear import LinearSolver

pytestmark = pytest.mark.filterwarnings("ignore:Clamped")


def clamped_box(dim=2, n=8, lmbda=1.5, iota=0.1, example=sge.examples.smooth):
    msh, material = unit_box(dim, n), sge.Material(1, lmbda, iota)
    return sge.Problem(msh, material, example(msh, material).f, [sge.Clamped()])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("lmbda", [1.5, 1e5, 1e12])
def test_solvers_agree_on_a_graded_mesh_in_si_units(lmbda, scheme):
    data = sge.read_mesh(MESHES / "crack.geo", scale=1e-6, parameters={"tip": 1e-3, "growth": 0.3})
    bcs = [sge.Symmetry("left"), sge.Symmetry("ligament"), sge.Traction("top", (0, 1e6))]
    assert_solvers_agree(
        sge.Problem(data, sge.Material(1e9, 1e9 * lmbda, 5e-7), bcs=bcs, scheme=scheme)
    )


@pytest.mark.parametrize("lmbda", [1.5, 1e5, 1e12])
@pytest.mark.parametrize("iota", [0, 1])
def test_solvers_agree_on_a_soft_inclusion(iota, lmbda):
    data = sge.read_mesh(MESHES / "fibre.geo", parameters={"h": 0.15})
    materials = {"matrix": sge.Material(3e4, 2e4, iota), "fibre": sge.Material(1, lmbda, iota)}
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("outer", (1, 0))]
    assert_solvers_agree(sge.Problem(data, materials, bcs=bcs))


@pytest.mark.parametrize("lmbda", [1.5, 1e7])
@pytest.mark.parametrize("iota", [0, 0.05])
def test_solvers_agree_where_the_residual_falls_long_before_the_error(iota, lmbda):
    """A stiff block hangs on a soft one, and its rigid motion fills the first residual."""
    data = with_regions(distorted_box(2, 30), a=lambda x: x[0] < 0.5, b=lambda x: x[0] > 0.5)
    materials = {"a": sge.Material(1, lmbda, iota), "b": sge.Material(1e6, 1e6, iota)}
    assert_solvers_agree(sge.Problem(data, materials, (0, 1), [sge.Displacement(plane(0, 0))]))


@pytest.mark.parametrize("lmbda", [1.5, 1e8])
def test_solvers_agree_on_a_slender_beam(lmbda):
    msh = distorted_box(3, (24, 2, 2), transform=lambda p: p * [12e-6, 1e-6, 1e-6])
    bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 12e-6), (0, 0, 1e6))]
    assert_solvers_agree(sge.Problem(msh, sge.Material(1e9, 1e9 * lmbda, 3e-7), bcs=bcs))


@pytest.mark.parametrize("wall", [sge.Clamped(), sge.Displacement(None)])
def test_solvers_agree_in_a_sealed_incompressible_body(wall):
    material, msh = sge.Material(1, 1e12, 0.1), distorted_box(2, 12)
    assert_solvers_agree(
        sge.Problem(msh, material, lambda x: (x[1] ** 2, np.exp(x[0] + x[1])), [wall])
    )


@pytest.mark.parametrize(
    ("dim", "n", "lmbda", "iota", "method"),
    [
        (2, 24, 50, 0.05, "gamg"),
        (2, 24, 5e4, 1, "gamg"),
        (2, 24, 1e8, 1, "cholesky"),
        (3, 5, 50, 0.1, "gamg"),
        (3, 5, 50, 0, "cholesky"),
    ],
)
def test_the_pressure_is_factored_only_where_multigrid_costs_more(
    dim, n, lmbda, iota, method, capfd
):
    bcs = [sge.Clamped(plane(0, 0)), sge.Pressure(plane(1, 1), 1e6)]
    material = sge.Material(1e9, 1e9 * lmbda, iota)
    problem = sge.Problem(distorted_box(dim, n), material, bcs=bcs, scheme="stabilized")
    assert_solvers_agree(problem)
    assert problem.solve("iterative", {"pressure_ksp_view": None}).info.iterations <= 90
    view = capfd.readouterr().out
    assert re.search(r"PC Object: \(sgemorley_pressure_\).*\s+type: (\w+)", view)[1] == method


@pytest.mark.parametrize("lmbda", [1.5, 50, 1e8])
@pytest.mark.parametrize("iota", [1e-4, 1e-2, 1])
@pytest.mark.parametrize(("dim", "n"), [(2, 32), (3, 4)])
def test_iterations_are_bounded(dim, n, iota, lmbda):
    assert 1 < clamped_box(dim, n, lmbda, iota).solve("iterative").info.iterations <= 90


@pytest.mark.parametrize(("iota", "lmbda"), [(1e-3, 1.5), (1, 1.5), (0.1, 1e5)])
def test_iterations_on_stretched_triangles(iota, lmbda):
    msh, bcs = (
        distorted_box(2, (40, 16), transform=lambda p: p * [50, 1]),
        [sge.Clamped(plane(0, 0))],
    )
    problem = sge.Problem(msh, sge.Material(1, lmbda, iota), (0, 1), bcs)
    assert assert_solvers_agree(problem) <= 150


def test_auto_factors_a_slender_body_but_not_a_cube_of_its_size():
    for counts, solver in (((60, 2, 2), "direct"), ((6, 6, 7), "iterative")):
        msh = distorted_box(3, counts, transform=lambda p, counts=counts: p * counts)
        problem = sge.Problem(
            msh, sge.Material(1, 1, 0.1), (0, 0, 1), [sge.Displacement(plane(0, 0))]
        )
        assert problem.solve().info.solver == solver


@pytest.mark.parametrize("free", [1e6, 3e7])
def test_a_factorisation_that_cannot_fit_is_refused(free, monkeypatch):
    """The first by the rough estimate, the second by that for the real matrix."""
    monkeypatch.setattr(driver, "available_memory", lambda _: free)
    problem = clamped_box(3, 4)
    with pytest.raises(sge.SolverError, match=r"would need about .* GB.*iterative"):
        problem.solve("direct")
    assert problem.solve().info.solver == "iterative"


def test_a_problem_that_no_solver_can_fit_is_refused(monkeypatch):
    monkeypatch.setattr(driver, "available_memory", lambda _: 1e8)
    msh, material = unit_box(3, 13), sge.Material(1, 1.5, 0.1, density=1)
    with pytest.raises(sge.SolverError, match=r"unknowns need at least 0\.\d+ GB.*0\.1 GB is free"):
        sge.Problem(msh, material, (0, 0, 1), [sge.Displacement(plane(0, 0))]).solve()
    with pytest.raises(sge.SolverError, match="need at least"):
        sge.natural_modes(msh, material)


@pytest.mark.parametrize("lmbda", [1.5, 1e7])
def test_a_settled_solve_needs_no_correction(lmbda, monkeypatch):
    problem = clamped_box(3, 4, lmbda, 0.3)
    direct = problem.solve("direct")
    monkeypatch.setattr(LinearSolver, "_correct", None)
    iterative = problem.solve("iterative")
    assert relative(iterative.u.x.array, direct.u.x.array) < 1e-6
    assert relative(iterative.stress.x.array, direct.stress.x.array) < 1e-4
    assert np.allclose(iterative.reaction(), direct.reaction(), rtol=0, atol=1e-10)
    assert np.allclose(iterative.reaction_moment(), direct.reaction_moment(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("scheme", ["lifted", "stabilized"])
def test_auto_iterates_on_a_larger_3d_mesh(scheme):
    msh = distorted_box(3, 10 if scheme == "stabilized" else 7)
    bcs = [*(sge.Symmetry(plane(i, 0)) for i in range(3)), sge.Pressure(plane(0, 1), -1.0)]
    solution = sge.Problem(
        msh, sge.Material.from_young(1.0, 0.25, 0.1), bcs=bcs, scheme=scheme
    ).solve()
    assert solution.info.solver == "iterative"
    assert solution.info.iterations <= 150
    assert relative(solution.displacement_at([1, 1, 1]), np.array([1, -0.25, -0.25])) < 1e-6


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("iterative", {"ksp_max_it": 2}),
        ("iterative", {"ksp_type": "preonly"}),
        ("iterative", {"ksp_atol": 1e30}),
        ("auto", {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 3}),
        ("auto", {"ksp_type": "preonly", "pc_type": "jacobi"}),
        (
            "direct",
            {"ksp_type": "richardson", "pc_type": "none", "ksp_norm_type": "none", "ksp_max_it": 3},
        ),
        ("direct", {"pc_type": "no_such_thing"}),
    ],
)
def test_a_failed_solve_raises(solver, options):
    problem = clamped_box(iota=1e-3)
    with pytest.raises(sge.SolverError, match=r"Try|Check"):
        problem.solve(solver, options)
    assert problem.solve().info.residual < 1e-12  # and leaves no option behind


def test_auto_falls_back_to_the_direct_solver(monkeypatch):
    monkeypatch.setattr(driver.Driver, "_choose", lambda _: "iterative")
    problem = clamped_box(n=20)
    with pytest.warns(UserWarning, match="Falling back"):
        solution = problem.solve(petsc_options={"ksp_max_it": 1})
    assert solution.info.solver == "direct"
    assert relative(solution.u.x.array, problem.solve().u.x.array) < 1e-6


def test_auto_factors_where_iterating_is_known_to_be_slow():
    material = sge.Material(1, 1e5, 1e-4)
    problem = sge.Problem(unit_box(2, 80), material, (0, 1), [sge.Displacement(None)], "consistent")
    assert problem.solve().info.solver == "direct"


def test_auto_does_not_multiply_out_a_flux_matrix_that_is_easy_to_iterate_on():
    material, bcs = sge.Material(1, 1.5, 0.1), [sge.Displacement(None)]
    info = sge.Problem(unit_box(2, 80), material, (0, 1), bcs, "stabilized").solve().info
    assert info.solver == "iterative"
    assert info.iterations <= 30


@pytest.mark.mpi
def test_the_direct_solver_finds_room_on_two_ranks():
    """With MUMPS's own margin of workspace, this size fails."""
    program = """import sgemorley as sge, meshing
msh = meshing.distorted_box(2, 24, transform=lambda p: p * (1, 0.8))
print(sge.Problem(msh, sge.Material(1, 1.5, 0), (1, 1), [sge.Symmetry(None)]).solve().info)"""
    assert python("-c", program, ranks=2).count("solver='direct'") == 2


def test_options_from_a_dictionary_and_from_the_database():
    problem = clamped_box()
    usual = problem.solve("iterative")
    loose = problem.solve("iterative", {"ksp_rtol": 1e-2})
    assert loose.info.iterations < usual.info.iterations / 2
    custom = problem.solve(petsc_options={"ksp_type": "bcgs", "pc_type": "ilu"})
    assert custom.info.solver == "custom"
    assert relative(custom.u.x.array, usual.u.x.array) < 1e-6
    PETSc.Options()["mine_ksp_max_it"] = 1
    try:
        with pytest.raises(sge.SolverError, match="after 1 iterations"):
            problem.solve("iterative", petsc_options_prefix="mine_")
        problem.solve("iterative", {"ksp_max_it": 99}, petsc_options_prefix="mine_")
        assert PETSc.Options().getAll()["mine_ksp_max_it"] == "1"
    finally:
        del PETSc.Options()["mine_ksp_max_it"]


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_second_load_reuses_the_setup(solver):
    msh = unit_box(2, 6)
    pull, lift = fem.Constant(msh, (1.0, 0.0)), fem.Constant(msh, (0.0, 0.1))
    bcs = [sge.Displacement(plane(0, 0), lift), sge.Traction(plane(0, 1), pull)]
    problem = sge.Problem(msh, sge.Material(1, 100, 0.2), bcs=bcs)
    first = problem.solve(solver)
    pull.value, lift.value = 3 * pull.value, 3 * lift.value
    PETSc.Log.begin()
    stages = [PETSc.Log.Stage(f"sgemorley {name}").id for name in ("setup", "solve")]

    def factorisations():
        events = [PETSc.Log.Event(name) for name in ("MatLUFactorNum", "MatCholFctrNum")]
        return sum(event.getPerfInfo(stage)["count"] for event in events for stage in stages)

    before = factorisations()
    second = problem.solve(solver)
    assert (first.info.reused, second.info.reused, factorisations()) == (False, True, before)
    assert relative(second.stress.x.array, 3 * first.stress.x.array) < 1e-8
    assert relative(second.u.x.array, 3 * first.u.x.array) < 1e-8
    clamped_box().solve(solver)
    assert factorisations() > before


def test_progress_log_stages_and_no_second_compilation(tmp_path):
    script = """
import os, sgemorley as sge
from meshing import unit_box
for n in range(4, 16):
    msh, material = unit_box(2, n), sge.Material(n, 3.0 ** (n - 4), 1 / n)
    example = sge.examples.layer(msh, material)
    problem = sge.Problem(msh, material, example.f, [sge.Clamped()])
    problem.solve("iterative", progress=n == 5).errors(example.u)
    print("cached", len(os.listdir(os.environ["XDG_CACHE_HOME"] + "/sgemorley")))
"""
    output = python("-c", script, XDG_CACHE_HOME=str(tmp_path), PETSC_OPTIONS="-log_view")
    counts = [line for line in output.splitlines() if line.startswith("cached")]
    assert len(counts) == 12 and len(set(counts)) == 1
    assert "iteration 10, relative residual" in output
    assert all(f"sgemorley {stage}" in output for stage in ("assemble", "setup", "solve"))
