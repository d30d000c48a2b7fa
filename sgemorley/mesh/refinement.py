"""Refining a mesh to given sizes with DOLFINx, with all its groups, and balancing it again."""

import numpy as np
from dolfinx import mesh as dolfinx_mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.distribution import locate_group
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.groups import Members, with_groups
from sgemorley.mesh.partition import partitioned_mesh
from sgemorley.parallel import count_before, global_indices, on_any_rank

_SLACK = 1.3  # an edge is cut in two if it exceeds its size by this factor


def refined(domain: Domain, sizes: Floats) -> MeshData:
    """A finer mesh, given the longest edge that is wanted at each vertex of each owned cell."""
    geometry, dim = domain.geometry, domain.dim
    mesh, ancestors = geometry.mesh, np.arange(geometry.num_owned)
    while True:
        cells = mesh.geometry.dofmaps[0][: len(ancestors)]
        corners = mesh.geometry.x[cells, :dim]
        offsets = corners - geometry.centres[ancestors, None]
        barycentric = offsets @ geometry.gradients[ancestors].transpose(0, 2, 1) + 1 / (dim + 1)
        ends = entity_vertices(dim, 1)
        wanted = (barycentric @ sizes[ancestors, :, None])[:, ends, 0].mean(axis=2)
        too_long = (
            np.linalg.norm(np.diff(corners[:, ends], axis=2)[:, :, 0], axis=2) > _SLACK * wanted
        )
        if not on_any_rank(geometry.comm, too_long):
            return _rebalanced(domain, mesh, ancestors, barycentric)
        mesh.topology.create_connectivity(dim, 1)
        edges = mesh.topology.connectivity(dim, 1).array.reshape(-1, len(ends))[: len(cells)]
        mesh, parents, _ = dolfinx_mesh.refine(mesh, np.unique(edges[too_long]), partitioner=None)
        # The parents are listed in the order in which the cells were made, not that in the mesh.
        made = np.asarray(mesh.topology.original_cell_index) - count_before(
            geometry.comm, len(parents)
        )
        ancestors = ancestors[parents[made]]


def _rebalanced(
    domain: Domain, mesh: dolfinx_mesh.Mesh, ancestors: Ints, barycentric: Floats
) -> MeshData:
    vertex_map, top = mesh.geometry.index_map(), domain.dim
    cells = global_indices(vertex_map)[mesh.geometry.dofmaps[0][: len(ancestors)]]
    points = mesh.geometry.x[: vertex_map.size_local, : mesh.geometry.dim].copy()
    result = partitioned_mesh(domain.comm, cells, points)

    # An entity lies in the entity of its ancestor that the supports of its vertices span together.
    supports = (barycentric > 1e-5) @ 2 ** np.arange(top + 1)
    members: Members = {}
    for dim in sorted({group[0] for group in domain.members}):
        local = entity_vertices(top, dim)
        numbers = np.full(2 ** (top + 1), -1)
        numbers[np.sum(2**local, axis=1)] = np.arange(len(local))
        places = numbers[np.bitwise_or.reduce(supports[:, local], axis=2)]
        children, entities = np.nonzero(places >= 0)
        own = ancestors[children]
        if dim < top:
            own = domain.geometry.entities(dim)[own, places[children, entities]]
        rows = cells[children[:, None], local[entities]]
        for group in sorted(group for group in domain.members if group[0] == dim):
            members[group] = locate_group(result, dim, rows[np.isin(own, domain.members[group])])
    data = with_groups(result, members, {group: name for name, group in domain.names})
    for name, group in domain.names:  # a group may have several names
        data.physical_groups.setdefault(name, PhysicalGroup(*group))
    return data
