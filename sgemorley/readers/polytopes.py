"""Polygons and polyhedra, each cut into simplices around a new point at its centre."""

from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.raw import Elements, FileMesh, row_numbers, rows_by_value
from sgemorley.readers.splitting import by_height


class Polygons(NamedTuple):
    """Polygons with any number of corners.

    Attributes:
        starts, sizes: Where each polygon stands in `nodes`.
        owners: The polyhedron whose face each is, or -1 for a polygon that is an element itself.
        tags: The tag of each polygon, or of its polyhedron.
    """

    nodes: Ints
    starts: Ints
    sizes: Ints
    owners: Ints
    tags: Ints


def add_polytopes(mesh: FileMesh, polygons: Polygons, has_tags: bool = True) -> None:
    """Add the simplices that fill the polytopes. A face that is given twice is cut alike."""
    owners = polygons.owners
    pieces = []
    for size, which in rows_by_value(polygons.sizes).items():
        if size < 3:
            raise ValueError("it has a polygon with fewer than three corners")
        corners = polygons.nodes[polygons.starts[which, None] + np.arange(size)]
        if corners.min() < 0 or corners.max() >= len(mesh.points):
            raise ValueError("it has elements with nodes that do not exist")
        triangles, sources = _triangles(mesh, corners)
        pieces.append((triangles, which[sources]))
    if not pieces:
        return
    triangles, sources = map(np.concatenate, zip(*pieces, strict=True))
    is_face = owners[sources] >= 0
    cells, members = np.unique(owners[sources[is_face]], return_inverse=True)
    sums = np.zeros((len(cells), mesh.points.shape[1]))
    np.add.at(sums, members, mesh.points[triangles[is_face]].mean(axis=1))
    centres = _new_points(mesh, sums / np.bincount(members)[:, None])
    for shape, nodes, some in (
        ("triangle", triangles[~is_face], ~is_face),
        ("tetra", np.column_stack([triangles[is_face], centres[members]]), is_face),
    ):
        groups = rows_by_value(polygons.tags[sources[some]]) if has_tags else {}
        mesh.elements.append(Elements(shape, nodes, groups))


def _triangles(mesh: FileMesh, corners: Ints) -> tuple[Ints, Ints]:
    """The triangles of polygons with equally many corners, and the row that each comes from."""
    count, size = corners.shape
    if size <= 4:  # as the face of any other cell is cut
        triangles = by_height(mesh.points).split("triangle" if size == 3 else "quad", corners)
        if len(triangles) == count * (size - 2) and _are_fans(mesh.points[triangles], count):
            return triangles, np.arange(count).repeat(size - 2)
    numbers = row_numbers(np.sort(corners, axis=1))
    distinct = corners[np.unique(numbers, return_index=True)[1]]
    centres = _new_points(mesh, mesh.points[distinct].mean(axis=1))[numbers]
    triangles = np.column_stack(
        [centres.repeat(size), corners.ravel(), np.roll(corners, -1, 1).ravel()]
    )
    if not _are_fans(mesh.points[triangles], count):
        raise ValueError("it has a polygon that is far from convex. Cut its cells into simplices")
    return triangles, np.arange(count).repeat(size)


def _are_fans(triangles: Floats, count: int) -> bool:
    """Whether the triangles of each of so many polygons all face the same way."""
    sides = np.diff(triangles, axis=1) @ np.eye(triangles.shape[2], 3)
    normals = np.cross(sides[:, 0], sides[:, 1]).reshape(count, -1, 3)
    return bool(np.all(np.sum(normals * normals.sum(axis=1, keepdims=True), axis=2) > 0))


def _new_points(mesh: FileMesh, points: Floats) -> Ints:
    first = len(mesh.points)
    mesh.points = np.vstack([mesh.points, points])
    return first + np.arange(len(points))
