"""The child process of `isolation`, which picks the reader and explains every failure."""

import importlib
import opcode
import os
import pickle
import resource
import signal
import warnings
from pathlib import Path

from sgemorley.readers.budget import LIMIT, Budget, end_with_parent
from sgemorley.readers.isolation import NO_ROOM_STATUS
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.simplices import as_simplices

_UNREADABLE = "it has something that the reader does not know, or is damaged or truncated"
_GMSH_LIBRARIES = (
    " On Debian or Ubuntu it also needs `apt-get install libglu1-mesa libgl1 libxft2 libxinerama1 "
    "libxcursor1 libxrender1 libgomp1`."
)


def serve(request: Request, answer: Path, parent: int) -> None:
    """Read, and leave the mesh, the answer to a question or the exception in a file."""
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's handler would wait for Gmsh
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    end_with_parent()
    if os.getppid() == 1 != parent:
        return
    result: object
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = _result(request, answer.parent)
        except Exception as error:  # libraries meet a damaged file with any exception
            _exit_if_out_of_room(error)
            result = _explained(error)
    messages = [str(w.message) for w in caught if w.category is UserWarning]
    try:
        answer.write_bytes(pickle.dumps((result, messages), pickle.HIGHEST_PROTOCOL))
    except OSError as error:
        _exit_if_out_of_room(error)
        raise
    os._exit(0)  # Gmsh takes long to free a large model


def _exit_if_out_of_room(error: Exception) -> None:
    if isinstance(error, OSError) and error.errno in NO_ROOM_STATUS:
        os._exit(NO_ROOM_STATUS[error.errno])


def _explained(error: Exception) -> Exception:
    """The error as a built-in exception, in words for the user."""
    if isinstance(error, MemoryError):
        return ValueError(f"it is damaged, or inflates beyond {LIMIT}")
    if isinstance(error, OSError | ImportError):
        kind = next(base for base in type(error).__mro__ if base.__module__ == "builtins")
        # HDF5 reports a damaged file as an OSError without a number.
        is_damaged = kind is OSError and getattr(error, "errno", None) is None
        return ValueError(f"it is damaged ({error})") if is_damaged else kind(str(error))
    is_ours = type(error) is ValueError and _raised_here(error)
    return ValueError(str(error) if is_ours else f"{_UNREADABLE} ({error!r})")


def _raised_here(error: Exception) -> bool:
    """Whether one of our own `raise` statements made the error."""
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    if trace is None or not trace.tb_frame.f_globals["__name__"].startswith("sgemorley"):
        return False
    return opcode.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"


def _result(request: Request, scratch: Path) -> object:
    if request.question is not None:
        return importlib.import_module("sgemorley.readers.gmsh.projection").answer(request, scratch)
    return as_simplices(_read(request, scratch), request.format.dialect)


def _read(request: Request, scratch: Path) -> FileMesh:
    suffix = request.path.suffix.lower()
    module, _, libraries = request.format
    for library in libraries:
        try:
            importlib.import_module(library)
        except (ImportError, OSError) as error:
            more = _GMSH_LIBRARIES if library == "gmsh" else ""
            raise ImportError(
                f"Reading {suffix} files needs the {library} module, which failed to load: {error}."
                f" Install it with `pip install {library}`.{more}"
            ) from error
    reader = importlib.import_module(f"sgemorley.readers.{module}")
    return reader.read(request, scratch, Budget())
