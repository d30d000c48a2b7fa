"""The outer faces of Gmsh's model, and which of them a lattice moves onto each other.

A *face* is a curve in 2D, and its *rim* is what bounds it. The *twin* of an entity is its exact
copy under a translation of the lattice. All points and vectors have three coordinates.
"""

from collections.abc import Iterable
from functools import cache

import gmsh
import numpy as np
from scipy.spatial import KDTree

from sgemorley.arrays import Floats
from sgemorley.readers.raw import Group

ROUNDING = 1e-5  # of the model's size, which CAD files with few digits need
FEW_DIGITS = 1e-2  # of its length, by which a vector with too few digits may be off
_TANGENT = 1e-2  # the sine of the angle below which two faces touch, and do not cross
_SAMPLES = np.linspace(0, 1, 9)  # along a curve
_PROBES = np.array([[0.5, 0.5], [0.2, 0.3], [0.7, 0.9]])  # within a surface's parameters


class Outline:
    """The boundary of the model as it is now.

    Attributes:
        faces: The faces that have the body on one side only.
        points: Samples of those faces' curves.
        tolerance: The distance within which two points are one.
    """

    def __init__(self) -> None:
        model = gmsh.model
        self.dim = model.getDimension()
        self.faces: list[Group] = sorted(
            (dim, abs(tag)) for dim, tag in model.getBoundary(model.getEntities(self.dim))
        )
        self.rim = cache(self._rim)
        self.samples = cache(self._samples)
        self.normal = cache(self._normal)
        self.points = np.vstack([self.samples(face) for face in self.faces])
        self.tolerance = ROUNDING * float(np.ptp(self.points, axis=0).max())
        self._entities = sorted(self.closure(self.faces))
        self._vertices = [entity for entity in self._entities if entity[0] == 0]
        self._tree = KDTree(np.vstack([self.samples(vertex) for vertex in self._vertices]))

    def closure(self, entities: Iterable[Group]) -> set[Group]:
        """The entities with their rims, and the rims of those."""
        result = set(entities)
        rims = {part for entity in result for part in self.rim(entity)}
        return result | self.closure(rims) if rims else result

    def _normal(self, face: Group) -> Floats | None:
        """A unit normal of a face, or None if the face is curved."""
        points = np.vstack([self.samples(face), _probes(face)])[:, : self.dim]
        points = points - points.mean(axis=0)
        normal = np.linalg.svd(points, full_matrices=False)[2][-1]
        is_flat = np.abs(points @ normal).max() < self.tolerance
        return np.pad(normal, (0, 3 - self.dim)) if is_flat else None

    def twins(self, translation: Floats) -> dict[Group, Group]:
        """The twin of each entity that has one under this translation."""
        distances, nearest = self._tree.query(self._tree.data + translation)
        result = {
            self._vertices[k]: self._vertices[nearest[k]]
            for k in np.flatnonzero(distances < self.tolerance)
        }
        by_rim: dict[frozenset[Group], list[Group]] = {}
        for entity in self._entities:
            by_rim.setdefault(self.rim(entity), []).append(entity)
        for entity in self._entities:  # in rising dimension, so its rim has been seen
            rim = self.rim(entity)
            if entity[0] > 0 and rim and rim <= result.keys():
                for other in by_rim.get(frozenset(result[part] for part in rim), []):
                    if self._lies_on(entity, translation, other):
                        result[entity] = other
        return result

    def near_miss(self, translation: Floats) -> Floats | None:
        """A translation between two vertices that the given one misses slightly, if any."""
        vertices = self._tree.data
        distances, nearest = self._tree.query(vertices + translation)
        best = np.argmin(distances)
        if self.tolerance <= distances[best] < FEW_DIGITS * np.linalg.norm(translation):
            return vertices[nearest[best]] - vertices[best]
        return None

    def is_tangent(self, wall: Group, flat: Group) -> bool:
        """Whether a curved face is tangent to a flat one somewhere on their common rim."""
        model = gmsh.model
        points = np.vstack([self.samples(part) for part in self.rim(wall) & self.rim(flat)])
        parameters = model.getParametrization(*wall, points.ravel())
        tangents = model.getDerivative(*wall, parameters).reshape(len(points), -1, 3)
        slopes = np.abs(tangents @ self.normal(flat))
        return bool((slopes < _TANGENT * np.linalg.norm(tangents, axis=2)).all(axis=1).any())

    def _lies_on(self, entity: Group, translation: Floats, other: Group) -> bool:
        """Whether a moved curve or surface lies on another one that has the same rim."""
        if entity[0] == 2 and self.normal(entity) is not None:
            return self.normal(other) is not None
        points = _probes(entity) + translation
        nearest = gmsh.model.getClosestPoint(*other, points.ravel())[0].reshape(-1, 3)
        return nearest.shape == points.shape and np.abs(nearest - points).max() < self.tolerance

    def _rim(self, entity: Group) -> frozenset[Group]:
        """The rim without the curves that have no length, as at the pole of a sphere."""
        return frozenset(
            part
            for part in rim_of(entity)
            if part[0] != 1 or np.ptp(self.samples(part), axis=0).max() > 1e-3 * self.tolerance
        )

    def _samples(self, entity: Group) -> Floats:
        """Points on a vertex or a curve, or on the rim of a surface."""
        if entity[0] == 0:
            return gmsh.model.getValue(*entity, []).reshape(1, 3)
        if entity[0] == 1:
            return _points_at(entity, _SAMPLES[:, None])
        return np.vstack([self.samples(curve) for curve in sorted(rim_of(entity))])


def rim_of(entity: Group) -> frozenset[Group]:
    """The entities that bound an entity, or are embedded in it."""
    if entity[0] == 0:
        return frozenset()
    model = gmsh.model
    parts = model.getBoundary([entity], combined=False) + model.mesh.getEmbedded(*entity)
    return frozenset((dim, abs(tag)) for dim, tag in parts)


def _probes(entity: Group) -> Floats:
    """A few points of a curve or surface, away from its ends."""
    return _points_at(entity, _PROBES[:, : entity[0]])


def _points_at(entity: Group, shares: Floats) -> Floats:
    """The points at these shares of the range of each parameter."""
    low, high = gmsh.model.getParametrizationBounds(*entity)
    return gmsh.model.getValue(*entity, (low + shares * (high - low)).ravel()).reshape(-1, 3)
