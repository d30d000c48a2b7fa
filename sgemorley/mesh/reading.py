"""Reading a mesh file."""

import math
import numbers
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from dolfinx.io.gmsh import MeshData

from sgemorley.files.gmsh_files import read_geo, read_msh
from sgemorley.files.raw import RawMesh
from sgemorley.files.xdmf_files import read_xdmf
from sgemorley.mesh.distribution import cleaned, distribute
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import errors_on_every_rank, require_same


def read_mesh(
    path: str | PathLike[str],
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    scale: float = 1.0,
    parameters: Mapping[str, float] | None = None,
) -> MeshData:
    """Read triangles or tetrahedra with their physical groups, and distribute them.

    Args:
        path: A Gmsh mesh (.msh, format 2.2 or 4.1), a Gmsh script (.geo) or an .xdmf file. A
            script is a program that Gmsh runs, so read only those that you trust.
        comm: The ranks to distribute the mesh over. Rank 0 reads the file.
        scale: Multiplies the coordinates: 1e-6 turns micrometres into metres.
        parameters: Values for the DefineConstant names of a script.

    Returns:
        The mesh, with ghost cells across facets, and its tags and names. An entity that is in
        several groups belongs to all of them in a Problem, but has only the lowest in its MeshTags.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is damaged, lacks part of the domain or has unsuitable cells.
    """
    require_same(comm, (str(path), repr(scale), repr(parameters)), f"The arguments for {path}")
    raw = None
    with errors_on_every_rank(comm):
        if not (isinstance(scale, numbers.Real) and 0 < float(scale) < math.inf):
            raise ValueError(f"scale must be positive and finite, not {scale!r}.")
        if comm.rank == 0:
            try:
                raw = cleaned(_read(Path(path), parameters or {}), scale)
            except OSError as error:
                raise type(error)(f"Cannot read {path}: {error.strerror or error}.") from error
            except ValueError as error:
                raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error
    data = distribute(raw, comm)
    Geometry(data.mesh)  # rejects degenerate and overlapping cells
    return data


def _read(path: Path, parameters: Mapping[str, float]) -> RawMesh:
    with path.open("rb") as file:
        if not file.read(4096).strip():
            raise ValueError("it is empty")
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return read_geo(path, parameters)
    if parameters:
        raise ValueError("parameters apply to .geo scripts only")
    if suffix == ".msh":
        return read_msh(path)
    if suffix in (".xdmf", ".xmf"):
        return read_xdmf(path)
    raise ValueError("its name must end in .msh, .geo or .xdmf")
