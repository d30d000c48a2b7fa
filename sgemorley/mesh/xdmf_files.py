"""XDMF files, read by DOLFINx on one rank. The XML is consulted only for what there is to read."""

from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
from dolfinx.io import XDMFFile
from dolfinx.mesh import entities_to_geometry

from sgemorley.mesh.geometry import check_cell_type
from sgemorley.mesh.groups import Group
from sgemorley.mesh.raw import RawMesh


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
        mesh = file.read_mesh(name=grids[0].get("Name", ""))
        check_cell_type(mesh)
        raw = RawMesh(mesh.geometry.x.copy(), mesh.geometry.dofmaps[0].copy())
        for dim in range(mesh.topology.dim + 1):
            mesh.topology.create_connectivity(dim, mesh.topology.dim)
        for grid in grids:
            attribute = _tag_attribute(grid, must_say_integer=grid is grids[0])
            if attribute is None:
                continue
            name = grid.get("Name", "")
            tags = file.read_meshtags(mesh, name, attribute)
            values = np.unique(tags.values).tolist()
            for value in values:
                entities = entities_to_geometry(mesh, tags.dim, tags.find(value))
                earlier = raw.groups.get((tags.dim, value), entities[:0])
                if len(earlier):
                    raise ValueError(
                        f"two grids use the tag {value} for entities of dimension {tags.dim}. "
                        "Give each group a tag of its own"
                    )
                raw.groups[tags.dim, value] = entities
            if len(values) == 1 and grid is not grids[0]:
                raw.names[tags.dim, values[0]] = name
    raw.names |= {group: name for group, name in _names(root).items() if group in raw.groups}
    return raw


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
