import copy
import os
from collections import Counter

# BLAS threads that compete with MPI ranks slow everything down.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI

import pytest
from dolfinx import jit
from meshing import MESHES
from selection import QUICK_LIST, quick_cases, read_rules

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
    read = reading.read_in_child
    known = {}

    def read_once(request):
        if request.path.parent != MESHES or request.sizes is not None:
            return read(request)
        if repr(request) not in known:
            known[repr(request)] = read(request)
        return copy.deepcopy(known[repr(request)])

    reading.read_in_child = read_once


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, help="run only every n-th case of each test")
    parser.addoption(
        "--one-of-each-file", action="store_true", help="run only the first quick case of each file"
    )


@pytest.hookimpl(tryfirst=True)  # `-m` must see the mark `quick`
def pytest_collection_modifyitems(config, items):
    mark_quick_cases(items)
    if MPI.COMM_WORLD.size > 1:
        items[:] = [item for item in items if not item.get_closest_marker("serial")]
    if config.getoption("one_of_each_file"):
        items[:] = first_quick_case_of_each_file(items)
    items[:] = every_nth_case(items, config.getoption("every"))


def mark_quick_cases(items):
    """Give the mark `quick` to the cases that `make test` runs. A slow case is never quick."""
    candidates = {
        item.nodeid.removeprefix("tests/"): item
        for item in items
        if not item.get_closest_marker("slow")
    }
    for case in quick_cases(candidates, read_rules(QUICK_LIST.read_text())):
        candidates[case].add_marker("quick")


def first_quick_case_of_each_file(items):
    firsts = {}
    for item in items:
        if item.get_closest_marker("quick"):
            firsts.setdefault(item.path, item)
    return list(firsts.values())


def every_nth_case(items, n):
    """Keep every n-th case of each test, counted from the last, which tends to be the hardest."""
    remaining = Counter(item.function for item in items)
    kept = []
    for item in items:
        remaining[item.function] -= 1
        if remaining[item.function] % n == 0:
            kept.append(item)
    return kept
