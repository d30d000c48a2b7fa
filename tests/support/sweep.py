"""A long-lived program: `sweep.py KEPT DROPPED`. It prints what it leaks."""

import resource
import sys

from mpi4py import MPI

import numpy as np
from meshing import box_arrays, plane

import sgemorley as sge
from sgemorley.mesh.partition import partitioned_mesh

WORLD = MPI.COMM_WORLD


def free_communicators():
    WORLD.Set_errhandler(MPI.ERRORS_RETURN)
    taken = []
    try:
        while len(taken) < 4000:
            taken.append(WORLD.Dup())
    except MPI.Exception:
        pass
    return len([comm.Free() for comm in taken])


def solve(k):
    """A new communicator, mesh and material each time. The strain is 3/8 of the load."""
    comm = WORLD.Split(WORLD.rank if k % 3 == 0 else 0, -WORLD.rank)
    points, cells = (array[: None if comm.rank == 0 else 0] for array in box_arrays(2, 2))
    msh = partitioned_mesh(comm, cells, points)
    comm.Free()
    bcs = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0)), sge.Pressure(plane(0, 1), -k)]
    problem = sge.Problem(msh, sge.Material(1, 1, 1 / k), bcs=bcs)
    solution = problem.solve("iterative" if k % 5 == 0 else "direct")
    assert solution.stress.function_space.mesh is msh
    return solution


def state():
    return np.array([free_communicators(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])


kept, dropped = map(int, sys.argv[1:])
for k in range(1, 41):
    solve(k)
before = state()
for k in range(1, dropped + 1):
    solve(k)
lost, grown = (state() - before) * [-1, 1e-3]
solutions = [solve(k) for k in range(1, kept + 1)]
held = before[0] - free_communicators()
for k, solution in enumerate(solutions, 1):
    if k <= 6:  # their meshes are gone by now
        assert np.isclose(solution.displacement_at((1, 1))[0, 0], 3 * k / 8)
        assert np.allclose(solution.reaction(plane(0, 0)), (-k, 0))
        x = solution.u.function_space.tabulate_dof_coordinates()
        assert np.allclose(solution.u.x.array[::2], 3 * k / 8 * x[:, 0], atol=1e-5)
if WORLD.rank == 0:
    print(f"lost {lost:.0f} communicators and {grown:.0f} MB; those kept hold {held}")
