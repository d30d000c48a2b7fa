"""Runs under mpirun: the same numbers, the same errors and the same files on any ranks."""

import functools

import numpy as np
import pytest
from cases import relative
from launch import python
from marks import slow
from meshing import ROOT

pytestmark = pytest.mark.mpi
SUPPORT = ROOT / "tests" / "support"
RUNS = {
    "1 rank": (1,),
    "2 ranks": (2,),
    "3 ranks": (3,),
    "rank 0 idle": (2, 0),
    "rank 1 of 3 idle": (3, 1),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    @functools.cache
    def folder_of(name):
        folder, (ranks, *idle) = tmp_path_factory.mktemp("ranks"), RUNS[name]
        python(SUPPORT / "on_ranks.py", folder, *idle, ranks=ranks)
        return folder

    return folder_of


@pytest.mark.parametrize("name", ["2 ranks", "3 ranks", "rank 0 idle", slow("rank 1 of 3 idle")])
def test_results_do_not_depend_on_ranks_or_numbering(run, name):
    serial, parallel = (np.load(run(which) / "results.npz") for which in ("1 rank", name))
    assert len(serial.files) > 60
    for key in serial.files:
        tolerance = 1e-6 if "iterative" in key else 1e-8
        assert relative(parallel[key], serial[key.replace(" iterative", "")]) < tolerance, key


@pytest.mark.parametrize("suffix", ["pvd", "bp"])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", ["1 rank", "2 ranks", "rank 0 idle"])
def test_files_read_back_with_an_independent_reader(run, name, dim, suffix, tmp_path):
    """The files hold u = (y², x y, 0) with μ = 2, λ = 3 and ι = 1/2."""
    python(SUPPORT / "read_back.py", run(name) / f"R&D <{dim}>.{suffix}", tmp_path / "a.npz")
    data = np.load(tmp_path / "a.npz")
    x, y, _ = data["geometry"].T
    zero = 0 * x
    corners = data["geometry"][data["cells"][:, : dim + 1], :dim]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2 if dim == 2 else 6)
    assert volumes.sum() == pytest.approx(1)  # each cell once
    expected = {
        "displacement": [y**2, x * y, zero],
        "strain": [zero, 1.5 * y, zero, 1.5 * y, x, *[zero] * 4],
        "stress": [3 * x, 6 * y, zero, 6 * y, 7 * x, zero, zero, zero, 3 * x],
        "double_stress_y": [zero, zero + 1.5, zero, zero + 1.5, *[zero] * 5],
    }
    for field, columns in expected.items():
        assert relative(data[field], np.column_stack(columns)) < 1e-9, field
    vertices = data["cells"][:, : dim + 1].ravel()
    assert (
        relative(data["von_mises"].ravel()[vertices], np.sqrt(16 * x**2 + 108 * y**2)[vertices])
        < 1e-9
    )
    assert relative(data["total_stress"], data["stress"]) < 1e-6  # since τ is uniform
    radius = np.hypot(2 * x, 6 * y)
    principal = np.column_stack([5 * x + radius, 3 * x, 5 * x - radius])
    assert relative(data["principal_stresses"][vertices], principal[vertices]) < 1e-9


@pytest.mark.parametrize("every", [4, slow(1)])
def test_the_files_that_say_so_on_two_ranks(every, tmp_path):
    """All their cases run on one rank too, so a sample of each test's is enough for a start."""
    files = sorted((ROOT / "tests").rglob("test_*.py"))
    files = [file for file in files if "on two ranks" in file.read_text().splitlines()[0]]
    arguments = ("-m", "pytest", "-x", "-p", "no:cacheprovider", f"--every={every}", *files)
    variables = {"PYTEST_DEBUG_TEMPROOT": str(tmp_path), "MPIEXEC_TIMEOUT": "2400"}
    assert len(files) > 12
    assert python(*arguments, ranks=2, timeout=2500, **variables).count(" passed") == 2


def test_ranks_may_differ_in_what_petsc_still_holds():
    """As after a traceback that one rank collects later than the other."""
    program = """
import ctypes, gc
import sgemorley as sge
from mpi4py import MPI
from petsc4py import PETSc
from dolfinx.mesh import create_unit_square

mesh = create_unit_square(MPI.COMM_WORLD, 4, 4)
for _ in range(2):
    problem = sge.Problem(mesh, sge.Material(1, 1, 0.3), bcs=[sge.Clamped()])
    problem.solve()
    if mesh.comm.rank == 0:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(PETSc.COMM_WORLD.duplicate()))
    del problem
    gc.collect()
    PETSc.garbage_cleanup(MPI.COMM_WORLD)
print("done")
"""
    assert python("-c", program, ranks=2, timeout=60).count("done") == 2
