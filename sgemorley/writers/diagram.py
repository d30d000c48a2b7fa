"""Diagrams of curves: bands, a response against the frequency, and a load path."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.parallel import errors_on_every_rank
from sgemorley.writers.picture import printable, save

_PREFIXES = ("", "k", "M", "G", "T")


def draw_bands(
    comm: MPI.Comm,
    curves: tuple[Floats, Floats],
    labels: Mapping[int, str],
    gaps: Sequence[tuple[float, float]],
    path: str | PathLike[str] | None,
    title: str | None,
    ax: Any,
) -> Any:
    """Draw a band diagram on rank 0. `curves` has n wave vectors and frequencies, (n, bands)."""
    return _diagram(comm, lambda own: _draw(own, *curves, labels, gaps), path, title, ax)


def draw_curves(
    comm: MPI.Comm,
    curves: tuple[Floats, Floats],
    label: str,
    path: str | PathLike[str] | None,
    title: str | None,
    ax: Any,
) -> Any:
    """Draw magnitudes on rank 0. `curves` has n rising frequencies and values, (n, ...)."""

    def draw(ax: Any) -> None:
        frequencies, values = curves
        power = _power_of_a_thousand(frequencies)
        ax.plot(frequencies / 1000.0**power, values, ".-", markersize=3, linewidth=1)
        ax.set(xlabel=f"frequency ({_PREFIXES[power]}Hz)", ylabel=label)
        if values.any():
            ax.set_yscale("log", nonpositive="mask")

    return _diagram(comm, draw, path, title, ax)


def draw_path(
    comm: MPI.Comm,
    curve: tuple[Floats, Floats, Mask],
    label: str,
    path: str | PathLike[str] | None,
    title: str | None,
    ax: Any,
) -> Any:
    """Draw on rank 0. `curve` has each point's displacement and load factor, and its stability."""

    def draw(ax: Any) -> None:
        values, factors, is_stable = curve
        (line,) = ax.plot(values, np.where(is_stable, factors, np.nan), "o-", markersize=3)
        if not is_stable.all():
            ax.plot(values, factors, "--", color=line.get_color(), linewidth=1, label="unstable")
            ax.legend()
        ax.set(xlabel=label, ylabel="load factor")

    return _diagram(comm, draw, path, title, ax)


def _diagram(
    comm: MPI.Comm,
    draw: Callable[[Any], None],
    path: str | PathLike[str] | None,
    title: str | None,
    ax: Any,
) -> Any:
    """Call `draw` on rank 0 with the given axes or new ones, and save and return the figure."""
    figure = None
    margins = "tight" if ax is None else None
    with errors_on_every_rank(comm):
        if comm.rank == 0:
            from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

            ax = ax or Figure(figsize=(6, 4.5), dpi=150, layout="constrained").subplots()
            draw(ax)
            if title is not None:
                ax.set_title(printable(title), parse_math=False)
            figure = ax.figure
    save(comm, figure, path, margins)
    return figure


def _power_of_a_thousand(frequencies: Floats) -> int:
    return int(np.clip(np.log10(frequencies.max(initial=1)) // 3, 0, len(_PREFIXES) - 1))


def _draw(
    ax: Any,
    wave_vectors: Floats,
    frequencies: Floats,
    labels: Mapping[int, str],
    gaps: Sequence[tuple[float, float]],
) -> None:
    distances = np.append(0, np.cumsum(np.linalg.norm(np.diff(wave_vectors, axis=0), axis=1)))
    power = _power_of_a_thousand(frequencies)
    unit = 1000.0**power
    ax.plot(distances, frequencies / unit, "o-", color="C0", markersize=2.5, linewidth=1)
    for low, high in np.reshape(gaps, (-1, 2)) / unit:
        ax.axhspan(low, high, color="C1", alpha=0.25, linewidth=0)
        text = f" gap, {low:.3g} to {high:.3g}"
        ax.text(0, (low + high) / 2, text, va="center", fontsize="small")
    ax.set(ylabel=f"frequency ({_PREFIXES[power]}Hz)", ylim=(0, None))
    ax.set_xlabel("wave vector" if labels else "distance along the wave vectors")
    ax.margins(x=0)
    if labels:
        ax.set_xticks(distances[list(labels)], list(labels.values()))
        ax.grid(axis="x")
