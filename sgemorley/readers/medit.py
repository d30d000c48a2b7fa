"""Medit's .mesh and .meshb files, as Mmg, CGAL and FreeFEM write them. References are tags.

meshio's reader skips curved elements, and Gmsh's skips prisms and pyramids.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from meshio.medit._medit_internal import medit_codes

from sgemorley.arrays import Floats
from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.raw import Elements, FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.shapes import edges_by_position, has_middles
from sgemorley.readers.text import text_of

# The shape and the number of nodes for each keyword.
_ELEMENTS = {
    keyword: (shape, count)
    for shape, counts in {
        "line": {"edges": 2, "edgesp2": 3, "edgesp3": 4, "edgesp4": 5},
        "triangle": {"triangles": 3, "trianglesp2": 6, "trianglesp3": 10, "trianglesp4": 15},
        "quad": {"quadrilaterals": 4, "quadrangles": 4, "quadrilateralsq2": 9},
        "tetra": {"tetrahedra": 4, "tetrahedrap2": 10, "tetrahedrap3": 20, "tetrahedrap4": 35},
        "pyramid": {"pyramids": 5, "pyramidsp2": 14},
        "wedge": {"prisms": 6, "pentahedra": 6, "prismsp2": 18},
        "hexahedron": {"hexahedra": 8, "hexaedra": 8, "hexahedraq2": 27},
    }.items()
    for keyword, count in counts.items()
}
_OTHER_ELEMENTS = re.compile(r"(?!.*solat)[a-z]+[pq]\d|.*poly(gon|hedr).*")
_KEYWORDS = {code: entry[0].removeprefix("Gmf").lower() for code, entry in medit_codes.items()}
# What Mmg and FreeFEM add to the format's own keywords. None of it holds elements.
_ADDITIONS = re.compile(r"required|parallel|identifier|geometry|subdomain|vertexon|edgeon|.*solat")

Section = tuple[str, Floats]  # a keyword in small letters, and a row for each entry


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The elements of all sections, with their references."""
    if request.path.suffix.lower() == ".meshb":
        budget.count(request.path)
        sections = list(_binary_sections(request.path.read_bytes()))
    else:
        sections = list(_text_sections(text_of(request.path, budget)))
    vertices = [table for keyword, table in sections if keyword == "vertices"]
    if len(vertices) != 1:
        raise ValueError(f"it has {len(vertices)} sections of Vertices. A mesh needs one")
    mesh = FileMesh(vertices[0][:, :-1])
    keywords = {keyword for keyword, _ in sections}
    for keyword, table in sections:
        if keyword in _ELEMENTS:
            block = tagged(_ELEMENTS[keyword][0], table[:, :-1].astype(np.int64) - 1, table[:, -1])
            _find_edges(block, mesh.points, has_own_order=f"{keyword}ordering" in keywords)
            mesh.elements.append(block)
        elif _OTHER_ELEMENTS.fullmatch(keyword):
            raise ValueError(f"its section {keyword!r} cannot be read. Export the mesh as .msh")
        elif keyword not in _KEYWORDS.values() and not _ADDITIONS.match(keyword):
            warnings.warn(
                f"The section {keyword!r} is not read. Check whether it holds cells or tags.",
                stacklevel=2,
            )
    if len({block.dim for block in mesh.elements}) == 1 and np.ptp(vertices[0][:, -1]) > 0:
        warnings.warn(
            "The references of the vertices are not read, and no boundary elements carry any. "
            "Save those too, or choose the boundaries with markers.",
            stacklevel=2,
        )
    return mesh


def _find_edges(block: Elements, points: Floats, has_own_order: bool) -> None:
    """Tell each further node's edge from its position, since programs differ in their order."""
    if has_middles(block) and 0 <= block.nodes.min() <= block.nodes.max() < len(points):
        block.edges = edges_by_position(block.shape, points[block.nodes], block.order)
        if has_own_order and block.edges is None:
            raise ValueError("its elements do not list their corners first. Export it as .msh")


def _width(keyword: str, dim: int) -> int:
    """The numbers in a row of a section, with the reference, or 0 if the section is not read."""
    if keyword == "vertices":
        return dim + 1
    return _ELEMENTS[keyword][1] + 1 if keyword in _ELEMENTS else 0


def _text_sections(content: bytes) -> Iterator[Section]:
    """The sections that are not empty. One that is not read comes without its rows."""
    content = re.sub(rb'#.*|"[^"]*"', b"", content)
    if not content.lstrip().lower().startswith(b"meshversionformatted"):
        raise ValueError(
            "it does not start with MeshVersionFormatted, as a Medit file does. MFEM and others "
            "use the same ending: export their meshes as .vtk or .msh"
        )
    _, *parts = re.split(rb"(?<!\S)([A-Za-z]\w+)(?!\S)", content)
    keywords = [part.decode().lower() for part in parts[::2]]
    if "end" not in keywords:
        raise ValueError(
            "it lacks the last line End, so it may be truncated. If not, add that line"
        )
    dim = 3
    for keyword, data in zip(keywords[: keywords.index("end")], parts[1::2], strict=False):
        words = data.upper().replace(b"D", b"E").split()
        if keyword == "dimension":
            dim = int(words[0])
        elif not words or words[0] == b"0":
            continue
        elif width := _width(keyword, dim):
            if len(words) - 1 != int(words[0]) * width:
                raise ValueError(
                    f"its section {keyword!r} does not have {int(words[0])} rows of {width} numbers"
                )
            yield keyword, np.array(words[1:], dtype=np.float64).reshape(-1, width)
        else:
            yield keyword, np.zeros(0)


def _binary_sections(content: bytes) -> Iterator[Section]:
    """The sections of a binary file. Each has its code, where the next starts, and its count."""
    order = "<" if content[0] == 1 else ">"

    def values(kind: np.dtype, place: int, count: int = 1) -> np.ndarray:
        if not 0 <= count * kind.itemsize <= len(content) - place:
            raise ValueError("it is truncated: it ends before the keyword End")
        return np.frombuffer(content, kind, count, place)

    word = np.dtype(f"{order}i4")
    mark, version = values(word, 0, 2)
    if mark != 1 or version not in (1, 2, 3, 4):
        raise ValueError("it does not start as a binary Medit file of version 1 to 4 does")
    real = np.dtype(f"{order}f{4 if version == 1 else 8}")
    offset = np.dtype(f"{order}i{4 if version < 3 else 8}")
    integer = np.dtype(f"{order}i{4 if version < 4 else 8}")
    place = 8
    dim = 3
    while (code := int(values(word, place)[0])) and _KEYWORDS.get(code) != "end":
        keyword = _KEYWORDS.get(code, f"number {code}")
        following = int(values(offset, place + 4)[0])
        place += 4 + offset.itemsize
        if keyword == "dimension":
            dim = int(values(word, place)[0])
            place += 4
        elif width := _width(keyword, dim):
            count = int(values(integer, place)[0])
            leading = real if keyword == "vertices" else integer
            row = np.dtype([("entries", leading, (width - 1,)), ("reference", integer)])
            table = values(row, place + integer.itemsize, count)
            place += integer.itemsize + table.nbytes
            if count:
                yield keyword, np.column_stack([table["entries"], table["reference"]])
        else:
            yield keyword, np.zeros(0)
        place = max(place, following)
    if code == 0:
        raise ValueError("it is damaged: a section has no keyword")
