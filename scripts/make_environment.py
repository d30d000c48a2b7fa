"""Build the environment that sgemorley runs in: `python3 make_environment.py FOLDER`.

It takes the first source of DOLFINx that works: an installed one, conda-forge, or the binary wheel.
It needs the standard library only, and runs on Python 3.8 or newer.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import conda_forge
from interpreters import Unavailable, first_python, output_of, run

ROOT = Path(__file__).resolve().parent.parent
HAS_DOLFINX = """
from mpi4py import MPI
import dolfinx, petsc4py
assert dolfinx.__version__.startswith("0.11.")
"""
SITE_PACKAGES = "import sysconfig; print(sysconfig.get_path('purelib'))"


def use_installed(folder: Path) -> str:
    """Make a virtual environment that sees the packages of a Python that has DOLFINx."""
    python = first_python(HAS_DOLFINX)
    if python is None:
        raise Unavailable("no Python here has DOLFINx 0.11")
    prefix = Path(output_of(python, "import sys; print(sys.prefix)")).resolve()
    if prefix == folder and conda_forge.is_outdated(folder):
        raise Unavailable("environment.yml has changed since it was installed")
    if prefix != folder:
        run(python, "-m", "venv", "--clear", "--system-site-packages", folder)
        if (prefix / "pyvenv.cfg").exists():
            share_packages(python, prefix, folder)
        if (prefix / "conda-meta").exists():
            conda_forge.put_on_path(prefix, folder)
        if (prefix / "bin" / "mpirun").exists():
            launcher = folder / "bin" / "mpirun"
            launcher.write_text(f'#!/bin/sh\nexec "{prefix}/bin/mpirun" "$@"\n')
            launcher.chmod(0o755)
    return f"the DOLFINx that {python} already has"


def share_packages(python: str, prefix: Path, folder: Path) -> None:
    """Let the virtual environment in `folder` see the packages and MPI library of another."""
    own = Path(output_of(folder / "bin" / "python", SITE_PACKAGES))
    line = f"import site; site.addsitedir({output_of(python, SITE_PACKAGES)!r})\n"
    (own / "installed-dolfinx.pth").write_text(line)
    for library in (prefix / "lib").iterdir():
        if not (folder / "lib" / library.name).exists():
            (folder / "lib" / library.name).symlink_to(library)


def use_wheel(folder: Path) -> str:
    """Make a virtual environment with the extra `binary`."""
    python = first_python("import ensurepip, sys; assert sys.version_info >= (3, 12)")
    if python is None:
        raise Unavailable("it needs Python 3.12 or newer with venv: pass PYTHON=... to make")
    run(python, "-m", "venv", "--clear", folder)
    run(folder / "bin" / "python", "-m", "pip", "install", "--quiet", "-e", f"{ROOT}[binary]")
    if not shutil.which(os.environ.get("CC", "cc").split()[0]):
        print("The wheel brings no C compiler, and none is installed. The forms will need one.")
    return "a third party's DOLFINx wheel"


SOURCES = {"installed": use_installed, "conda-forge": conda_forge.install, "wheel": use_wheel}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--source", choices=SOURCES, help="try this source of DOLFINx only")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    is_environment = any((folder / name).exists() for name in ("pyvenv.cfg", "conda-meta"))
    if not is_environment and any(folder.glob("*")):
        sys.exit(f"{folder} holds files but no environment. Remove it, or name another folder.")
    for name in [arguments.source] if arguments.source else SOURCES:
        try:
            description = SOURCES[name](folder)
            run(folder / "bin" / "python", "-c", HAS_DOLFINX)
        except (Unavailable, subprocess.CalledProcessError) as error:
            print(f"Not using the source {name!r}: {str(error).rstrip('.')}.", flush=True)
        else:
            print(f"{arguments.folder} uses {description}.", flush=True)
            return
    sys.exit("Found no way to install DOLFINx 0.11. See docs/install.md.")


if __name__ == "__main__":
    main()
