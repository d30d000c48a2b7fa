"""A mesh as plain arrays: as a file holds it, and as simplices."""

from dataclasses import dataclass, field, replace

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.readers.dialects import GMSH, Dialect
from sgemorley.readers.request import Source

Group = tuple[int, int]  # dimension and tag

# The dimension and the number of corners of each shape, under meshio's names.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass
class Elements:
    """Elements of one shape.

    Attributes:
        nodes: A row of point numbers for each element: the corners, then any nodes on the edges.
        groups: The rows that belong to each tag.
        order: The degree of the edges, if those have nodes.
        edges: The corners of the edges in the order of their nodes, if not as in `shapes.EDGES`.
        labels: The file's own numbers for the elements, if its sets need those.
    """

    shape: str
    nodes: Ints
    groups: dict[int, Ints] = field(default_factory=dict)
    order: int = 2
    edges: list[tuple[int, int]] | None = None
    labels: Ints | None = None

    @property
    def dim(self) -> int:
        """The dimension of the shape."""
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Ints:
        """The rows without the further nodes."""
        return self.nodes[:, : SHAPES[self.shape][1]]

    def some(self, rows: Ints | Mask) -> "Elements":
        """The elements in the given rows, without groups."""
        return replace(self, nodes=self.nodes[rows], groups={}, labels=None)


@dataclass
class NamedSet:
    """Elements or nodes that a file knows by a name. `names.groups_of_sets` makes groups of them.

    Attributes:
        nodes: Point numbers, if it is a set of nodes.
        full_name: Takes the place of the name, if that is not this set's alone. A set that
            comes under a second name anyway needs none.
        owner: Sets with the same name and owner are one, as those of a part's instances are.
        precedence: A set with a higher one keeps the name for itself.
    """

    name: str
    elements: list[Elements] = field(default_factory=list)
    nodes: Ints | None = None
    full_name: str = ""
    owner: tuple[str, ...] = ()
    precedence: int = 0


@dataclass
class FileMesh:
    """A mesh as a file holds it, which every reader returns.

    Attributes:
        outline: Elements that only tell how the edges are curved.
        labels: The file's own numbers for the points, if its sets need those.
        unit: The unit of the coordinates in words, if the file has one.
        first_set_tag: The tag of the first set. The others count on from it.
        source: The geometry that the mesh was made from, if Gmsh can open that again.
        lattice: The vectors by which the mesh was made to repeat, as rows.
    """

    points: Floats
    elements: list[Elements] = field(default_factory=list)
    names: dict[Group, str] = field(default_factory=dict)
    sets: list[NamedSet] = field(default_factory=list)
    outline: list[Elements] = field(default_factory=list)
    can_remesh: bool = False
    labels: Ints | None = None
    unit: str | None = None
    first_set_tag: int = 1
    source: Source | None = None
    lattice: Floats | None = None


@dataclass
class RawMesh:
    """Points, and cells and groups of entities as rows of point numbers."""

    points: Floats
    cells: Ints
    groups: dict[Group, Ints] = field(default_factory=dict)
    names: dict[Group, str] = field(default_factory=dict)
    can_remesh: bool = False  # whether it comes from a script that leaves the meshing to us
    curves: tuple[Floats, Floats] | None = None  # see `curves.curved_edges`
    dialect: Dialect = GMSH
    unit: str | None = None
    source: Source | None = None
    lattice: Floats | None = None

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return self.cells.shape[1] - 1


def rows_by_value(values: Ints) -> dict[int, Ints]:
    """For each distinct value, the rows that hold it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts[1:]), strict=False))


def row_numbers(rows: Ints | Floats) -> Ints:
    """A number for each row, which equal rows share. Several times faster than numpy.unique."""
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return numbers


def record_starts(following: Ints) -> Ints:
    """Where each record of a list starts, given for every place where the next one would.

    The chain is followed from place 0 in steps that double, which needs no loop over the records.
    """
    end = len(following)
    jumps = np.append(np.clip(following, np.arange(end) + 1, end), end)
    starts = np.zeros(1, dtype=np.int64)
    while starts[-1] < end:
        starts = np.append(starts, jumps[starts])
        jumps = jumps[jumps]
    return starts[starts < end]


class Labels:
    """Finds nodes or elements by a file's own numbers. Of equal numbers, the last counts."""

    def __init__(self, labels: Ints):
        self._order = np.append(np.argsort(labels, kind="stable"), -1)
        self._sorted = labels[self._order[:-1]]
        self.repeated = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]

    def find(self, wanted: Ints) -> Ints:
        """The position of each wanted label, or -1 if it does not exist."""
        if len(self._sorted) == 0:
            return np.full(wanted.shape, -1)
        places = np.searchsorted(self._sorted, wanted, side="right") - 1
        return np.where(self._sorted[places] == wanted, self._order[places], -1)

    def present(self, wanted: Ints) -> Ints:
        """The positions of the wanted labels that exist."""
        found = self.find(wanted)
        return found[found >= 0]


def pick(blocks: list[Elements], chosen: Ints) -> list[tuple[int, Ints]]:
    """From numbers that count through all blocks, to the number of each block and its rows."""
    chosen = np.unique(chosen)
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    owners = np.searchsorted(starts, chosen, side="right") - 1
    return [(k, chosen[rows] - starts[k]) for k, rows in rows_by_value(owners).items()]
