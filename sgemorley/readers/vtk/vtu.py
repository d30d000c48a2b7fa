"""VTK's unstructured grids in XML: .vtu, and .pvtu with a file for each piece."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import chosen_tags, may_hold_tags, warn_of_unread_arrays
from sgemorley.readers.raw import FileMesh, row_numbers
from sgemorley.readers.request import Request
from sgemorley.readers.text import text_of, xml_root
from sgemorley.readers.vtk.arrays import XmlFile
from sgemorley.readers.vtk.cells import (
    EMPTY,
    GHOSTS,
    HIDDEN_CELL,
    POLYHEDRON,
    Cells,
    add_cells,
    faces_from_stream,
    gathered,
)

_POINT_NUMBERS = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalNodeID", "GlobalPointIds")


@dataclass
class _Piece:
    points: Floats
    numbers: Ints | None  # of the points in the whole mesh
    cells: Cells
    candidates: dict[str, np.ndarray]  # the arrays that may hold the tags


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The mesh with its pieces joined. Integer cell data are tags."""
    paths = [request.path]
    if request.path.suffix.lower() == ".pvtu":
        sources = (
            p.attrib["Source"] for p in xml_root(text_of(request.path, budget)).iter("Piece")
        )
        paths = [request.path.parent / source.replace("\\", "/") for source in sources]
    pieces = []
    names = {}
    for file in (XmlFile(path, budget) for path in paths):
        if (grid := file.root.find("UnstructuredGrid")) is None:
            raise ValueError(
                "it holds no unstructured grid. Apply ParaView's Append Datasets first"
            )
        for element in grid.findall("Piece"):
            points, cells = (int(element.attrib[f"NumberOf{word}"]) for word in ("Points", "Cells"))
            budget.claim(3 * points + 6 * cells)
            if cells:
                pieces.append(_piece(file, element))
        for name, array in _integers(grid, "FieldData", any_width=True).items():
            if len(values := file.values(array)) == 2:  # meshio's form of Gmsh's names
                names[int(values[1]), int(values[0])] = name
    if not pieces:
        raise ValueError("it holds no cells")
    _choose_tags(pieces)
    mesh = FileMesh(np.vstack([piece.points for piece in pieces]), names=names)
    ends = np.cumsum([len(piece.points) for piece in pieces])
    for piece, own in zip(pieces, np.split(_joined(pieces, mesh.points), ends[:-1]), strict=True):
        for nodes in (piece.cells.nodes, piece.cells.faces.nodes):
            if len(nodes) and (nodes.min() < 0 or nodes.max() >= len(own)):
                raise ValueError("it has elements with nodes that do not exist")
            nodes[:] = own[nodes]
    add_cells(mesh, [piece.cells for piece in pieces])
    return mesh


def _choose_tags(pieces: list[_Piece]) -> None:
    """Give the cells of all pieces their tags, from the same array."""
    names = pieces[0].candidates.keys()
    if any(piece.candidates.keys() != names for piece in pieces):
        raise ValueError("its pieces differ in their integer arrays, so only some have the tags")
    whole = {name: np.concatenate([piece.candidates[name] for piece in pieces]) for name in names}
    if (tags := chosen_tags(whole)) is not None:
        ends = np.cumsum([len(piece.cells.types) for piece in pieces])
        for piece, own in zip(pieces, np.split(tags, ends[:-1]), strict=True):
            piece.cells.tags = own


def _joined(pieces: list[_Piece], points: Floats) -> Ints:
    """For each point, the first of those that are the same node."""
    numbers = np.arange(len(points))
    if len(pieces) == 1:
        return numbers
    place = row_numbers(points)
    owner = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    given = [piece.numbers for piece in pieces if piece.numbers is not None]
    if len(given) == len(pieces):
        # The two sides of a crack have different numbers. Some programs count anew in each piece.
        labels = np.concatenate(given)
        same = row_numbers(np.column_stack([place, labels]))
        if same.max() + 1 == len(np.unique(labels)) < len(labels):
            return np.unique(same, return_index=True)[1][same]
    first = np.unique(place, return_index=True)[1][place]
    # Points that coincide within one piece alone stay apart.
    is_shared = np.bincount(place, owner != owner[first])[place] > 0
    if len(np.unique((place * len(pieces) + owner)[is_shared])) < is_shared.sum():
        warnings.warn(
            "The pieces have no original point numbers, so a crack is closed where it meets "
            "another piece. Save the mesh as one .vtu file.",
            stacklevel=2,
        )
    return np.where(is_shared, first, numbers)


def _piece(file: XmlFile, piece: Element) -> _Piece:
    (coordinates,) = piece.findall("Points/DataArray")
    points = file.values(coordinates).reshape(int(piece.attrib["NumberOfPoints"]), -1)
    lists = {array.get("Name"): file.values(array) for array in piece.findall("Cells/DataArray")}
    sizes = np.diff(lists["offsets"], prepend=0)
    of_cells = _integers(piece, "CellData")
    of_points = _integers(piece, "PointData")
    cells = Cells(lists["types"], lists["connectivity"], lists["offsets"] - sizes, sizes, None)
    if not len(cells.types) == len(sizes) == int(piece.attrib["NumberOfCells"]):
        raise ValueError("it is damaged: its lists of cells differ in length")
    if GHOSTS in of_cells:
        cells.types = np.where(file.values(of_cells[GHOSTS]) & HIDDEN_CELL, EMPTY, cells.types)
    polyhedra = np.flatnonzero(cells.types == POLYHEDRON)
    if "faceoffsets" in lists:
        ends = np.maximum.accumulate(np.append(0, lists["faceoffsets"]))
        cells.faces = faces_from_stream(lists["faces"], ends[polyhedra], polyhedra)
    elif "face_offsets" in lists:  # since VTK 9.4, cells list the numbers of their faces
        owners = np.arange(len(sizes)).repeat(np.diff(lists["polyhedron_offsets"], prepend=0))
        faces = lists["polyhedron_to_faces"]
        counts = np.diff(lists["face_offsets"], prepend=0)
        starts = lists["face_offsets"] - counts
        cells.faces = gathered(lists["face_connectivity"], starts[faces], counts[faces], owners)
    known = (file.values(of_points[name]) for name in _POINT_NUMBERS if name in of_points)
    candidates = _candidates(file, piece, len(sizes))
    return _Piece(points.astype(np.float64), next(known, None), cells, candidates)


def _candidates(file: XmlFile, piece: Element, count: int) -> dict[str, np.ndarray]:
    """The cell arrays that may hold the tags. Text, and tags on the points, get a warning."""
    candidates = {}
    unread = set(_integers(piece, "PointData"))
    for array in piece.findall("CellData/*[@type]"):
        name = array.get("Name", "")
        kind = array.attrib["type"]
        if kind == "String":
            unread.add(name)
        elif _is_scalar(array) and may_hold_tags(name, not kind.startswith("Float")):
            values = file.values(array)
            candidates[name] = values[:count] if kind == "Bit" else values
            if len(candidates[name]) != count:
                raise ValueError(f"its array {name!r} does not have one value for each cell")
    warn_of_unread_arrays(unread - set(candidates))
    return candidates


def _is_scalar(array: Element) -> bool:
    return array.get("NumberOfComponents", "") in ("", "1")


def _integers(parent: Element, tag: str, any_width: bool = False) -> dict[str, Element]:
    """The integer arrays in a section, by default only those with one component."""
    return {
        array.get("Name", ""): array
        for array in parent.findall(f"{tag}/DataArray")
        if "Int" in array.get("type", "") and (any_width or _is_scalar(array))
    }
