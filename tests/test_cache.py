"""Caches that are damaged, full or unusable, and compilers that are missing or unusual."""

import os
import shutil
import subprocess

import pytest
from launch import python, small_disk

# The form is ∫ x over the unit square, the expression is 3x at x = 1/2, and the kernel is DIM + 5.
PROGRAM = """
import os, sys
from pathlib import Path
from mpi4py import MPI
import numpy as np, ufl
from dolfinx import fem, mesh
from sgemorley.compiling import Kernels, compiled_expression, compiled_form

comm = MPI.COMM_WORLD
square = mesh.create_unit_square(comm, 2, 2)
x = ufl.SpatialCoordinate(square)

def form():
    return comm.allreduce(fem.assemble_scalar(compiled_form(x[0] * ufl.dx)))

def expression():
    kernel = compiled_expression(3 * x[0], np.array([[0.0, 0], [1, 0], [0, 1]]), comm)
    values = kernel.eval(square, np.arange(square.topology.index_map(2).size_local, dtype="i4"))
    return comm.allreduce(values.sum()) / 24

def kernel():
    return Kernels(Path(os.environ["SOURCE"]), 2, comm)("add", 5)
"""
ALL = PROGRAM + "print(f'{form():.6f} {expression():.6f} {kernel()}')"
RIGHT = "0.500000 1.500000 7"


@pytest.fixture
def places(tmp_path):
    """The variables that give a program an empty cache, a temporary folder and a C file."""
    (tmp_path / "cache").mkdir()
    (tmp_path / "scratch").mkdir()
    (tmp_path / "add.c").write_text("int add(int n) { return DIM + n; }")
    return {
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "TMPDIR": str(tmp_path / "scratch"),
        "SOURCE": str(tmp_path / "add.c"),
    }


def test_damaged_libraries_are_compiled_again_and_sound_ones_are_not(places, tmp_path):
    assert RIGHT in python("-c", ALL, **places)
    libraries = sorted(tmp_path.rglob("*.so"))
    sizes = [library.stat().st_size for library in libraries]
    assert len(libraries) == 3
    for library in libraries:
        os.truncate(library, 5000)
    assert RIGHT in python("-c", ALL, **places)
    assert [library.stat().st_size for library in libraries] == sizes

    libraries[0].write_bytes(bytes(sizes[0]))  # as after a power cut
    libraries[1].unlink()
    sound = libraries[2].stat().st_mtime_ns
    assert RIGHT in python("-c", ALL, **places)
    assert any(libraries[0].read_bytes()) and libraries[1].exists()
    assert libraries[2].stat().st_mtime_ns == sound


@pytest.mark.parametrize("options", ["size=12k", "noexec"])
def test_an_unusable_cache_gives_way_to_a_private_folder(places, tmp_path, options):
    disk = small_disk(tmp_path / "cache", options)
    assert RIGHT in python("-c", ALL, prefix=disk, **places)
    assert not list((tmp_path / "scratch").glob("sgemorley*"))


def test_no_usable_folder_at_all_says_what_to_set(places, tmp_path):
    disk = small_disk(tmp_path / "cache", "noexec")
    places["TMPDIR"] = places["XDG_CACHE_HOME"]
    output = python("-c", ALL, prefix=disk, succeeds=False, **places)
    assert "set XDG_CACHE_HOME or TMPDIR" in output and "mounted noexec" in output


@pytest.mark.mpi
@pytest.mark.parametrize("rank", [0, 1])
def test_no_compiler_on_one_rank_is_an_error_on_all(places, rank):
    """Each rank has a cache of its own, as on machines that share no disk."""
    program = f"""
from dolfinx import jit
own = Path(os.environ["XDG_CACHE_HOME"], str(comm.rank))
jit.DOLFINX_DEFAULT_JIT_OPTIONS["cache_dir"] = (own, "")
if comm.rank == {rank}:
    os.environ["CC"] = "absent-cc"
for task in (form, expression, kernel):
    try:
        task()
    except FileNotFoundError as error:
        print(error, flush=True)
"""
    output = python("-c", PROGRAM + program, ranks=2, timeout=200, **places)
    assert output.count("The C compiler 'absent-cc' is missing") == 2 * 3


@pytest.mark.mpi
def test_a_form_that_cannot_be_compiled_is_an_error_on_all(places):
    program = """
v = ufl.TestFunction(fem.functionspace(square, ("P", 1)))
try:
    compiled_form(v * v * ufl.dx)
except ValueError as error:
    print(error, flush=True)
"""
    output = python("-c", PROGRAM + program, ranks=2, timeout=200, **places)
    assert output.count("The form is not linear") == 2


def test_kernels_take_the_flags_of_the_environment(places, tmp_path):
    (tmp_path / "add.c").write_text("int add(int n) { return DIM + n + EXTRA; }")
    program = """
for extra in (10, 20):
    os.environ["CFLAGS"] = f"-fvisibility=hidden -DEXTRA={extra}"
    _kernel_library.cache_clear()
    print(kernel())
"""
    imports = "from sgemorley.compiling import _kernel_library"
    assert python("-c", PROGRAM + imports + program, **places).split()[-2:] == ["17", "27"]


@pytest.mark.skipif(shutil.which("gcc") is None, reason="needs GCC")
def test_the_smoother_needs_no_builtin_that_gcc_8_lacks(tmp_path):
    """With the branch for GCC 8, the patch [[4, 1], [1, 3]] is solved for (6, 7)."""
    gcc = subprocess.run(["gcc", "--version"], capture_output=True, text=True).stdout
    if "clang" in gcc:
        pytest.skip("this gcc is Clang")
    program = """
from pathlib import Path
import numpy as np
from sgemorley import algebra
from sgemorley.compiling import Kernels

kernels = Kernels(Path(algebra.__file__).with_name("patches.c"), 2)
starts = np.array([0, 1], np.int32)
nodes = np.zeros(1, np.int32)
factors = np.zeros(16, np.float32)
y = np.zeros(2)
kernels("factor_patches", 1, 1, starts, nodes, starts, nodes, np.array([4.0, 1, 1, 3]), factors)
kernels("solve_patches", 1, 1, starts, nodes, factors, np.array([6.0, 7]), y)
print(y.round(5))
"""
    flags = "-U__GNUC__ -D__GNUC__=8 -D__builtin_convertvector=absent"
    output = python("-c", program, CC="gcc", CFLAGS=flags, XDG_CACHE_HOME=str(tmp_path))
    assert "[1. 2.]" in output
