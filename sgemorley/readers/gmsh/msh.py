"""Gmsh's .msh files, read by Gmsh itself, and the mesh of a Gmsh model.

DOLFINx's own reader drops cells that are in no physical group and keeps one group for each facet.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.child import Request
from sgemorley.readers.curves import EDGES
from sgemorley.readers.raw import MISSING_PART, SHAPES, Elements, FileMesh, Group
from sgemorley.readers.text import decoded_name, normalised

_SHAPES = {signature: shape for shape, signature in SHAPES.items()}


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """A mesh in format 2 or 4, as text or binary."""
    start()
    copy, path = scratch / "mesh.msh", request.path
    old_format = _load(path, copy, budget)
    if _absent_partitions():
        for other in _other_parts(path):
            _load(other, copy, budget)
        if absent := _absent_partitions():
            raise ValueError(f"it is one part of a partitioned mesh, and lacks part {min(absent)}")
    mesh = current_mesh()
    if old_format:
        # Each element has its own group here, but Gmsh gives it those of its whole entity.
        gmsh.clear()
        gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
        _load(path, copy, budget)
        tags = {entity: [entity[1]] if entity[1] else [] for entity in gmsh.model.getEntities()}
        mesh.elements = current_mesh(tags).elements
    return mesh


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


def _load(path: Path, copy: Path, budget: Budget) -> bool:
    """Merge a file into the model, and say whether it has format 2."""
    budget.count(path)
    content = normalised(path.read_bytes()).lstrip()
    # Gmsh runs whatever lacks this header as a script.
    pattern = rb"(?s)(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat\s+(\d)\S*\s+(\d))"
    if (header := re.match(pattern, content)) is None:
        raise ValueError("it does not start with $MeshFormat. Save it in Gmsh's format 4.1 or 2.2")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*$", content[-4096:]):
        raise ValueError("it is truncated or holds no elements. Save the mesh again")
    for section in re.finditer(rb"\n\$(?:Nodes|Elements) *\n", content):
        counts = content[section.end() : section.end() + 80]
        if header[2] == b"4" and header[3] == b"1":
            budget.claim(4 * max(struct.unpack("2Q", counts[:16])))
        else:
            budget.claim(4 * max(map(int, counts.partition(b"\n")[0].split()[:2])))
    copy.write_bytes(content[header.start(1) :] + b"\n")
    with reporting():
        gmsh.merge(str(copy))
    return header[2] == b"2"


def _other_parts(path: Path) -> list[Path]:
    """The files that Mesh.PartitionSplitMeshFiles writes beside this one."""
    stem = re.sub(r"_\d+$", "", path.stem)
    numbers = range(1, gmsh.model.getNumberOfPartitions() + 1)
    parts = (path.with_name(f"{stem}_{number}{path.suffix}") for number in numbers)
    return [part for part in parts if part != path and part.is_file()]


def _absent_partitions() -> set[int]:
    model = gmsh.model
    if model.getNumberOfPartitions() < 2:
        return set()
    entities = model.getEntities(model.getDimension())
    empty = (entity for entity in entities if not len(model.mesh.getElementTypes(*entity)))
    parts = (entity for entity in empty if model.getType(*entity).startswith("Partition"))
    return {int(number) for entity in parts for number in model.getPartitions(*entity)}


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
    node_tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(node_tags)
    mesh, node_tags = FileMesh(coordinates.reshape(-1, 3)[order]), node_tags[order]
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
            edges = _edge_order(shape, places.reshape(rows.shape[1], -1), degree) if dim else None
            mesh.elements.append(Elements(shape, rows, groups, degree, edges))
    dim = max((elements.dim for elements in mesh.elements), default=0)
    if dim >= 2 and tags_of_entities is None and (bare := unmeshed(dim)):
        kind = "surface" if bare[0][0] == 2 else "volume"
        raise ValueError(
            f"it lacks part of the domain, since {kind} {bare[0][1]} has no cells. {MISSING_PART}"
        )
    for group in model.getPhysicalGroups():
        try:
            name = model.getPhysicalName(*group)
        except UnicodeDecodeError as error:
            name = decoded_name(error.object)
        if name:
            mesh.names[group] = name
    return mesh


def _edge_order(shape: str, places: Floats, degree: int) -> list[tuple[int, int]] | None:
    """The edges in the order of their nodes, from where those lie in the reference element."""
    if degree < 2:
        return None
    edges, first = EDGES[shape], SHAPES[shape][1]
    nodes = places[first : first + (degree - 1) * len(edges)].reshape(len(edges), degree - 1, -1)
    apart = nodes.mean(axis=1)[:, None] - places[np.array(edges)].mean(axis=1)
    return [edges[k] for k in np.linalg.norm(apart, axis=2).argmin(axis=1)]
