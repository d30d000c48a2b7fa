"""Columns of numbers, as text to read and as CSV files."""

import csv
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.parallel import errors_on_every_rank
from sgemorley.writers.staging import staged, writing

_WIDTH = 100  # of a printed block of columns
_MOST_ROWS = 21  # a longer table is printed without its middle


def write_csv(comm: MPI.Comm, columns: Mapping[str, Floats], path: str | PathLike[str]) -> None:
    """Write a row of names and then rank 0's numbers, whole or not at all."""
    with errors_on_every_rank(comm):
        path = Path(path)
        if path.suffix.lower() != ".csv":
            raise ValueError(f"Cannot write {path}: the name must end in .csv.")
    with staged(comm, path) as scratch, writing(comm, path):
        if comm.rank == 0:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(columns)
                writer.writerows(np.column_stack(list(columns.values())).tolist())


def format_table(columns: Mapping[str, Floats]) -> str:
    """The table in blocks that fit a screen. Each block repeats the first column."""
    first, *others = (_aligned(name, values) for name, values in columns.items())
    blocks = [first]
    for column in others:
        if len(blocks[-1][0]) + 2 + len(column[0]) > _WIDTH:
            blocks.append(first)
        blocks[-1] = [f"{row}  {entry}" for row, entry in zip(blocks[-1], column, strict=True)]
    return "\n\n".join("\n".join(block) for block in blocks)


def _aligned(name: str, values: Floats) -> list[str]:
    entries = [f"{value + 0.0:.5g}" for value in values]
    if len(entries) > _MOST_ROWS:
        entries = [*entries[:5], "...", *entries[-5:]]
    width = max(map(len, [name, *entries]))
    return [entry.rjust(width) for entry in (name, *entries)]
