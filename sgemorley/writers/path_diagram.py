"""The diagram of a load path."""

from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.parallel import errors_on_every_rank
from sgemorley.writers.picture import printable, save


def draw_path(
    comm: MPI.Comm,
    curve: tuple[Floats, Floats, Mask],
    label: str,
    path: str | PathLike[str] | None,
    title: str | None,
    ax: Any,
) -> Any:
    """Draw on rank 0. `curve` has each point's displacement and load factor, and its stability."""
    figure = None
    margins = "tight" if ax is None else None
    with errors_on_every_rank(comm):
        if comm.rank == 0:
            from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

            ax = ax or Figure(figsize=(6, 4.5), dpi=150, layout="constrained").subplots()
            values, factors, is_stable = curve
            (line,) = ax.plot(values, np.where(is_stable, factors, np.nan), "o-", markersize=3)
            if not is_stable.all():
                ax.plot(
                    values, factors, "--", color=line.get_color(), linewidth=1, label="unstable"
                )
                ax.legend()
            ax.set(xlabel=label, ylabel="load factor")
            if title is not None:
                ax.set_title(printable(title), parse_math=False)
            figure = ax.figure
    save(comm, figure, path, margins)
    return figure
