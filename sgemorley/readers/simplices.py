"""From the elements of a file to straight simplices, checked and cleaned."""

import warnings
from collections import defaultdict

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.readers.curves import curved_edges
from sgemorley.readers.dialects import Dialect
from sgemorley.readers.names import groups_of_sets
from sgemorley.readers.raw import Elements, FileMesh, Group, RawMesh, row_numbers
from sgemorley.readers.shapes import FACES, edges_of, is_flat
from sgemorley.readers.splitting import Splitter, splitter_for

_COLLAPSED = 1e-10  # an edge that is shorter, relative to its cell's longest, has no length


def as_simplices(mesh: FileMesh, dialect: Dialect) -> RawMesh:
    """The mesh without repeated cells, unused points and a constant z coordinate."""
    mesh.elements = [elements for elements in mesh.elements if len(elements.nodes)]
    dim = max((elements.dim for elements in mesh.elements), default=0)
    if dim < 2:
        raise ValueError(f"it has no triangles or tetrahedra, nor other cells. {dialect.missing}")
    if mesh.points.ndim != 2 or mesh.points.shape[1] not in (dim, 3):
        raise ValueError(f"its nodes do not have the {dim} coordinates that its cells need")
    points = np.pad(mesh.points.astype(np.float64), ((0, 0), (0, 3 - mesh.points.shape[1])))
    for elements in mesh.elements:
        elements.nodes = elements.nodes.astype(np.int64)
        if elements.nodes.min() < 0 or elements.nodes.max() >= len(points):
            raise ValueError("it has elements with nodes that do not exist")
    solids = [elements for elements in mesh.elements if elements.dim == dim]
    _merge_collapsed_edges(mesh, solids, points)
    _warn_of_flat_cells(solids)
    used = np.zeros(len(points), dtype=bool)
    for elements in solids:
        used[elements.corners] = True
    _check_points(points[used], dim, dialect)

    number = np.where(used, np.cumsum(used) - 1, -1)
    splitter = splitter_for(solids, points)
    cells = number[np.vstack([splitter.split(e.shape, e.corners) for e in solids])]
    if len(cells) == 0:
        raise ValueError("its cells are all degenerate")
    # Gmsh's format 2.2 repeats an element for each group that it is in.
    first = np.unique(row_numbers(np.sort(cells, axis=1)), return_index=True)[1]
    groups = _groups(mesh.elements + groups_of_sets(mesh, solids), number, splitter)
    _detach_loose_points(groups, mesh.names)
    raw = RawMesh(points[used, :dim], cells[np.sort(first)], groups, mesh.names, mesh.can_remesh)
    raw.dialect = dialect
    raw.unit = mesh.unit
    raw.lattice = mesh.lattice
    if (curves := curved_edges(solids + mesh.outline, points)) is not None:
        raw.curves = curves[0][..., :dim], curves[1][:, :dim]
        raw.source = mesh.source
    for entity_dim in range(1, dim):
        _detach_loose_entities(raw, entity_dim)
    if not dialect.saves_groups_only:
        _warn_of_loose_elements(mesh.elements, used)
    raw.names = {group: name for group, name in mesh.names.items() if group in raw.groups}
    _require_manifold(raw)
    return raw


def _merge_collapsed_edges(mesh: FileMesh, solids: list[Elements], points: Floats) -> None:
    """Make one node of those that an edge without length joins, as at the tip of a crack."""
    pairs = []
    for block in solids:
        if block.corners.shape[1] > block.dim + 1:
            edges = block.corners[:, edges_of(block.shape)]
            lengths = np.linalg.norm(points[edges[..., 0]] - points[edges[..., 1]], axis=2)
            is_short = lengths <= _COLLAPSED * lengths.max(axis=1, keepdims=True)
            pairs.append(edges[is_short & (edges[..., 0] != edges[..., 1])])
    if not sum(map(len, pairs)):
        return
    ends = np.vstack(pairs)
    merged = np.arange(len(points))
    while np.ptp(merged[ends], axis=1).any():
        np.minimum.at(merged, ends, merged[ends].min(axis=1, keepdims=True))
        merged = merged[merged]
    for block in mesh.elements + [block for named in mesh.sets for block in named.elements]:
        block.nodes = merged[block.nodes]
    for named in mesh.sets:
        named.nodes = None if named.nodes is None else merged[named.nodes]


def _warn_of_flat_cells(solids: list[Elements]) -> None:
    """A flat simplex is an error later on, so only the other shapes count here."""
    others = (block for block in solids if block.corners.shape[1] > block.dim + 1)
    if count := sum(is_flat(block).sum() for block in others):
        warnings.warn(
            f"Some cells have no thickness, as in a cohesive layer ({count} in all). They are left "
            "out, and the cells on their two sides are bonded rigidly.",
            stacklevel=2,
        )


def _groups(blocks: list[Elements], number: Ints, splitter: Splitter) -> dict[Group, Ints]:
    """The simplices of each group, by the new numbers of their vertices."""
    parts: dict[Group, list[Ints]] = defaultdict(list)
    for elements in blocks:
        for tag, rows in elements.groups.items():
            if abs(tag) >= 2**31:
                raise ValueError(f"its tag {tag} does not fit in 32 bits")
            entities = number[splitter.split(elements.shape, elements.corners[rows])]
            entities = np.sort(entities, axis=1)
            collapsed = ((np.diff(entities, axis=1) == 0) & (entities[:, 1:] >= 0)).any(axis=1)
            parts[elements.dim, tag].append(entities[~collapsed])
    return {group: np.vstack(rows) for group, rows in parts.items()}


def _detach_loose_points(groups: dict[Group, Ints], names: dict[Group, str]) -> None:
    """Take out of the groups the points that are no vertices, such as the centre of a circle.

    A group that loses all its points stays as an empty one, which no condition accepts.
    """
    for group, rows in groups.items():
        if group[0] == 0:
            groups[group] = rows[rows[:, 0] >= 0]
            if 0 < len(groups[group]) < len(rows):
                warnings.warn(
                    f"The group {names.get(group, group[1])!r} has points that are no corners of "
                    "cells. They are left out of it.",
                    stacklevel=2,
                )


def _check_points(points: Floats, dim: int, dialect: Dialect) -> None:
    if not (np.abs(points) < 1e100).all():
        raise ValueError("a node has a coordinate that is NaN or infinite")
    extents = np.ptp(points, axis=0)
    is_constant = extents <= 1e-9 * extents.max() + 1e-14 * np.abs(points).max(axis=0)
    if dim == 2 and not is_constant[2]:
        if is_constant.any():
            plane, other = ("yz", "x") if is_constant[0] else ("xz", "y")
            raise ValueError(
                f"it is a plane mesh in the {plane}-plane, and a 2D body must be parallel to the "
                f"xy-plane. Turn the mesh, or exchange its {other} and z coordinates"
            )
        raise ValueError(
            "it is a surface mesh, with triangles that are not in one plane z = constant. Mesh "
            "the volume, or turn a plane mesh parallel to the xy-plane. " + dialect.missing
        )


def _entities(raw: RawMesh, entity_dim: int) -> Ints:
    shape = "triangle" if raw.dim == 2 else "tetra"
    local = edges_of(shape) if entity_dim == 1 else FACES[shape]
    return raw.cells[:, local].reshape(-1, entity_dim + 1)


def _require_manifold(raw: RawMesh) -> None:
    """Refuse a facet with three cells, or a cell that repeats a vertex. Both crash DOLFINx."""
    if not np.diff(np.sort(raw.cells, axis=1), axis=1).all():
        raise ValueError("a cell is degenerate: it names one node twice")
    if np.bincount(row_numbers(np.sort(_entities(raw, raw.dim - 1), axis=1))).max() > 2:
        raise ValueError("its cells overlap: more than two of them share a facet")


def _detach_loose_entities(raw: RawMesh, entity_dim: int) -> None:
    """Take out of the groups what is no edge or face of a cell."""
    groups = {group: rows for group, rows in raw.groups.items() if group[0] == entity_dim}
    if not groups:
        return
    tagged = np.vstack(list(groups.values()))
    of_cells = _entities(raw, entity_dim)
    nearby = np.sort(of_cells[np.isin(of_cells, tagged).all(axis=1)], axis=1)
    numbers = row_numbers(np.vstack([tagged, nearby]))
    is_loose = ~np.isin(numbers[: len(tagged)], numbers[len(tagged) :])
    ends = np.cumsum([len(rows) for rows in groups.values()])
    for (group, rows), loose in zip(groups.items(), np.split(is_loose, ends[:-1]), strict=True):
        if not loose.any():
            continue
        fault = f"the group {raw.names.get(group, group[1])!r} has elements that touch no cell"
        if raw.dialect.saves_groups_only:
            raise ValueError(f"it lacks part of the domain, since {fault}. {raw.dialect.missing}")
        warnings.warn(f"{fault[0].upper()}{fault[1:]}. They are left out of it.", stacklevel=2)
        raw.groups[group] = rows[~loose]
        if loose.all():
            del raw.groups[group]


def _warn_of_loose_elements(blocks: list[Elements], used: Mask) -> None:
    count = sum(np.sum(~used[block.corners].all(axis=1)) for block in blocks if block.dim > 0)
    if count:
        warnings.warn(
            f"{count} line or surface elements lie outside the solid, and are left out. If they "
            "are beams, shells or tools, the body lacks their support. If they outline a part of "
            "it, that part has no cells.",
            stacklevel=2,
        )
