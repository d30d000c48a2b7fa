"""Compiling forms so that an interrupted compilation does no harm.

FFCx claims a form by creating its .c file, and marks success with a .c.cached file. If it is
stopped in between, every later run waits for a compilation that never ends.
"""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem, jit

from sgemorley.arrays import Floats

_ABANDONED = 60  # seconds, after which another program's claim counts for nothing


def compiled_form(form: ufl.Form) -> fem.Form:
    """`fem.form`."""
    with _guarded(form.ufl_domain().ufl_cargo().comm):
        return fem.form(form)


def compiled_expression(
    value: ufl.core.expr.Expr, points: Floats, comm: MPI.Comm
) -> fem.Expression:
    """`fem.Expression`."""
    with _guarded(comm):
        return fem.Expression(value, points, comm=comm)


@contextmanager
def _guarded(comm: MPI.Comm) -> Iterator[None]:
    """Rank 0 compiles under a lock, which ends with its process, and leaves a flag, which stays."""
    folder = Path(jit.get_options()["cache_dir"])
    comm.barrier()  # another rank may need the lock for a mesh of its own before it gets here
    with ExitStack() as stack:
        flag = None
        if comm.rank == 0:
            with suppress(OSError):  # the cache may be read-only, or its file system without locks
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(
                    stack.enter_context((folder / "sgemorley.lock").open("a")), fcntl.LOCK_EX
                )
                _drop_old_claims(folder)
                if (folder / "sgemorley.busy").exists():
                    _drop_claims(folder, age=0)
                flag = folder / "sgemorley.busy"
                flag.touch()
        yield
        if flag is not None:
            flag.unlink(missing_ok=True)


@cache
def _drop_old_claims(folder: Path) -> None:
    _drop_claims(folder, _ABANDONED)


def _drop_claims(folder: Path, age: float) -> None:
    for source in folder.glob("libffcx_*.c"):
        with suppress(FileNotFoundError):
            unfinished = not source.with_suffix(".c.cached").exists()
            if unfinished and (age == 0 or time.time() - source.stat().st_mtime > age):
                source.unlink()
