"""The messages of progress=True."""

import sys
import time

from mpi4py import MPI

from sgemorley.solver.stopping import Report


def progress_report(comm: MPI.Comm, is_wanted: bool) -> Report:
    """A function that prints a message with the time since now, to standard error on rank 0."""
    start = time.perf_counter()

    def report(message: str) -> None:
        if is_wanted and comm.rank == 0:
            elapsed = time.perf_counter() - start
            print(f"[{elapsed:6.1f} s] {message}", file=sys.stderr, flush=True)

    return report
