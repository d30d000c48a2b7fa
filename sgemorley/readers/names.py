"""From a file's named sets to groups, such that no name has two meanings.

Cells have one name space, and faces, edges and points share another. Sets that compete for a name
there get their full names, and `Domain` offers those to a user who asks for the bare one.
"""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

from sgemorley.arrays import Ints, Mask
from sgemorley.readers.node_sets import Holdings
from sgemorley.readers.raw import Elements, FileMesh, NamedSet


def node_group(name: str, nodes: Ints, rivals: list[Elements]) -> list[NamedSet]:
    """A group of nodes in a format where `rivals`, the elements of the same name, come first.

    Programs often add the nodes of each group under its name. Such a copy is dropped.
    """
    if not rivals:
        return [NamedSet(name, nodes=nodes)]
    is_copy = np.array_equal(np.unique(nodes), _nodes_of(rivals))
    return [] if is_copy else [NamedSet(f"{name} (nodes)", nodes=nodes)]


def groups_of_sets(mesh: FileMesh, cells: list[Elements]) -> list[Elements]:
    """The elements of all sets, with tags that count up in the order of the sets.

    The names of those tags are added to the mesh.
    """
    holdings = Holdings(cells, len(mesh.points))
    top = cells[0].dim
    sets = mesh.sets
    held: dict[int, list[Elements]] = {}  # one set may come under two names
    competing: dict[tuple[str, bool], list[NamedSet]] = defaultdict(list)
    for named in sets:
        if named.nodes is not None:
            if id(named.nodes) not in held:
                held[id(named.nodes)] = holdings.of(named.name, named.nodes)
            named.elements = held[id(named.nodes)]
        for is_region in {block.dim == top for block in named.elements}:
            competing[named.name, is_region].append(named)
    is_corner = np.zeros(len(mesh.points), dtype=bool)
    is_corner[np.concatenate([block.corners.ravel() for block in cells])] = True
    names = {
        (id(named), is_region): given
        for (name, is_region), rivals in competing.items()
        for named, given in _settled(name, rivals, is_corner)
    }

    tags: dict[tuple[int, str], int] = {}
    result = []
    for named in sets:
        for block in named.elements:
            groups: dict[int, Ints] = {}
            for name in names[id(named), block.dim == top]:
                tag = tags.setdefault((block.dim, name), mesh.first_set_tag + len(tags))
                mesh.names[block.dim, tag] = name
                groups[tag] = np.arange(len(block.nodes))
            result.append(replace(block, groups=groups))
    return result


def _settled(
    name: str, rivals: list[NamedSet], is_corner: Mask
) -> list[tuple[NamedSet, list[str]]]:
    """The names that each of the sets gets."""
    if len({named.owner for named in rivals}) == 1:
        return [(named, [name]) for named in rivals]
    highest = max(named.precedence for named in rivals)
    owners: dict[tuple[str, ...], list[NamedSet]] = defaultdict(list)
    for named in rivals:
        if named.precedence == highest:
            owners[named.owner].append(named)
    # A node set that lists the nodes of the elements with its name means the same as they do.
    corners = {owner: _corners_of(own, is_corner) for owner, own in owners.items()}
    of_elements = [corners[owner] for owner, own in owners.items() if own[0].nodes is None]
    copies = {
        owner
        for owner, own in owners.items()
        if own[0].nodes is not None and any(np.array_equal(corners[owner], c) for c in of_elements)
    }
    claims = [own for owner, own in owners.items() if owner not in copies]
    dims = [dim for own in claims for dim in {e.dim for named in own for e in named.elements}]
    # A face and a point of one name can be told apart by what is asked of them.
    is_shared = len(dims) == len(set(dims))
    if len(claims) > 1 and is_shared:
        warnings.warn(
            f"The name {name!r} stands for sets of different dimensions, and a support would take "
            "the highest. Use their full names, which `describe` lists.",
            stacklevel=2,
        )
    result = []
    for named in rivals:
        keeps = is_shared and named.precedence == highest
        given = [name] if keeps else []
        if named.full_name and (len(claims) > 1 or not keeps):
            given.append(named.full_name)
        result.append((named, [] if named.owner in copies else given))
    return result


def _corners_of(sets: list[NamedSet], is_corner: Mask) -> Ints:
    parts = (_nodes_of(named.elements) if named.nodes is None else named.nodes for named in sets)
    nodes = np.unique(np.concatenate(list(parts)))
    return nodes[is_corner[nodes]]


def _nodes_of(blocks: list[Elements]) -> Ints:
    return np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
