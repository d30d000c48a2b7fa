"""Asking the curves and surfaces of a script or a CAD file where they are.

Each function answers one question about Gmsh's model, in the model's own unit. An entity is a pair
of a dimension and a tag, and the dimension 0 stands for none.
"""

from pathlib import Path

import gmsh
import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.gmsh import cad, geo
from sgemorley.readers.gmsh.model import reporting
from sgemorley.readers.raw import Group, row_numbers, rows_by_value
from sgemorley.readers.request import Location, Projection, Request

_ON = 1e-3  # a point lies on an entity if it misses it by less than this share of its facet's size
_MARGIN = 0.2  # of an entity's box, which Gmsh finds from a few samples
_SAMPLE = 20  # edges on each entity, which show whether it is still where it was


def answer(request: Request, scratch: Path) -> Floats | Ints:
    """Open the geometry without meshing it, and answer the request's question."""
    reader = geo if request.format.module == "gmsh.geo" else cad
    scale = reader.open_geometry(request, scratch)
    question = request.question
    with reporting():
        if isinstance(question, Location):
            entities = _locate(question.ends / scale, question.middles / scale)
        else:
            assert isinstance(question, Projection)
            ends = question.ends / scale
            found = _project(question.entities, ends, question.middles / scale)
    if isinstance(question, Location):
        return entities
    if not np.isfinite(found).all():
        raise ValueError("its geometry has changed since it was read")
    return scale * found


def _locate(ends: Floats, middles: Floats) -> Ints:
    """The entity of each facet, and then of each of its edges, (facets, 1 + edges, 2)."""
    count, edges, dim = middles.shape
    sizes = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    of_facets = _holders(dim - 1, ends.reshape(count, -1, dim), middles, sizes.max(axis=1))
    result = np.repeat(of_facets[:, None], 1 + edges, axis=1)
    if dim == 3:
        points = np.concatenate([ends, middles[:, :, None]], axis=2).reshape(-1, 3, dim)
        curves = _holders(1, points, points[:, 2:], sizes.ravel()).reshape(count, edges, 2)
        result[:, 1:] = np.where(curves[..., :1] > 0, curves, result[:, 1:])
    return result


def _holders(dim: int, points: Floats, hints: Floats, sizes: Floats) -> Ints:
    """For each row of points, the entity that holds them all, and of those the nearest the hints.

    Planes are left out, since nothing has to be moved onto them.
    """
    result = np.zeros((len(points), 2), dtype=np.int64)
    least = np.full(len(points), np.inf)
    for entity in gmsh.model.getEntities(dim):
        if gmsh.model.getType(*entity) == "Plane":
            continue
        low, high = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))[:, : points.shape[2]]
        margin = _MARGIN * np.linalg.norm(high - low)
        rows = np.flatnonzero(((points > low - margin) & (points < high + margin)).all(axis=(1, 2)))
        # One point at a time, since most rows fail at their first.
        for k in range(points.shape[1]):
            rows = rows[_distances(entity, points[rows, k]) < _ON * sizes[rows]]
        misses = _distances(entity, hints[rows]).sum(axis=1)
        result[rows[misses < least[rows]]] = entity
        least[rows] = np.minimum(least[rows], misses)
    return result


def _project(entities: Ints, ends: Floats, middles: Floats) -> Floats:
    """The points of the entities that are nearest to the middles, or NaN if an entity has moved."""
    result = np.full(middles.shape, np.nan)
    sizes = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    known = set(gmsh.model.getEntities())
    for rows in rows_by_value(row_numbers(entities)).values():
        entity = (int(entities[rows[0], 0]), int(entities[rows[0], 1]))
        longest = rows[np.argsort(-sizes[rows])[:_SAMPLE]]
        # Refinement may have held a few vertices back from the surface, so most must lie on it.
        if (
            entity in known
            and np.median(_distances(entity, ends[longest, 0]) / sizes[longest]) < 0.1
        ):
            result[rows] = _nearest(entity, middles[rows])
    return result


def _distances(entity: Group, points: Floats) -> Floats:
    return np.linalg.norm(_nearest(entity, points) - points, axis=-1)


def _nearest(entity: Group, points: Floats) -> Floats:
    """The entity's nearest point to each of the points, (..., d)."""
    dim = points.shape[-1]
    if points.size == 0:
        return points
    distinct, places = np.unique(points.reshape(-1, dim), axis=0, return_inverse=True)
    if dim == 2:
        distinct = np.insert(distinct, 2, gmsh.model.getBoundingBox(*entity)[2], axis=1)
    found = gmsh.model.getClosestPoint(*entity, distinct.ravel())[0].reshape(-1, 3)
    return found[places.ravel(), :dim].reshape(points.shape)
