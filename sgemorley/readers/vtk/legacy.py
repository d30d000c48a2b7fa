"""VTK's legacy .vtk files. meshio reads their sections, but knows too few of the cell types."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from meshio import _vtk_common
from meshio.vtk import _vtk_42, _vtk_51

from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tag_array
from sgemorley.readers.raw import FileMesh, record_starts
from sgemorley.readers.request import Request
from sgemorley.readers.text import text_of
from sgemorley.readers.vtk.cells import POLYGON, POLYHEDRON, Cells, add_cells, faces_from_stream

# The sections of polygonal data, in the order of their cells, with the type of those.
_POLYDATA = {"VERTICES": 2, "LINES": 4, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": 6}
_VECTORS = ("NORMALS", "VECTORS")
_MORE_TYPES = {"vtkidtype": "int32", "vtktypeint32": "int32", "vtktypeint64": "int64"}
_MORE_TYPES |= {"signed_char": "int8", "unsigned_char": "uint8", "int": "int32", "long": "int64"}


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """An unstructured or structured grid, or polygonal data. Integer cell data are tags."""
    content = text_of(request.path, budget).lstrip()
    if re.match(rb"(?i)[^\n]*\n[^\n]*\n\s*binary", content):
        content = request.path.read_bytes()
    if (
        header := re.match(rb"(?i)# *vtk DataFile Version (\d)[^\n]*\n[^\n]*\n\s*(\w+)", content)
    ) is None:
        raise ValueError("it does not start with '# vtk DataFile Version'")
    library = _vtk_51 if int(header[1]) >= 5 else _vtk_42
    for name, kind in _MORE_TYPES.items():
        library.vtk_to_numpy_dtype_name.setdefault(name, kind)
    info = _vtk_common.Info()
    info.is_ascii = header[2].upper() == b"ASCII"
    (copy := scratch / "mesh.vtk").write_bytes(content[header.end() :] + b"\n")
    lists = _sections(copy, library, info, budget)
    if lists:
        cells = _in_order(lists)
    else:
        if "DIMENSIONS" in info.dataset:
            budget.claim(12 * np.prod(info.dataset["DIMENSIONS"], dtype=float))
        _vtk_42._check_mesh(info)  # which also makes the cells of a structured grid
        cells = _cells(info)
        cells.types = np.asarray(info.types, dtype=np.int64)
    count = len(cells.types)
    if count != len(cells.sizes) or np.any(cells.starts + cells.sizes > len(cells.nodes)):
        raise ValueError("it is truncated, or its lists of cells differ in length")
    arrays = {k: v.ravel() for k, v in info.cell_data_raw.items() if v.dtype.kind in "iu"}
    if chosen := tag_array([name for name, values in arrays.items() if len(values) == count]):
        cells.tags = arrays[chosen].astype(np.int64)
    polyhedra = np.flatnonzero(cells.types == POLYHEDRON)
    cells.faces = faces_from_stream(cells.nodes, cells.starts[polyhedra], polyhedra)
    mesh = FileMesh(np.asarray(info.points, dtype=np.float64))
    add_cells(mesh, [cells])
    return mesh


def _sections(path: Path, library: Any, info: Any, budget: Budget) -> dict[str, Cells]:
    """Fill in `info`, and return the cell lists of polygonal data."""
    lists = {}
    with path.open("rb") as file:
        while line := file.readline():
            if not (words := line.decode("latin-1").split()):
                continue
            word = words[0].upper()
            if word == "POINT_DATA" and info.cell_data_raw:
                break  # the rest says nothing of the mesh
            if word == "DATASET" and words[1].upper() == "POLYDATA":
                words[1] = "UNSTRUCTURED_GRID"
            if word in ("POINTS", "CELLS", "CELL_TYPES", "POINT_DATA", "CELL_DATA", *_POLYDATA):
                budget.claim(max(int(count) for count in words[1:] if count.isdigit()))
            info.split = words
            info.section = "CELLS" if word in _POLYDATA else "VECTORS" if word in _VECTORS else word
            is_main = info.section in library.vtk_sections
            (library._read_section if is_main else library._read_subsection)(file, info)
            if word in _POLYDATA:
                lists[word] = _cells(info, _POLYDATA[word])
    return lists


def _cells(info: Any, kind: int = 0) -> Cells:
    """The list that was read last. Before version 5, each cell's size stands in front of it."""
    nodes = np.asarray(info.connectivity, dtype=np.int64).ravel()
    if info.offsets is not None:
        sizes = np.diff(np.asarray(info.offsets, dtype=np.int64), prepend=0)
        starts = np.cumsum(sizes) - sizes
    else:
        starts = record_starts(np.arange(len(nodes)) + nodes + 1) + 1
        sizes = nodes[starts - 1]
    return Cells(np.full(len(sizes), kind), nodes, starts, sizes, None)


def _in_order(lists: dict[str, Cells]) -> Cells:
    """Those of polygonal data as one, in the order that their cell data have."""
    parts = [lists[name] for name in _POLYDATA if name in lists]
    firsts = np.cumsum([0, *(len(part.nodes) for part in parts)])
    return Cells(
        np.concatenate([part.types for part in parts]),
        np.concatenate([part.nodes for part in parts]),
        np.concatenate([part.starts + first for part, first in zip(parts, firsts, strict=False)]),
        np.concatenate([part.sizes for part in parts]),
        None,
    )
