"""Reading when the arguments are wrong, the disk is full, or a signal arrives."""

import os
import signal
import subprocess
import sys
import time

import pytest
from launch import ENVIRONMENT, python
from meshing import MESHES

import sgemorley as sge

PLATE = MESHES / "plate.msh"


@pytest.mark.parametrize(
    ("arguments", "options", "pattern"),
    [
        ((PLATE, 1e-3), {}, r"comm must be an MPI communicator, not 0\.001.*scale=1e-3"),
        ((PLATE,), {"parameters": 3}, "parameters must map names to numbers"),
        ((PLATE,), {"parameters": {1: 2}}, "parameters must map names to numbers"),
        ((PLATE,), {"facets": 3}, "facets must name a file"),
        ((PLATE,), {"facets": [None]}, "facets must name a file"),
        ((None,), {}, "path must name a file"),
    ],
)
def test_wrong_arguments_are_named(arguments, options, pattern):
    with pytest.raises(ValueError, match=pattern):
        sge.read_mesh(*arguments, **options)


def test_a_full_disk_is_an_oserror(tmp_path):
    """A limit on the size of files stops the question, the copy for Gmsh, or else the answer."""
    grid = tmp_path / "grid.vtk"
    grid.write_text(
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9 9 9"
    )
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    program = f"""import resource, sgemorley
for path, limit in (({str(PLATE)!r}, 10), ({str(PLATE)!r}, 5000), ({str(grid)!r}, 5000)):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        sgemorley.read_mesh(path)
    except OSError as error:
        print(error)"""
    output = python("-c", program, TMPDIR=str(scratch))
    assert output.count(f"no room in the temporary folder {scratch}") == 3
    assert not list(scratch.glob("sgemorley*"))


def test_sigterm_ends_the_program_and_leaves_no_folder(tmp_path):
    script = tmp_path / "slow.geo"
    note = tmp_path / "started"
    script.write_text(f'SystemCall "touch {note}";\nSleep 600;\n')
    command = [sys.executable, "-c", f"import sgemorley; sgemorley.read_mesh({str(script)!r})"]
    environment = {**os.environ, **ENVIRONMENT, "TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, env=environment) as process:
        while not note.exists():
            assert process.poll() is None
            time.sleep(0.01)
        assert list(tmp_path.glob("sgemorley*"))
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM
    assert not list(tmp_path.glob("sgemorley*"))


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [[0], [1], [0, 1]], ids=str)
def test_ctrl_c_is_raised_on_all_ranks_and_the_program_can_go_on(tmp_path, ranks):
    """The script sends the signal. It goes on for ever, unless rank 0 gets none to stop it."""
    ending = "Sleep 600;" if 0 in ranks else 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};'
    program = f"""import os, pathlib, signal, sgemorley
from mpi4py import MPI
signal.signal(signal.SIGINT, signal.default_int_handler)
pids = MPI.COMM_WORLD.allgather(os.getpid())
script = pathlib.Path({str(tmp_path / "slow.geo")!r})
if MPI.COMM_WORLD.rank == 0:
    targets = " ".join(str(pids[rank]) for rank in {ranks})
    script.write_text(f'SystemCall "kill -INT {{targets}}";\\n' + {ending!r} + "\\n")
try:
    sgemorley.read_mesh(script)
except KeyboardInterrupt:
    sgemorley.read_mesh({str(PLATE)!r})
    print("went on")"""
    assert python("-c", program, ranks=2, timeout=120).count("went on") == 2
