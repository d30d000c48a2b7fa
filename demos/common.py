"""What the demos share: arguments, printing from one rank, checks and saving a picture."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

MESHES = Path(__file__).parent.parent / "meshes"
SCHEMES = ("lifted", "stabilized", "stabilized-div", "consistent", "superpenalty")
# On the cube's axes: c11 = 165.6, c12 = 63.9 and c44 = 79.5 GPa.
SILICON = 1e9 * (np.diag([101.7] * 3 + [79.5] * 3) + np.pad(np.full((3, 3), 63.9), (0, 3)))


def new_parser(description: str | None, scheme: str | None = "lifted") -> argparse.ArgumentParser:
    """A parser with the flags that every demo has."""
    parser = argparse.ArgumentParser(description=description)
    if scheme:
        parser.add_argument(
            "--scheme", choices=SCHEMES, default=scheme, help="default: %(default)s"
        )
    parser.add_argument("--output", type=Path, default=Path("results"), help="default: results")
    return parser


def parse_arguments(description: str | None, takes_scheme: bool = True) -> argparse.Namespace:
    """The arguments of an engineering demo, whose output folder then exists."""
    parser = new_parser(description, "lifted" if takes_scheme else None)
    parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
    arguments = parser.parse_args()
    make_folder(arguments.output)
    return arguments


def say(*words: object) -> None:
    """Print on rank 0."""
    if MPI.COMM_WORLD.rank == 0:
        print(*words, flush=True)


def stop(message: str) -> None:
    """End the run on all ranks, and say why once."""
    raise SystemExit(message if MPI.COMM_WORLD.rank == 0 else 1)


def check(subject: str, value: object, expected: object, tolerance: float) -> None:
    """Print the largest difference, relative to the largest expected value; stop if too large."""
    error = np.max(np.abs(np.subtract(value, expected))) / np.max(np.abs(expected))
    say(f"{subject}: off by {error:.2%} (allowed {tolerance:.1%})")
    if not error <= tolerance:
        stop(f"Check failed: {subject}")


def require(subject: str, holds: object) -> None:
    """Print a statement that holds, or stop."""
    if not holds:
        stop(f"Check failed: {subject}")
    say(f"{subject}: yes")


def on_first_rank(action: Callable[[], object]) -> None:
    """Do file work on rank 0, and stop all ranks if it fails."""
    failure = None
    if MPI.COMM_WORLD.rank == 0:
        try:
            action()
        except OSError as error:
            failure = f"Cannot write the results: {error}. Choose another --output."
    if failure := MPI.COMM_WORLD.bcast(failure):
        stop(failure)


def make_folder(folder: Path) -> None:
    """Create the output folder before any time is spent."""
    on_first_rank(lambda: folder.mkdir(parents=True, exist_ok=True))


def new_figure(columns: int = 2) -> tuple[Figure, np.ndarray]:
    """A figure with a row of axes."""
    figure = Figure(figsize=(5.2 * columns, 4.2), dpi=110, layout="constrained")
    return figure, figure.subplots(1, columns, squeeze=False)[0]


def save(path: Path, write: Callable[[Path], object]) -> None:
    """Write a file on rank 0 under another name first, so that a failure spares an earlier one."""

    def write_and_rename() -> None:
        target = Path(os.path.realpath(path))  # a symbolic link stays one
        partial = target.with_name(f".partial-{path.name}")
        try:
            write(partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    on_first_rank(write_and_rename)
    say(f"Wrote {path}")
