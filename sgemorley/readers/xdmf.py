"""XDMF files, with h5py for their arrays.

meshio's reader takes one grid only, so not DOLFINx's files, and fails on the mixed grids with
points that its own writer makes. DOLFINx's reader cannot inflate in every build.
"""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import chosen_tags, may_hold_tags, tagged, warn_of_unread_arrays
from sgemorley.readers.raw import SHAPES, Elements, FileMesh, Group, row_numbers
from sgemorley.readers.request import Request
from sgemorley.readers.text import xml_root

# The shape for each start of a topology's name.
_SHAPES = {
    "polyv": "vertex",
    "polyl": "line",
    "edg": "line",
    "tri": "triangle",
    "qua": "quad",
    "tet": "tetra",
    "pyr": "pyramid",
    "wed": "wedge",
    "hex": "hexahedron",
}
# The shape and the number of nodes for each code in a mixed topology.
_MIXED = {
    code: (shape, count)
    for shape, counts in {
        "vertex": {1: 1},
        "line": {2: 2, 34: 3},
        "triangle": {4: 3, 36: 6},
        "quad": {5: 4, 35: 9, 37: 8},
        "tetra": {6: 4, 38: 10},
        "pyramid": {7: 5, 39: 13},
        "wedge": {8: 6, 40: 15, 41: 18},
        "hexahedron": {9: 8, 48: 20, 49: 24, 50: 27},
    }.items()
    for code, count in counts.items()
}


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The mesh of the first grid. Its integer cell data, and those of further grids, are tags."""
    mesh = None
    names: dict[Group, str] = {}
    taken: set[Group] = set()
    for path in (request.path, *request.facets):
        file = _File(path, budget)
        points = file.points(file.grids[0])
        mesh = mesh or FileMesh(points)
        if (numbers := _same_points(points, mesh.points)) is None:
            raise ValueError(f"the points of {path} are not those of the mesh")
        names |= file.names()
        for grid in file.grids:
            is_mesh = not mesh.elements
            is_further = grid is not file.grids[0]
            blocks = list(file.elements(grid, must_say_integer=is_mesh))
            groups = {(block.dim, tag) for block in blocks for tag in block.groups}
            own = _points_of_further_grid(file, grid, mesh) if is_further else None
            for block in blocks:
                block.nodes = (numbers if own is None else own)[block.nodes]
            if own is not None and any((block.nodes < 0).any() for block in blocks):
                _warn_of_other_mesh(grid)
                continue
            if not (groups or is_mesh):
                if path != request.path and len(file.grids) == 1:
                    raise ValueError(f"{path} has no tags on its elements")
                if _has_other_cells(blocks, mesh):
                    _warn_of_other_mesh(grid)
                continue
            if path == request.path and (twice := groups & taken):
                dim, tag = min(twice)
                raise ValueError(
                    f"two grids use the tag {tag} for entities of dimension {dim}. Give each group "
                    "a tag of its own"
                )
            taken |= groups
            if len(groups) == 1 and is_further:
                mesh.names[min(groups)] = grid.get("Name", "")
            mesh.elements += blocks
    assert mesh is not None
    mesh.names |= names
    return mesh


def _points_of_further_grid(file: "_File", grid: Element, mesh: FileMesh) -> Ints | None:
    """The mesh's number for each point of a grid, or -1. It is None if the grid has no points."""
    item = grid.find("Geometry/DataItem")
    if item is None or "Reference" in item.attrib:
        return None
    points = file.points(grid)
    numbers = _same_points(points, mesh.points)
    return np.full(len(points), -1) if numbers is None else numbers


def _warn_of_other_mesh(grid: Element) -> None:
    warnings.warn(
        f"The grid {grid.get('Name', '')!r} has points or cells of its own, and is not read. If it "
        "is part of the body, merge it with the first grid.",
        stacklevel=2,
    )


def _has_other_cells(blocks: list[Elements], mesh: FileMesh) -> bool:
    """Whether the blocks have cells that the mesh lacks."""
    top = max(block.dim for block in mesh.elements)
    for block in blocks:
        if block.dim >= top:
            known = [own.corners for own in mesh.elements if own.shape == block.shape]
            numbers = row_numbers(np.sort(np.vstack([block.corners, *known]), axis=1))
            if not np.isin(numbers[: len(block.nodes)], numbers[len(block.nodes) :]).all():
                return True
    return False


def _same_points(points: Floats, own: Floats) -> Ints | None:
    """The mesh's number for each of some points, or -1. It is None if they are another mesh's."""
    padded = [np.pad(array, ((0, 0), (0, 3 - array.shape[1]))) for array in (points, own)]
    shared = min(points.shape[1], own.shape[1])
    if np.array_equal(padded[0][:, :shared], padded[1][:, :shared], equal_nan=True):
        return np.arange(len(points))
    numbers = row_numbers(np.vstack(padded)[:, :shared])
    lookup = np.full(numbers.max() + 1, -1)
    lookup[numbers[len(points) :]] = np.arange(len(own))
    found = lookup[numbers[: len(points)]]
    if (np.bincount(numbers[len(points) :]) > 1).any() or np.mean(found < 0) > 0.5:
        return None
    return found


class _File:
    """An XDMF file, with its grids that have cells in `grids`."""

    def __init__(self, path: Path, budget: Budget):
        self._path = path
        self._budget = budget
        budget.count(path)
        self._root = xml_root(path.read_bytes())
        self.grids = _with_cells(self._root.findall("Domain/Grid"))
        # A time series repeats its mesh in every step.
        self.grids = self.grids or _with_cells(self._root.findall("Domain/Grid//Grid"))[:1]
        if not self.grids:
            raise ValueError("it holds no grid with cells")
        for parent in self._root.findall("Domain//Grid[Grid]"):
            usual = "Spatial" if parent.find(".//Time") is None else "Temporal"
            is_series = parent.get("CollectionType", usual) == "Temporal"
            if not is_series and len(parent.findall("Grid")) > 1:
                raise ValueError(
                    "it is a collection of separate grids. Merge them, or save as .pvtu"
                )
        if sets := [repr(item.get("Name", "")) for item in self._root.iter("Set")]:
            warnings.warn(
                f"The sets {', '.join(dict.fromkeys(sets))} are not read. Save them as integer "
                "data on cells or on boundary elements.",
                stacklevel=2,
            )

    def points(self, grid: Element) -> Floats:
        items = grid.findall("Geometry/DataItem")
        if not items:
            raise ValueError("its first grid has no points")
        (geometry,) = grid.findall("Geometry")
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if "D" in kind or "V" in kind:
            raise ValueError("it is a structured grid. Save it from ParaView as .vtu")
        arrays = [self._array(item).astype(np.float64) for item in items]
        if len(arrays) > 1:
            return np.column_stack([array.ravel() for array in arrays])
        is_table = arrays[0].ndim == 2 and arrays[0].shape[1] in (2, 3)
        return arrays[0] if is_table else arrays[0].reshape(-1, len(kind))

    def elements(self, grid: Element, must_say_integer: bool) -> Iterator[Elements]:
        (topology,) = grid.findall("Topology")
        (item,) = grid.findall("Topology/DataItem")
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        nodes = self._array(item).astype(np.int64)
        tags = self._tags(grid, must_say_integer)
        if kind == "mixed":
            blocks = list(_runs(nodes.ravel()))
        else:
            shape = next((s for start, s in _SHAPES.items() if kind.startswith(start)), kind)
            count = topology.get("NumberOfElements", topology.get("Dimensions", "")).split()
            width = topology.get("NodesPerElement", kind.partition("_")[2])
            if nodes.ndim != 2 or (nodes.shape[1] == 1 and shape != "vertex"):
                usual = int(width) if width else SHAPES.get(shape, (0, 1))[1]
                nodes = nodes.reshape((int(count[0]), -1) if len(count) == 1 else (-1, usual))
            if kind == "polyline" and nodes.shape[1] > 2:
                raise ValueError("it has polylines of several segments. Save it as .vtu")
            blocks = [(shape, nodes - int(topology.get("BaseOffset", 0)))]
        ends = np.cumsum([len(rows) for _, rows in blocks])
        parts = [None] * len(blocks) if tags is None else np.split(tags.ravel(), ends[:-1])
        for (shape, rows), part in zip(blocks, parts, strict=True):
            if rows.size and rows.min() < 0:
                raise ValueError("it has elements with nodes that do not exist")
            yield tagged(shape, rows, part)

    def names(self) -> dict[Group, str]:
        """The names in <Information Name="left" Value="dimension tag"/>, and in meshio's list."""
        names = {}
        for information in self._root.iter("Information"):
            words = information.get("Value", "").split()
            if len(words) == 2 and all(word.isdigit() for word in words):
                names[int(words[0]), int(words[1])] = information.get("Name", "")
            elif "<map" in (text := information.text or ""):
                for entry in ElementTree.fromstring(text.strip()):
                    names[int(entry.attrib["dim"]), int(entry.text or 0)] = entry.attrib["key"]
        return names

    def _tags(self, grid: Element, must_say_integer: bool) -> Ints | None:
        candidates = {}
        on_points = set()
        for attribute in grid.findall("Attribute[DataItem]"):
            name = attribute.get("Name", "")
            item = attribute.findall("DataItem")[0]
            kind = item.get("NumberType", item.get("DataType", ""))
            is_integer = "Int" in kind or "Char" in kind
            if sum(size != "1" for size in item.get("Dimensions", "").split()) > 1:
                continue  # a vector or a tensor
            if attribute.get("Center") != "Cell":
                if is_integer:
                    on_points.add(name)
            elif may_hold_tags(name, is_integer or not must_say_integer):
                values = self._array(item).ravel()
                candidates[name] = values.astype(np.int64) if is_integer else values
        warn_of_unread_arrays(on_points - set(candidates))
        return chosen_tags(candidates)

    def _array(self, item: Element) -> Floats:
        if "Reference" in item.attrib or item.get("ItemType", "Uniform") != "Uniform":
            raise ValueError(
                "it has an array that refers to others, which is not read. Save it from ParaView "
                "as .vtu"
            )
        text = (item.text or "").strip()
        storage = item.get("Format", "XML")
        if storage == "XML":
            shape = [int(size) for size in item.attrib["Dimensions"].split()]
            self._budget.claim(math.prod(shape))
            return np.array(text.split(), dtype=np.float64).reshape(shape)
        name, _, key = text.rpartition(":") if storage == "HDF" else (text, "", "")
        source = self._path.parent / name
        if storage != "HDF" and not source.exists():  # meshio names it from where it ran
            source = self._path.parent / Path(name).name
        if not source.exists():
            raise FileNotFoundError(f"its data file {source} is missing")
        self._budget.count(source)
        if storage != "HDF":
            kind = item.get("NumberType", item.get("DataType", "Float"))[0].lower()
            order = ">" if item.get("Endian") == "Big" else "<"
            shape = [int(size) for size in item.attrib["Dimensions"].split()]
            self._budget.claim(math.prod(shape))
            stored = f"{order}{kind}{item.get('Precision', 4)}"
            values = np.fromfile(source, stored, math.prod(shape), offset=int(item.get("Seek", 0)))
            return values.reshape(shape)
        with h5py.File(source, "r") as file:
            claim_dataset(file[key], self._budget)
            return file[key][()]


def _with_cells(grids: list[Element]) -> list[Element]:
    """The grids that list cells. A collection may have a topology too, but an empty one."""
    return [grid for grid in grids if grid.find("Topology/DataItem") is not None]


def claim_dataset(dataset: h5py.Dataset, budget: Budget) -> None:
    """Announce an HDF5 array. A chunk is inflated whole, even if it is larger than the array."""
    count = max(math.prod(dataset.shape or ()), math.prod(dataset.chunks or ()))
    budget.claim(count * max(dataset.dtype.itemsize / 8, 1))


def _runs(data: Ints) -> Iterator[tuple[str, Ints]]:
    """The stretches of a mixed topology that have one kind of element."""
    start = 0
    while start < len(data):
        code = int(data[start])
        if code not in _MIXED:
            raise ValueError(
                f"it has elements of XDMF's type {code}. Save it from ParaView as .vtu"
            )
        shape, count = _MIXED[code]
        states_count = code <= 2  # as points and lines do
        width = count + (2 if states_count else 1)
        rows = 1
        while len(codes := data[start : start + 2 * rows * width : width]) > rows:
            if (codes != code).any():
                rows = int(np.argmax(codes != code))
                break
            rows = len(codes)
        table = data[start : start + rows * width].reshape(rows, width)
        if states_count and (table[:, 1] != count).any():
            raise ValueError("it has polylines or polyvertices of several parts. Save it as .vtu")
        yield shape, table[:, -count:]
        start += rows * width
