"""The sections of a legacy .vtk file.

meshio's reader stops at strings, bits, texture coordinates and several other valid sections.
"""

import warnings
from urllib.parse import unquote

import numpy as np

from sgemorley.readers.raw import record_starts
from sgemorley.readers.vtk.cells import POLYGON, Cells
from sgemorley.readers.vtk.stream import Stream

# The sections of polygonal data, in the order of their cells, with the type of those.
POLYDATA = {"VERTICES": 2, "LINES": 4, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": 6}
_GRID_NUMBERS = {"DIMENSIONS": 3, "EXTENT": 6, "ORIGIN": 3, "SPACING": 3, "ASPECT_RATIO": 3}
_LISTS = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES", "BLANKING")
# The attributes that state only a name and a type, with the number of their components.
_WIDTHS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}


class Sections:
    """What a file holds.

    Attributes:
        dataset: The kind of dataset, such as "POLYDATA".
        geometry: The numbers of POINTS, CELL_TYPES, DIMENSIONS and their like, by keyword.
        lists: The cells of CELLS, POLYGONS and their like, by keyword.
        arrays: For "CELL_DATA" and "POINT_DATA", the arrays with one component, by name. One that
            holds text is None.
    """

    def __init__(self, stream: Stream):
        self.dataset = ""
        self.geometry: dict[str, np.ndarray] = {}
        self.lists: dict[str, Cells] = {}
        self.arrays: dict[str, dict[str, np.ndarray | None]] = {"CELL_DATA": {}, "POINT_DATA": {}}
        self._stream = stream
        self._owner = ""  # whether the attributes that follow are on the cells or on the points
        self._rows = 0
        while stream.peek():
            keyword = stream.word().upper()
            if not (self._read_structure(keyword) or self._read_attribute(keyword)):
                warnings.warn(
                    f"The file is read only up to {keyword[:40]!r}, which is no keyword of VTK. "
                    "Any cells or tags that follow are lost.",
                    stacklevel=2,
                )
                break

    def _read_structure(self, keyword: str) -> bool:
        """Read a section of the mesh itself, and say whether the keyword is one."""
        stream = self._stream
        if keyword in self.geometry or keyword in self.lists:
            raise ValueError(f"it has two sections {keyword}. Save each mesh in a file of its own")
        if keyword == "DATASET":
            self.dataset = stream.word().upper()
        elif keyword == "POINTS":
            count = stream.count()
            self.geometry[keyword] = self._numbers(stream.word(), count, 3).reshape(-1, 3)
        elif keyword in _LISTS:
            count = stream.count()
            self.geometry[keyword] = self._numbers(stream.word(), count)
        elif keyword == "CELL_TYPES":
            self.geometry[keyword] = self._numbers("int", stream.count())
        elif keyword in _GRID_NUMBERS:
            words = [stream.word() for _ in range(_GRID_NUMBERS[keyword])]
            self.geometry[keyword] = np.array(words, dtype=np.float64)
        elif keyword == "CELLS" or keyword in POLYDATA:
            self.lists[keyword] = self._cells(POLYDATA.get(keyword, 0))
        else:
            return False
        return True

    def _cells(self, kind: int) -> Cells:
        """A list of cells. Before version 5, each cell's size stands in front of its nodes."""
        stream = self._stream
        count = stream.count()
        length = stream.count()
        if stream.peek() == "OFFSETS":
            stream.word()
            offsets = self._numbers(stream.word(), count)
            stream.word()  # CONNECTIVITY
            nodes = self._numbers(stream.word(), length)
            starts = offsets[:-1]
            sizes = np.diff(offsets)
        else:
            nodes = self._numbers("int", length)
            starts = record_starts(np.arange(length) + nodes + 1) + 1
            sizes = nodes[starts - 1]
        if np.any((sizes < 0) | (starts + sizes > len(nodes))):
            raise ValueError("it is damaged: a cell has fewer nodes than it says")
        return Cells(np.full(len(sizes), kind), nodes, starts, sizes, None)

    def _read_attribute(self, keyword: str) -> bool:
        """Read a section of data, and say whether the keyword is one."""
        stream = self._stream
        colour = "unsigned_char" if stream.is_binary else "float"
        if keyword in self.arrays:
            self._owner = keyword
            self._rows = stream.count()
        elif keyword == "SCALARS":
            name = stream.word()
            kind = stream.word()
            width = stream.count() if stream.line_has_more() and stream.peek().isdecimal() else 1
            if stream.peek() == "LOOKUP_TABLE":
                stream.word()
                stream.word()
            self._keep(name, stream.array(kind, self._rows, width), width)
        elif keyword == "FIELD":
            stream.word()
            for _ in range(stream.count()):
                if (name := stream.word()) != "NULL_ARRAY":
                    width = stream.count()
                    rows = stream.count()
                    self._keep(name, stream.array(stream.word(), rows, width), width)
        elif keyword in _WIDTHS:
            stream.word()
            stream.array(stream.word(), self._rows, _WIDTHS[keyword])
        elif keyword == "TEXTURE_COORDINATES":
            stream.word()
            width = stream.count()
            stream.array(stream.word(), self._rows, width)
        elif keyword == "COLOR_SCALARS":
            name = stream.word()
            width = stream.count()
            values = self._numbers(colour, self._rows, width)
            # VTK writes bytes that are the active scalars in this way, and as text over 255.
            as_bytes = values if stream.is_binary else np.rint(255 * values).astype(np.int64)
            self._keep(name, as_bytes, width)
        elif keyword == "LOOKUP_TABLE":
            stream.word()
            stream.array(colour, stream.count(), 4)
        else:
            return False
        return True

    def _keep(self, name: str, values: np.ndarray | None, width: int) -> None:
        if self._owner and width == 1:
            self.arrays[self._owner][unquote(name)] = values

    def _numbers(self, kind: str, rows: int, width: int = 1) -> np.ndarray:
        if (values := self._stream.array(kind, rows, width)) is None:
            raise ValueError(f"it is damaged: its points or cells have the type {kind}")
        return values
