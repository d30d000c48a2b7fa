"""I-DEAS universal files, as Salome and NX write them.

Gmsh's reader skips Salome's groups and every element that it does not know, and takes the middle of
Salome's quadratic edges for an end. meshio has no reader.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.names import node_group
from sgemorley.readers.raw import (
    Elements,
    FileMesh,
    Labels,
    NamedSet,
    pick,
    record_starts,
    rows_by_value,
)
from sgemorley.readers.request import Request
from sgemorley.readers.text import decoded_name, text_of

_DATASET = re.compile(rb"(?ms)^ {0,7}-1 *\n *(\d+)[^\n]*\n(.*?)^ {0,7}-1 *$")
_NODES = 2411
_ELEMENTS = 2412
_OBSOLETE_MESHES = {15, 71, 780, 781}
# The datasets of groups, with the count of numbers that each member has. The first is its kind.
_GROUPS = {752: 2, 2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}
_NODE_MEMBER = 7
_ELEMENT_MEMBER = 8

_LAST_BEAM = 32
_JOINTS = range(121, 300)  # rigid elements, springs, dampers, gaps and masses
_SHAPES = {
    kind: shape
    for shape, kinds in {
        "line": (11, 21, 22, 23, 24, 25, 31, 32),
        "triangle": (41, 42, 51, 52, 61, 62, 72, 74, 81, 82, 91, 92),
        "quad": (44, 45, 54, 55, 64, 65, 71, 75, 84, 85, 94, 95),
        "tetra": (111, 118),
        "wedge": (101, 102, 112, 113),
        "hexahedron": (104, 105, 115, 116),
    }.items()
    for kind in kinds
}
# A quadratic element lists corners and middles by turns. These columns put the corners first, by
# the shape and the number of nodes. Salome may append the centres of faces and cells.
_TRIANGLE_6 = [0, 2, 4, 1, 3, 5]
_QUAD_8 = [0, 2, 4, 6, 1, 3, 5, 7]
_WEDGE_15 = [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8]
_HEXAHEDRON_20 = [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11]
_COLUMNS = {
    "line": {2: [0, 1], 3: [0, 2, 1]},
    "triangle": {3: [*range(3)], 6: _TRIANGLE_6, 7: _TRIANGLE_6},
    "quad": {4: [*range(4)], 8: _QUAD_8, 9: _QUAD_8},
    "tetra": {4: [*range(4)], 10: [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]},
    "wedge": {6: [*range(6)], 15: _WEDGE_15, 18: _WEDGE_15},
    "hexahedron": {8: [*range(8)], 20: _HEXAHEDRON_20, 27: _HEXAHEDRON_20},
}


class _Group(NamedTuple):
    """A named group, with the labels of its members."""

    name: str
    elements: Ints
    nodes: Ints


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The mesh with its named groups, and with the numbers of its properties."""
    datasets = _datasets(text_of(request.path, budget))
    nodes, points = _nodes(b"".join(datasets[_NODES]))
    blocks, properties, joints = _elements(b"".join(datasets[_ELEMENTS]), nodes)
    mesh = FileMesh(points, blocks)
    groups = [
        group
        for number in datasets
        if number in _GROUPS
        for data in datasets[number]
        for group in _groups(data, _GROUPS[number])
    ]
    grouped = _add_groups(mesh, groups, nodes, joints)
    _add_properties(mesh, properties, grouped)
    return mesh


def _datasets(content: bytes) -> dict[int, list[bytes]]:
    """The data of each dataset, by its number."""
    datasets = defaultdict(list)
    end = 0
    for match in _DATASET.finditer(content):
        datasets[int(match[1])].append(match[2])
        end = match.end()
    if content[end:].lstrip().startswith(b"-"):
        raise ValueError("it is truncated: its last dataset lacks the closing line -1")
    if obsolete := sorted(_OBSOLETE_MESHES & set(datasets)):
        fault = f"has nodes or elements in the obsolete dataset {obsolete[0]}, which is not read"
        if _ELEMENTS not in datasets or _NODES not in datasets:
            raise ValueError(f"it {fault}. Export it with the datasets 2411 and 2412")
        warnings.warn(f"The file {fault}.", stacklevel=2)
    if _ELEMENTS not in datasets or _NODES not in datasets:
        raise ValueError("it is truncated, or lacks the datasets 2411 and 2412 with the mesh")
    return datasets


def _nodes(data: bytes) -> tuple[Labels, Floats]:
    """The labels and the points. A node has its label, three more numbers, and its coordinates."""
    numbers = np.array(data.upper().replace(b"D", b"E").split(), dtype=np.float64)
    if len(numbers) % 7:
        raise ValueError("it is damaged: a node in its dataset 2411 lacks a number")
    table = numbers.reshape(-1, 7)
    return Labels(table[:, 0].astype(np.int64)), table[:, 4:]


def _elements(data: bytes, nodes: Labels) -> tuple[list[Elements], Ints, Ints]:
    """The blocks, the property of each of their elements, and the labels of the joints.

    An element has its label, type and property, two more numbers, and the count of its nodes. Then
    come three more numbers if it is a beam, and then the nodes.
    """
    numbers = np.array(data.split(), dtype=np.int64)
    padded = np.append(numbers, np.zeros(5, dtype=np.int64))
    first_nodes = np.arange(len(numbers)) + np.where(padded[1:-4] <= _LAST_BEAM, 9, 6)
    ends = first_nodes + padded[5:]
    starts = record_starts(ends)
    if len(starts) == 0 or ends[starts[-1]] != len(numbers):
        raise ValueError("its dataset 2412 has no elements, or one that lacks a number")
    blocks = []
    properties = [starts[:0]]
    is_joint = np.isin(numbers[starts + 1], _JOINTS)
    if is_joint.any():
        kinds = ", ".join(map(str, np.unique(numbers[starts[is_joint] + 1])))
        warnings.warn(
            f"The elements of the types {kinds} are rigid, or springs, dampers or masses, and are "
            "left out. The body lacks what they join, support or weigh.",
            stacklevel=2,
        )
    for kind, of_kind in rows_by_value(numbers[starts + 1]).items():
        if kind in _JOINTS:
            continue
        for count, rows in rows_by_value(numbers[starts[of_kind] + 5]).items():
            if kind not in _SHAPES or count not in _COLUMNS[_SHAPES[kind]]:
                raise ValueError(
                    f"it has elements of the type {kind} with {count} nodes, which are not read "
                    "from a .unv file. Export it as .med"
                )
            own = starts[of_kind[rows]]
            labels = numbers[first_nodes[own, None] + _COLUMNS[_SHAPES[kind]][count]]
            blocks.append(Elements(_SHAPES[kind], nodes.find(labels), labels=numbers[own]))
            properties.append(numbers[own + 2])
    return blocks, np.concatenate(properties), numbers[starts[is_joint]]


def _groups(data: bytes, width: int) -> Iterator[_Group]:
    """A group has a line that ends in the count of its members, a name, and the members."""
    lines = iter(data.splitlines())
    for head in filter(bytes.strip, lines):
        wanted = width * int(head.split()[-1])
        name = decoded_name(next(lines, b"").strip())
        words: list[bytes] = []
        while len(words) < wanted and (line := next(lines, None)) is not None:
            words += line.split()
        if len(words) < wanted:
            raise ValueError(f"it is damaged: its group {name!r} has fewer members than it says")
        kinds, labels = np.array(words[:wanted], dtype=np.int64).reshape(-1, width).T[:2]
        if wanted and not np.isin(kinds, (_ELEMENT_MEMBER, _NODE_MEMBER)).any():
            warnings.warn(
                f"The group {name!r} holds no nodes or elements, and is left out.", stacklevel=2
            )
        yield _Group(name, labels[kinds == _ELEMENT_MEMBER], labels[kinds == _NODE_MEMBER])


def _add_groups(mesh: FileMesh, groups: list[_Group], nodes: Labels, joints: Ints) -> list[Ints]:
    """Add the groups as sets. Returns the elements of each, counted through all blocks."""
    own_labels = (block.labels for block in mesh.elements if block.labels is not None)
    elements = Labels(np.concatenate([joints[:0], *own_labels]))
    grouped = []
    by_name: dict[str, list[Elements]] = defaultdict(list)
    for group in groups:
        absent = group.elements[elements.find(group.elements) < 0]
        if len(absent := np.setdiff1d(absent, joints)):
            warnings.warn(
                f"The group {group.name!r} lists elements that the file lacks, such as element "
                f"{absent[0]}, so the body may have holes. Salome leaves pyramids and "
                "polyhedra out of a .unv file: export the mesh as .med.",
                stacklevel=2,
            )
        grouped.append(np.unique(elements.present(group.elements)))
        mesh.sets.append(_named(group.name, mesh, grouped[-1]))
        by_name[group.name] += mesh.sets[-1].elements
    for group in groups:
        found = nodes.present(group.nodes)
        if len(found) < len(group.nodes):
            warnings.warn(
                f"The group {group.name!r} lists nodes that the file lacks.", stacklevel=2
            )
        if len(found):
            mesh.sets += node_group(group.name, found, by_name[group.name])
    return grouped


def _add_properties(mesh: FileMesh, properties: Ints, grouped: list[Ints]) -> None:
    """Keep the properties: as tags where no group needs the numbers, and otherwise by name.

    Beside groups, a property counts only if it tells elements apart in a way that no group does.
    """
    dims = np.repeat([b.dim for b in mesh.elements], [len(b.nodes) for b in mesh.elements])
    known = {members.tobytes() for members in grouped}
    for dim, of_dim in rows_by_value(dims).items():
        by_number = {
            number: of_dim[rows]
            for number, rows in rows_by_value(properties[of_dim]).items()
            if number > 0
        }
        has_groups = dim < dims.max() or any(dim in dims[members] for members in grouped)
        for number, members in by_number.items():
            if grouped and (len(members) == len(of_dim) or members.tobytes() in known):
                continue
            if grouped and has_groups:
                mesh.sets.append(_named(f"property {number}", mesh, members))
            else:
                for block, rows in pick(mesh.elements, members):
                    mesh.elements[block].groups[number] = rows


def _named(name: str, mesh: FileMesh, members: Ints) -> NamedSet:
    chosen = pick(mesh.elements, members)
    return NamedSet(name, [mesh.elements[block].some(rows) for block, rows in chosen])
