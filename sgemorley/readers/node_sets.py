"""The entities that a set of nodes stands for."""

import warnings

import numpy as np

from sgemorley.arrays import Mask
from sgemorley.readers.raw import Elements, FileMesh, row_numbers
from sgemorley.readers.shapes import FACES, edges_of, face_of


def add_node_sets(mesh: FileMesh, dim: int) -> None:
    """Make a group of each set: of the boundary faces that it holds, or else edges, or points."""
    if not mesh.node_sets:
        return
    cells = [elements for elements in mesh.elements if elements.dim == dim]
    faces = _boundary_faces(cells)
    on_boundary = _nodes_of(faces, len(mesh.points))
    for name, nodes in mesh.node_sets.items():
        inside = np.zeros(len(mesh.points), dtype=bool)
        inside[nodes] = True
        found = _within(faces, inside)
        if not found and dim == 3:
            near = [Elements(c.shape, c.corners[inside[c.corners].any(axis=1)]) for c in cells]
            pairs = [c.nodes[:, edges_of(c.shape)].reshape(-1, 2) for c in near]
            found = _within([Elements("line", np.vstack(pairs))], inside)
        if not found:
            found = [Elements("vertex", np.flatnonzero(inside)[:, None])]
        if left := np.sum(inside & on_boundary & ~_nodes_of(found, len(inside))):
            warnings.warn(
                f"The node set {name!r} stands for the faces or edges that it holds whole, and "
                f"{left} of its nodes are on none. Give those a set of their own.",
                stacklevel=2,
            )
        for elements in found:
            elements.groups[mesh.tag_named(elements.dim, name)] = np.arange(len(elements.nodes))
        mesh.elements += found


def _boundary_faces(cells: list[Elements]) -> list[Elements]:
    faces = [face_of(c, number) for c in cells for number in range(len(FACES[c.shape]))]
    result = []
    for shape in sorted({face.shape for face in faces}):
        nodes = np.vstack([face.nodes for face in faces if face.shape == shape])
        numbers = row_numbers(np.sort(nodes, axis=1))
        # An overlay, as user elements need for viewing, repeats every cell.
        counts = np.bincount(numbers)[numbers]
        result.append(Elements(shape, nodes[counts <= _repeats(cells)]))
    return result


def _repeats(cells: list[Elements]) -> int:
    shape = cells[0].shape
    rows = np.vstack([c.corners for c in cells if c.shape == shape])
    return int(np.bincount(row_numbers(np.sort(rows, axis=1))).min())


def _within(candidates: list[Elements], inside: Mask) -> list[Elements]:
    found = (Elements(c.shape, c.nodes[inside[c.nodes].all(axis=1)]) for c in candidates)
    return [elements for elements in found if len(elements.nodes)]


def _nodes_of(blocks: list[Elements], count: int) -> Mask:
    marks = np.zeros(count, dtype=bool)
    for elements in blocks:
        marks[elements.nodes] = True
    return marks
