"""Physical groups, which unlike DOLFINx's MeshTags may overlap."""

import unicodedata
from dataclasses import dataclass

import numpy as np
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from dolfinx.mesh import Mesh, MeshTags, meshtags

from sgemorley.arrays import Ints
from sgemorley.parallel import local_size, on_any_rank, sum_into
from sgemorley.readers.raw import Group

Members = dict[Group, Ints]


@dataclass(frozen=True)
class _Overlaps:
    """The overlaps that MeshData cannot hold. They are kept as an attribute of the MeshTags.

    Attributes:
        values: The tags as they were made. If the user changes the tags, the new ones count.
        members: The local entities of each group.
        names: The names that MeshData shows for another group.
    """

    values: Ints
    members: Members
    names: dict[Group, str]


def canonical_name(name: str) -> str:
    """One spelling for accented letters, which systems store composed or decomposed."""
    return unicodedata.normalize("NFC", name)


def with_groups(mesh: Mesh, members: Members, names: dict[Group, str]) -> MeshData:
    """MeshData whose tags show the lowest of the groups that each entity is in."""
    top = mesh.topology.dim
    # Of equal names, MeshData can keep one: that of the boundary, if there is one.
    by_rank = sorted(names.items(), key=lambda item: item[0][0] == top - 1)
    shown = {name: PhysicalGroup(*group) for group, name in by_rank}
    all_tags: list[MeshTags | None] = [None] * 4
    for dim in {group[0] for group in members}:
        own = {group: members[group] for group in sorted(members) if group[0] == dim}
        entities, first = np.unique(np.concatenate(list(own.values())), return_index=True)
        values = np.repeat([tag for _, tag in own], [len(found) for found in own.values()])[first]
        mesh.topology.create_connectivity(dim, top)
        tags = meshtags(mesh, dim, entities.astype(np.int32), values.astype(np.int32))
        all_tags[top - dim] = tags
        tags.name = ("cell", "facet", "ridge", "peak")[top - dim] + "_tags"
        hidden = {g: name for g, name in names.items() if g in own and shown[name] != g}
        tags._overlaps = _Overlaps(values, own, hidden)
    return MeshData(mesh, *all_tags, shown)


def group_names(data: MeshData) -> list[tuple[str, Group]]:
    """Each name with a group that bears it."""
    pairs = {(name, (group[0], group[1])) for name, group in data.physical_groups.items()}
    for tags in _all_tags(data):
        if hasattr(tags, "_overlaps"):
            pairs |= {(name, group) for group, name in tags._overlaps.names.items()}
    return sorted((canonical_name(name), group) for name, group in pairs if name)


def group_members(data: MeshData) -> Members:
    """The local entities, ghosts included, of each (dimension, tag) that exists on any rank."""
    members: Members = {}
    comm = data.mesh.comm
    for tags in _all_tags(data):
        kept = getattr(tags, "_overlaps", None)
        is_changed = kept is None or not np.array_equal(kept.values, tags.values)
        if not on_any_rank(comm, is_changed):
            members |= tags._overlaps.members
            continue
        index_map = data.mesh.topology.index_map(tags.dim)
        for tag in np.unique(np.concatenate(comm.allgather(np.unique(tags.values)))):
            # Tags that users make often leave out the ghosts.
            found = tags.find(tag)
            found = found[found < local_size(index_map)]
            members[tags.dim, int(tag)] = np.flatnonzero(
                sum_into(index_map, found, np.ones(len(found)))
            )
    return members


def _all_tags(data: MeshData) -> list[MeshTags]:
    listed = (data.cell_tags, data.facet_tags, data.ridge_tags, data.peak_tags)
    return [tags for tags in listed if tags is not None]
