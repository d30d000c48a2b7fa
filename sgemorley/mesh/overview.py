"""What a mesh holds, as a table and as a picture."""

import math
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.readers.raw import Group
from sgemorley.writers.labels import Layer, draw_groups
from sgemorley.writers.picture import printable


class _Entities(NamedTuple):
    """The entities of one dimension that this rank owns, with their corners."""

    numbers: np.ndarray
    corners: Floats


def describe(data: Mesh | MeshData) -> str:
    """A table of the groups, with the number of separate bodies. Call it on all ranks together.

    A group's size is its volume, area or length, or its number of points. `plot_mesh` shows where
    the groups are.
    """
    domain = Domain(data)
    comm = domain.comm
    top = domain.dim
    entities = {dim: _owned(domain, dim) for dim in sorted({top, *(d for d, _ in domain.members)})}
    rows = [["name", "tag", "dimension", "count", "size", *"xyz"[:top]]]
    rows.append(["(all)", "", str(top), *_figures(comm, entities[top].corners)])
    for group in sorted(domain.members, key=lambda group: (-group[0], group[1])):
        corners = _corners_of(domain, entities[group[0]], group)
        rows.append(
            [_name(domain, group, ""), str(group[1]), str(group[0]), *_figures(comm, corners)]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    count = domain.pieces[0]
    unit = domain.heritage.unit
    summary = f"A {top}D mesh of {rows[1][3]} cells in {count} "
    summary += "body." if count == 1 else "separate bodies."
    if unit:
        summary += f" The coordinates are in {unit}."
    return "\n".join([summary, "", *lines])


def plot_mesh(data: Mesh | MeshData, path: str | PathLike[str] | None = None) -> Any:
    """Draw the groups with their names. Call it on all ranks together.

    A solid is shown from two opposite sides. Groups that neither shows are listed below.

    Returns:
        The matplotlib Figure on rank 0, and None on the others.
    """
    domain = Domain(data)
    geometry = domain.geometry
    boundary = domain.boundary
    top = domain.dim
    if top == 2:
        skin = geometry.corners[: geometry.num_owned]
        cells = np.arange(geometry.num_owned)
    else:
        skin = boundary.corners
        cells = boundary.cells
    layers = []
    entities = {dim: _owned(domain, dim) for dim in sorted({d for d, _ in domain.members} - {top})}
    for group, members in sorted(domain.members.items()):
        if group[0] == top:
            corners = skin[np.isin(cells, members)]
        elif group[0] == 2:
            corners = skin[np.isin(boundary.facets, members)]
        else:
            corners = _corners_of(domain, entities[group[0]], group)
        layers.append(Layer(_name(domain, group, f"tag {group[1]}"), group[0] == top, corners))
    return draw_groups(domain.comm, skin, layers, path)


def _name(domain: Domain, group: Group, otherwise: str) -> str:
    """A group's name on one line, or `otherwise` if it has none."""
    name = next((name for name, own in domain.names if own == group), otherwise)
    return printable(name).replace("\n", " ")


def _owned(domain: Domain, dim: int) -> _Entities:
    geometry = domain.geometry
    if dim == domain.dim:
        return _Entities(np.arange(geometry.num_owned), geometry.corners[: geometry.num_owned])
    numbers, first = np.unique(geometry.entities(dim), return_index=True)
    local = entity_vertices(domain.dim, dim)
    is_owned = numbers < geometry.mesh.topology.index_map(dim).size_local
    cells, places = np.divmod(first[is_owned], len(local))
    return _Entities(numbers[is_owned], geometry.corners[cells[:, None], local[places]])


def _corners_of(domain: Domain, entities: _Entities, group: Group) -> Floats:
    return entities.corners[np.isin(entities.numbers, domain.members[group])]


def _figures(comm: Any, corners: Floats) -> list[str]:
    """The count, the measure and the range of each coordinate, over all ranks."""
    edges = corners[:, 1:] - corners[:, :1]
    measures = np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
    count = comm.allreduce(len(corners))
    size = comm.allreduce(measures.sum()) / math.factorial(edges.shape[1])
    low = np.min(comm.allgather(corners.min(axis=(0, 1), initial=np.inf)), axis=0)
    high = np.max(comm.allgather(corners.max(axis=(0, 1), initial=-np.inf)), axis=0)
    if count == 0:
        return ["0", "0", *[""] * len(low)]
    ends = np.column_stack([low, high])
    ends = np.where(np.abs(ends) > 1e-9 * np.abs(ends).max(), ends, 0)  # not round-off
    ranges = (" to ".join(dict.fromkeys(f"{end:.5g}" for end in pair)) for pair in ends)
    return [f"{count:,}", f"{size:.5g}", *ranges]
