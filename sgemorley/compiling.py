"""Compiling UFL forms and our C kernels, on all ranks together and through our own cache."""

import ctypes
import logging
import math
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np
import ufl
from cffi import VerificationError
from dolfinx import default_scalar_type, fem, jit
from ffcx.naming import compute_signature
from ufl.algorithms.check_arities import ArityMismatch

from sgemorley.arrays import Floats
from sgemorley.cache import build_in_cache
from sgemorley.parallel import errors_on_every_rank
from sgemorley.threads import one_thread_at_a_time

T = TypeVar("T")

# These follow the user's flags and override them: conda's would compile for a processor of 2004.
_KERNEL_FLAGS = ("-O3", "-std=gnu11", "-shared", "-fPIC", "-fvisibility=default", "-w")


def compiled_form(form: ufl.Form) -> fem.Form:
    """Compile a form as `fem.form` does. Collective."""

    def build(folder: Path) -> dict[str, Any]:
        options = {"cache_dir": folder}
        jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, options)
        return options

    comm = form.ufl_domain().ufl_cargo().comm
    options = _rank_zero_first(comm, partial(_load, form.signature().encode(), build))
    # Making the Form may need the other ranks, so it must wait until each has the library.
    return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def compiled_expression(
    value: ufl.core.expr.Expr, points: Floats, comm: MPI.Comm
) -> fem.Expression:
    """Compile an expression at reference points, as `fem.Expression` does. Collective."""

    def build(folder: Path) -> fem.Expression:
        return fem.Expression(value, points, comm=MPI.COMM_SELF, jit_options={"cache_dir": folder})

    # FFCx's signature holds only eight digits of the points.
    key = compute_signature([(value, points)], "").encode() + points.tobytes()
    return _rank_zero_first(comm, partial(_load, key, build))


class Kernels:
    """The functions of one of our C files, compiled for a dimension and for this processor.

    The functions take integers, and arrays that are contiguous and of the C type.

    Args:
        comm: The ranks that make these kernels together. If one fails to, all raise the error.
    """

    def __init__(self, source: Path, dim: int, comm: MPI.Comm = MPI.COMM_SELF):
        self._library = _rank_zero_first(comm, partial(_kernel_library, source, dim))

    def __call__(self, name: str, *arguments: np.ndarray | int) -> int:
        assert all(a.flags.c_contiguous for a in arguments if isinstance(a, np.ndarray))
        values = (
            ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else ctypes.c_int(a)
            for a in arguments
        )
        return int(getattr(self._library, name)(*values))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a line of the processor's cache, so that no SIMD vector spans two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def _rank_zero_first(comm: MPI.Comm, load: Callable[[], T]) -> T:
    """Load a library on rank 0, and then on the other ranks, which may share its cache."""
    with one_thread_at_a_time(comm):
        with errors_on_every_rank(comm):
            if comm.rank == 0:
                result = load()
        with errors_on_every_rank(comm):
            if comm.rank != 0:
                result = load()
    return result


def _load(key: bytes, build: Callable[[Path], T]) -> T:
    """Build a library in the cache on this rank alone, and explain a failure."""
    handlers = logging.root.handlers
    try:
        return build_in_cache(key, build)
    except ArityMismatch as error:  # which `except Exception` would not catch
        raise ValueError(
            f"The form is not linear in its test and trial functions: {error}"
        ) from error
    except (OSError, ImportError, VerificationError) as error:
        compiler = _compiler()[0]
        host = MPI.Get_processor_name()
        if shutil.which(compiler) is None:
            raise FileNotFoundError(
                f"The C compiler {compiler!r} is missing on {host}. Install it on every machine "
                "that runs a rank, or name another compiler in the variable CC."
            ) from error
        raise OSError(
            f"The C compiler {compiler!r} on {host} could build no library, in the cache or in a "
            "temporary folder. Check CC and CFLAGS, and set XDG_CACHE_HOME or TMPDIR to a folder "
            f"that has room and may hold programs. The last failure was: {error}"
        ) from error
    finally:
        logging.root.handlers = handlers  # FFCx leaves its own in place if the compiler fails


@cache
def _kernel_library(source: Path, dim: int) -> ctypes.CDLL:
    flags = [*_flags("CFLAGS"), *_flags("CPPFLAGS"), *_flags("LDFLAGS"), *_KERNEL_FLAGS]
    command = [*_compiler(), *flags, f"-DDIM={dim}"]

    def build(folder: Path) -> ctypes.CDLL:
        library = folder / f"lib{source.stem}.so"
        if not library.exists():
            _compile([*command, str(source), "-lm", "-o", str(library)])
        return ctypes.CDLL(str(library))

    return _load(repr((command, _processor_features())).encode() + source.read_bytes(), build)


def _compile(command: list[str]) -> None:
    """Run the compiler for this very processor, or for any processor if it cannot do that."""
    if _processor_features():
        native = subprocess.run([*command, "-march=native"], capture_output=True)
        if native.returncode == 0:
            return
    generic = subprocess.run(command, capture_output=True)
    if generic.returncode != 0:
        raise OSError(f"{shlex.join(command)}\n{generic.stderr.decode(errors='replace')}")


def _compiler() -> list[str]:
    """The command of the C compiler that FFCx uses."""
    return _flags("CC") or shlex.split(sysconfig.get_config_var("CC") or "cc")


def _flags(variable: str) -> list[str]:
    return shlex.split(os.environ.get(variable, ""))


def _processor_features() -> str:
    """The instruction sets, in which machines that share a cache may differ. Empty if unknown."""
    with suppress(OSError):
        if line := re.search(r"(?m)^(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text()):
            return line[1]
    return ""
