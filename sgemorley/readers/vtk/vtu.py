"""VTK's unstructured grids, .vtu and .pvtu, read by meshio."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tag_array, tagged
from sgemorley.readers.child import Request
from sgemorley.readers.raw import FileMesh, row_numbers
from sgemorley.readers.text import normalised
from sgemorley.readers.vtk.arrays import has_raw_data, with_inline_arrays


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """The pieces, joined where their points coincide. Integer cell data are tags."""
    paths = [request.path]
    if request.path.suffix.lower() == ".pvtu":
        budget.count(request.path)
        index = ElementTree.fromstring(normalised(request.path.read_bytes()).strip())
        paths = [request.path.parent / piece.attrib["Source"] for piece in index.iter("Piece")]
    pieces = [piece for path in paths for piece in _pieces(path, scratch / "piece.vtu", budget)]
    if not pieces:
        raise ValueError("it holds no cells")
    mesh = FileMesh(np.vstack([piece.points for piece in pieces]))
    sizes = [len(piece.points) for piece in pieces]
    numbers = np.arange(len(mesh.points))
    if len(pieces) > 1:
        place, owner = row_numbers(mesh.points), np.repeat(np.arange(len(pieces)), sizes)
        first = np.unique(place, return_index=True)[1][place]
        # Points that coincide within one piece stay apart, as at a crack.
        shared = np.bincount(place, owner != owner[first])[place] > 0
        numbers = np.where(shared, first, numbers)
    integers = [name for name, (data, *_) in pieces[0].cell_data.items() if _is_tag(data)]
    name = tag_array(integers)
    for piece, own in zip(pieces, np.split(numbers, np.cumsum(sizes)[:-1]), strict=True):
        for k, block in enumerate(piece.cells):
            elements = tagged(block.type, block.data, piece.cell_data[name][k] if name else None)
            if elements.nodes.min() < 0:
                raise ValueError("it has elements with nodes that do not exist")
            elements.nodes = own[elements.nodes]
            mesh.elements.append(elements)
        for label, value in piece.field_data.items():  # meshio's form of Gmsh's names
            if _is_tag(value.ravel()) and value.size == 2:
                mesh.names[int(value.flat[1]), int(value.flat[0])] = label
    return mesh


def _is_tag(values: np.ndarray) -> bool:
    return values.dtype.kind in "iu" and values.size == len(values)


def _pieces(path: Path, copy: Path, budget: Budget) -> Iterator[meshio.Mesh]:
    """Each piece by itself, since meshio keeps the cells of the last one only."""
    budget.count(path)
    content = path.read_bytes()
    if not has_raw_data(content):
        content = re.sub(rb"(?i)^<\?xml[^>]*utf-?16.*?\?>", b"", normalised(content).strip())
    content = with_inline_arrays(content)
    end = content.find(b"</UnstructuredGrid>")
    found = list(re.finditer(rb"(?s)<Piece\b([^>]*[^/])>.*?</Piece>", content[:end]))
    if end < 0:
        raise ValueError("it is truncated, or holds no unstructured grid")
    for piece in found:
        points, cells = (
            int(re.findall(rb"NumberOf%s\s*=\s*[\"']\s*(\d+)" % word, piece[1])[0])
            for word in (b"Points", b"Cells")
        )
        budget.claim(3 * points + 6 * cells)
        if cells == 0:
            continue
        head, tail = content[: found[0].start()], content[found[-1].end() :]
        # meshio refuses the versions from 2 on, which differ only in Lagrange hexahedra's edges.
        head = re.sub(rb"(<VTKFile[^>]*?)\sversion=\S+?[\"']", rb"\1", head)
        copy.write_bytes(b"".join([head, piece[0], tail]))
        try:
            mesh = meshio.vtu.read(copy)
        except meshio.ReadError as error:
            if isinstance(error.__context__, (ElementTree.ParseError, AssertionError)):
                raise ValueError(
                    "it is not well-formed XML, or not UTF-8 as it should be"
                ) from error
            raise
        if sum(map(len, mesh.cells)) != cells:  # meshio skips what it does not know
            raise ValueError("it has cells of a type that cannot be split into simplices")
        yield mesh
