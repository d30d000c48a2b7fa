"""Reading a mesh file."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData

from sgemorley import interrupts
from sgemorley.mesh.distribution import distribute
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.periodic.seam import Seam
from sgemorley.parallel import errors_on_every_rank, require_same
from sgemorley.readers.isolation import read_in_child
from sgemorley.readers.lattices import as_lattice
from sgemorley.readers.raw import RawMesh
from sgemorley.readers.request import Request

FileName = str | PathLike[str]


def read_mesh(
    path: FileName,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    scale: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    facets: FileName | Sequence[FileName] | None = None,
    size: float | None = None,
    periodic: Any = False,
) -> MeshData:
    """Read a mesh with its named groups, split its cells into simplices, and distribute them.

    Args:
        path: A mesh (.msh, .inp, .med, .unv, .xdmf, .vtu, .pvtu, .vtk, .mesh, .bdf or DOLFIN's
            .xml), a CAD file (.step or .brep), or a Gmsh script (.geo). A script is a program that
            Gmsh runs, so read only those that you trust.
        comm: The ranks to distribute the mesh over. Rank 0 reads the file, in a child process.
        scale: Multiplies the coordinates: 1e-6 turns micrometres into metres.
        parameters: Values for the DefineConstant names of a script.
        facets: For an .xdmf or .xml mesh, one or more further files of that format with tags.
        size: For a CAD file, the size of the largest cells, in the file's unit.
        periodic: For a script or a CAD file, give opposite faces the same mesh. True takes the
            edges of the bounding box as the lattice vectors. Or give the vectors as rows, in the
            unit that the mesh has after `scale`. They become the mesh's default lattice.

    Returns:
        The mesh, with ghost cells across facets, and its tags and names. An entity that is in
        several groups belongs to all of them in a Problem, but has only the lowest in its MeshTags.

    Raises:
        OSError: If the file cannot be opened, or the temporary folder is full.
        ValueError: If it is damaged, lacks part of the domain or has unsuitable cells, or if
            its geometry does not repeat as `periodic` says.
        ImportError: If the library that reads it is missing.
    """
    request = checked_request(path, comm, scale, parameters, facets, size, periodic)
    return read_requested(request, comm, scale)[0]


def checked_request(
    path: FileName,
    comm: MPI.Comm,
    scale: float,
    parameters: Mapping[str, float] | None,
    facets: FileName | Sequence[FileName] | None,
    size: float | None,
    periodic: Any,
) -> Request:
    """Check the arguments of `read_mesh` on all ranks, and make a request of them."""
    if not isinstance(comm, MPI.Comm):
        raise ValueError(
            f"comm must be an MPI communicator, not {comm!r}. Give other arguments by name, as in "
            "read_mesh(path, scale=1e-3)."
        )
    arguments = (str(path), repr(scale), repr(parameters), repr(facets), repr(size), repr(periodic))
    require_same(comm, arguments, f"The arguments for {path}")
    with errors_on_every_rank(comm):
        for name, value in (("scale", scale), ("size", 1 if size is None else size)):
            if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
                raise ValueError(f"{name} must be positive and finite, not {value!r}.")
        further = facets or ()
        if isinstance(further, str) or not isinstance(further, Iterable):
            further = [further]  # type: ignore[list-item]
        request = Request(
            _checked_path(path, "path"),
            _checked_parameters(parameters),
            tuple(_checked_path(own, "facets") for own in further),
            size,
            _checked_periodic(periodic, scale),
        )
    return request


def _checked_path(path: object, argument: str) -> Path:
    if not isinstance(path, str | PathLike):
        raise ValueError(f"{argument} must name a file, as a str or a Path, not {path!r}.")
    return Path(path)


def _checked_periodic(periodic: Any, scale: float) -> bool | list[list[float]]:
    """A flag, or the lattice vectors in the file's unit. The reader knows their dimension."""
    if periodic is None or isinstance(periodic, bool | np.bool_):
        return bool(periodic)
    try:
        rows = np.atleast_2d(periodic)
    except ValueError:
        rows = np.zeros((0, 0))
    if rows.dtype.kind not in "iuf" or rows.shape[1] not in (2, 3):
        raise ValueError(
            "periodic must be True, False or lattice vectors, as in [(1, 0), (0.5, 1)], not "
            f"{periodic!r}."
        )
    return (as_lattice(periodic, rows.shape[1]) / scale).tolist()


def _checked_parameters(parameters: object) -> dict[str, float]:
    if not parameters:
        return {}
    if not (isinstance(parameters, Mapping) and all(isinstance(key, str) for key in parameters)):
        raise ValueError(
            f"parameters must map names to numbers, as in {{'h': 0.1}}, not {parameters!r}."
        )
    for name, value in parameters.items():
        if not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise ValueError(f"The parameter {name!r} must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in parameters.items()}


def read_requested(request: Request, comm: MPI.Comm, scale: float) -> tuple[MeshData, bool]:
    """The mesh, and whether other sizes can be asked for.

    Errors, warnings and interrupts reach all ranks.
    """
    raw = None
    messages: list[str] = []
    with interrupts.watching(comm):
        try:
            with errors_on_every_rank(comm):
                if comm.rank == 0:
                    raw, messages = _read_and_scale(request, scale)
        finally:
            interrupts.raise_if_held(comm)  # rather than the error of the reader that it stopped
        for message in comm.bcast(list(dict.fromkeys(messages))):
            warnings.warn(f"{request.path}: {message}", stacklevel=3)
        data = distribute(raw, comm)
        domain = Domain(data)  # rejects degenerate and overlapping cells, and warns of contacts
        _require_paired_faces(domain, request.path)
        can_remesh = comm.bcast(raw is not None and raw.can_remesh)
    return data, can_remesh


def _require_paired_faces(domain: Domain, path: Path) -> None:
    """Raise ValueError if a mesh that was to be periodic is not."""
    if domain.heritage.lattice is None:
        return
    try:
        Seam(domain.geometry, domain.heritage.lattice)
    except ValueError as error:
        raise ValueError(
            f"Cannot read {path}: its faces could not all be paired. If the script fixes the mesh "
            f"with Transfinite, add Recombine or leave that out. {error}"
        ) from None


def _read_and_scale(request: Request, scale: float) -> tuple[RawMesh, list[str]]:
    """The mesh and the warnings about it, on one rank. An error names the file."""
    path = request.path
    try:
        request.check()
        raw, messages = read_in_child(request)
    except OSError as error:
        is_plain = error.strerror and error.filename in (None, str(path))
        raise type(error)(
            f"Cannot read {path}: {error.strerror if is_plain else error}."
        ) from error
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from None
    raw.points *= scale
    if raw.unit and scale != 1:
        raw.unit += f", multiplied by {scale:g}"
    if raw.curves is not None:
        ends, steps = raw.curves
        raw.curves = (scale * ends, scale * steps)
    if raw.lattice is not None:
        raw.lattice = scale * raw.lattice
    if raw.source is not None:
        raw.source = raw.source._replace(scale=scale)
    return raw, messages
