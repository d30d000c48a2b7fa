"""Compiling forms and kernels in a cache of our own, where an interruption does no harm.

FFCx claims a form by creating its .c file, and marks success with a .c.cached file. If it is
stopped in between, every later run waits for a compilation that never ends. Such a claim can be
removed safely only in a folder that nobody else is using, so each form has one, with a lock.
"""

import atexit
import ctypes
import fcntl
import hashlib
import math
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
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


class Kernels:
    """The functions of one of our C files, compiled for a dimension and for this processor.

    They take arrays, which must be contiguous and of the C type, and integers.
    """

    def __init__(self, source: Path, dim: int):
        self._library = _library(source, dim)

    def __call__(self, name: str, *arguments: np.ndarray | int) -> int:
        assert all(a.flags.c_contiguous for a in arguments if isinstance(a, np.ndarray))
        values = (
            ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else ctypes.c_int(a)
            for a in arguments
        )
        return int(getattr(self._library, name)(*values))


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a line of the cache, so that no vector of a kernel spans two."""
    spare = np.zeros(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: len(spare) - 8].reshape(shape)


@cache
def _library(source: Path, dim: int) -> ctypes.CDLL:
    """Each rank may be on a machine of its own, so each compiles unless another has."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    command = [*compiler, "-O3", "-shared", "-fPIC", "-w", f"-DDIM={dim}", str(source), "-lm"]
    features = _processor_features()
    key = hashlib.sha256(repr((command[:-2], features)).encode() + source.read_bytes())
    path = _cache_folder() / f"{source.stem}-{key.hexdigest()[:16]}.so"
    with ExitStack() as stack:
        with suppress(OSError):  # a private folder can do without
            lock = stack.enter_context((path.parent / "kernel-lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=path.parent)), "new")
            for options in (["-march=native"] * bool(features), []):
                done = subprocess.run([*command, *options, "-o", scratch], capture_output=True)
                if done.returncode == 0:
                    break
            else:
                raise OSError(f"Cannot compile {source}: {done.stderr.decode(errors='replace')}")
            scratch.replace(path)  # so a library is there whole or not at all
    return ctypes.CDLL(str(path))


def _processor_features() -> list[str]:
    """Machines that share a cache may differ in these. Empty if they are unknown."""
    with suppress(OSError):
        return re.findall(r"(?m)^(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text())[:1]
    return []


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
