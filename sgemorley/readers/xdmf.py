"""XDMF files, with h5py for their arrays.

meshio's reader takes one grid only, so not DOLFINx's files, and fails on the mixed grids with
points that its own writer makes. DOLFINx's reader cannot inflate in every build.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tag_array, tagged
from sgemorley.readers.raw import SHAPES, Elements, FileMesh, Group, row_numbers
from sgemorley.readers.request import Request
from sgemorley.readers.text import xml_root

_SHAPES = {"polyv": "vertex", "polyl": "line", "edg": "line", "tri": "triangle", "qua": "quad"}
_SHAPES |= {"tet": "tetra", "pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"}
# The shape and the number of nodes for each code in a mixed topology.
_MIXED = {1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4)}
_MIXED |= {7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3)}
_MIXED |= {35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)}
_MIXED |= {39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18), 48: ("hexahedron", 20)}
_MIXED |= {49: ("hexahedron", 24), 50: ("hexahedron", 27)}


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The first grid is the mesh. Its integer cell data, and that of further grids, are tags."""
    mesh = None
    names: dict[Group, str] = {}
    taken: set[Group] = set()
    for path in (request.path, *request.facets):
        file = _File(path, budget)
        points = file.points()
        mesh = mesh or FileMesh(points)
        numbers = _same_points(points, mesh.points, path)
        names |= file.names()
        for grid in file.grids:
            is_mesh = not mesh.elements
            blocks = list(file.elements(grid, must_say_integer=is_mesh))
            groups = {(block.dim, tag) for block in blocks for tag in block.groups}
            if not (groups or is_mesh):
                if path != request.path and len(file.grids) == 1:
                    raise ValueError(f"{path} has no tags on its elements")
                continue
            if path == request.path and (twice := groups & taken):
                raise ValueError(
                    "two grids use the tag {1} for entities of dimension {0}. Give each group a "
                    "tag of its own".format(*min(twice))
                )
            taken |= groups
            if len(groups) == 1 and grid is not file.grids[0]:
                mesh.names[min(groups)] = grid.get("Name", "")
            for block in blocks:
                block.nodes = numbers[block.nodes]
            mesh.elements += blocks
    assert mesh is not None
    mesh.names |= names
    return mesh


def _same_points(points: Floats, own: Floats, path: Path) -> Ints:
    """The mesh's number for each point of a file, or -1."""
    padded = [np.pad(array, ((0, 0), (0, 3 - array.shape[1]))) for array in (points, own)]
    if points.shape[0] == own.shape[0] and np.array_equal(padded[0][:, :2], padded[1][:, :2]):
        return np.arange(len(points))
    numbers = row_numbers(np.vstack(padded)[:, : min(points.shape[1], own.shape[1])])
    lookup = np.full(numbers.max() + 1, -1)
    lookup[numbers[len(points) :]] = np.arange(len(own))
    found = lookup[numbers[: len(points)]]
    if (np.bincount(numbers[len(points) :]) > 1).any() or np.mean(found < 0) > 0.5:
        raise ValueError(f"the points of {path} are not those of the mesh")
    return found


class _File:
    def __init__(self, path: Path, budget: Budget):
        self._path, self._budget = path, budget
        budget.count(path)
        self._root = xml_root(path.read_bytes())
        self.grids = _with_cells(self._root.findall("Domain/Grid"))
        # A time series repeats its mesh in every step.
        self.grids = self.grids or _with_cells(self._root.findall("Domain/Grid//Grid"))[:1]
        if not self.grids:
            raise ValueError("it holds no grid with cells")
        if self._root.find("Domain//Grid[@CollectionType='Spatial']/Grid[2]") is not None:
            raise ValueError("it is a collection of separate grids. Merge them, or save as .pvtu")

    def points(self) -> Floats:
        items = self.grids[0].findall("Geometry/DataItem")
        if not items:
            raise ValueError("its first grid has no points")
        (geometry,) = self.grids[0].findall("Geometry")
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if "D" in kind or "V" in kind:
            raise ValueError("it is a structured grid. Save it from ParaView as .vtu")
        arrays = [self._array(item).astype(np.float64) for item in items]
        if len(arrays) > 1:
            return np.column_stack([array.ravel() for array in arrays])
        is_table = arrays[0].ndim == 2 and arrays[0].shape[1] in (2, 3)
        return arrays[0] if is_table else arrays[0].reshape(-1, len(kind))

    def elements(self, grid: Element, must_say_integer: bool) -> Iterator[Elements]:
        (topology,), (item,) = grid.findall("Topology"), grid.findall("Topology/DataItem")
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        nodes, tags = self._array(item).astype(np.int64), self._tags(grid, must_say_integer)
        if kind == "mixed":
            blocks = list(_runs(nodes.ravel()))
        else:
            shape = next((s for start, s in _SHAPES.items() if kind.startswith(start)), kind)
            count = topology.get("NumberOfElements", topology.get("Dimensions", "")).split()
            width = topology.get("NodesPerElement", kind.partition("_")[2])
            if nodes.ndim != 2 or (nodes.shape[1] == 1 and shape != "vertex"):
                usual = int(width) if width else SHAPES.get(shape, (0, 1))[1]
                nodes = (
                    nodes.reshape(int(count[0]), -1)
                    if len(count) == 1
                    else nodes.reshape(-1, usual)
                )
            blocks = [(shape, nodes - int(topology.get("BaseOffset", 0)))]
        ends = np.cumsum([len(rows) for _, rows in blocks])
        parts = [None] * len(blocks) if tags is None else np.split(tags.ravel(), ends[:-1])
        for (shape, rows), part in zip(blocks, parts, strict=True):
            if rows.size and rows.min() < 0:
                raise ValueError("it has elements with nodes that do not exist")
            yield tagged(shape, rows, part)

    def names(self) -> dict[Group, str]:
        """From <Information Name="left" Value="dimension tag"/>, and from meshio's own list."""
        names = {}
        for information in self._root.iter("Information"):
            words = information.get("Value", "").split()
            if len(words) == 2 and all(word.isdigit() for word in words):
                names[int(words[0]), int(words[1])] = information.get("Name", "")
            elif "<map" in (text := information.text or ""):
                for entry in ElementTree.fromstring(text.strip()):
                    names[int(entry.attrib["dim"]), int(entry.text or 0)] = entry.attrib["key"]
        return names

    def _tags(self, grid: Element, must_say_integer: bool) -> Floats | None:
        items = {}
        for attribute in grid.findall("Attribute[@Center='Cell'][DataItem]"):
            item = attribute.findall("DataItem")[0]
            kind = item.get("NumberType", item.get("DataType", ""))
            if "Int" in kind or "Char" in kind or not must_say_integer:
                items[attribute.get("Name", "")] = item
        name = tag_array(items)
        return None if name is None else self._array(items[name])

    def _array(self, item: Element) -> Floats:
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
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
            values = np.fromfile(source, f"{order}{kind}{item.get('Precision', 4)}")
            return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])
        with h5py.File(source, "r") as file:
            claim_dataset(file[key], self._budget)
            return file[key][()]


def _with_cells(grids: list[Element]) -> list[Element]:
    """A collection may have a topology too, which is empty."""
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
            raise ValueError(f"it is damaged, or has elements of the unknown type {code}")
        shape, count = _MIXED[code]
        width = count + 1 + (code <= 2)  # points and lines also state their number of nodes
        rows = 1
        while len(codes := data[start : start + 2 * rows * width : width]) > rows:
            if (codes != code).any():
                rows = int(np.argmax(codes != code))
                break
            rows = len(codes)
        yield shape, data[start : start + rows * width].reshape(rows, width)[:, -count:]
        start += rows * width
