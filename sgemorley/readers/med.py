"""Salome's .med files, read by meshio."""

from pathlib import Path

import h5py
import meshio
import numpy as np

from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.child import Request
from sgemorley.readers.raw import FileMesh
from sgemorley.readers.text import decoded_name
from sgemorley.readers.xdmf import claim_dataset


def read(request: Request, scratch: Path, budget: Budget) -> FileMesh:
    """Each element and node is in one family, and a family in any number of named groups."""
    budget.count(request.path)
    copy = scratch / "mesh.med"
    # meshio trips over fields, and over the families of real files. So it gets the bare mesh.
    with h5py.File(request.path, "r") as file, h5py.File(copy, "w") as bare:
        if len(file["ENS_MAA"]) != 1:
            raise ValueError(f"it holds {len(file['ENS_MAA'])} meshes. Export one")
        families: dict[tuple[str, int], list[str]] = {}

        def visit(name: str, item: h5py.HLObject) -> None:
            if isinstance(item, h5py.Dataset) and not name.startswith("CHA/"):
                claim_dataset(item, budget)
                if name.endswith("/GRO/NOM"):
                    family = item.parent.parent
                    kind = family.parent.name.rpartition("/")[2]
                    families[kind, int(family.attrs["NUM"])] = _group_names(item)

        file.visititems(visit)
        file.copy("ENS_MAA", bare)
        (title,) = bare["ENS_MAA"]
        for step in [bare["ENS_MAA"][title], *bare["ENS_MAA"][title].values()]:
            step.pop("FAS", None)
            for cells in step.get("MAI", {}).values():
                if "FAM" not in cells:
                    cells["FAM"] = np.zeros(cells["NOD"].attrs["NBR"], dtype=np.int64)
        bare.create_group("FAS").create_group(title)
    source = meshio.med.read(copy)
    mesh = FileMesh(source.points)
    for block, numbers in zip(source.cells, source.cell_data["cell_tags"], strict=True):
        elements = tagged(block.type, block.data, numbers)
        by_family, elements.groups = elements.groups, {}
        for family, rows in by_family.items():
            for name in families.get(("ELEME", family), []):
                tag = mesh.tag_named(elements.dim, name)
                elements.groups[tag] = np.append(elements.groups.get(tag, rows[:0]), rows)
        mesh.elements.append(elements)
    of_nodes = source.point_data.get("point_tags", np.zeros(0))
    taken = set(mesh.names.values())  # Salome often gives a group's nodes the group's name
    for (kind, family), names in families.items():
        for name in names:
            if kind == "NOEUD" and name not in taken:
                nodes = np.flatnonzero(of_nodes == family)
                mesh.node_sets[name] = np.append(mesh.node_sets.get(name, nodes[:0]), nodes)
    return mesh


def _group_names(dataset: h5py.Dataset) -> list[str]:
    text = dataset[()].tobytes()
    return [decoded_name(text[k : k + 80].strip(b"\0 ")) for k in range(0, len(text), 80)]
