"""What Neper writes into a .msh file, and Gmsh skips."""

import re
from collections.abc import Iterator

import numpy as np

from sgemorley.arrays import Ints
from sgemorley.readers.names import node_group
from sgemorley.readers.raw import Elements, FileMesh, Labels, NamedSet
from sgemorley.readers.text import decoded_name


def with_quoted_names(content: bytes) -> bytes:
    """The content with quotes around the names of physical groups, which Neper leaves out."""
    return re.sub(
        rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames",
        lambda names: re.sub(rb'(?m)^(\d +\d+ +)([^"\s]+) *$', rb'\1"\2"', names[0]),
        content,
    )


def add_neper_sets(mesh: FileMesh, content: bytes) -> None:
    """Add the sets of faces and of nodes. A physical group of the same name comes first."""
    assert mesh.labels is not None
    labels = Labels(mesh.labels)
    is_corner = np.zeros(len(mesh.points), dtype=bool)
    for block in mesh.elements:
        is_corner[block.corners] = True
    taken = set(mesh.names.values())
    faces = {}
    own_tags = [tag for block in mesh.elements for tag in block.groups]
    mesh.first_set_tag = 1 + max([0, *own_tags, *(tag for _, tag in mesh.names)])
    for name, rows in _sets(content, b"Fasets"):
        nodes = labels.find(rows[:, 1:])  # after the cell, its nodes in an order of Neper's own
        if (nodes < 0).any():
            raise ValueError(f"its face set {name!r} has nodes that do not exist")
        order = np.argsort(~is_corner[nodes], axis=1, kind="stable")
        shape = {2: "line", 3: "triangle", 4: "quad"}[int(is_corner[nodes[0]].sum())]
        faces[name] = [Elements(shape, np.take_along_axis(nodes, order, axis=1))]
        mesh.sets.append(NamedSet(f"{name} (faces)" if name in taken else name, faces[name]))
    for name, rows in _sets(content, b"NSets"):
        own = f"{name} (nodes)" if name in taken else name
        mesh.sets += node_group(own, labels.present(rows.ravel()), faces.get(name, []))


def _sets(content: bytes, section: bytes) -> Iterator[tuple[str, Ints]]:
    """The name and the rows of each set. The file gives a name, a count and so many lines."""
    if found := re.search(rb"(?s)\n\$%s\s+\d+\s(.*?)\$End" % section, content):
        lines = [line for line in found[1].splitlines() if line.strip()]
        place = 0
        while place < len(lines):
            name = decoded_name(lines[place].strip())
            count = int(lines[place + 1])
            place += 2 + max(count, 0)
            if count > 0:
                words = b" ".join(lines[place - count : place]).split()
                yield name, np.array(words, dtype=np.int64).reshape(count, -1)
