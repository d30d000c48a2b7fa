"""Ctrl-C in the middle of a solve. Also run on two ranks, where one rank alone is interrupted."""

import itertools
import signal

import pytest
from cases import relative
from launch import python
from meshing import distorted_box, plane
from samples import COMM

import sgemorley as sge
from sgemorley.algebra import ksp

BCS = [sge.Displacement(plane(0, 0))]


@pytest.fixture
def interrupt_in(monkeypatch):
    """Sends SIGINT to the last rank in the n-th call of a method, and counts the calls."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)

    def arrange(owner, name, n):
        calls, method = itertools.count(1), getattr(owner, name)

        def interrupted(*arguments):
            if next(calls) == n and COMM.rank == COMM.size - 1:
                signal.raise_signal(signal.SIGINT)
            return method(*arguments)

        monkeypatch.setattr(owner, name, interrupted)
        return calls

    yield arrange
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


def problem(msh, lmbda=1.5, **options):
    return sge.Problem(msh, sge.Material(1, lmbda, 0.1), (0, 1), BCS, **options)


@pytest.mark.parametrize(
    ("lmbda", "scheme"), [(1.5, "lifted"), (1e6, "lifted"), (1.5, "stabilized")]
)
@pytest.mark.parametrize("call", [1, 14])
def test_the_solve_ends_at_once_and_can_be_repeated(interrupt_in, call, lmbda, scheme):
    task = problem(distorted_box(2, 8), lmbda, scheme=scheme)
    calls = interrupt_in(ksp.Shell, "mult", call)
    with pytest.raises(KeyboardInterrupt):
        task.solve("iterative")
    assert next(calls) < call + 2 * 25  # the lifted scheme's smoother is a shell too
    assert relative(task.solve("iterative").u.x.array, task.solve("direct").u.x.array) < 1e-6


@pytest.mark.filterwarnings("ignore:.*not resolved")
@pytest.mark.parametrize("analysis", [sge.Problem.solve, sge.load_path, sge.buckling_modes])
def test_load_steps_and_buckling_end_at_once(interrupt_in, analysis):
    bar = distorted_box(2, (8, 2), transform=lambda p: p * (4, 1))
    task = sge.Problem(bar, sge.Material(1, 1, 0), (-0.01, 0.01), BCS, finite_strain=True)
    calls = interrupt_in(ksp.Shell, "mult", 14)
    with pytest.raises(KeyboardInterrupt):
        analysis(task)
    assert next(calls) < 100  # SLEPc finishes its Krylov basis, without any further solve
    assert task.solve().reaction() == pytest.approx([0.04, -0.04])


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_destructor_cannot_swallow_it(interrupt_in, monkeypatch):
    class Litter:
        def __del__(self):
            pass

    def littering(*arguments, mult=ksp.Shell.mult):
        Litter()
        return mult(*arguments)

    monkeypatch.setattr(ksp.Shell, "mult", littering)
    task = problem(distorted_box(2, 8))
    interrupt_in(Litter, "__del__", 1)
    with pytest.raises(KeyboardInterrupt):
        task.solve("iterative")


@pytest.mark.parametrize(("solver", "lmbda"), [("direct", 1), ("iterative", 1), ("iterative", 1e4)])
def test_modes(interrupt_in, solver, lmbda):
    arguments = (distorted_box(2, 6), sge.Material(1, lmbda, 0.1, density=1), BCS, 2)
    expected = sge.natural_modes(*arguments).frequencies
    interrupt_in(ksp.Shell, "mult", 40)
    with pytest.raises(KeyboardInterrupt):
        sge.natural_modes(*arguments, solver=solver)
    assert relative(sge.natural_modes(*arguments, solver=solver).frequencies, expected) < 1e-5


def test_adaptivity(interrupt_in):
    interrupt_in(sge.Solution, "estimate", 2)
    with pytest.raises(KeyboardInterrupt):
        sge.solve_adaptively(problem, distorted_box(2, 4), 1e-4)


@pytest.mark.mpi
@pytest.mark.serial
def test_an_interrupted_rank_ends_the_ranks_that_wait_for_it():
    program = """
import signal, sgemorley
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    signal.default_int_handler(2, None)
MPI.COMM_WORLD.recv(source=0)
"""
    assert "KeyboardInterrupt" in python("-c", program, ranks=2, succeeds=False, timeout=60)
