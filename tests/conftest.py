import copy
import os
from collections import Counter

# BLAS threads that compete with MPI ranks slow everything down.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI

import pytest
from dolfinx import jit
from meshing import MESHES

from sgemorley.mesh import reading

# One worker may have to wait while another compiles the same form of a test's own.
jit.DOLFINX_DEFAULT_JIT_OPTIONS["timeout"] = (300, "")
# The tests' meshes are too small to repay the optimiser.
jit.DOLFINX_DEFAULT_JIT_OPTIONS["cffi_extra_compile_args"] = (["-O1", "-g0"], "")


@pytest.fixture
def folder(tmp_path):
    """A scratch folder that all ranks share."""
    return MPI.COMM_WORLD.bcast(tmp_path)


@pytest.fixture(scope="session", autouse=True)
def shared_meshes():
    """Each file in meshes/ is read once for each set of parameters."""
    read, known = reading.read_in_child, {}

    def read_once(request):
        if request.path.parent != MESHES or request.sizes is not None:
            return read(request)
        if repr(request) not in known:
            known[repr(request)] = read(request)
        return copy.deepcopy(known[repr(request)])

    reading.read_in_child = read_once


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, help="run only every n-th case of each test")


def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        items[:] = [item for item in items if not item.get_closest_marker("serial")]
    left = Counter(item.function for item in items)
    kept = []
    for item in items:  # counted from the last case, which tends to be the hardest
        left[item.function] -= 1
        kept += [item] * (left[item.function] % config.getoption("every") == 0)
    items[:] = kept
