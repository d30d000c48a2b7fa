"""A mesh as plain arrays: as a file holds it, and as simplices."""

from dataclasses import dataclass, field

import numpy as np

from sgemorley.arrays import Floats, Ints

Group = tuple[int, int]  # dimension and tag

MISSING_PART = (
    "Gmsh saves only what is in a physical group: put every surface (2D) or volume (3D) of the "
    "body in one and delete the others, or save with Mesh.SaveAll = 1 in format 4.1."
)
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
        nodes: One row of point numbers for each: the corners, then any nodes on the edges.
        groups: The rows that belong to each tag.
        order: The degree of the edges, if they have nodes.
        edges: Their corners in the order of those nodes, if it is not that of `curves.EDGES`.
    """

    shape: str
    nodes: Ints
    groups: dict[int, Ints] = field(default_factory=dict)
    order: int = 2
    edges: list[tuple[int, int]] | None = None

    @property
    def dim(self) -> int:
        """The dimension of the shape."""
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Ints:
        """The rows without the further nodes."""
        return self.nodes[:, : SHAPES[self.shape][1]]


@dataclass
class FileMesh:
    """What every reader returns.

    Attributes:
        node_sets: Named sets of point numbers.
        outline: Elements that only tell how the edges are curved.
    """

    points: Floats
    elements: list[Elements] = field(default_factory=list)
    names: dict[Group, str] = field(default_factory=dict)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    outline: list[Elements] = field(default_factory=list)
    can_remesh: bool = False

    def tag_named(self, dim: int, name: str) -> int:
        """The tag of a group that the file only names. They count up from one."""
        for (group_dim, tag), known in self.names.items():
            if (group_dim, known) == (dim, name):
                return tag
        tag = 1 + max((tag for _, tag in self.names), default=0)
        self.names[dim, tag] = name
        return tag


@dataclass
class RawMesh:
    """Points, and cells and groups of entities as rows of point numbers."""

    points: Floats
    cells: Ints
    groups: dict[Group, Ints] = field(default_factory=dict)
    names: dict[Group, str] = field(default_factory=dict)
    can_remesh: bool = False  # whether it comes from a script that leaves the meshing to us
    curves: tuple[Floats, Floats] | None = None  # see `curves.curved_edges`

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return self.cells.shape[1] - 1


def rows_by_value(values: Ints) -> dict[int, Ints]:
    """Where each distinct value stands."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts[1:]), strict=False))


def row_numbers(rows: Ints | Floats) -> Ints:
    """A number for each row, which equal rows share. Several times faster than numpy.unique."""
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return numbers
