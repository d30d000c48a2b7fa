"""The faces of each shape of element, and its split into simplices."""

import itertools

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.raw import SHAPES, Elements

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
_HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def face_of(elements: Elements, number: int) -> Elements:
    """One face of every element."""
    face = FACES[elements.shape][number]
    return Elements({2: "line", 3: "triangle", 4: "quad"}[len(face)], elements.nodes[:, face])


def edges_of(shape: str) -> list[tuple[int, ...]]:
    """The pairs of corners that an edge joins."""
    pairs = (pair for face in FACES[shape] for pair in itertools.pairwise((*face, face[0])))
    return sorted({tuple(sorted(pair)) for pair in pairs})


def split(shape: str, corners: Ints, plane_points: Floats | None) -> Ints:
    """The simplices that fill the elements. Those of a collapsed element's flat parts are left out.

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
        apex, cones = corners.min(axis=1), []
        for face in FACES[shape]:
            away = (corners[:, face] != apex[:, None]).all(axis=1)
            bases, tips = corners[away][:, face], apex[away]
            if len(face) == 4:
                turn = (bases.argmin(axis=1)[:, None] + np.arange(4)) % 4
                bases, tips = np.take_along_axis(bases, turn, 1)[:, _HALVES], tips.repeat(2)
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
