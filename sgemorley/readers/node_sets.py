"""The entities that a set of nodes stands for."""

import warnings
from functools import cached_property

import numpy as np

from sgemorley.arrays import Ints, Mask
from sgemorley.readers.raw import Elements
from sgemorley.readers.shapes import edges_of, exposed_faces, faces_where, part_of


class Holdings:
    """Finds what a set holds whole: boundary faces, or else edges, or else points.

    A face or an edge is held only with its mid-side nodes.
    """

    def __init__(self, cells: list[Elements], num_points: int):
        self._cells = cells
        self._num_points = num_points

    def of(self, name: str, nodes: Ints) -> list[Elements]:
        """The faces, edges or points that a set of nodes stands for."""
        inside = np.zeros(self._num_points, dtype=bool)
        inside[nodes] = True
        found = _within(self._faces, inside)
        if not found and any(inside[face.corners].all(axis=1).any() for face in self._faces):
            warnings.warn(
                f"The node set {name!r} holds the corners of faces, but not their mid-side nodes. "
                "So it does not stand for those faces.",
                stacklevel=2,
            )
        if not found and self._cells[0].dim == 3:
            near = [block.some(inside[block.corners].sum(axis=1) > 1) for block in self._cells]
            found = _within([part_of(c, edge) for c in near for edge in edges_of(c.shape)], inside)
        if not found:
            return [Elements("vertex", np.flatnonzero(inside)[:, None])]
        inside &= self._on_boundary
        for elements in found:
            inside[elements.nodes] = False
        if inside.any():
            warnings.warn(
                f"The node set {name!r} stands for the faces or edges that it holds whole, and "
                f"{inside.sum()} of its nodes are on none. Give those a set of their own.",
                stacklevel=2,
            )
        return found

    @cached_property
    def _faces(self) -> list[Elements]:
        pairs = zip(self._cells, exposed_faces(self._cells), strict=True)
        return [face for block, exposed in pairs for face in faces_where(block, exposed)]

    @cached_property
    def _on_boundary(self) -> Mask:
        marks = np.zeros(self._num_points, dtype=bool)
        for face in self._faces:
            marks[face.corners] = True
        return marks


def _within(candidates: list[Elements], inside: Mask) -> list[Elements]:
    found = (block.some(inside[block.nodes].all(axis=1)) for block in candidates)
    return [elements for elements in found if len(elements.nodes)]
