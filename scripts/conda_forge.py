"""Installing environment.yml from conda-forge, as a folder that is used like a virtual one."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import ssl
import subprocess
import tempfile
import threading
import urllib.error
import urllib.request
from pathlib import Path

from interpreters import Unavailable, first_python, output_of, run

SCRIPTS = Path(__file__).resolve().parent
CHANNEL = "conda-forge"
PATIENCE = 5  # seconds to wait for the channel's first answer
# `conda install` later on must not trade these for other versions or builds.
PINNED = ("python", "fenics-dolfinx", "petsc", "libblas")

ACTIVATE = """# Use it as `source bin/activate`. `deactivate` undoes it.
case $(type deactivate 2>/dev/null) in *function*) deactivate ;; esac
_SGEMORLEY_PATH=$PATH _SGEMORLEY_PS1=${PS1-}
PATH=BIN:$PATH PS1="(sgemorley) ${PS1-}"
export PATH
deactivate() {
    PATH=$_SGEMORLEY_PATH PS1=$_SGEMORLEY_PS1
    unset _SGEMORLEY_PATH _SGEMORLEY_PS1
    unset -f deactivate
    hash -r 2>/dev/null
}
hash -r 2>/dev/null
"""


def requirements() -> list[str]:
    """The dependencies in environment.yml, which is kept plain enough to need no YAML library."""
    listed = (SCRIPTS.parent / "environment.yml").read_text().partition("dependencies:")[2]
    return re.findall(r"(?m)^\s*- *([^\s#]+)", listed)


def is_outdated(folder: Path) -> bool:
    """Say whether `install` made the folder from other requirements than today's."""
    record = folder / "conda-meta" / "requirements"
    return record.exists() and record.read_text().split() != requirements()


def install(folder: Path) -> str:
    """Create or update the environment, and say how."""
    solver = next(filter(shutil.which, ("micromamba", "mamba", "conda")), None)
    if solver is None:
        install_with_rattler(folder)
    else:
        install_with(solver, folder)
    pins = [spec for spec in requirements() if re.split("[=<>]", spec)[0] in PINNED]
    (folder / "conda-meta" / "pinned").write_text("\n".join(pins) + "\n")
    (folder / "conda-meta" / "requirements").write_text("\n".join(requirements()) + "\n")
    activate = ACTIVATE.replace("BIN", shlex.quote(str(folder / "bin")))
    (folder / "bin" / "activate").write_text(activate)
    put_on_path(folder, folder)
    return f"FEniCS's own packages from {CHANNEL}, installed by {solver or 'py-rattler'}"


def install_with(solver: str, folder: Path) -> None:
    """Install with micromamba, mamba or conda, whose settings may name a mirror of the channel."""
    environment = {**os.environ, "CONDA_CHANNELS": CHANNEL}
    info = subprocess.check_output([solver, "info", "--json"], env=environment)
    addresses = [url for url in json.loads(info).get("channels", []) if CHANNEL in url]
    if addresses:
        require_reachable(addresses[0])
    verb = "install" if prepare(folder) else "create"
    options = ["--yes", "--quiet", "--override-channels", "--channel", CHANNEL]
    run(solver, verb, "--prefix", folder, *options, *requirements())


def install_with_rattler(folder: Path) -> None:
    """Install with py-rattler, a solver that pip brings."""
    is_recent = "import sys; assert sys.version_info >= (3, 10)"
    with tempfile.TemporaryDirectory() as scratch:
        python = first_python(f"import pip; {is_recent}")
        if python is None:
            base = first_python(f"import ensurepip; {is_recent}")
            if base is None:
                raise Unavailable("found neither conda, nor Python 3.10 or newer with pip or venv")
            run(base, "-m", "venv", f"{scratch}/venv")
            python = f"{scratch}/venv/bin/python"
        packages = f"{scratch}/packages"
        run(python, "-m", "pip", "install", "--quiet", "--target", packages, "py-rattler~=0.28.0")
        command = [python, str(SCRIPTS / "rattler_install.py")]
        environment = {**os.environ, "PYTHONPATH": packages}
        address = subprocess.check_output(command, env=environment, text=True).strip()
        require_reachable(f"{address}noarch")
        prepare(folder)
        run(*command, folder, *requirements(), PYTHONPATH=packages)


def prepare(folder: Path) -> bool:
    """Clear the way for the solver, and say whether the folder is a conda environment already."""
    print(f"Installing DOLFINx from {CHANNEL}. That takes a minute or a few.", flush=True)
    if (folder / "conda-meta").exists():
        (folder / "conda-meta" / "pinned").unlink(missing_ok=True)
        return True
    shutil.rmtree(folder, ignore_errors=True)
    return False


def require_reachable(address: str) -> None:
    """Raise Unavailable unless the channel answers soon. A solver would retry for minutes."""
    answered = threading.Event()

    def ask() -> None:
        try:
            urllib.request.urlopen(
                urllib.request.Request(f"{address}/repodata.json", method="HEAD")
            )
        except urllib.error.HTTPError:
            pass  # the solver may hold the credentials
        except OSError as error:
            if not isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError):
                return
        answered.set()

    # A thread, because no time limit covers the look-up of a name.
    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(PATIENCE)
    if not answered.is_set():
        raise Unavailable(f"{CHANNEL} cannot be reached")


def put_on_path(prefix: Path, folder: Path) -> None:
    """Let the folder's Python find the prefix's C compiler when nothing has been activated.

    Under mpirun that Python also takes one BLAS thread, since more would compete with the ranks.
    """
    site = output_of(folder / "bin" / "python", "import site; print(site.getsitepackages()[0])")
    tools = repr(str(prefix / "bin"))
    (Path(site) / "conda-tools-on-path.pth").write_text(
        "import os; path = os.environ.get('PATH', os.defpath); "
        f"os.environ['PATH'] = path if {tools} in path.split(':') else {tools} + ':' + path\n"
        "import os; os.environ.get('PMI_SIZE', '1') == '1' or "
        "os.environ.setdefault('OMP_NUM_THREADS', '1')\n"
    )
