"""Advice in the words of the program that wrote a file."""

from typing import NamedTuple


class Dialect(NamedTuple):
    """The advice that fits the users of one program.

    Attributes:
        grouping: How to get named groups.
        missing: How to get cells that the file lacks.
        joining: How to bond pieces that touch.
        saves_groups_only: Whether cells get lost unless they are in a group. Then a facet that
            touches no cell is an error, and a cell outside all groups is suspect.
    """

    grouping: str
    missing: str
    joining: str
    saves_groups_only: bool = False


GMSH = Dialect(
    "define physical groups, and pass the MeshData with them",
    "Gmsh saves only what is in a physical group: put every surface (2D) or volume (3D) of the "
    "body in one and delete the others, or save with Mesh.SaveAll = 1 in format 4.1.",
    "use Coherence or BooleanFragments in Gmsh, or merge the nodes",
    saves_groups_only=True,
)
ABAQUS = Dialect(
    "define them with *ELSET, *NSET or *SURFACE",
    "The body needs continuum elements, such as CPE4 or C3D10.",
    "merge the instances or their nodes, since ties and contact are not read",
)
SALOME = Dialect(
    "create groups on the mesh before you export it",
    "Compute the mesh of the faces (2D) or the solids (3D) before you export it.",
    "make a partition of the shapes, or merge the coincident nodes",
)
CAD = Dialect(
    "use a marker",
    "Export the part as solids, or as faces in the xy-plane.",
    "make the solids share their faces exactly",
)
PLAIN = Dialect(
    "give the elements integer tags, or use a marker",
    "Export the cells that fill the body, and not only its outline.",
    "merge the coincident nodes",
)
IMAGE = PLAIN._replace(grouping="an image has only its values as tags, so use a marker")
# XDMF files are mostly converted from Gmsh's, with their faults.
XDMF = PLAIN._replace(saves_groups_only=True)
