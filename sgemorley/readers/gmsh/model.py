"""Gmsh's one model: starting it, and taking its mesh."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np

from sgemorley.arrays import Ints
from sgemorley.readers.dialects import GMSH
from sgemorley.readers.raw import SHAPES, Elements, FileMesh, Group
from sgemorley.readers.shapes import edges_by_position
from sgemorley.readers.text import decoded_name

_SHAPES = {signature: shape for shape, signature in SHAPES.items()}


def start() -> None:
    """Start Gmsh without the user's own settings."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.AbortOnError", 2)
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)


@contextmanager
def reporting() -> Iterator[None]:
    """Turn Gmsh's errors, which are bare Exceptions, into ValueError."""
    try:
        yield
    except Exception as error:
        if not str(error).strip():  # how it passes on std::bad_alloc
            raise ValueError("Gmsh ran out of memory. Ask for larger cells") from error
        raise ValueError(f"Gmsh reports: {error}") from error


def merge(path: Path) -> None:
    """Add a file to the model."""
    with reporting():
        gmsh.merge(str(path))


def entities_as_tags() -> dict[Group, list[int]]:
    """The number of each entity as its tag, in the form that `current_mesh` takes."""
    return {entity: [entity[1]] if entity[1] else [] for entity in gmsh.model.getEntities()}


def unmeshed(dim: int) -> list[Group]:
    """The entities of at least that dimension that have no elements."""
    model = gmsh.model
    if model.getNumberOfPartitions() > 0:  # the cells have moved to entities of their own
        return []
    entities = (entity for entity in model.getEntities() if entity[0] >= dim)
    return [entity for entity in entities if not len(model.mesh.getElementTypes(*entity))]


def current_mesh(tags_of_entities: dict[Group, list[int]] | None = None) -> FileMesh:
    """The elements of the model, with their physical groups unless other tags are given."""
    model = gmsh.model
    if _mixes_orders():
        model.mesh.setOrder(1)
    node_tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(node_tags)
    mesh = FileMesh(coordinates.reshape(-1, 3)[order])
    node_tags = node_tags[order]
    mesh.labels = node_tags.astype(np.int64)
    for dim, entity in model.getEntities():
        # The seams between partitions inherit the tags of the cells that they cut.
        if model.getParent(dim, entity)[0] > dim or "host" in model.getType(dim, entity):
            continue
        tags = model.getPhysicalGroupsForEntity(dim, entity)
        tags = tags if tags_of_entities is None else tags_of_entities[dim, entity]
        for kind, numbers, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, degree, _, places, corners = model.mesh.getElementProperties(kind)
            if (dim, corners) not in _SHAPES:
                raise ValueError(f"it has cells of the type {name}, which cannot be split")
            rows = np.searchsorted(node_tags, nodes).reshape(len(numbers), -1)
            groups: dict[int, Ints] = {abs(int(tag)): np.arange(len(rows)) for tag in tags}
            shape = _SHAPES[dim, corners]
            edges = None
            if dim > 0 and degree > 1:
                edges = edges_by_position(shape, places.reshape(1, rows.shape[1], -1), degree)
            mesh.elements.append(
                Elements(shape, rows, groups, degree, edges, numbers.astype(np.int64))
            )
    dim = max((elements.dim for elements in mesh.elements), default=0)
    if dim >= 2 and tags_of_entities is None and (bare := unmeshed(dim)):
        kind = "surface" if bare[0][0] == 2 else "volume"
        raise ValueError(
            f"it lacks part of the domain, since {kind} {bare[0][1]} has no cells. {GMSH.missing}"
        )
    for group in model.getPhysicalGroups():
        try:
            name = model.getPhysicalName(*group)
        except UnicodeDecodeError as error:
            name = decoded_name(error.object)
        if name:
            mesh.names[group] = name
    return mesh


def _mixes_orders() -> bool:
    """Whether an entity has one shape in several orders. Gmsh would list only the first order."""
    model = gmsh.model
    for dim, tag in model.getEntities():
        if dim > 0 and model.getType(dim, tag).startswith(("Discrete", "Partition")):
            for kind, listed, _ in zip(*model.mesh.getElements(dim, tag), strict=True):
                centres = model.mesh.getBarycenters(kind, tag, fast=True, primary=True)
                if len(centres) != 3 * len(listed):
                    return True
    return False
