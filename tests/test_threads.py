"""Calls from several threads. test_parallel.py runs this file on two ranks as well."""

import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from cases import relative
from meshing import MESHES, distorted_box, plane
from petsc4py import PETSc
from samples import COMM

import sgemorley as sge
from sgemorley.threads import one_thread_at_a_time


def problem(msh, lmbda=1.0):
    return sge.Problem(msh, sge.Material(1, lmbda, 0.1), (0, 1), [sge.Clamped(plane(0, 0))])


@pytest.mark.serial
def test_threads_get_the_results_of_one_and_leave_no_options_behind():
    msh = distorted_box(2, 4)

    def solve(number):
        solver = ("direct", "iterative")[number % 2]
        return problem(msh, lmbda=10.0 ** (number % 5)).solve(solver).displacement_at([1, 0.5])

    expected = list(map(solve, range(12)))
    options = PETSc.Options().getAll()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(solve, range(12)))
    finally:
        sys.setswitchinterval(interval)
    assert all(relative(a, b) < 1e-6 for a, b in zip(found, expected, strict=True))
    assert PETSc.Options().getAll() == options


@pytest.mark.serial
def test_a_relative_path_is_read_once_a_compiler_has_restored_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(MESHES)
    with ThreadPoolExecutor(1) as pool:
        with one_thread_at_a_time(COMM), contextlib.chdir(tmp_path):
            reading = pool.submit(sge.read_mesh, "plate.geo", parameters={"h": 0.5})
            wait([reading], timeout=0.2)
        assert "left" in reading.result().physical_groups


@pytest.mark.skipif(COMM.size == 1, reason="one rank allows threads")
def test_a_thread_cannot_work_on_several_ranks():
    msh = distorted_box(2, 4)
    task = problem(msh)
    solution = task.solve()
    calls = (lambda: problem(msh), task.solve, solution.estimate, solution.maximum)
    with ThreadPoolExecutor(1) as pool:
        for call in calls:
            with pytest.raises(RuntimeError, match="Only the main thread"):
                pool.submit(call).result()
    assert relative(task.solve().u.x.array, solution.u.x.array) < 1e-10
