"""From a mesh that one rank has read to one that is distributed over all."""

import warnings

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, io
from dolfinx import mesh as dolfinx_mesh
from dolfinx.io.gmsh import PhysicalGroup

from sgemorley.arrays import Ints
from sgemorley.files.raw import MISSING_PART, Group, RawMesh
from sgemorley.mesh.geometry import SIMPLEX, entity_vertices
from sgemorley.mesh.groups import GroupedMeshData, Members
from sgemorley.parallel import sum_into


def cleaned(raw: RawMesh, scale: float) -> RawMesh:
    """The mesh without repeated cells, unused points and a constant z coordinate."""
    dim = raw.dim
    # Format 2.2 repeats an element for each group that it is in.
    _, first = np.unique(np.sort(raw.cells, axis=1), axis=0, return_index=True)
    used, cells = np.unique(raw.cells[np.sort(first)], return_inverse=True)
    cells = cells.reshape(-1, dim + 1)
    points = raw.points[used]
    if not np.isfinite(points).all():
        raise ValueError("a node has a coordinate that is NaN or infinite")
    extents = np.ptp(points, axis=0)
    if dim == 2 and extents[2] > 1e-9 * extents.max() + 1e-14 * np.abs(points[:, 2]).max():
        raise ValueError(
            "it is a surface mesh, with triangles that are not in one plane z = constant. Mesh "
            "the volume, or turn a plane mesh parallel to the xy-plane. " + MISSING_PART
        )
    number = np.full(len(raw.points), -1)
    number[used] = np.arange(len(used))
    groups = {}
    for group, entities in raw.groups.items():
        entities = number[entities]
        if group[0] == 0:  # a geometric point, such as a circle's centre, need not be a vertex
            entities = entities[entities[:, 0] >= 0]
        groups[group] = np.sort(entities, axis=1)
    result = RawMesh(scale * points[:, :dim], cells, groups, raw.names)
    for entity_dim in range(1, dim):
        _require_attached(result, entity_dim)
    return result


def _require_attached(raw: RawMesh, entity_dim: int) -> None:
    groups = {group: rows for group, rows in raw.groups.items() if group[0] == entity_dim}
    if not groups:
        return
    tagged = np.vstack(list(groups.values()))
    of_cells = raw.cells[:, entity_vertices(raw.dim, entity_dim)].reshape(-1, entity_dim + 1)
    nearby = np.sort(of_cells[np.isin(of_cells, tagged).all(axis=1)], axis=1)
    _, numbers = np.unique(np.vstack([tagged, nearby]), axis=0, return_inverse=True)
    loose = ~np.isin(numbers.ravel()[: len(tagged)], numbers.ravel()[len(tagged) :])
    if loose.any():
        owners = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups.values()])
        group = list(groups)[owners[loose][0]]
        raise ValueError(
            f"it lacks part of the domain, since the group {raw.names.get(group, group[1])!r} "
            f"has elements that touch no cell. {MISSING_PART}"
        )


def distribute(raw: RawMesh | None, comm: MPI.Comm) -> GroupedMeshData:
    """Partition the cleaned mesh that rank 0 holds, with ghost cells across facets."""
    outline = None if raw is None else (raw.dim, sorted(raw.groups), raw.names)
    dim, groups, names = comm.bcast(outline)
    if raw is None:
        empty = {group: np.zeros((0, group[0] + 1), dtype=np.int64) for group in groups}
        raw = RawMesh(np.zeros((0, dim)), np.zeros((0, dim + 1), dtype=np.int64), empty)
    element = ufl.Mesh(basix.ufl.element("Lagrange", SIMPLEX[dim], 1, shape=(dim,)))
    partitioner = dolfinx_mesh.create_cell_partitioner(dolfinx_mesh.GhostMode.shared_facet, 2)
    cells = np.ascontiguousarray(raw.cells, dtype=np.int64)
    mesh = dolfinx_mesh.create_mesh(comm, cells, element, raw.points, partitioner)

    members: Members = {}
    tags: list[dolfinx_mesh.MeshTags | None] = [None] * 4
    for entity_dim in sorted({group[0] for group in groups}):
        listed = {group: raw.groups[group] for group in groups if group[0] == entity_dim}
        found = _locate(mesh, entity_dim, listed)
        members |= found
        tags[dim - entity_dim] = _as_meshtags(mesh, entity_dim, found)
    # Of equal names, MeshData can keep one: that of the boundary, if there is one.
    by_rank = sorted(names.items(), key=lambda item: item[0][0] == dim - 1)
    data = GroupedMeshData(mesh, *tags, {name: PhysicalGroup(*group) for group, name in by_rank})
    data.members, data.names = members, names
    _warn_of_bare_cells(data, dim)
    return data


def _locate(mesh: dolfinx_mesh.Mesh, dim: int, groups: dict[Group, Ints]) -> Members:
    """The local entities of each group, in one exchange: each set of groups travels as one tag."""
    entities, numbers = np.unique(np.vstack(list(groups.values())), axis=0, return_inverse=True)
    parts = np.split(numbers.ravel(), np.cumsum([len(rows) for rows in groups.values()])[:-1])
    codes, next_code = np.zeros(len(entities), dtype=np.int32), 1
    for part in parts:
        old, new = np.unique(codes[part], return_inverse=True)
        codes[part] = next_code + new
        next_code += len(old)
    codes_of_groups = mesh.comm.bcast([np.unique(codes[part]) for part in parts])

    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    local, values = io.distribute_entity_data(mesh, dim, entities.astype(np.int64), codes)
    tags = dolfinx_mesh.meshtags_from_entities(mesh, dim, graph.adjacencylist(local), values)
    pairs = np.column_stack([tags.values, np.ones(len(tags.values))])
    sums = sum_into(mesh.topology.index_map(dim), tags.indices, pairs)  # fills in the ghosts
    tagged = np.flatnonzero(sums[:, 1])
    local_codes = np.rint(sums[tagged, 0] / sums[tagged, 1])
    return {
        group: tagged[np.isin(local_codes, group_codes)]
        for group, group_codes in zip(groups, codes_of_groups, strict=True)
    }


def _as_meshtags(mesh: dolfinx_mesh.Mesh, dim: int, members: Members) -> dolfinx_mesh.MeshTags:
    """One tag for each entity: the lowest of the groups that it is in."""
    entities, first = np.unique(np.concatenate(list(members.values())), return_index=True)
    values = np.repeat([tag for _, tag in members], [len(found) for found in members.values()])
    tags = dolfinx_mesh.meshtags(
        mesh, dim, entities.astype(np.int32), values[first].astype(np.int32)
    )
    tags.name = ("cell", "facet", "ridge", "peak")[mesh.topology.dim - dim] + "_tags"
    return tags


def _warn_of_bare_cells(data: GroupedMeshData, dim: int) -> None:
    if data.cell_tags is not None:
        owned = data.mesh.topology.index_map(dim).size_local
        bare = data.mesh.comm.allreduce(owned - int(np.sum(data.cell_tags.indices < owned)))
        if bare:
            warnings.warn(
                f"{bare} cells are in no physical group while others are. They are kept as part "
                "of the body: delete their geometry if they are not.",
                stacklevel=4,
            )
