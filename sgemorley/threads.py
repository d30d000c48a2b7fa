"""Programs that call the package from several threads.

PETSc's options and log stages belong to the whole process, and so does the working folder, which
FFCx changes while it compiles. So threads take turns. On several ranks that is not enough, because
each rank could give the turn to a different thread.
"""

import threading
from contextlib import AbstractContextManager

from mpi4py import MPI

_TURN = threading.RLock()


def one_thread_at_a_time(comm: MPI.Comm) -> AbstractContextManager[bool]:
    """A block that waits until no other thread is in such a block. Blocks may nest."""
    require_safe_thread(comm)
    return _TURN


def require_safe_thread(comm: MPI.Comm) -> None:
    """Raise RuntimeError if a thread other than the main one is to talk to other ranks."""
    if comm.size > 1 and threading.current_thread() is not threading.main_thread():
        raise RuntimeError(
            "Only the main thread can work on a mesh that is spread over several ranks, because "
            "the messages of different threads would be mixed up. Call sgemorley from the main "
            "thread, or make the mesh on MPI.COMM_SELF."
        )
