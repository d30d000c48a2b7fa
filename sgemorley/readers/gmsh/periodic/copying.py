"""Meshing one dimension after the other, and giving twins the same mesh in between.

Gmsh's own `Periodic` fails on circles that run in opposite senses, as those of CAD files often do.
It also takes the sizes from a fixed one of two faces, where the finer one should count.
"""

import gmsh
import numpy as np
from scipy.spatial import KDTree

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.gmsh.periodic.outline import Outline
from sgemorley.readers.gmsh.periodic.pairing import Pairing
from sgemorley.readers.raw import Group, Labels, row_numbers

_LINE = 1  # Gmsh's number for the type


def generate_alike(pairing: Pairing) -> None:
    """Mesh the model. Each set of twins gets the finest of their meshes."""
    outline = pairing.outline
    for name, value in {"ElementOrder": 1, "SubdivisionAlgorithm": 0}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)  # each would act after every dimension
    for dim in range(1, outline.dim):
        gmsh.model.mesh.generate(dim)
        for places in _sets_of_twins([link for link in pairing.links if link[0][0] == dim]):
            source = max(places, key=lambda entity: len(_nodes([entity])[0]))
            for target, place in places.items():
                if not _are_alike(outline, source, target, place - places[source]):
                    _copy(outline, source, target, place - places[source])
    gmsh.model.mesh.generate(outline.dim)


def _sets_of_twins(links: list[tuple[Group, Group, Floats]]) -> list[dict[Group, Floats]]:
    """Each set of entities that the links join, with their translations from its first one."""
    neighbours: dict[Group, list[tuple[Group, Floats]]] = {}
    for entity, twin, translation in links:
        neighbours.setdefault(entity, []).append((twin, translation))
    result = []
    while neighbours:
        waiting = [min(neighbours)]
        places: dict[Group, Floats] = {waiting[0]: np.zeros(3)}
        for entity in waiting:
            for twin, translation in neighbours.pop(entity, []):
                if twin not in places:
                    places[twin] = places[entity] + translation
                    waiting.append(twin)
        result.append(places)
    return result


def _nodes(entities: list[Group]) -> tuple[Ints, Floats]:
    """The numbers and the points of the nodes inside some entities."""
    found = [gmsh.model.mesh.getNodes(*entity, returnParametricCoord=False) for entity in entities]
    numbers = np.concatenate([own[0] for own in found]).astype(np.int64)
    return numbers, np.concatenate([own[1] for own in found]).reshape(-1, 3)


def _elements(entity: Group) -> dict[int, Ints]:
    """The nodes of an entity's elements, by their type."""
    return {
        kind: nodes.astype(np.int64).reshape(len(numbers), -1)
        for kind, numbers, nodes in zip(*gmsh.model.mesh.getElements(*entity), strict=True)
    }


def _moved_elements(
    outline: Outline, source: Group, target: Group, translation: Floats
) -> tuple[dict[int, Ints], float]:
    """The source's elements on the target's nearest nodes, and the largest distance to those."""
    old, points = _nodes(sorted(outline.closure([source])))
    new, places = _nodes(sorted(outline.closure([target])))
    distances, nearest = KDTree(places).query(points + translation)
    labels = Labels(old)
    moved = {kind: new[nearest[labels.find(rows)]] for kind, rows in _elements(source).items()}
    return moved, float(distances.max())


def _are_alike(outline: Outline, source: Group, target: Group, translation: Floats) -> bool:
    """Whether two meshes match already. A structured volume needs its faces as they were made."""
    moved, distance = _moved_elements(outline, source, target, translation)
    own = _elements(target)
    if distance > outline.tolerance or moved.keys() != own.keys():
        return False
    pairs = (row_numbers(np.sort(np.vstack([moved[kind], own[kind]]), axis=1)) for kind in own)
    return all((np.bincount(numbers) == 2).all() for numbers in pairs)


def _copy(outline: Outline, source: Group, target: Group, translation: Floats) -> None:
    """Replace the target's mesh by the source's. Their rims must have the same mesh."""
    model = gmsh.model
    dim, tag = target
    points = _nodes([source])[1] + translation
    model.mesh.clear([target])
    numbers = model.mesh.getMaxNodeTag() + 1 + np.arange(len(points))
    if len(points):
        parameters = model.getParametrization(dim, tag, points.ravel()).reshape(-1, dim)
        order = np.argsort(parameters[:, 0])  # Gmsh expects a curve's nodes in this order
        model.mesh.addNodes(dim, tag, numbers, points[order].ravel(), parameters[order].ravel())
    if dim == 1:
        ends, places = _nodes(sorted(outline.rim(target)))
        first, last = ends[KDTree(places).query(outline.samples(target)[[0, -1]])[1]]
        chain = np.array([first, *numbers, last])
        elements = {_LINE: np.column_stack([chain[:-1], chain[1:]])}
    else:
        elements = _moved_elements(outline, source, target, translation)[0]
    for kind, rows in elements.items():
        model.mesh.addElementsByType(tag, kind, [], rows.ravel())
