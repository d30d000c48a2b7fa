"""A mesh as plain arrays, which is what every reader returns."""

from dataclasses import dataclass, field

from sgemorley.arrays import Floats, Ints

Group = tuple[int, int]  # dimension and tag

MISSING_PART = (
    "Gmsh saves only what is in a physical group: put every surface (2D) or volume (3D) of the "
    "body in one and delete the others, or save with Mesh.SaveAll = 1 in format 4.1."
)


@dataclass
class RawMesh:
    """Points (n, 3), and cells and groups of entities as rows of point numbers."""

    points: Floats
    cells: Ints
    groups: dict[Group, Ints] = field(default_factory=dict)
    names: dict[Group, str] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return self.cells.shape[1] - 1
