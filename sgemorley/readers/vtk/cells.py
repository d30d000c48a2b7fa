"""From VTK's list of cells of any types to elements."""

from dataclasses import dataclass, field

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.polytopes import Polygons, add_polytopes
from sgemorley.readers.raw import SHAPES, Elements, FileMesh, rows_by_value
from sgemorley.readers.shapes import EDGES

# VTK's numbers for the linear, quadratic, Lagrange and Bézier cells of each shape.
_SHAPES = {
    number: shape
    for shape, numbers in {
        "vertex": (1, 2),
        "line": (3, 4, 21, 35, 68, 75),
        "triangle": (5, 6, 22, 34, 69, 76),
        "quad": (8, 9, 23, 28, 30, 70, 77),
        "tetra": (10, 24, 71, 78),
        "pyramid": (14, 27, 37, 74, 81),
        "wedge": (13, 26, 31, 32, 73, 80),
        "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    }.items()
    for number in numbers
}
EMPTY = 0
POLYGON = 7
QUADRATIC_POLYGON = 36
POLYHEDRON = 42
PIXEL = 8
VOXEL = 11
GHOSTS = "vtkGhostType"
HIDDEN_CELL = 32  # a bit of the cells' ghost array
_STRIPS = (2, 4, 6)  # each run of consecutive nodes is a point, a line or a triangle
_BOXES = {PIXEL: [0, 1, 3, 2], VOXEL: [0, 1, 3, 2, 4, 5, 7, 6]}  # these count x fastest
_PRISMS = {15: 5, 16: 6}  # the corners of the base
_FIRST_BEZIER = 75  # the further nodes of those cells are not on their edges


def _no_polygons() -> Polygons:
    return Polygons(*[np.zeros(0, dtype=np.int64)] * 5)


@dataclass
class Cells:
    """The cells of one piece.

    Attributes:
        starts, sizes: Where each cell stands in `nodes`.
        faces: The faces of the polyhedra. Their `owners` count all cells. Their tags are unused.
    """

    types: Ints
    nodes: Ints
    starts: Ints
    sizes: Ints
    tags: Ints | None
    faces: Polygons = field(default_factory=_no_polygons)


def add_cells(mesh: FileMesh, pieces: list[Cells]) -> None:
    """Add the cells of all pieces, whose nodes are numbers of the mesh's points."""
    lists = [_no_polygons()]
    length = 0
    first = 0
    for cells in pieces:
        tags = np.zeros(len(cells.types), np.int64) if cells.tags is None else cells.tags
        found = [cells.faces]
        for code, which in rows_by_value(cells.sizes * 256 + cells.types).items():
            size, kind = divmod(code, 256)
            rows = cells.nodes[cells.starts[which, None] + np.arange(size)]
            if kind in _SHAPES or (kind == POLYGON and size == 4):
                own_tags = None if cells.tags is None else tags[which]
                mesh.elements.append(_elements(kind, rows, own_tags, mesh.points))
            elif kind == POLYHEDRON and not np.isin(which, cells.faces.owners).all():
                raise ValueError("it has polyhedra without their faces")
            elif kind not in (EMPTY, POLYHEDRON):
                found += _polygons(kind, rows, which)
        for own in found:  # so far, a polygon's tags are the numbers of its cells
            sources = np.where(own.owners < 0, own.tags, own.owners)
            owners = np.where(own.owners < 0, -1, own.owners + first)
            lists.append(Polygons(own.nodes, own.starts + length, own.sizes, owners, tags[sources]))
            length += len(own.nodes)
        first += len(cells.types)
    polygons = Polygons(*map(np.concatenate, zip(*lists, strict=True)))
    add_polytopes(mesh, polygons, has_tags=pieces[0].tags is not None)


def _elements(kind: int, rows: Ints, tags: Ints | None, points: Floats) -> Elements:
    shape = _SHAPES.get(kind, "quad")
    count = SHAPES[shape][1]
    if kind in _STRIPS:
        runs = np.lib.stride_tricks.sliding_window_view(rows, count, axis=1)
        rows = runs.reshape(-1, count)
        is_whole = np.diff(np.sort(rows, axis=1), axis=1).all(axis=1)  # a strip turns on the spot
        rows = rows[is_whole]
        if tags is not None:
            tags = tags.repeat(runs.shape[1])[is_whole]
    rows = rows[:, _BOXES[kind]] if kind in _BOXES else rows
    is_high_wedge = shape in ("wedge", "pyramid") and rows.shape[1] > 21
    elements = tagged(
        shape, rows[:, :count] if kind >= _FIRST_BEZIER or is_high_wedge else rows, tags
    )
    if kind == 72 and rows.shape[1] > 8:  # VTK 9 swapped the last two edges
        middle = points[rows[:, 8 + 10 * (elements.order - 1)]]
        apart = [np.abs(points[rows[:, e]].mean(axis=1) - middle).sum() for e in ((2, 6), (3, 7))]
        if apart[1] < apart[0]:
            elements.edges = [*EDGES[shape][:10], (3, 7), (2, 6)]
    return elements


def _polygons(kind: int, rows: Ints, which: Ints) -> list[Polygons]:
    """Polygons, or the faces of prisms."""
    if kind in (POLYGON, QUADRATIC_POLYGON):
        corners = rows.shape[1] // (2 if kind == QUADRATIC_POLYGON else 1)
        faces = [[*range(corners)]]
        owners = np.full(len(rows), -1)
    elif kind in _PRISMS:
        n = _PRISMS[kind]
        owners = which
        faces = [[k, (k + 1) % n, (k + 1) % n + n, k + n] for k in range(n)]
        faces += [[*range(n)], [*range(n, 2 * n)]]
    else:
        raise ValueError(
            f"it has cells of VTK's type {kind}, which cannot be split. Apply ParaView's "
            "Tetrahedralize filter first"
        )
    count = np.arange(len(rows))
    return [
        Polygons(rows[:, f].ravel(), len(f) * count, np.full(len(rows), len(f)), owners, which)
        for f in faces
    ]


def faces_from_stream(stream: Ints, starts: Ints, cells: Ints) -> Polygons:
    """The faces of polyhedra, each given as its number of faces, then their sizes and nodes."""
    left = stream[starts]
    places = starts + 1
    found = []
    while len(cells := cells[left > 0]):  # one face of every cell at a time
        places = places[left > 0]
        left = left[left > 0] - 1
        found.append((places + 1, stream[places], cells))
        places = places + 1 + stream[places]
    if not found:
        return _no_polygons()
    firsts, sizes, owners = map(np.concatenate, zip(*found, strict=True))
    return gathered(stream, firsts, sizes, owners)


def gathered(nodes: Ints, starts: Ints, sizes: Ints, owners: Ints) -> Polygons:
    """Faces whose nodes are copied out of a longer list."""
    firsts = np.cumsum(sizes) - sizes
    places = np.arange(sizes.sum()) + (starts - firsts).repeat(sizes)
    return Polygons(nodes[places], firsts, sizes, owners, owners)
