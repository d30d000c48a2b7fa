import os

# BLAS threads that compete with MPI ranks slow everything down.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI

import pytest
from dolfinx import jit

# One worker may have to wait while another compiles the same form of a test's own.
jit.DOLFINX_DEFAULT_JIT_OPTIONS["timeout"] = (300, "")


@pytest.fixture
def folder(tmp_path):
    """A scratch folder that all ranks share."""
    return MPI.COMM_WORLD.bcast(tmp_path)


def pytest_runtest_setup(item):
    if MPI.COMM_WORLD.size > 1 and item.get_closest_marker("serial"):
        pytest.skip("the other tests cover several ranks")
