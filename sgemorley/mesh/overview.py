"""What a mesh holds, as a table and as a picture."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.shape.finding import true_shape
from sgemorley.mesh.shape.measures import true_measures
from sgemorley.mesh.shape.shape import Shape
from sgemorley.readers.raw import Group
from sgemorley.writers.labels import Layer, draw_groups
from sgemorley.writers.picture import printable


class _Entities(NamedTuple):
    """The entities of one dimension that this rank owns, with their corners.

    Attributes:
        cells, vertices: A cell of each entity, and the entity's vertices within that cell.
    """

    numbers: Ints
    corners: Floats
    cells: Ints
    vertices: Ints


def describe(data: Mesh | MeshData) -> str:
    """A table of the groups, with the number of separate bodies. Call it on all ranks together.

    A group's size is its volume, area or length, or its number of points. It is that of the true
    shape, on which loads act. `plot_mesh` shows where the groups are.
    """
    domain = Domain(data)
    comm = domain.comm
    top = domain.dim
    entities = {dim: _owned(domain, dim) for dim in sorted({top, *(d for d, _ in domain.members)})}
    shape = true_shape(domain.geometry, domain.heritage, _regions(domain), exactly=False)
    sizes = {dim: _sizes(domain, shape, own) for dim, own in entities.items()}
    rows = [["name", "tag", "dimension", "count", "size", *"xyz"[:top]]]
    rows.append(["(all)", "", str(top), *_figures(comm, entities[top].corners, sizes[top])])
    for group in sorted(domain.members, key=lambda group: (-group[0], group[1])):
        dim, tag = group
        chosen = np.isin(entities[dim].numbers, domain.members[group])
        figures = _figures(comm, entities[dim].corners[chosen], sizes[dim][chosen])
        rows.append([_name(domain, group, ""), str(tag), str(dim), *figures])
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
        cells = np.arange(geometry.num_owned)
        vertices = np.broadcast_to(np.arange(dim + 1), (len(cells), dim + 1))
        return _Entities(cells, geometry.corners[cells], cells, vertices)
    numbers, first = np.unique(geometry.entities(dim), return_index=True)
    local = entity_vertices(domain.dim, dim)
    is_owned = numbers < geometry.mesh.topology.index_map(dim).size_local
    cells, places = np.divmod(first[is_owned], len(local))
    corners = geometry.corners[cells[:, None], local[places]]
    return _Entities(numbers[is_owned], corners, cells, local[places])


def _regions(domain: Domain) -> Ints:
    """A number for each local cell, which differs between the groups of cells."""
    regions = np.zeros(len(domain.geometry.volumes), dtype=np.int64)
    groups = sorted(group for group in domain.members if group[0] == domain.dim)
    for number, group in enumerate(groups):
        regions[domain.members[group]] = number + 1
    return regions


def _sizes(domain: Domain, shape: Shape, entities: _Entities) -> Floats:
    dim = entities.corners.shape[1] - 1
    if dim == 0:
        return np.ones(len(entities.cells))
    edges = np.zeros((domain.dim + 1,) * 2, dtype=np.int64)
    edges[*entity_vertices(domain.dim, 1).T] = np.arange(shape.steps.shape[1])
    ends = entities.vertices[:, entity_vertices(dim, 1)]
    steps = shape.steps[entities.cells[:, None], edges[ends[..., 0], ends[..., 1]]]
    return true_measures(entities.corners, steps)


def _corners_of(domain: Domain, entities: _Entities, group: Group) -> Floats:
    return entities.corners[np.isin(entities.numbers, domain.members[group])]


def _figures(comm: Any, corners: Floats, sizes: Floats) -> list[str]:
    """The count, the measure and the range of each coordinate, over all ranks."""
    count = comm.allreduce(len(corners))
    size = comm.allreduce(sizes.sum())
    low = np.min(comm.allgather(corners.min(axis=(0, 1), initial=np.inf)), axis=0)
    high = np.max(comm.allgather(corners.max(axis=(0, 1), initial=-np.inf)), axis=0)
    if count == 0:
        return ["0", "0", *[""] * len(low)]
    ends = np.column_stack([low, high])
    ends = np.where(np.abs(ends) > 1e-9 * np.abs(ends).max(), ends, 0)  # not round-off
    ranges = (" to ".join(dict.fromkeys(f"{end:.5g}" for end in pair)) for pair in ends)
    return [f"{count:,}", f"{size:.5g}", *ranges]
