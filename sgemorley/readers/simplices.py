"""From the elements of a file to straight simplices, checked and cleaned."""

from collections import defaultdict

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.curves import curved_edges
from sgemorley.readers.node_sets import add_node_sets
from sgemorley.readers.raw import MISSING_PART, FileMesh, Group, RawMesh, row_numbers
from sgemorley.readers.shapes import FACES, edges_of, split


def as_simplices(mesh: FileMesh) -> RawMesh:
    """The mesh without repeated cells, unused points and a constant z coordinate."""
    mesh.elements = [elements for elements in mesh.elements if len(elements.nodes)]
    dim = max((elements.dim for elements in mesh.elements), default=0)
    if dim < 2:
        raise ValueError(f"it has no triangles or tetrahedra, nor other cells. {MISSING_PART}")
    if mesh.points.ndim != 2 or mesh.points.shape[1] not in (dim, 3):
        raise ValueError(f"its nodes do not have the {dim} coordinates that its cells need")
    points = np.pad(mesh.points.astype(np.float64), ((0, 0), (0, 3 - mesh.points.shape[1])))
    for elements in mesh.elements:
        elements.nodes = elements.nodes.astype(np.int64)
        if elements.nodes.min() < 0 or elements.nodes.max() >= len(points):
            raise ValueError("it has elements with nodes that do not exist")
    add_node_sets(mesh, dim)
    solids = [elements for elements in mesh.elements if elements.dim == dim]
    used = np.zeros(len(points), dtype=bool)
    for elements in solids:
        used[elements.corners] = True
    _check_points(points[used], dim)

    number, plane = np.where(used, np.cumsum(used) - 1, -1), points if dim == 2 else None
    cells = number[np.vstack([split(e.shape, e.corners, plane) for e in solids])]
    if len(cells) == 0:
        raise ValueError("its cells are all degenerate")
    # Gmsh's format 2.2 repeats an element for each group that it is in.
    first = np.unique(row_numbers(np.sort(cells, axis=1)), return_index=True)[1]
    parts: dict[Group, list[Ints]] = defaultdict(list)
    for elements in mesh.elements:
        for tag, rows in elements.groups.items():
            if abs(tag) >= 2**31:
                raise ValueError(f"its tag {tag} does not fit in 32 bits")
            entities = number[split(elements.shape, elements.corners[rows], plane)]
            if elements.dim == 0:  # a geometric point, such as a circle's centre, may be no vertex
                entities = entities[entities[:, 0] >= 0]
            entities = np.sort(entities, axis=1)
            collapsed = ((np.diff(entities, axis=1) == 0) & (entities[:, 1:] >= 0)).any(axis=1)
            parts[elements.dim, tag].append(entities[~collapsed])
    groups = {group: np.vstack(rows) for group, rows in parts.items()}
    names = {group: name for group, name in mesh.names.items() if group in groups}
    raw = RawMesh(points[used, :dim], cells[np.sort(first)], groups, names, mesh.can_remesh)
    if (curves := curved_edges(solids + mesh.outline, points)) is not None:
        raw.curves = curves[0][..., :dim], curves[1][:, :dim]
    for entity_dim in range(1, dim):
        _require_attached(raw, entity_dim)
    _require_manifold(raw)
    return raw


def _check_points(points: Floats, dim: int) -> None:
    if not (np.abs(points) < 1e100).all():
        raise ValueError("a node has a coordinate that is NaN or infinite")
    extents = np.ptp(points, axis=0)
    if dim == 2 and extents[2] > 1e-9 * extents.max() + 1e-14 * np.abs(points[:, 2]).max():
        raise ValueError(
            "it is a surface mesh, with triangles that are not in one plane z = constant. Mesh "
            "the volume, or turn a plane mesh parallel to the xy-plane. " + MISSING_PART
        )


def _entities(raw: RawMesh, entity_dim: int) -> Ints:
    shape = "triangle" if raw.dim == 2 else "tetra"
    local = edges_of(shape) if entity_dim == 1 else FACES[shape]
    return raw.cells[:, local].reshape(-1, entity_dim + 1)


def _require_manifold(raw: RawMesh) -> None:
    """DOLFINx does not survive a facet with three cells, nor a cell that repeats a vertex."""
    if not np.diff(np.sort(raw.cells, axis=1), axis=1).all():
        raise ValueError("a cell is degenerate: it names one node twice")
    if np.bincount(row_numbers(np.sort(_entities(raw, raw.dim - 1), axis=1))).max() > 2:
        raise ValueError("its cells overlap: more than two of them share a facet")


def _require_attached(raw: RawMesh, entity_dim: int) -> None:
    groups = {group: rows for group, rows in raw.groups.items() if group[0] == entity_dim}
    if not groups:
        return
    tagged, of_cells = np.vstack(list(groups.values())), _entities(raw, entity_dim)
    nearby = np.sort(of_cells[np.isin(of_cells, tagged).all(axis=1)], axis=1)
    numbers = row_numbers(np.vstack([tagged, nearby]))
    loose = ~np.isin(numbers[: len(tagged)], numbers[len(tagged) :])
    if loose.any():
        owners = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups.values()])
        group = list(groups)[owners[loose][0]]
        raise ValueError(
            f"it lacks part of the domain, since the group {raw.names.get(group, group[1])!r} "
            f"has elements that touch no cell. {MISSING_PART}"
        )
