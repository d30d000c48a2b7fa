"""A matplotlib picture of a field on triangles: a plane body, or a solid's surface."""

import io
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.parallel import errors_on_every_rank
from sgemorley.writers.staging import staged, writing

_MOST_SLENDER = 8  # a longer plane body is drawn stretched across
VIEW = np.array([0.45, -0.75, 0.48])  # towards the eye
_LIGHT = np.array([0.2, -0.5, 0.84])
_SMALL_TRIANGLES = 20_000  # a picture is cut into about this many straight triangles
_LINES = (1, 1, 1, 0.6)
_MARKED = (1, 0.35, 0.1, 1)


@dataclass(frozen=True)
class Style:
    """The label of a picture's colour bar, and the options of Solution.plot for its looks."""

    label: str
    title: str | None
    edges: bool
    ax: Any


class Triangles(NamedTuple):
    """Quadratic triangles. Each has its corners, and then the middle of the edge opposite each.

    On a solid, the corners must run counterclockwise as seen from outside.

    Attributes:
        points, values: (n, 6, d) and (n, 6).
        marked: Which edges to draw in a colour of their own, (n, 3).
    """

    points: Floats
    values: Floats
    marked: Mask


def draw(
    comm: MPI.Comm, triangles: Triangles, style: Style, path: str | PathLike[str] | None
) -> Any:
    """Gather the triangles on rank 0, and draw them there."""
    pieces = comm.gather(triangles)
    figure = None
    with errors_on_every_rank(comm):
        if pieces is not None:
            figure = _draw(Triangles(*map(np.concatenate, zip(*pieces, strict=True))), style)
    save(comm, figure, path, None if style.ax else "tight")
    return figure


def save(
    comm: MPI.Comm, figure: Any, path: str | PathLike[str] | None, margins: str | None
) -> None:
    """Write rank 0's figure, whole or not at all."""
    if path is None:
        return
    with staged(comm, Path(path)) as scratch, writing(comm, Path(path)):
        if figure is not None:
            # The name that was given decides the format, and a link's target may have another.
            kind = Path(path).suffix[1:]
            if not kind:
                kind = figure.canvas.get_default_filetype()
                scratch = scratch.with_name(f"{scratch.name}.{kind}")
            # On a full disk, the JPEG writer would leave half a picture without a word.
            picture = io.BytesIO()
            figure.savefig(picture, format=kind, bbox_inches=margins)
            scratch.write_bytes(picture.getvalue())


def printable(text: object) -> str:
    """The text with escapes such as \\x07 for the characters that an SVG file cannot hold."""
    unfit = r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, lambda match: match[0].encode("unicode_escape").decode(), str(text))


def _draw(triangles: Triangles, style: Style) -> Any:
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing
    from matplotlib.transforms import ScaledTranslation

    corners = triangles.points
    is_solid = corners.shape[2] == 3
    width, height = np.ptp((corners @ screen(VIEW) if is_solid else corners)[..., :2], axis=(0, 1))
    shown = height / width
    if not is_solid:
        shown = np.clip(shown, 1 / _MOST_SLENDER, _MOST_SLENDER)
    ax = style.ax
    if ax is None:
        size = (min(8, 5 / shown) + 2, min(5, 8 * shown) + 1.6)
        ax = Figure(figsize=size, dpi=150, layout="constrained").subplots()
    if is_solid:
        colours = _draw_surface(ax, triangles, style.edges)
    else:
        colours = _draw_plane(ax, triangles, style.edges, shown * width / height)
    # An inset follows the picture's own box, whatever its shape.
    if shown < 0.4:
        below = ScaledTranslation(0, -0.1 if is_solid else -0.55, ax.figure.dpi_scale_trans)
        thickness = 0.025 / shown
        bar = ax.inset_axes([0.1, -thickness, 0.8, thickness], transform=ax.transAxes + below)
    else:
        bar = ax.inset_axes([1 + 0.04 * max(shown, 1), 0, 0.04 * max(shown, 1), 1])
    orientation = "horizontal" if shown < 0.4 else "vertical"
    ax.figure.colorbar(colours, cax=bar, label=style.label, orientation=orientation)
    if style.title is not None:
        ax.set_title(printable(style.title), parse_math=False)
    return ax.figure


def _draw_plane(ax: Any, triangles: Triangles, edges: bool, stretch: float) -> Any:
    from matplotlib.collections import LineCollection

    parts = _basis(_subdivision(len(triangles.points))).reshape(-1, 6)
    x, y = (parts @ triangles.points).reshape(-1, 2).T
    values = triangles.values @ parts.T
    corners = np.arange(len(x)).reshape(-1, 3)
    colours = ax.tripcolor(x, y, corners, values.ravel(), shading="gouraud", rasterized=True)
    if edges:
        lines = _basis(_rim(len(triangles.points))) @ triangles.points[:, None]
        for some, colour, width in (
            (~triangles.marked, _LINES, 0.2),
            (triangles.marked, _MARKED, 1),
        ):
            ax.add_collection(
                LineCollection(
                    list(lines[some]), colors=[colour], linewidths=width, rasterized=True
                )
            )
    notes = [f", stretched {f:.2g} times" if f > 1.05 else "" for f in (1 / stretch, stretch)]
    ax.set(aspect=stretch, xlabel="x" + notes[0], ylabel="y" + notes[1].replace(", ", "\n"))
    ax.ticklabel_format(scilimits=(-2, 4))
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return colours


def screen(eye: Floats) -> Floats:
    """The directions to the right, up and towards the eye, as columns."""
    eye = eye / np.linalg.norm(eye)
    right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
    return np.column_stack([right, np.cross(eye, right), eye])


def _draw_surface(ax: Any, triangles: Triangles, edges: bool) -> Any:
    """Paint the triangles that face the eye from back to front, lit from above."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import Normalize

    points, values, marked = triangles
    colours = ScalarMappable(Normalize(float(values.min()), float(values.max())))
    seen = points @ screen(VIEW)
    # A curved triangle at the outline may show a part, though its corners face away.
    least_cosines = np.where(marked.any(axis=1), -0.3, 0)
    order = np.flatnonzero(_normals(points[:, :3]) @ VIEW > least_cosines)
    order = order[np.argsort(seen[order, :, 2].mean(axis=1))]
    parts = _basis(_subdivision(len(order)))
    normals = _normals(parts @ points[order, None])
    at_centres = values[order] @ parts.mean(axis=1).T
    faces = colours.to_rgba(at_centres.ravel()).reshape(len(order), -1, 4)
    faces[..., :3] *= 0.7 + 0.3 * np.clip(normals @ _LIGHT, 0, 1)[..., None]
    faces[normals @ VIEW < 0] = 0
    polygons = parts @ seen[order, None, :, :2]
    lines = faces
    if edges:  # as flat triangles without a face, each after its own triangle's parts
        rim = _rim(len(order))
        segments = _basis(np.stack([rim[:, :-1], rim[:, 1:], rim[:, 1:]], axis=2).reshape(-1, 3, 3))
        paints = np.where(marked[order, :1, None], _MARKED, _LINES).repeat(len(segments), axis=1)
        polygons = np.hstack([polygons, segments @ seen[order, None, :, :2]])
        lines = np.hstack([faces, paints])
        faces = np.hstack([faces, np.zeros_like(paints)])
    paint: dict[str, Any] = {"facecolors": faces.reshape(-1, 4), "edgecolors": lines.reshape(-1, 4)}
    ax.add_collection(
        PolyCollection(list(polygons.reshape(-1, 3, 2)), linewidths=0.3, rasterized=True, **paint)
    )
    draw_axes(ax, seen, screen(VIEW))
    return colours


def draw_axes(ax: Any, seen: Floats, view: Floats) -> None:
    """Frame a solid as it is seen, and show the directions of x, y and z beside it."""
    low = seen[..., :2].min(axis=(0, 1))
    high = seen[..., :2].max(axis=(0, 1))
    step = 0.07 * (high - low).max()
    origin = low - (1.1 * step, 0)
    for name, axis in zip("xyz", step * view[:, :2], strict=True):
        ax.plot(*np.column_stack([origin, origin + 0.7 * axis]), color="grey", linewidth=0.8)
        ax.text(*(origin + axis), name, color="grey", ha="center", va="center")
    ax.set(aspect="equal", xlim=(origin[0] - step, high[0]), ylim=(low[1] - step, high[1]))
    ax.set_axis_off()


def _normals(corners: Floats) -> Floats:
    normals = np.cross(
        corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]
    )
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True).clip(1e-300)


def _basis(barycentric: Floats) -> Floats:
    """The quadratic Lagrange basis, from (..., 3) to (..., 6)."""
    of_edges = 4 * np.roll(barycentric, 1, axis=-1) * np.roll(barycentric, -1, axis=-1)
    return np.concatenate([barycentric * (2 * barycentric - 1), of_edges], axis=-1)


def _cuts(count: int) -> int:
    """The number of parts that each edge is cut into, in a picture of `count` triangles."""
    return int(np.clip(np.sqrt(_SMALL_TRIANGLES / count), 1, 8))


def _rim(count: int) -> Floats:
    """Barycentric points along each edge, (3, points, 3), in a picture of `count` triangles."""
    t = np.linspace(0, 1, _cuts(count) + 1)[:, None]
    return (1 - t) * np.eye(3)[[1, 2, 0], None] + t * np.eye(3)[[2, 0, 1], None]


def _subdivision(count: int) -> Floats:
    """The barycentric corners of a triangle's small parts, in a picture of `count` triangles."""
    n = _cuts(count)
    grid = [(i, j) for i in range(n) for j in range(n - i)]
    upright = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in grid]
    inverted = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in grid if i + j < n - 1]
    points = np.array(upright + inverted) / n
    return np.dstack([1 - points.sum(axis=2), points])
