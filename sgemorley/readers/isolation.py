"""Reading in a process of its own.

Gmsh has global state, runs whatever a script says, and crashes on some damaged files, as HDF5 does.
And h5py's HDF5 never has to share a process with DOLFINx's.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from sgemorley.readers.budget import LIMIT
from sgemorley.readers.raw import RawMesh
from sgemorley.readers.request import Request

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


def read_in_child(request: Request) -> tuple[RawMesh, list[str]]:
    """The mesh, and the warnings about it. An interrupt stops the child too."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory(prefix="sgemorley-") as folder:
        answer, log = Path(folder, "answer"), Path(folder, "log")
        message = pickle.dumps((sys.path, str(Path(__file__).parents[1])))
        message += pickle.dumps((request, answer, os.getpid()))
        with log.open("wb") as output:
            command = [sys.executable, "-P", "-c", _PROGRAM]
            status = subprocess.run(
                command, input=message, stdout=output, stderr=output, env=environment
            ).returncode
        if status == -signal.SIGINT:
            raise InterruptedError("the reader was interrupted")
        if status != 0 or not answer.exists():
            raise ValueError(_cause_of_death(status, log.read_text(errors="replace")))
        result, messages = pickle.loads(answer.read_bytes())
    if isinstance(result, Exception):
        raise result
    return result, messages


def _cause_of_death(status: int, output: str) -> str:
    if status == -signal.SIGXCPU or "bad_alloc" in output:
        return f"it is damaged: reading it takes time or memory beyond {LIMIT}"
    last = f" Its last words: {output.strip().splitlines()[-1][:200]}" if output.strip() else ""
    if status < 0:
        return (
            f"it is damaged or unsuitable: the reader crashed ({signal.strsignal(-status)}).{last}"
        )
    return f"the reader exited before there was a mesh, with status {status}.{last}"
