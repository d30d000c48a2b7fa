"""Long-lived programs, interrupts, and environments that lack something."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from launch import ENVIRONMENT, python
from meshing import MESHES, ROOT, plane, unit_box
from petsc4py import PETSc

import sgemorley as sge
from sgemorley.algebra import ksp

SOLVE = """
import sgemorley as sge
from meshing import unit_box
problem = sge.Problem(unit_box(2, 2), sge.Material(1, 1, 0), (0, 1), [sge.Displacement(None)])
print(problem.solve().info)
"""


def small_problem():
    return sge.Problem(unit_box(2, 4), sge.Material(1, 1, 1), (0, 1), [sge.Clamped(plane(0, 0))])


@pytest.mark.parametrize(
    ("ranks", "kept", "dropped"),
    [(2, 70, 30), *(pytest.param(ranks, 1000, 5000, marks=pytest.mark.slow) for ranks in (1, 2))],
)
@pytest.mark.mpi
def test_a_sweep_loses_nothing(ranks, kept, dropped):
    output = python(
        ROOT / "tests" / "support" / "sweep.py",
        kept,
        dropped,
        ranks=ranks,
        timeout=3600,
        MPIEXEC_TIMEOUT="3600",
    )
    lost, grown, held = map(int, re.findall(r"-?\d+", output.splitlines()[-1]))
    assert lost <= 0 and grown < 10
    assert held < 700  # however many are kept


def interrupted(program, ready, how, **variables):
    """Start a program, and send it a signal as soon as something is so."""
    environment = {**os.environ, **ENVIRONMENT, **variables}
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        while not ready():
            assert process.poll() is None
            time.sleep(0.005)
        process.send_signal(how)
        assert process.wait(60) != 0


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_compilation_does_not_stop_the_next(how, tmp_path):
    program = "import signal; signal.signal(2, signal.default_int_handler)" + SOLVE
    interrupted(program, lambda: any(tmp_path.rglob("*.c")), how, XDG_CACHE_HOME=str(tmp_path))
    assert "unknowns=" in python("-c", SOLVE, XDG_CACHE_HOME=str(tmp_path))


def test_claims_of_other_programs_stay(tmp_path):
    claim = tmp_path / "fenics" / "libffcx_forms_0.c"
    claim.parent.mkdir()
    claim.touch()
    os.utime(claim, (0, 0))
    python("-c", SOLVE, XDG_CACHE_HOME=str(tmp_path))
    assert list(claim.parent.iterdir()) == [claim]


@pytest.mark.mpi
def test_a_cache_that_cannot_be_made_gives_way_to_a_private_one(tmp_path):
    (tmp_path / "home").write_text("a file")
    (scratch := tmp_path / "scratch").mkdir()
    places = {"XDG_CACHE_HOME": str(tmp_path / "home" / "cache"), "TMPDIR": str(scratch)}
    assert python("-c", SOLVE, ranks=2, **places).count("unknowns=") == 2
    assert not list(scratch.glob("sgemorley*"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_gmsh_ends_with_the_program(how, tmp_path):
    script, note = tmp_path / "slow.geo", tmp_path / "pid"
    script.write_text(f'SystemCall "echo $PPID > {note}";\nSleep 600;\n')
    program = f"""import signal, sgemorley
signal.signal(2, signal.default_int_handler)
sgemorley.read_mesh({str(script)!r})"""
    interrupted(program, lambda: note.exists() and note.read_text(), how, TMPDIR=str(tmp_path))
    deadline = time.monotonic() + 30
    while os.path.exists(f"/proc/{note.read_text().strip()}/exe"):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ("sys.modules['dolfinx'] = None", r"conda-forge.*\[binary\]"),
        ("sys.modules['petsc4py'] = None", "petsc4py is missing"),
        ("import dolfinx; dolfinx.__version__ = '0.9.0'", r"needs DOLFINx 0.11, but this is 0.9.0"),
    ],
)
def test_a_wrong_dolfinx_says_so(change, pattern):
    program = f"import sys; from mpi4py import MPI; {change}; import sgemorley"
    assert re.search(pattern, python("-c", program, succeeds=False))


def test_a_missing_reader_says_so(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1 is missing')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"libGLU.*pip install gmsh"):
        sge.read_mesh(shutil.copy(MESHES / "plate.msh", tmp_path))


def test_a_petsc_without_mumps_says_so(monkeypatch):
    class Bare:
        class Sys:
            hasExternalPackage = staticmethod(lambda _: False)

        def __getattr__(self, name):
            return getattr(PETSc, name)

    monkeypatch.setattr(ksp, "PETSc", Bare())
    with pytest.raises(sge.SolverError, match="need a PETSc with MUMPS"):
        small_problem().solve()
    options = {"pc_type": "lu", "pc_factor_mat_solver_type": "petsc"}
    assert small_problem().solve(petsc_options=options).info.solver == "custom"


def test_options_are_read_as_petsc_reads_them(tmp_path):
    assert small_problem().solve(petsc_options={"-PC_TYPE": "lu"}).info.solver == "custom"
    view = tmp_path / "a -view of it.txt"
    options = f'-SGEMORLEY_ksp_view ":{view}" -sgemorley_PC_type lu'
    assert "solver='custom'" in python("-c", SOLVE, PETSC_OPTIONS=options)
    assert "type: lu" in view.read_text()


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"ksp_rtoll": 1e-9}, "no option 'ksp_rtoll'. Did you mean 'ksp_rtol'"),
        ({"pc_tpye": "lu"}, "Did you mean 'pc_type'"),
        ({"ksp_rtol": float("nan")}, "ksp_rtol must be at least 0 and below 1, not nan"),
        ({"ksp_atol": "tiny"}, "ksp_atol must be at least 0 and finite"),
    ],
)
def test_options_that_cannot_be_meant(options, pattern):
    with pytest.raises(ValueError, match=pattern):
        small_problem().solve(petsc_options=options)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_options_without_effect_are_named(solver):
    options = {"ksp_max_it": 500, "displacement_mg_levels_ksp_max_it": 3, "tolerance": np.nan}
    unused = "displacement_mg_levels_ksp_max_it, " * (solver == "direct")
    with pytest.warns(UserWarning, match=f"did not use the PETSc options {unused}tolerance\\."):
        small_problem().solve(solver, options)
