"""The faces of each shape of element, and its split into simplices."""

import itertools

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.readers.raw import SHAPES, Elements, row_numbers

# In Abaqus's order, S1 first. All formats number the corners alike, but for a mirror image.
FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [
        *((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0))
    ],
}
# The edges in the order of their nodes, as VTK, XDMF, Abaqus and MED have it.
_RING = {n: [(k, (k + 1) % n) for k in range(n)] for n in (3, 4)}
_TOPS = {n: [(a + n, b + n) for a, b in _RING[n]] + [(k, k + n) for k in range(n)] for n in (3, 4)}
EDGES = {
    "line": [(0, 1)],
    "triangle": _RING[3],
    "quad": _RING[4],
    "tetra": _RING[3] + [(k, 3) for k in range(3)],
    "pyramid": _RING[4] + [(k, 4) for k in range(4)],
    "wedge": _RING[3] + _TOPS[3],
    "hexahedron": _RING[4] + _TOPS[4],
}
_SAMPLE = 1000  # elements that suffice to tell the order of their nodes
_HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def has_middles(block: Elements) -> bool:
    """Whether the elements have nodes on all their edges."""
    further = block.nodes.shape[1] - block.corners.shape[1]
    return block.dim > 0 and further >= (block.order - 1) * len(EDGES[block.shape]) > 0


def edges_by_position(shape: str, places: Floats, order: int) -> list[tuple[int, int]] | None:
    """The edges in the order of their nodes, from where those lie: (elements, nodes, d).

    The result is None if the nodes after the corners do not lie near one edge each.
    """
    edges = EDGES[shape]
    first = SHAPES[shape][1]
    places = places[:_SAMPLE]
    inner = places[:, first : first + (order - 1) * len(edges)]
    of_nodes = inner.reshape(len(places), len(edges), order - 1, -1).mean(axis=2)
    of_edges = places[:, np.array(edges)].mean(axis=2)
    distances = np.linalg.norm(of_nodes[:, :, None] - of_edges[:, None], axis=3).sum(axis=0)
    nearest = distances.argmin(axis=1)
    return [edges[k] for k in nearest] if len(set(nearest)) == len(edges) else None


def part_of(block: Elements, corners: tuple[int, ...]) -> Elements:
    """One face or edge of every element, with a node on each of its edges if they have those."""
    shape = {2: "line", 3: "triangle", 4: "quad"}[len(corners)]
    columns = list(corners)
    if has_middles(block):
        own = [set(edge) for edge in block.edges or EDGES[block.shape]]
        numbers = (own.index({corners[a], corners[b]}) for a, b in EDGES[shape])
        columns += [block.corners.shape[1] + (block.order - 1) * number for number in numbers]
    return Elements(shape, block.nodes[:, columns])


def exposed_faces(cells: list[Elements]) -> list[Mask]:
    """For each block, which faces of each cell no other cell has, (cells, faces).

    A cell that is there twice counts once, since user elements need such an overlay for viewing.
    """
    sizes = np.array([len(block.nodes) for block in cells])
    widths = [len(FACES[block.shape]) for block in cells]
    cell_numbers = row_numbers(np.vstack([_distinct(block.corners, 8) for block in cells]))
    faces = np.vstack(
        [
            np.stack([_distinct(b.nodes[:, face], 4) for face in FACES[b.shape]], 1).reshape(-1, 4)
            for b in cells
        ]
    )
    numbers = row_numbers(faces)
    repeats = np.repeat(np.bincount(cell_numbers)[cell_numbers], np.repeat(widths, sizes))
    is_exposed = (np.bincount(numbers)[numbers] == repeats) & (faces[:, -cells[0].dim] >= 0)
    parts = np.split(is_exposed, np.cumsum(sizes * widths)[:-1])
    return [part.reshape(-1, width) for part, width in zip(parts, widths, strict=True)]


def faces_where(block: Elements, chosen: Mask) -> list[Elements]:
    """The faces that a mask of shape (cells, faces) marks."""
    columns = zip(FACES[block.shape], chosen.T, strict=True)
    return [part_of(block.some(rows), face) for face, rows in columns if rows.any()]


def _distinct(rows: Ints, width: int) -> Ints:
    """The distinct nodes of each row in rising order, filled up with -1 in front."""
    rows = np.sort(rows, axis=1)
    repeated = np.diff(rows, axis=1, prepend=-1) == 0
    if repeated.any():
        rows = np.sort(np.where(repeated, -1, rows), axis=1)
    return np.pad(rows, ((0, 0), (width - rows.shape[1], 0)), constant_values=-1)


def is_flat(block: Elements) -> Mask:
    """Which elements have so many corners in common that they fill nothing."""
    apex = block.corners.min(axis=1, keepdims=True)
    fills = np.zeros(len(apex), dtype=bool)
    for face in FACES[block.shape]:
        corners = _distinct(block.corners[:, face], 4)
        fills |= (corners != apex).all(axis=1) & (corners[:, -block.dim] >= 0)
    return ~fills


def edges_of(shape: str) -> list[tuple[int, ...]]:
    """The pairs of corners that an edge joins."""
    pairs = (pair for face in FACES[shape] for pair in itertools.pairwise((*face, face[0])))
    return sorted({tuple(sorted(pair)) for pair in pairs})


def split(shape: str, corners: Ints, plane_points: Floats | None) -> Ints:
    """The simplices that fill the elements, without the flat parts of a collapsed element.

    A quadrilateral is cut from its lowest-numbered corner, so that both cells at a face cut it
    alike, and a solid is the cone from its lowest corner over its other faces (Dompierre et al.,
    1999). A plane mesh has no such faces, so with its points the better diagonal is taken.
    """
    dim, count = SHAPES[shape]
    if count == dim + 1:
        return corners
    if shape == "quad":
        corners = np.take_along_axis(corners, (corners.argmin(1)[:, None] + np.arange(4)) % 4, 1)
        simplices = corners[:, _HALVES]
        if plane_points is not None:
            other = corners[:, (_HALVES + 1) % 4]
            first, second = (_worst_shape(plane_points[halves]) for halves in (simplices, other))
            simplices = np.where((second > first + 0.05)[:, None, None], other, simplices)
        simplices = simplices.reshape(-1, 3)
    else:
        apex = corners.min(axis=1)
        cones = []
        for face in FACES[shape]:
            away = (corners[:, face] != apex[:, None]).all(axis=1)
            bases = corners[away][:, face]
            tips = apex[away]
            if len(face) == 4:
                turn = (bases.argmin(axis=1)[:, None] + np.arange(4)) % 4
                bases = np.take_along_axis(bases, turn, 1)[:, _HALVES]
                tips = tips.repeat(2)
            cones.append(np.column_stack([tips, bases.reshape(-1, 3)]))
        simplices = np.vstack(cones)
    return simplices[np.diff(np.sort(simplices, axis=1), axis=1).all(axis=1)]


def _worst_shape(halves: Floats) -> Floats:
    """The least sine of the largest angle of two triangles, or -1 if they overlap."""
    edges = np.roll(halves, 1, axis=2) - halves
    areas = edges[..., 0, 0] * edges[..., 1, 1] - edges[..., 0, 1] * edges[..., 1, 0]
    lengths = np.sort(np.linalg.norm(edges, axis=3), axis=2)
    sines = np.abs(areas) / np.maximum(lengths[..., 0] * lengths[..., 1], 1e-300)
    return np.where(areas.prod(axis=1) < 0, -1, sines.min(axis=1))
