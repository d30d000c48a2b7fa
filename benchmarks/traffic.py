"""What the ranks of an iterative solve send and hold. It starts mpirun by itself.

Only counts are taken, so there may be more ranks than cores.
"""

import json
import resource
import sys

from tables import header, main, row  # isort: skip  (finds the tests' modules)
from launch import python


def _run(n: int) -> None:
    import bodies  # isort: skip  (loads MPI)

    from mpi4py import MPI

    from petsc4py import PETSc

    PETSc.Log.begin()
    problem = bodies.box(n)
    comm = MPI.COMM_WORLD
    info = problem.solve("iterative").info
    with PETSc.Log.Stage("sgemorley solve"):
        counts = PETSc.Log.Event("KSPSolve").getPerfInfo()
    cycle = problem._driver._kept[2].inverses["displacement_"]._solver.pc
    sizes = []
    while cycle.getType() == "mg":
        cycle = cycle.getMGCoarseSolve().pc
        sizes.append(cycle.getOperators()[0].getSize()[0])
    on_this_rank = [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]
    for key in ("numMessages", "messageLength", "numReductions"):
        on_this_rank.append(counts[key] / info.iterations)
    figures = [comm.allreduce(value, MPI.MAX) for value in on_this_rank]
    if comm.rank == 0:
        print(json.dumps([info.unknowns, info.iterations, sizes, *figures]))


def ranks() -> None:
    """Tabulate the largest memory of any rank, and its largest traffic in one iteration."""
    header("ranks", "unknowns", "iterations", "coarse levels", "GB", "messages", "MB sent", "sums")
    for count, n in ((2, 16), (4, 20), (8, 25)):
        output = python(__file__, "--run", n, ranks=count, timeout=3600, MPIEXEC_TIMEOUT="3600")
        found = json.loads(next(line for line in output.splitlines() if line.startswith("[")))
        unknowns, iterations, sizes, memory, messages, length, sums = found
        levels = " and ".join(f"{size:,}" for size in sizes)
        traffic = f"{messages:.0f}", f"{length / 1e6:.2f}", f"{sums:.0f}"
        row(count, f"{unknowns:,}", iterations, levels, f"{memory:.2f}", *traffic)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        _run(int(sys.argv[2]))
    else:
        main(__doc__, ranks)
