"""The mesh in a legacy .vtk file: an unstructured or structured grid, or polygonal data."""

import itertools
import re
import warnings
from pathlib import Path

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import chosen_tags, may_hold_tags, warn_of_unread_arrays
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.request import Request
from sgemorley.readers.text import text_of
from sgemorley.readers.vtk.cells import (
    EMPTY,
    GHOSTS,
    HIDDEN_CELL,
    PIXEL,
    POLYHEDRON,
    VOXEL,
    Cells,
    add_cells,
    faces_from_stream,
)
from sgemorley.readers.vtk.sections import POLYDATA, Sections
from sgemorley.readers.vtk.stream import Stream

_HEADER = re.compile(rb"(?i)\s*# *vtk DataFile Version[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)")
_HIDDEN_POINT = 2  # a bit of the points' ghost array


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The cells that are not hidden. Integer cell data are tags."""
    sections = Sections(_stream(request.path, budget))
    if sections.dataset in ("STRUCTURED_POINTS", "STRUCTURED_GRID", "RECTILINEAR_GRID"):
        points, cells = _structured(sections, budget)
    elif sections.dataset in ("UNSTRUCTURED_GRID", "POLYDATA"):
        points = _required(sections, "POINTS")
        cells = _listed(sections)
    else:
        raise ValueError("it holds no grid or polygonal data. Save it from ParaView as .vtu")
    arrays = _cell_arrays(sections, len(cells.types))
    cells.tags = chosen_tags(
        {name: a for name, a in arrays.items() if may_hold_tags(name, a.dtype.kind == "i")}
    )
    if GHOSTS in arrays:
        cells.types = np.where(arrays[GHOSTS] & HIDDEN_CELL, EMPTY, cells.types)
    polyhedra = np.flatnonzero(cells.types == POLYHEDRON)
    cells.faces = faces_from_stream(cells.nodes, cells.starts[polyhedra], polyhedra)
    mesh = FileMesh(points.astype(np.float64))
    add_cells(mesh, [cells])
    return mesh


def _stream(path: Path, budget: Budget) -> Stream:
    """What follows the header."""
    text = text_of(path, budget)
    content = path.read_bytes()
    if (header := _HEADER.match(content)) and header[1].upper() == b"BINARY":
        return Stream(content[header.end() :], is_binary=True)
    if (header := _HEADER.match(text)) is None:
        raise ValueError(
            "it does not start with '# vtk DataFile Version', a title, and ASCII or BINARY"
        )
    return Stream(text[header.end() :], is_binary=False)


def _required(sections: Sections, keyword: str) -> np.ndarray:
    if keyword not in sections.geometry:
        raise ValueError(f"it is truncated, or lacks the section {keyword}")
    return sections.geometry[keyword]


def _listed(sections: Sections) -> Cells:
    """The cells of an unstructured grid, or those of polygonal data in the order of their data."""
    if "CELLS" in sections.lists:
        cells = sections.lists["CELLS"]
        cells.types = _required(sections, "CELL_TYPES")
        if len(cells.types) != len(cells.sizes):
            raise ValueError("it is damaged: its CELLS and CELL_TYPES differ in length")
        return cells
    parts = [sections.lists[name] for name in POLYDATA if name in sections.lists]
    if not parts:
        raise ValueError("it is truncated, or has points but no cells")
    firsts = np.cumsum([0, *(len(part.nodes) for part in parts)])
    return Cells(
        np.concatenate([part.types for part in parts]),
        np.concatenate([part.nodes for part in parts]),
        np.concatenate([part.starts + first for part, first in zip(parts, firsts, strict=False)]),
        np.concatenate([part.sizes for part in parts]),
        None,
    )


def _structured(sections: Sections, budget: Budget) -> tuple[Floats, Cells]:
    """The points and cells of a grid, both with x counting fastest. A blanked cell is empty."""
    if "EXTENT" in sections.geometry:
        low, high = sections.geometry["EXTENT"].reshape(3, 2).T
    else:
        low = np.zeros(3)
        high = _required(sections, "DIMENSIONS") - 1
    budget.claim(12 * np.prod(high - low + 1))
    counts = (high - low + 1).astype(np.int64)
    points = _grid_points(sections, low, counts)
    numbers = np.arange(counts.prod()).reshape(counts[::-1]).squeeze()
    if numbers.ndim < 2 or len(points) != numbers.size:
        raise ValueError("its DIMENSIONS give no cells, or do not fit the number of its points")
    corners = itertools.product((slice(-1), slice(1, None)), repeat=numbers.ndim)
    nodes = np.column_stack([numbers[corner].ravel() for corner in corners])
    is_hidden = sections.geometry.get("BLANKING", np.ones(len(points))) == 0
    if (ghosts := sections.arrays["POINT_DATA"].get(GHOSTS)) is not None:
        is_hidden |= ghosts & _HIDDEN_POINT > 0
    types = np.where(is_hidden[nodes].any(axis=1), EMPTY, PIXEL if numbers.ndim == 2 else VOXEL)
    sizes = np.full(len(nodes), nodes.shape[1])
    return points, Cells(types, nodes.ravel(), np.cumsum(sizes) - sizes, sizes, None)


def _grid_points(sections: Sections, low: Floats, counts: Ints) -> Floats:
    geometry = sections.geometry
    if sections.dataset == "STRUCTURED_GRID":
        return _required(sections, "POINTS")
    if sections.dataset == "RECTILINEAR_GRID":
        x, y, z = (_required(sections, f"{axis}_COORDINATES") for axis in "XYZ")
    else:
        origin = geometry.get("ORIGIN", np.zeros(3))
        spacing = geometry.get("SPACING", geometry.get("ASPECT_RATIO", np.ones(3)))
        x, y, z = (origin[k] + spacing[k] * (low[k] + np.arange(counts[k])) for k in range(3))
    return np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)


def _cell_arrays(sections: Sections, count: int) -> dict[str, np.ndarray]:
    """The arrays with one number for each cell. Others that may hold tags get a warning."""
    arrays = {}
    unread = [
        name
        for name, values in sections.arrays["POINT_DATA"].items()
        if name not in sections.arrays["CELL_DATA"] and (values is None or values.dtype.kind == "i")
    ]
    for name, values in sections.arrays["CELL_DATA"].items():
        if values is None:
            unread.append(name)
        elif len(values) == count:
            arrays[name] = values
        elif may_hold_tags(name, values.dtype.kind == "i"):
            warnings.warn(
                f"The array {name!r} is not read: it has {len(values)} values for {count} cells.",
                stacklevel=2,
            )
    warn_of_unread_arrays(unread)
    return arrays
