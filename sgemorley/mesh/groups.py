"""Physical groups, which unlike DOLFINx's MeshTags may overlap."""

import unicodedata

import numpy as np
from dolfinx.io.gmsh import MeshData

from sgemorley.arrays import Ints
from sgemorley.files.raw import Group
from sgemorley.parallel import local_size, sum_into

Members = dict[Group, Ints]


class GroupedMeshData(MeshData):
    """MeshData that also keeps entities that are in several groups, and names used twice."""

    members: Members
    names: dict[Group, str]


def canonical_name(name: str) -> str:
    """One spelling for accented letters, which systems store composed or decomposed."""
    return unicodedata.normalize("NFC", name)


def group_names(data: MeshData) -> list[tuple[str, Group]]:
    """Each name with a group that bears it."""
    pairs = {(name, (group[0], group[1])) for name, group in data.physical_groups.items()}
    pairs |= {(name, group) for group, name in getattr(data, "names", {}).items()}
    return sorted((canonical_name(name), group) for name, group in pairs if name)


def group_members(data: MeshData) -> Members:
    """The local entities, ghosts included, of each (dimension, tag) that exists on any rank."""
    if hasattr(data, "members"):
        return data.members
    members: Members = {}
    for tags in (data.cell_tags, data.facet_tags, data.ridge_tags):
        if tags is None:
            continue
        index_map = data.mesh.topology.index_map(tags.dim)
        for tag in np.unique(np.concatenate(data.mesh.comm.allgather(np.unique(tags.values)))):
            # Tags that users make often leave out the ghosts.
            found = tags.find(tag)
            found = found[found < local_size(index_map)]
            members[tags.dim, int(tag)] = np.flatnonzero(
                sum_into(index_map, found, np.ones(len(found)))
            )
    return members
