"""What to read, and which reader that takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sgemorley.arrays import Floats, Ints
from sgemorley.readers import dialects


class Format(NamedTuple):
    """The module with a format's `read`, the words of its users, and the libraries it needs."""

    module: str
    dialect: dialects.Dialect
    libraries: tuple[str, ...] = ()


_FORMATS = {
    ending: form
    for endings, form in {
        ".msh": Format("gmsh.msh", dialects.GMSH, ("gmsh",)),
        ".geo": Format("gmsh.geo", dialects.GMSH, ("gmsh",)),
        ".step .stp .brep": Format("gmsh.cad", dialects.CAD, ("gmsh",)),
        ".inp": Format("abaqus.deck", dialects.ABAQUS),
        ".med .rmed": Format("med", dialects.SALOME, ("h5py",)),
        ".unv": Format("unv", dialects.SALOME),
        ".xdmf .xmf": Format("xdmf", dialects.XDMF, ("h5py",)),
        ".vtu .pvtu": Format("vtk.vtu", dialects.PLAIN, ("lz4",)),
        ".vtk": Format("vtk.legacy", dialects.PLAIN),
        ".mesh .meshb": Format("medit", dialects.PLAIN, ("meshio",)),
        ".bdf .nas .dat": Format("nastran.deck", dialects.PLAIN),
        ".xml .xml.gz": Format("dolfin", dialects.PLAIN, ("meshio",)),
    }.items()
    for ending in endings.split()
}
# How to get a file that we read from one that we do not.
_EXPORTS = {
    ".mphtxt .mphbin .mph": "In COMSOL, export the mesh as a NASTRAN file (.nas)",
    ".fem .blk .bulk .pch": "If it holds Nastran's bulk data, rename it to end in .bdf",
    ".cae .odb": "In Abaqus/CAE, write the job's input file (.inp)",
    ".frd .fbd": "Read the CalculiX deck (.inp), which CGX writes with `send all abq`",
    ".cdb .wbpj .mechdb": "In Ansys Mechanical, export a Nastran (.bdf) or Abaqus (.inp) file",
    ".hdf": "In Salome, export the mesh as a MED file (.med)",
    ".tess .tesr": "Mesh it with `neper -M`, which writes a .msh file",
    ".e .exo .g": "In Cubit, export an Abaqus file (.inp)",
    ".vtp .vti .vtr .vts .vtm .pvd": "In ParaView, apply Append Datasets and save as .vtu",
    ".stl .obj .ply .off": "It is a surface. Export the part as STEP, or mesh it in Gmsh",
    ".igs .iges .x_t .x_b .sat .sldprt .ipt .f3d .fcstd .dxf": "Export the part as STEP (.step)",
}


class Location(NamedTuple):
    """The question of which curves and surfaces hold some facets.

    Attributes:
        ends: The ends of each facet's edges, (facets, edges, 2, d).
        middles: The points of the true shape between those, (facets, edges, d).
    """

    ends: Floats
    middles: Floats


class Projection(NamedTuple):
    """The question of where the middles of some edges lie on their curves and surfaces.

    Attributes:
        entities: Gmsh's dimension and tag of the curve or surface of each edge, (edges, 2).
        ends: The ends of the edges, (edges, 2, d).
        middles: A guess of the answer, (edges, d).
    """

    entities: Ints
    ends: Floats
    middles: Floats


@dataclass(frozen=True)
class Request:
    """A file to read, with the options for it.

    Attributes:
        parameters: Values for a script's constants.
        facets: Further files, which hold tags.
        size: For a CAD file, the size of the largest cell.
        periodic: Whether to pair the faces of a box, or the lattice vectors in the file's unit.
        sizes: For a new mesh, simplices with the cell size that is wanted, (cells, d + 1, d + 1).
        content: For a script or a CAD file, what it held when it was first read.
        question: What to ask of that file's geometry, in place of reading a mesh.
    """

    path: Path
    parameters: Mapping[str, float]
    facets: tuple[Path, ...] = ()
    size: float | None = None
    periodic: bool | list[list[float]] = False
    sizes: Floats | None = None
    content: bytes | None = None
    question: Location | Projection | None = None

    @property
    def format(self) -> Format:
        """The file's format, by its ending."""
        return _format_of(self.path)

    def read_bytes(self) -> bytes:
        """The file's content, as it was when it was first read."""
        return self.path.read_bytes() if self.content is None else self.content

    def check(self) -> None:
        """Raise the errors that show before the file is read."""
        for path in (self.path, *self.facets):
            if path.exists() and not (path.is_file() or path.is_dir()):
                raise ValueError(f"{path} is not a regular file")
            with path.open("rb") as file:
                if not file.read(4096).strip():
                    raise ValueError("it is empty" if path == self.path else f"{path} is empty")
        module = self.format.module
        if self.parameters and module != "gmsh.geo":
            raise ValueError("parameters apply to .geo scripts only")
        if self.size is not None and module != "gmsh.cad":
            raise ValueError("size applies to STEP and BREP files only")
        if self.periodic and module not in ("gmsh.geo", "gmsh.cad"):
            raise ValueError(
                "periodic applies to .geo scripts and CAD files only. A finished mesh needs no "
                "such argument, but its opposite faces must match already"
            )
        if any(
            module not in ("xdmf", "dolfin") or _format_of(p) != self.format for p in self.facets
        ):
            raise ValueError("facets applies to .xdmf files only, or to DOLFIN's .xml files only")


class Source(NamedTuple):
    """The script or CAD file that a mesh was made from, which knows where its surfaces are.

    Attributes:
        request: Opens the same geometry again, even if the file has changed or gone.
        is_freeform: Whether it has more than lines, circles and the surfaces that those sweep.
        scale: Turns the file's coordinates into those of the mesh.
    """

    request: Request
    is_freeform: bool
    scale: float = 1.0


def _format_of(path: Path) -> Format:
    name = path.name.lower()
    for ending, form in _FORMATS.items():
        if name.endswith(ending):
            return form
    advice = (text for endings, text in _EXPORTS.items() if name.endswith(tuple(endings.split())))
    export = next(advice, "Export it as one of those, or convert it with Gmsh or meshio")
    raise ValueError(f"its name must end in one of {', '.join(_FORMATS)}. {export}")
