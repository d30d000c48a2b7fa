"""XDMF files, read by DOLFINx on one rank. The XML is consulted only for what there is to read."""

from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx.io import XDMFFile
from dolfinx.mesh import Mesh, create_mesh, entities_to_geometry

from sgemorley.arrays import Floats, Ints
from sgemorley.files.raw import Group, RawMesh


def read_xdmf(path: Path) -> RawMesh:
    """The first grid is the mesh. Its integer cell data, and that of further grids, are tags."""
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(f"it is truncated or not XML ({error}). Save the mesh again") from error
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    if not grids:
        raise ValueError("it holds no grid with cells")
    items = root.findall(".//DataItem[@Format='HDF']")
    for data in {path.parent / (item.text or "").strip().rpartition(":")[0] for item in items}:
        if not data.is_file():
            raise FileNotFoundError(f"its data file {data} is missing")
        # DOLFINx goes by the XDMF file's own name, whatever the XML says.
        if data.resolve() != path.with_suffix(".h5").resolve():
            raise ValueError(f"its data are in {data.name}. Give the two files the same stem")
    try:
        return _read(path, root, grids, "HDF5" if items else "ASCII")
    except RuntimeError as error:
        raise ValueError(f"its data are damaged, or its cells are mixed ({error})") from error


def _read(
    path: Path, root: ElementTree.Element, grids: list[ElementTree.Element], encoding: str
) -> RawMesh:
    with XDMFFile(MPI.COMM_SELF, path, "r", XDMFFile.Encoding[encoding]) as file:
        raw = _cells(file, grids[0].get("Name", ""))
        mesh = _mesh_of_all_points(raw)
        for grid in grids:
            name, attribute = grid.get("Name", ""), _tag_attribute(grid, grid is grids[0])
            if attribute is None:
                continue
            listed = _checked(file.read_topology_data(name), raw.points)
            tags = file.read_meshtags(mesh, name, attribute)
            if len(tags.indices) < len(np.unique(np.sort(listed, axis=1), axis=0)):
                raise ValueError(
                    f"it lacks part of the domain, since the grid {name!r} has elements that "
                    "touch no cell"
                )
            values = np.unique(tags.values).tolist()
            for value in values:
                if (tags.dim, value) in raw.groups:
                    raise ValueError(
                        f"two grids use the tag {value} for entities of dimension {tags.dim}. "
                        "Give each group a tag of its own"
                    )
                nodes = entities_to_geometry(mesh, tags.dim, tags.find(value))
                raw.groups[tags.dim, value] = mesh.geometry.input_global_indices[nodes]
            if len(values) == 1 and grid is not grids[0]:
                raw.names[tags.dim, values[0]] = name
    raw.names |= {group: name for group, name in _names(root).items() if group in raw.groups}
    return raw


def _cells(file: XDMFFile, name: str) -> RawMesh:
    cell, degree = file.read_cell_type(name)
    if cell.name not in ("triangle", "tetrahedron") or degree != 1:
        raise ValueError(
            f"it has {'curved ' if degree != 1 else ''}{cell.name} cells. The Morley element needs "
            "straight triangles or tetrahedra"
        )
    points = file.read_geometry_data(name)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return RawMesh(points, _checked(file.read_topology_data(name), points))


def _checked(entities: Ints, points: Floats) -> Ints:
    if entities.size == 0 or entities.min() < 0 or entities.max() >= len(points):
        raise ValueError("a grid is empty or names nodes that do not exist")
    return entities


def _mesh_of_all_points(raw: RawMesh) -> Mesh:
    """A mesh to read tags on. DOLFINx aborts if a node is unused, so each gets its own cell."""
    unused = np.setdiff1d(np.arange(len(raw.points)), raw.cells)
    added = len(raw.points) + np.arange(len(unused) * raw.dim).reshape(-1, raw.dim)
    cells = np.vstack([raw.cells, np.column_stack([unused, added])])
    cell = "triangle" if raw.dim == 2 else "tetrahedron"
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(3,)))
    mesh = create_mesh(MPI.COMM_SELF, cells, element, np.pad(raw.points, ((0, added.size), (0, 0))))
    for dim in range(raw.dim + 1):
        mesh.topology.create_connectivity(dim, raw.dim)
    return mesh


def _tag_attribute(grid: ElementTree.Element, must_say_integer: bool) -> str | None:
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        item = attribute.find("DataItem")
        kind = "" if item is None else item.get("NumberType", item.get("DataType", ""))
        is_integer = "Int" in kind or not (kind or must_say_integer)
        if is_integer and attribute.get("Name") != "gmsh:geometrical":
            return attribute.get("Name")
    return None


def _names(root: ElementTree.Element) -> dict[Group, str]:
    """The names in <Information Name="left" Value="dimension tag"/> elements."""
    names = {}
    for information in root.iter("Information"):
        words = information.get("Value", "").split()
        if len(words) == 2 and all(word.isdigit() for word in words):
            names[int(words[0]), int(words[1])] = information.get("Name", "")
    return names
