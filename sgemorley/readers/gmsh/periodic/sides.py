"""The sides of a cell, and the twins of the faces in them.

A *side* is a plane that bounds the body, and that the lattice moves onto another such plane. A
*wall* is any face that lies in no side: the surface of a void, or an interface.
"""

import gmsh
import numpy as np

from sgemorley.arrays import Floats
from sgemorley.readers.gmsh.periodic.outline import Outline
from sgemorley.readers.lattices import neighbouring_shifts
from sgemorley.readers.raw import Group


class Sides:
    """The faces in the sides of the model as it is now, and their twins.

    Attributes:
        pairs: Rows of an outer face, its twin, and the translation from the first to the second.
        alone: The faces in the sides that have no twin.
    """

    def __init__(self, outline: Outline, lattice: Floats):
        self.outline = outline
        translations = neighbouring_shifts(len(lattice)) @ lattice
        self._translations = np.pad(translations, ((0, 0), (0, 3 - outline.dim)))
        self._twins = [outline.twins(translation) for translation in self._translations]
        self.pairs = [
            (face, twins[face], translation)
            for twins, translation in zip(self._twins, self._translations, strict=True)
            for face in outline.faces
            if face in twins
        ]
        self._crossings = {face: self._across(face) for face in outline.faces}
        paired = {face for face, _, _ in self.pairs}
        self.alone = [f for f in outline.faces if len(self._crossings[f]) and f not in paired]
        self._faces = paired | set(self.alone)

    def links(self) -> list[tuple[Group, Group, Floats]]:
        """The paired faces and their rims, each with its twin and the translation to that."""
        return [
            (entity, twins[entity], translation)
            for twins, translation in zip(self._twins, self._translations, strict=True)
            for entity in sorted(self.outline.closure(f for f in self.outline.faces if f in twins))
        ]

    def unlike(self) -> list[tuple[Group, Floats]]:
        """The lone faces that may overlap another, each with the translation onto that one."""
        return [
            (face, translation)
            for face in self.alone
            for translation in self._crossings[face]
            if any(self._may_overlap(face, translation, other) for other in self.alone)
        ]

    def broken_walls(self) -> list[tuple[Group, Group]]:
        """Rows of a face in a side, and a curved wall that ends on its rim and never goes on."""
        return [
            (face, wall)
            for face in sorted(self._faces)
            for rim in sorted(self.outline.rim(face))
            for wall in self._walls(rim)
            if self.outline.normal(wall) is None
            and not any(self._walls(twins[rim]) for twins in self._twins if rim in twins)
        ]

    def _walls(self, rim: Group) -> list[Group]:
        faces = ((rim[0] + 1, int(tag)) for tag in gmsh.model.getAdjacencies(*rim)[0])
        return [f for f in faces if f not in self._faces and len(gmsh.model.getAdjacencies(*f)[0])]

    def _across(self, face: Group) -> Floats:
        """The translations from a face to the opposite side. A wall has none."""
        outline = self.outline
        normal = outline.normal(face)
        if normal is None:
            return self._translations[:0]
        heights = (outline.points - outline.samples(face)[0]) @ normal
        near, far = sorted([heights.min(), heights.max()], key=abs)
        is_across = np.abs(self._translations @ normal - far) < 2 * outline.tolerance
        return self._translations[is_across & (abs(near) < 2 * outline.tolerance)]

    def _may_overlap(self, face: Group, translation: Floats, other: Group) -> bool:
        """Whether a moved face and another lie in one plane, and their extents overlap in it."""
        outline = self.outline
        normal = outline.normal(face)
        assert normal is not None
        moved = outline.samples(face) + translation
        fixed = outline.samples(other)
        if np.abs((fixed - moved[0]) @ normal).max() > 2 * outline.tolerance:
            return False
        # The cell's edges lie along its translations, so these axes part faces that only touch.
        units = self._translations / np.linalg.norm(self._translations, axis=1, keepdims=True)
        edges = np.vstack([np.eye(3), units]) if outline.dim == 3 else np.eye(3)[2:]
        axes = np.cross(normal, edges)
        axes = axes[np.linalg.norm(axes, axis=1) > 0.1]
        a = moved @ axes.T
        b = fixed @ axes.T
        shared = np.minimum(a.max(axis=0), b.max(axis=0)) - np.maximum(a.min(axis=0), b.min(axis=0))
        return bool(shared.min() > outline.tolerance)
