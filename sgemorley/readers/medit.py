"""Medit's .mesh and .meshb files, as Mmg, CGAL and FreeFEM write them. References are tags.

meshio reads straight elements, and Gmsh curved ones. Each gets only the sections that it knows.
"""

import re
from pathlib import Path

import meshio

from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.gmsh import model
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.text import text_of

_STRAIGHT = [
    "Edges",
    "Triangles",
    "Quadrilaterals",
    "Tetrahedra",
    "Prisms",
    "Pyramids",
    "Hexahedra",
]
_CURVED = [f"{kind}P{order}" for kind in ("Edges", "Triangles", "Tetrahedra") for order in (2, 3)]
_KNOWN = {name.lower(): name for name in ("Dimension", "Vertices", *_STRAIGHT, *_CURVED)}
_KNOWN |= {"hexaedra": "Hexahedra", "quadrangles": "Quadrilaterals", "pentahedra": "Prisms"}


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """The elements with their references."""
    path = scratch / f"mesh{request.path.suffix.lower()}"
    if path.suffix == ".meshb":
        budget.count(request.path)
        path.symlink_to(request.path.absolute())
    else:
        sections = _sections(text_of(request.path, budget), budget)
        dim = sections.pop("Dimension", [b"3"])[0]
        head = b"MeshVersionFormatted 2\nDimension %s\n" % dim
        body = (b"%s\n%s\n%s\n" % (name.encode(), *part) for name, part in sections.items())
        path.write_bytes(b"".join([head, *body, b"End\n"]))
        if set(sections) & set(_CURVED):
            return _curved(path, list(sections))
    source = meshio.medit.read(path)
    blocks = zip(source.cells, source.cell_data["medit:ref"], strict=True)
    return FileMesh(source.points, [tagged(b.type, b.data, tags) for b, tags in blocks])


def _sections(content: bytes, budget: Budget) -> dict[str, list[bytes]]:
    """The first number and the rest of each section that matters."""
    content = re.sub(rb"#.*", b"", content)
    if not content.lstrip().lower().startswith(b"meshversionformatted"):
        raise ValueError(
            "it does not start with MeshVersionFormatted, as a Medit file does. MFEM and others "
            "use the same ending: export their meshes as .vtk or .msh"
        )
    _, *parts = re.split(rb"(?<!\S)([A-Za-z]\w+)(?!\S)", content)
    sections = {}
    for word, data in zip((part.decode().lower() for part in parts[::2]), parts[1::2], strict=True):
        if word not in _KNOWN and re.fullmatch(r"[a-z]+[pq]\d", word):
            raise ValueError(
                f"it has {word}, which neither meshio nor Gmsh reads. Export it as .msh"
            )
        if word in _KNOWN and (count := int(data.split(None, 1)[0])):
            budget.claim(4 * count)
            rest = re.sub(rb"\n\s*\n", b"\n", b"".join(data.split(None, 1)[1:]).strip())
            sections[_KNOWN[word]] = [b"%d" % count, rest.replace(b"D", b"e")]
    return sections


def _curved(path: Path, kinds: list[str]) -> FileMesh:
    if {"Prisms", "Pyramids"} & set(kinds):
        raise ValueError("it has curved elements beside prisms or pyramids. Export it as .msh")
    model.start()
    model.merge(path)
    return model.current_mesh(model.entities_as_tags())
