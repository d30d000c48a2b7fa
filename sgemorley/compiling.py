"""Compiling forms in a cache of our own, so that an interrupted compilation does no harm.

FFCx claims a form by creating its .c file, and marks success with a .c.cached file. If it is
stopped in between, every later run waits for a compilation that never ends. Such a claim can be
removed safely only in a folder that nobody else is using, so each form has one, with a lock.
"""

import atexit
import fcntl
import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem, jit

from sgemorley.arrays import Floats


def compiled_form(form: ufl.Form) -> fem.Form:
    """`fem.form`."""
    with _own_cache(form.ufl_domain().ufl_cargo().comm, form.signature().encode()) as options:
        return fem.form(form, jit_options=options)


def compiled_expression(
    value: ufl.core.expr.Expr, points: Floats, comm: MPI.Comm
) -> fem.Expression:
    """`fem.Expression`."""
    with _own_cache(comm, points.tobytes() + str(value.ufl_shape).encode()) as options:
        return fem.Expression(value, points, comm=comm, jit_options=options)


@contextmanager
def _own_cache(comm: MPI.Comm, key: bytes) -> Iterator[dict[str, Any]]:
    """Rank 0 compiles under a lock, which ends with its process."""
    folder = _cache_folder() / hashlib.sha256(key).hexdigest()[:16]
    folder.mkdir(exist_ok=True)
    comm.barrier()  # another rank may need the lock for a mesh of its own before it gets here
    with ExitStack() as stack:
        if comm.rank == 0:
            with suppress(OSError):  # a private folder can do without
                fcntl.flock(stack.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX)
            _drop_unfinished_claims(folder)
        yield {"cache_dir": folder}


def _cache_folder() -> Path:
    """Beside FFCx's usual cache, or inside one that the user has chosen, or else a private one."""
    shared = Path(jit.get_options()["cache_dir"])
    folder = (shared.parent if shared.name == "fenics" else shared) / "sgemorley"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Users may share a cache, and some file systems of clusters have no locks.
        with (folder / "lock").open("a"), tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX)
    except OSError:
        return _private_folder()
    return folder


@cache
def _private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="sgemorley-forms-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _drop_unfinished_claims(folder: Path) -> None:
    for source in folder.glob("libffcx_*.c"):
        if not source.with_suffix(".c.cached").exists():
            source.unlink(missing_ok=True)
