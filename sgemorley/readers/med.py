"""Salome's .med files and Code_Aster's .rmed files, with h5py for their arrays.

meshio's reader trips over fields, over the families of real files and over half the cell types.
"""

import warnings
from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from sgemorley.arrays import Ints
from sgemorley.readers.budget import Budget
from sgemorley.readers.cell_data import tagged
from sgemorley.readers.names import node_group
from sgemorley.readers.polytopes import Polygons, add_polytopes
from sgemorley.readers.raw import Elements, FileMesh, NamedSet, rows_by_value
from sgemorley.readers.request import Request
from sgemorley.readers.text import decoded_name
from sgemorley.readers.xdmf import claim_dataset

_SHAPES = {
    kind: shape
    for shape, kinds in {
        "vertex": "PO1",
        "line": "SE2 SE3 SE4",
        "triangle": "TR3 TR6 TR7",
        "quad": "QU4 QU8 QU9",
        "tetra": "TE4 T10",
        "pyramid": "PY5 P13",
        "wedge": "PE6 P15 P18",
        "hexahedron": "HE8 H20 H27",
    }.items()
    for kind in kinds.split()
}
# The faces of a prism over a hexagon.
_PRISM_FACES = [
    [*range(6)],
    [*range(6, 12)],
    *([k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6] for k in range(6)),
]


def read(request: Request, _: Path, budget: Budget) -> FileMesh:
    """The mesh with its groups. Each element or node is in one family, which lists its groups."""
    budget.count(request.path)
    with h5py.File(request.path, "r") as file:
        if len(titles := list(file.get("ENS_MAA", ()))) != 1:
            listed = f" ({', '.join(titles)})" if titles else ""
            raise ValueError(f"it holds {len(titles)} meshes{listed}. Export one")
        names = _names_of_families(file, budget)
        step = file["ENS_MAA"][titles[0]]
        step = step if "NOE" in step else next(iter(step.values()))
        if "NOE/COO" not in step:
            raise ValueError("it is a structured grid. Export it as an unstructured mesh")
        coordinates = step["NOE/COO"]
        mesh = FileMesh(coordinates[()].reshape(-1, coordinates.attrs["NBR"]).T)
        node_families = _families(step["NOE"], len(mesh.points))
        _add_elements(mesh, step.get("MAI", {}))
        if "FAC" in step or "ARE" in step:
            warnings.warn(
                "The faces and edges of the descending connectivity are not read, nor are their "
                "groups. Export them as elements.",
                stacklevel=2,
            )
    members: dict[str, list[Elements]] = defaultdict(list)
    for block in mesh.elements:
        for family, rows in block.groups.items():
            for name in names.get((False, family), []):
                members[name].append(block.some(rows))
                mesh.sets.append(NamedSet(name, members[name][-1:]))
        block.groups = {}
    nodes = defaultdict(list)
    by_family = rows_by_value(node_families)
    for (is_of_nodes, family), own in names.items():
        for name in own if is_of_nodes and family in by_family else []:
            nodes[name].append(by_family[family])
    for name, parts in nodes.items():
        mesh.sets += node_group(name, np.concatenate(parts), members[name])
    return mesh


def _names_of_families(file: h5py.File, budget: Budget) -> dict[tuple[bool, int], list[str]]:
    """The group names of each family, by whether it holds nodes and by its number.

    The same pass announces all arrays to the budget.
    """
    names = {}

    def visit(path: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and not path.startswith("CHA/"):
            claim_dataset(item, budget)
            if path.endswith("/GRO/NOM"):
                number = int(item.parent.parent.attrs["NUM"])
                text = item[()].tobytes()
                is_of_nodes = "/NOEUD/" in path or (number > 0 and "/ELEME/" not in path)
                padded = (text[k : k + 80].partition(b"\0")[0] for k in range(0, len(text), 80))
                names[is_of_nodes, number] = [decoded_name(name.strip()) for name in padded]

    file.visititems(visit)
    return names


def _families(group: h5py.Group, count: int) -> Ints:
    return group["FAM"][()].astype(np.int64) if "FAM" in group else np.zeros(count, np.int64)


def _add_elements(mesh: FileMesh, kinds: h5py.Group) -> None:
    """Add the elements of all kinds, with the numbers of their families as tags."""
    lists = []
    length = 0
    owners = 0
    for kind, group in kinds.items():
        if "NOD" not in group:
            raise ValueError(
                f"its elements of the type {kind} list no nodes. Export it with nodal connectivity"
            )
        if kind in _SHAPES:
            nodes = group["NOD"][()].reshape(-1, group["NOD"].attrs["NBR"]).T - 1
            mesh.elements.append(tagged(_SHAPES[kind], nodes, _families(group, len(nodes))))
        elif kind in ("POG", "PO2", "POE", "O12"):
            own = _polygons(kind, group)
            shifted = np.where(own.owners < 0, -1, own.owners + owners)
            lists.append(own._replace(starts=own.starts + length, owners=shifted))
            length += len(own.nodes)
            owners += len(own.owners)
        elif kind == "MED_BALL":
            warnings.warn("The ball elements are particles, and are left out.", stacklevel=2)
        else:
            raise ValueError(f"it has elements of the type {kind}, which cannot be split")
    if lists:
        add_polytopes(mesh, Polygons(*map(np.concatenate, zip(*lists, strict=True))))


def _polygons(kind: str, group: h5py.Group) -> Polygons:
    nodes = group["NOD"][()].astype(np.int64) - 1
    if kind == "O12":
        rows = nodes.reshape(12, -1).T
        nodes = rows[:, np.concatenate(_PRISM_FACES)].ravel()
        sizes = np.tile([len(face) for face in _PRISM_FACES], len(rows))
        owners = np.arange(len(rows)).repeat(len(_PRISM_FACES))
        return Polygons(
            nodes, np.cumsum(sizes) - sizes, sizes, owners, _families(group, len(rows))[owners]
        )
    index = group["INN"][()].astype(np.int64) - 1
    starts = index[:-1]
    sizes = np.diff(index) // (2 if kind == "PO2" else 1)  # corners come first
    if kind != "POE":
        return Polygons(nodes, starts, sizes, np.full(len(sizes), -1), _families(group, len(sizes)))
    face_counts = np.diff(group["IFN"][()])
    owners = np.arange(len(face_counts)).repeat(face_counts)
    return Polygons(nodes, starts, sizes, owners, _families(group, len(face_counts))[owners])
