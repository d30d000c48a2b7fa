"""I-DEAS universal files, as Salome and NX write them. Gmsh reads the nodes and the elements.

It skips Salome's groups, all groups of nodes and any element that it does not know, and it cuts
names at a blank. So the groups are added here, and the elements are counted.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sgemorley.arrays import Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.gmsh.model import current_mesh, entities_as_tags, merge, start
from sgemorley.readers.names import node_group
from sgemorley.readers.raw import FileMesh, Labels, NamedSet, pick, record_starts
from sgemorley.readers.request import Request
from sgemorley.readers.text import decoded_name, text_of

_NODES, _ELEMENTS = 2411, 2412
# The datasets of groups, with the numbers that each member has. The first is its kind.
_GROUPS = {2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}
_NODE, _ELEMENT = 7, 8
_LAST_BEAM, _LAST_SOLID = 32, 118  # types of elements; springs and masses follow
_PYRAMIDS = (312, 313, 119, 114)


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """The mesh with its groups. Without any, the numbers of the properties are tags."""
    pattern = rb"(?ms)^ *-1 *\n *(\d+)[^\n]*\n(.*?)^ *-1 *$"
    datasets = [(int(n), data) for n, data in re.findall(pattern, text_of(request.path, budget))]
    if not {_NODES, _ELEMENTS} <= {number for number, _ in datasets}:
        raise ValueError("it is truncated, or lacks the datasets 2411 and 2412 with the mesh")
    kept = sorted((pair for pair in datasets if pair[0] in (_NODES, _ELEMENTS)), key=lambda p: p[0])
    copy = scratch / "mesh.unv"
    copy.write_bytes(b"".join(b"    -1\n%6d\n%s    -1\n" % (n, data.upper()) for n, data in kept))
    start()
    merge(copy)
    groups = [g for n, data in datasets if n in _GROUPS for g in _groups(data, _GROUPS[n])]
    mesh = current_mesh({entity: [] if groups else t for entity, t in entities_as_tags().items()})
    known = [block.labels for block in mesh.elements if block.labels is not None]
    elements = Labels(np.concatenate([np.zeros(0, dtype=np.int64), *known]))
    for number, data in kept:
        if number == _ELEMENTS:
            _require_all(data, elements)
    assert mesh.labels is not None
    nodes = Labels(mesh.labels)
    for name, kinds, members in groups:
        chosen = pick(mesh.elements, elements.present(members[kinds == _ELEMENT]))
        own = [mesh.elements[number].some(rows) for number, rows in chosen]
        mesh.sets.append(NamedSet(name, own))
    for name, kinds, members in groups:
        if len(found := nodes.present(members[kinds == _NODE])):
            rivals = [
                block for named in mesh.sets if named.name == name for block in named.elements
            ]
            mesh.sets += node_group(name, found, rivals)
    return mesh


def _groups(data: bytes, width: int) -> Iterator[tuple[str, Ints, Ints]]:
    """Each has a line that ends in the number of its members, a name, and eight numbers a line."""
    lines, place = data.splitlines(), 0
    while place + 1 < len(lines):
        end = place + 2 + max(-(-int(lines[place].split()[-1]) * width // 8), 0)
        members = np.array(b" ".join(lines[place + 2 : end]).split(), np.int64).reshape(-1, width)
        yield decoded_name(lines[place + 1].strip()), members[:, 0], members[:, 1]
        place = end


def _require_all(data: bytes, read: Labels) -> None:
    """An element has its label, type, three more numbers, the count of its nodes, and those."""
    numbers = np.array(data.split(), dtype=np.int64)
    padded = np.append(numbers, np.zeros(5, dtype=np.int64))
    orientation = 3 * (padded[1:-4] <= _LAST_BEAM)
    starts = record_starts(np.arange(len(numbers)) + 6 + orientation + padded[5:])
    kinds = padded[starts + 1][read.find(numbers[starts]) < 0]
    if len(lost := kinds[(kinds <= _LAST_SOLID) | np.isin(kinds, _PYRAMIDS)]):
        raise ValueError(
            f"it has elements of the type {lost[0]} that Gmsh does not read. Export it as .med"
        )
