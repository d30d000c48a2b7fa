"""Finding and running the Pythons of this machine."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path


class Unavailable(Exception):
    """A source of DOLFINx cannot be used here."""


def candidates() -> list[str]:
    """The Python that the variable PYTHON names, or else all on PATH and under pyenv and uv."""
    if os.environ.get("PYTHON"):
        return [os.environ["PYTHON"]]
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser() / "versions"
    uv = Path("~/.local/share/uv/python").expanduser()
    managed = [str(path) for root in (pyenv, uv) for path in sorted(root.glob("*/bin/python3"))]
    return [sys.executable, "python3", "python", "python3.12", "python3.13", "python3.14", *managed]


def first_python(program: str) -> str | None:
    """The first candidate that runs the program. A pyenv shim can exist and still fail."""
    for python in candidates():
        try:
            output_of(python, program)
        except (OSError, subprocess.CalledProcessError):
            continue
        return python
    return None


def output_of(python: str | Path, program: str) -> str:
    """Run a program, and return what it prints."""
    command = [str(python), "-c", program]
    result = subprocess.run(command, input="", capture_output=True, text=True, check=True)
    return result.stdout.strip()


def run(*command: str | Path, **variables: str) -> None:
    """Run a command with further environment variables, and raise if it fails."""
    subprocess.run(list(map(str, command)), env={**os.environ, **variables}, check=True)
