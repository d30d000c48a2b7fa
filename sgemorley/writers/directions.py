"""A picture of a positive quantity by direction: a curve in 2D, and a surface in 3D."""

from collections.abc import Callable
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.parallel import errors_on_every_rank
from sgemorley.writers.picture import Style, Triangles, draw, printable, save

Radii = Callable[[Floats], Floats]  # from unit vectors, (..., d), to the quantity along each
_ANGLES = 1440  # a lattice that bends has narrow lobes
_LATITUDES = 72


def draw_by_direction(
    comm: MPI.Comm, radii: Radii, dim: int, style: Style, path: str | PathLike[str] | None
) -> Any:
    """Draw the points whose distance from the origin is the quantity in their direction."""
    if dim == 3:
        directions = _sphere()[: None if comm.rank == 0 else 0]
        values = radii(directions)
        unmarked = np.zeros((len(values), 3), dtype=bool)
        points = directions * (values / values.max(initial=0))[..., None]
        return draw(comm, Triangles(points, values, unmarked), style, path)
    figure = None
    with errors_on_every_rank(comm):
        if comm.rank == 0:
            figure = _draw_curve(radii, style)
    save(comm, figure, path, None if style.ax else "tight")
    return figure


def _draw_curve(radii: Radii, style: Style) -> Any:
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

    ax = style.ax or Figure(figsize=(5, 5), dpi=150, layout="constrained").subplots()
    angles = np.linspace(0, 2 * np.pi, _ANGLES + 1)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    values = radii(directions)
    ax.plot(*(directions.T * values), color="C0")
    for extreme, name, dashes in ((values.max(), "largest", "--"), (values.min(), "least", ":")):
        label = f"{name} {extreme:.4g}"
        ax.plot(*(directions.T * extreme), dashes, color="grey", linewidth=0.8, label=label)
    ax.set(aspect="equal", xlabel=f"{style.label} × cos θ", ylabel=f"{style.label} × sin θ")
    ax.ticklabel_format(scilimits=(-2, 4))
    ax.grid(linewidth=0.3)
    ax.legend(loc="upper right", fontsize="small")
    if style.title is not None:
        ax.set_title(printable(style.title), parse_math=False)
    return ax.figure


def _sphere() -> Floats:
    """The unit sphere as quadratic triangles, (n, 6, 3), in the order that Triangles has."""
    halves = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    places = np.indices((_LATITUDES, 2 * _LATITUDES)).reshape(2, -1).T
    corners = (places[:, None, None] + halves).reshape(-1, 3, 2)
    middles = (np.roll(corners, 1, axis=1) + np.roll(corners, -1, axis=1)) / 2
    polar, azimuth = np.hstack([corners, middles]).transpose(2, 0, 1) * np.pi / _LATITUDES
    across = np.sin(polar)
    return np.dstack([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)])
