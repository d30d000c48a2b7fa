"""Running Python in other processes, alone or under mpirun."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from meshing import ROOT

# Open MPI refuses root and more ranks than cores unless told otherwise.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "MPIEXEC_TIMEOUT": "400",
    "PYTHONPATH": os.pathsep.join(
        [
            str(ROOT),
            str(Path(__file__).parent),
            os.environ.get("PYTHONPATH", ""),
        ]
    ),
}


def small_disk(folder, options):
    """A prefix for a command, which alone sees a file system with these options on the folder."""
    script = 'mount -t tmpfs -o "$1" none "$2" && shift 2 && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh", options, folder]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode != 0:
        pytest.skip("this machine gives a process no mounts of its own")
    return prefix


def python(*arguments, ranks=1, cwd=ROOT, succeeds=True, timeout=420, prefix=(), **variables):
    """Run Python and return what it printed. A hang ends in a timeout."""
    command = [sys.executable, *map(str, arguments)]
    if ranks > 1:
        search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [shutil.which("mpirun", path=search), "-n", str(ranks), *command]
    command = [*prefix, *command]
    environment = {**os.environ, **ENVIRONMENT, **variables}
    if ranks > os.cpu_count():  # MPICH's waiting ranks must then leave their cores to the others
        environment["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"
        environment["MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT"] = "100"
    run = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout
    )
    assert (run.returncode == 0) == succeeds, run.stdout + run.stderr
    return run.stdout + run.stderr
