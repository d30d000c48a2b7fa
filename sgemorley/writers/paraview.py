"""Files for ParaView: ADIOS2 (.bp) and VTK (.pvd)."""

import ctypes
import os
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree

import dolfinx
import numpy as np
from dolfinx import fem, io
from dolfinx.mesh import Mesh, create_submesh

from sgemorley.parallel import errors_on_every_rank
from sgemorley.writers.staging import require_room, staged, writing


def write_fields(
    fields: Sequence[fem.Function], path: str | PathLike[str], shifts: np.ndarray | None = None
) -> None:
    """Write discontinuous fields, without ghost cells, so that each cell appears once.

    Args:
        shifts: How far to move the vertices of each cell, (cells, d + 1, d).
    """
    whole = fields[0].function_space.mesh
    comm = whole.comm
    dim = whole.topology.dim
    with errors_on_every_rank(comm):
        path = Path(path)
        if path.suffix not in (".bp", ".pvd"):
            raise ValueError(f"Cannot write {path}: the name must end in .bp or .pvd.")
        if path.suffix == ".bp" and not dolfinx.has_adios2:
            raise ValueError(f"Cannot write {path}: this DOLFINx lacks ADIOS2. Write .pvd instead.")
    owned = np.arange(whole.topology.index_map(dim).size_local, dtype=np.int32)
    mesh, cell_map, *_ = create_submesh(whole, dim, owned)
    parents = cell_map.sub_topology_to_topology(owned, False)
    if shifts is not None:
        mesh.geometry.x[mesh.geometry.dofmaps[0], :dim] += shifts[parents]
    functions = [part for field in fields for part in _as_quadratics(field, mesh, parents)]
    with staged(comm, path) as scratch:
        _reserve(mesh, functions, scratch, path)
        # The writers misread some names, such as those with dots, so they get a plain one.
        plain = scratch.with_name("plain") / f"result{path.suffix}"
        with writing(comm, path):
            plain.parent.mkdir(exist_ok=True)
        with writing(comm, path):
            _write(mesh, functions, plain)
        with writing(comm, path):
            if comm.rank == 0:
                _rename(plain, scratch)
                plain.parent.rmdir()


class Series:
    """A .pvd file that lists the fields at several times. Their files lie in a folder beside it.

    Attributes:
        times: Those that have been written.
    """

    def __init__(self, path: str | PathLike[str]):
        self._path = Path(path)
        if self._path.suffix != ".pvd":
            raise ValueError(f"Cannot write a series to {path}: the name must end in .pvd.")
        self.times: list[float] = []

    def append(
        self, time: float, fields: Sequence[fem.Function], shifts: np.ndarray | None
    ) -> None:
        """Write the fields of a further time, and then replace the list, whole or not at all."""
        comm = fields[0].function_space.mesh.comm
        with writing(comm, self._path):
            path = Path(os.path.realpath(self._path))
        folder = f"{_plain_stem(path)}_steps"
        step = path.parent / folder / f"{len(self.times):06d}_.pvd"
        write_fields(fields, step, shifts)
        self.times.append(time)
        with staged(comm, path) as scratch, writing(comm, path):
            if comm.rank == 0:
                # Each time's own list names its one file, and differs only in the number.
                ending = ElementTree.parse(step).findall(".//DataSet")[0].attrib["file"][6:]
                step.unlink()
                index = ElementTree.Element("VTKFile", type="Collection", version="1.0")
                collection = ElementTree.SubElement(index, "Collection")
                for number, own in enumerate(self.times):
                    file = f"{folder}/{number:06d}{ending}"
                    ElementTree.SubElement(collection, "DataSet", timestep=repr(own), file=file)
                ElementTree.ElementTree(index).write(scratch, "utf-8", xml_declaration=True)


def _plain_stem(path: Path) -> str:
    """A file's stem in the characters that a .pvd file can name."""
    # XML cannot hold control characters, and ParaView takes \\ and : for parts of a path.
    unfit = r"[\x00-\x1f\\:%\ud800-\udfff]"
    return re.sub(unfit, lambda match: f"%{ord(match[0]) % 256:02X}", path.stem)


def _reserve(mesh: Mesh, functions: list[fem.Function], scratch: Path, path: Path) -> None:
    """Raise OSError unless a .bp result has room. ADIOS2 can abort or hang if a write fails."""
    if path.suffix != ".bp":
        return
    # The writer pads vectors and tensors to three dimensions, and adds the mesh and point numbers.
    points = functions[0].function_space.dofmap.index_map.size_global
    numbers = sum(3 ** len(function.ufl_shape) for function in functions) + 6
    with writing(mesh.comm, path):
        size = 8 * points * numbers + 30_000 * mesh.comm.size
        require_room(scratch, size, allocate=mesh.comm.rank == 0)


def _write(mesh: Mesh, functions: list[fem.Function], path: Path) -> None:
    if path.suffix == ".bp":
        _write_adios(mesh, functions, path)
        return
    # A VTKFile writes once more when it is destroyed. A traceback that held it would put that off
    # until the scratch folder has been removed, and the folder would come back.
    try:
        _write_vtk(mesh, functions, path)
    except RuntimeError as error:
        reason = str(error)
    else:
        return
    raise OSError(reason)


def _write_vtk(mesh: Mesh, functions: list[fem.Function], path: Path) -> None:
    with io.VTKFile(mesh.comm, path, "w") as file:
        file.write_function(functions)


def _write_adios(mesh: Mesh, functions: list[fem.Function], path: Path) -> None:
    writer = io.VTXWriter(mesh.comm, path, functions, engine="BP4")
    try:
        writer.write(0.0)
        writer.close()
    except BaseException:
        # The writer's destructor would try again and abort the process, so it is never destroyed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
        raise


def _rename(plain: Path, target: Path) -> None:
    """Give a result the user's name. The files of a .pvd result name one another."""
    if plain.suffix == ".bp":
        plain.rename(target)
        return
    stem = _plain_stem(target)
    for source in list(plain.parent.iterdir()):
        with source.open("rb") as file:  # DOLFINx does not notice when a write fails
            file.seek(max(source.stat().st_size - 32, 0))
            if not file.read().rstrip().endswith(b"</VTKFile>"):
                raise OSError("a file was cut short, by a full disk or a limit on its size")
        renamed = target.with_name(stem + source.name.removeprefix(plain.stem))
        if source.suffix == ".vtu":
            source.rename(renamed)
            continue
        index = ElementTree.parse(source)
        for element in index.iter():
            for key in {"file", "Source"} & set(element.attrib):
                element.set(key, stem + Path(element.attrib[key]).name.removeprefix(plain.stem))
        index.write(target if source == plain else renamed, "utf-8", xml_declaration=True)
        source.unlink()


def _as_quadratics(field: fem.Function, mesh: Mesh, parents: np.ndarray) -> list[fem.Function]:
    """The field on the mesh without ghosts, in the one element that a file can hold.

    ParaView has no tensors of third order, so those are split along their last index.
    """
    source = field.function_space
    shape = field.ufl_shape
    space = fem.functionspace(mesh, ("DG", 2, shape[:2] or None))
    basis = source.element.basix_element.tabulate(0, space.element.interpolation_points)[0, ..., 0]
    coefficients = field.x.array.reshape(-1, *shape)[source.dofmap.list[parents]]
    # Axes: cell c, point p, basis function k.
    values = np.einsum("pk,ck...->cp...", basis, coefficients)
    if len(shape) == 3:
        parts = {f"{field.name}_{'xyz'[k]}": values[..., k] for k in range(shape[2])}
    else:
        parts = {field.name: values}
    functions = [fem.Function(space, name=name) for name in parts]
    for function, part in zip(functions, parts.values(), strict=True):
        function.x.array.reshape(-1, *shape[:2])[space.dofmap.list] = part
    return functions
