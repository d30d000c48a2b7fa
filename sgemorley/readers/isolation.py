"""Reading in a process of its own.

Gmsh has global state, runs whatever a script says, and crashes on some damaged files, as HDF5 does.
And h5py's HDF5 never has to share a process with DOLFINx's.
"""

import errno
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sgemorley.readers.budget import LIMIT
from sgemorley.readers.request import Request

# A child that has no room to write cannot leave an answer, so its exit status tells the error.
NO_ROOM_STATUS = {errno.ENOSPC: 71, errno.EDQUOT: 72, errno.EFBIG: 73}
# With these, an MPI library in the child would try to join the parent's job.
_LAUNCHER_VARIABLES = (
    *("PMI_", "PMIX_", "OMPI_", "OPAL_", "ORTE_", "PRTE_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_"),
    *("MPI_LOCAL", "MPIEXEC_", "MV2_", "PALS_", "SLURM_", "PETSC_OPTIONS"),
)
# The package's own __init__ would load DOLFINx and MPI, so an empty module takes its place.
_PROGRAM = """
import pickle, sys
sys.path[:], folder = pickle.load(sys.stdin.buffer)
package = sys.modules["sgemorley"] = type(sys)("sgemorley")
package.__path__ = [folder]
from sgemorley.readers.child import serve
serve(*pickle.load(sys.stdin.buffer))
"""
_PATIENCE = 0.02  # seconds between two looks for a signal


def read_in_child(request: Request) -> tuple[Any, list[str]]:
    """The RawMesh or the answer to the request's question, and the warnings about it.

    Ctrl-C or SIGTERM ends the child and leaves no files.
    """
    try:
        with (
            _deferred_signals() as signals,
            tempfile.TemporaryDirectory(prefix="sgemorley-") as folder,
        ):
            result, messages = _answer_of_child(request, Path(folder), signals)
    except OSError as error:
        if error.errno not in NO_ROOM_STATUS:
            raise
        raise OSError(
            error.errno,
            f"there is no room in the temporary folder {tempfile.gettempdir()} "
            f"({os.strerror(error.errno)}). Make room, or set TMPDIR to another folder",
        ) from error
    if isinstance(result, Exception):
        raise result
    return result, messages


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Note SIGINT and a fatal SIGTERM in a list, and let them take effect after the block."""
    usual: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        if signal.getsignal(signal.SIGINT) not in (signal.SIG_IGN, None):
            usual[signal.SIGINT] = signal.getsignal(signal.SIGINT)
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            usual[signal.SIGTERM] = signal.SIG_DFL
    caught: list[int] = []
    try:
        for number in usual:
            signal.signal(number, lambda number, _: caught.append(number))
        yield caught
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        for number in sorted(set(caught), key=lambda number: number != signal.SIGTERM):
            signal.raise_signal(number)


def _answer_of_child(request: Request, folder: Path, signals: list[int]) -> tuple[Any, list[str]]:
    """Run the child until it ends, or until a signal appears in the list."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    question = folder / "question"
    answer = folder / "answer"
    log = folder / "log"
    imports = pickle.dumps((sys.path, str(Path(__file__).parents[1])))
    question.write_bytes(imports + pickle.dumps((request, answer, os.getpid())))
    with question.open("rb") as source, log.open("wb") as output:
        command = [sys.executable, "-P", "-c", _PROGRAM]
        child = subprocess.Popen(
            command, stdin=source, stdout=output, stderr=output, env=environment
        )
    try:
        while child.returncode is None and not signals:
            with suppress(subprocess.TimeoutExpired):
                child.wait(_PATIENCE)
    finally:
        child.kill()
        status = child.wait()
    if signals or -status in (signal.SIGINT, signal.SIGTERM):
        raise InterruptedError("the reader was interrupted")
    for number, own_status in NO_ROOM_STATUS.items():
        if status == own_status:
            raise OSError(number, os.strerror(number))
    if status != 0 or not answer.exists():
        raise ValueError(_cause_of_death(status, log.read_text(errors="replace")))
    result, messages = pickle.loads(answer.read_bytes())
    return result, messages


def _cause_of_death(status: int, output: str) -> str:
    if status == -signal.SIGXCPU or "bad_alloc" in output:
        return f"it is damaged: reading it takes time or memory beyond {LIMIT}"
    if status == -signal.SIGKILL:
        return "the reader was killed, as the system does when memory runs out"
    last = f" Its last words: {output.strip().splitlines()[-1][:200]}" if output.strip() else ""
    if status < 0:
        return (
            f"it is damaged or unsuitable: the reader crashed ({signal.strsignal(-status)}).{last}"
        )
    return f"the reader exited before there was a mesh, with status {status}.{last}"
