"""A matplotlib picture of a mesh's groups, each with its name."""

import textwrap
from os import PathLike
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.parallel import errors_on_every_rank
from sgemorley.writers.picture import VIEW, draw_axes, save, screen

_MOST_LABELS = 80  # in one panel; more could not be read
_MOST_LISTED = 30  # of the names that have no label
_CANDIDATES = 40  # places that are tried for a label
_GREY = (0.85, 0.85, 0.85)


class Layer(NamedTuple):
    """A group, by the corners of its points, lines or triangles. A solid shows only its surface."""

    name: str
    is_region: bool
    corners: Floats


def draw_groups(
    comm: MPI.Comm, skin: Floats, layers: list[Layer], path: str | PathLike[str] | None
) -> Any:
    """Gather the layers on rank 0, and draw them on the triangles of `skin`."""
    pieces = comm.gather([skin, *(layer.corners for layer in layers)])
    figure = None
    with errors_on_every_rank(comm):
        if pieces is not None:
            skin, *parts = map(np.concatenate, zip(*pieces, strict=True))
            pairs = zip(layers, parts, strict=True)
            figure = _figure(skin, [layer._replace(corners=part) for layer, part in pairs])
    save(comm, figure, path, "tight")
    return figure


def _figure(skin: Floats, layers: list[Layer]) -> Any:
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

    is_solid = skin.shape[2] == 3
    kinds = {"regions": [layer for layer in layers if layer.is_region]}
    kinds["boundaries"] = [layer for layer in layers if not layer.is_region]
    kinds = {title: own for title, own in kinds.items() if own} or {"no groups": []}
    views = [screen(VIEW), screen(-VIEW)] if is_solid else [np.eye(2, 3)]
    width, height = np.ptp((skin @ views[0])[..., :2], axis=(0, 1))
    panel = np.array([7, np.clip(7 * height / width, 1.5, 7) + 0.6])
    # Two views stand side by side, and so do the two panels of a plane body that is not flat.
    shape = (1, len(kinds)) if not is_solid and height > 0.5 * width else (len(kinds), len(views))
    figure = Figure(figsize=tuple(panel * shape[::-1]), dpi=130, layout="constrained")
    panels = iter(np.ravel(figure.subplots(*shape)))
    shown = set()
    for title, own in kinds.items():
        for view, side in zip(views, (", from above", ", from below"), strict=False):
            ax = next(panels)
            shown |= _draw_panel(ax, skin, own, view)
            ax.set_title(title + side if is_solid else title)
    if unseen := [layer.name for layer in layers if layer.name not in shown]:
        listed = ", ".join(unseen[:_MOST_LISTED])
        if len(unseen) > _MOST_LISTED:
            listed += f" and {len(unseen) - _MOST_LISTED} more"
        note = textwrap.fill(f"Hidden or too many to label: {listed}", 90 * shape[1])
        figure.supxlabel(note, fontsize="small", parse_math=False)
    return figure


def _draw_panel(ax: Any, skin: Floats, layers: list[Layer], view: Floats) -> set[str]:
    """Draw one view, and return the names that have a label in it."""
    from matplotlib import colormaps

    seen = skin @ view
    is_solid = skin.shape[2] == 3
    palette = np.array([*colormaps["tab10"].colors, *colormaps["Dark2"].colors[:6]])  # type: ignore[attr-defined]
    palette = np.delete(palette, 7, axis=0)  # grey means no group
    colours = palette[np.arange(len(layers)) % len(palette)]
    # Small groups are drawn last, so that they show on those that hold them.
    order = sorted(range(len(layers)), key=lambda k: -len(layers[k].corners))
    size = np.ptp(seen[..., :2], axis=(0, 1)).max()
    surfaces = [k for k in order if layers[k].corners.shape[1] == 3]
    _paint(ax, seen, _face_colours(skin, [layers[k] for k in surfaces], colours[surfaces]))

    blockers = seen if is_solid else seen[:0]
    placed = np.zeros((0, 2))
    shown = set()
    for k in order[-_MOST_LABELS:][::-1]:
        corners = layers[k].corners @ view
        colour = colours[k]
        middles = corners.mean(axis=1)
        if corners.shape[1] < 3:
            corners = corners[_visible(middles, blockers, size)]
            middles = corners.mean(axis=1)
            _mark(ax, corners, colour, share=len(corners) / (1 + len(skin)))
        middles = middles[np.lexsort(middles.T)][:: len(middles) // _CANDIDATES + 1]
        if len(places := middles[_visible(middles, blockers, size), :2]):
            place = _best_place(places, placed, size)
            # A label stands above a line or a point, and above those that are in its way.
            lines_up = int(np.sum(_apart(place[None], placed, size) < 0.5))
            if corners.shape[1] < 3:
                lines_up += 1
            _label(ax, layers[k].name, place, lines_up, colour)
            placed = np.vstack([placed, place])
            shown.add(layers[k].name)
    if is_solid:
        draw_axes(ax, seen, view)
    else:
        ax.set(aspect="equal", xlabel="x", ylabel="y")
        ax.ticklabel_format(scilimits=(-2, 4))
        ax.margins(0.08)
    return shown


def _face_colours(skin: Floats, layers: list[Layer], colours: Floats) -> Floats:
    """A pale colour for each triangle of the skin, from the last layer that holds it."""
    centres = [skin.sum(axis=1), *(layer.corners.sum(axis=1) for layer in layers)]
    numbers = np.unique(np.vstack(centres), axis=0, return_inverse=True)[1].ravel()
    of_skin, *of_layers = np.split(numbers, np.cumsum(list(map(len, centres)))[:-1])
    faces = np.tile(_GREY, (len(skin), 1))
    for members, colour in zip(of_layers, colours, strict=True):
        faces[np.isin(of_skin, members)] = 0.45 + 0.55 * colour
    return faces


def _paint(ax: Any, seen: Floats, faces: Floats) -> None:
    """Paint triangles in their colours from back to front, darker where they turn away."""
    from matplotlib.collections import PolyCollection

    normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
    light = 0.7 + 0.3 * np.abs(normals[:, 2:]) / np.linalg.norm(normals, axis=1, keepdims=True)
    order = np.argsort(seen[..., 2].mean(axis=1), kind="stable")
    faces = (light * faces)[order]
    lines = 0.85 * faces if len(seen) < 20_000 else faces
    paint: dict[str, Any] = {"facecolors": faces, "edgecolors": lines, "linewidths": 0.3}
    ax.add_collection(PolyCollection(list(seen[order, :, :2]), rasterized=True, **paint))


def _mark(ax: Any, corners: Floats, colour: Floats, share: float) -> None:
    """Draw a group's points or lines. Lines with a smaller share of the mesh lie on top."""
    from matplotlib.collections import LineCollection

    if corners.shape[1] == 1:
        ax.plot(*corners[:, 0, :2].T, "o", color=colour, markersize=5, clip_on=False)
        return
    lines = list(corners[..., :2])
    ax.add_collection(
        LineCollection(lines, colors=[colour], linewidths=3, zorder=2 - share / 4, clip_on=False)
    )


def _visible(points: Floats, triangles: Floats, size: float) -> Mask:
    """Which points have no triangle in front of them. The last coordinate points to the eye."""
    result = np.ones(len(points), dtype=bool)
    low = triangles[..., :2].min(axis=1)
    high = triangles[..., :2].max(axis=1)
    for k, point in enumerate(points):
        near = triangles[((low <= point[:2]) & (point[:2] <= high)).all(axis=1)] - point
        first = np.roll(near, 1, axis=1)
        second = np.roll(near, -1, axis=1)
        weights = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
        total = weights.sum(axis=1)
        covers = (weights * total[:, None] >= 0).all(axis=1)
        is_in_front = np.sum(weights * near[..., 2], axis=1) * total > 1e-6 * size * total**2
        result[k] = not np.any(covers & is_in_front)
    return result


def _label(ax: Any, name: str, place: Floats, lines_up: int, colour: Floats) -> None:
    arrow = {"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0}
    ax.annotate(
        name,
        place,
        (0, 14 * lines_up),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=8,
        bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour},
        arrowprops=arrow if lines_up else None,
        parse_math=False,
        annotation_clip=False,
    )


def _best_place(places: Floats, taken: Floats, size: float) -> Floats:
    """The place for a label that is nearest to the middle of all, but clear of those taken."""
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    crowding = np.clip(1 - _apart(places, taken, size), 0, 1).sum(axis=1)
    return places[np.argmin(np.linalg.norm(places - middle, axis=1) / size + 3 * crowding)]


def _apart(places: Floats, taken: Floats, size: float) -> Floats:
    """The distance from each place to each taken one, in widths or heights of a label."""
    return np.abs((places[:, None] - taken) / (0.16 * size, 0.05 * size)).max(axis=2)
