"""From a mesh that one rank has read to one that is distributed over all."""

import warnings
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import graph, io
from dolfinx import mesh as dolfinx_mesh
from dolfinx.io.gmsh import MeshData

from sgemorley.arrays import Ints
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.groups import Members, with_groups
from sgemorley.mesh.heritage import Heritage, bequeath
from sgemorley.mesh.partition import partitioned_mesh
from sgemorley.parallel import sum_into
from sgemorley.readers.curves import steps_by_cell
from sgemorley.readers.raw import Group, RawMesh, row_numbers


def distribute(raw: RawMesh | None, comm: MPI.Comm) -> MeshData:
    """Partition the cleaned mesh that rank 0 holds, with ghost cells across facets."""
    summary = None
    if raw is not None:
        of_file = Heritage(dialect=raw.dialect, unit=raw.unit, lattice=raw.lattice)
        if raw.source is not None:  # only rank 0 needs the file's content
            request = replace(raw.source.request, content=None)
            of_file = replace(of_file, source=raw.source._replace(request=request))
        summary = (raw.dim, sorted(raw.groups), raw.names, raw.curves, of_file)
    dim, groups, names, curves, heritage = comm.bcast(summary)
    if raw is not None:
        heritage = replace(heritage, source=raw.source)
    else:
        empty = {group: np.zeros((0, group[0] + 1), dtype=np.int64) for group in groups}
        raw = RawMesh(np.zeros((0, dim)), np.zeros((0, dim + 1), dtype=np.int64), empty)
    mesh = partitioned_mesh(comm, raw.cells, raw.points)
    if curves is not None:
        ends = mesh.geometry.x[mesh.geometry.dofmaps[0][:, entity_vertices(dim, 1)], :dim]
        heritage = replace(heritage, steps=steps_by_cell(ends, *curves))
    bequeath(mesh, heritage)

    members: Members = {}
    for entity_dim in sorted({group[0] for group in groups}):
        listed = {group: raw.groups[group] for group in groups if group[0] == entity_dim}
        members |= _locate(mesh, entity_dim, listed)
    data = with_groups(mesh, members, names)
    if heritage.dialect.saves_groups_only:
        _warn_of_bare_cells(data, dim)
    return data


def _locate(mesh: dolfinx_mesh.Mesh, dim: int, groups: dict[Group, Ints]) -> Members:
    """The local entities of each group, in one exchange: each set of groups travels as one tag."""
    listed = np.vstack(list(groups.values()))
    numbers = row_numbers(listed)
    entities = listed[np.unique(numbers, return_index=True)[1]]
    parts = np.split(numbers, np.cumsum([len(rows) for rows in groups.values()])[:-1])
    codes = np.zeros(len(entities), dtype=np.int32)
    next_code = 1
    for part in parts:
        old, new = np.unique(codes[part], return_inverse=True)
        codes[part] = next_code + new
        next_code += len(old)
    codes_of_groups = mesh.comm.bcast([np.unique(codes[part]) for part in parts])

    tagged, local_codes = _send_tags(mesh, dim, entities, codes)
    return {
        group: tagged[np.isin(local_codes, group_codes)]
        for group, group_codes in zip(groups, codes_of_groups, strict=True)
    }


def locate_group(mesh: dolfinx_mesh.Mesh, dim: int, entities: Ints) -> Ints:
    """The local entities of one group, which any ranks give by the input numbers of vertices."""
    return _send_tags(mesh, dim, entities, np.ones(len(entities), dtype=np.int32))[0]


def _send_tags(mesh: dolfinx_mesh.Mesh, dim: int, entities: Ints, codes: Ints) -> tuple[Ints, Ints]:
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    local, values = io.distribute_entity_data(mesh, dim, entities.astype(np.int64), codes)
    tags = dolfinx_mesh.meshtags_from_entities(mesh, dim, graph.adjacencylist(local), values)
    pairs = np.column_stack([tags.values, np.ones(len(tags.values))])
    sums = sum_into(mesh.topology.index_map(dim), tags.indices, pairs)  # fills in the ghosts
    tagged = np.flatnonzero(sums[:, 1])
    return tagged, np.rint(sums[tagged, 0] / sums[tagged, 1]).astype(np.int64)


def _warn_of_bare_cells(data: MeshData, dim: int) -> None:
    if data.cell_tags is not None:
        owned = data.mesh.topology.index_map(dim).size_local
        bare = data.mesh.comm.allreduce(owned - int(np.sum(data.cell_tags.indices < owned)))
        if bare:
            warnings.warn(
                f"{bare} cells are in no physical group while others are. They are kept as part "
                "of the body: delete their geometry if they are not.",
                stacklevel=5,
            )
