"""Ctrl-C during a solve.

Python raises KeyboardInterrupt wherever it happens to be. In a function that PETSc has called, that
leaves PETSc's objects broken. On one of several ranks, it leaves the others waiting for ever. So a
solve holds the exception back, and raises it at the next point that is safe on all ranks.
"""

import atexit
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mpi4py import MPI

from sgemorley.parallel import on_any_rank
from sgemorley.threads import one_thread_at_a_time

# Time limits interrupt through SIGALRM, and batch systems through SIGTERM.
_SIGNALS = (signal.SIGINT, signal.SIGALRM, signal.SIGTERM)
_GRACE = 1.0  # seconds for the other ranks to clean up, before an interrupted rank ends them


class _State(threading.local):
    held: BaseException | None = None
    watchers = 0  # the depth of `watching` blocks
    shields = 0  # the depth of `shielded` blocks


_state = _State()


@contextmanager
def watching(comm: MPI.Comm) -> Iterator[None]:
    """A block that an interrupt ends on all ranks together. Threads take turns to run it."""
    handlers: dict[int, Any] = {}
    if _state.watchers == 0 and threading.current_thread() is threading.main_thread():
        handlers = {n: signal.getsignal(n) for n in _SIGNALS if callable(signal.getsignal(n))}
    _state.watchers += 1
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(_handle, handler, comm.size == 1))
        with one_thread_at_a_time(comm):
            yield
            raise_if_held(comm)
    except Exception:
        if _state.held is None:
            raise
        raise _state.held from None  # the failure is only what came of the interrupt
    finally:
        _state.watchers -= 1
        if _state.watchers == 0:
            _state.held = None
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def shielded() -> Iterator[None]:
    """A block, within `watching`, in which PETSc may call Python."""
    _state.shields += 1
    try:
        yield
    finally:
        _state.shields -= 1


def is_held(comm: MPI.Comm) -> bool:
    """Whether any rank has been interrupted. Collective."""
    return on_any_rank(comm, _state.held is not None)


def raise_if_held(comm: MPI.Comm) -> None:
    """Raise the interrupt on all ranks, if any has had one. Collective."""
    if is_held(comm):
        raise _state.held or KeyboardInterrupt


def _handle(handler: Callable[..., Any], is_serial: bool, *arguments: Any) -> None:
    try:
        handler(*arguments)
    except BaseException as interrupt:
        # The interrupt stays held even if it is raised now, since a destructor may swallow it.
        _state.held = interrupt
        if is_serial and not _state.shields:
            raise
        # Its frames would keep PETSc objects alive on this rank alone, and ranks free them jointly.
        interrupt.with_traceback(None)


@atexit.register
def _end_other_ranks() -> None:
    """Abort all ranks if this one dies of an interrupt, or each would wait for the other."""
    interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    if interrupted and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        time.sleep(_GRACE)
        MPI.COMM_WORLD.Abort(128 + signal.SIGINT)
