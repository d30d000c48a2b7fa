"""Running Python in other processes, alone or under mpirun."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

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


def python(*arguments, ranks=1, cwd=ROOT, succeeds=True, timeout=420, **variables):
    """Run Python and return what it printed. A hang ends in a timeout."""
    command = [sys.executable, *map(str, arguments)]
    if ranks > 1:
        search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        command = [shutil.which("mpirun", path=search), "-n", str(ranks), *command]
    environment = {**os.environ, **ENVIRONMENT, **variables}
    if ranks > os.cpu_count():  # MPICH's waiting ranks must then leave their cores to the others
        environment["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"
        environment["MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT"] = "100"
    run = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout
    )
    assert (run.returncode == 0) == succeeds, run.stdout + run.stderr
    return run.stdout + run.stderr
