"""One timed solve, from mesh to stress, in a process of its own and with its forms compiled."""

import json
import resource
import sys
import time

import tables  # noqa: F401  # isort: skip  (finds the tests' modules)
from launch import python


def measure(problem: str, n: int, ranks: int = 1, **options) -> dict:
    """Time a problem of bodies.py. The options are `solver` and that problem's arguments."""
    arguments = json.dumps([problem, n, options])
    output = python(
        __file__,
        arguments,
        ranks=ranks,
        timeout=3600,
        MPIEXEC_TIMEOUT="3600",
    )
    return json.loads(next(line for line in output.splitlines() if line.startswith("{")))


def _run(name: str, n: int, options: dict) -> None:
    from mpi4py import MPI

    import bodies

    comm = MPI.COMM_WORLD
    solver = options.pop("solver", "auto")
    for size in (2, n):
        comm.barrier()
        start = time.perf_counter()
        problem = getattr(bodies, name)(size, **options)
        solution = problem if hasattr(problem, "info") else problem.solve(solver)
        assert solution.stress is not None
        seconds = comm.allreduce(time.perf_counter() - start, MPI.MAX)
    memory = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e6
    start = time.perf_counter()
    solution.estimate()
    figures = {"seconds": seconds, "gigabytes": memory, "estimate": time.perf_counter() - start}
    if comm.rank == 0:
        print(json.dumps(vars(solution.info) | figures))


if __name__ == "__main__":
    _run(*json.loads(sys.argv[1]))
