"""Refining a periodic cell so that its opposite faces stay alike."""

import numpy as np
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.cutting import cut_edges
from sgemorley.mesh.fields import vertex_means
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.periodic.geometry import PeriodicGeometry
from sgemorley.mesh.shape.shape import facet_edges
from sgemorley.parallel import on_any_rank, sum_into

# DOLFINx cuts a triangle from its longest edge. Of two equal ones, round-off and the numbering
# would choose, and not alike on both faces. So it gets the mesh in this slightly skew frame.
_SKEW = np.eye(3) + 1e-5 * np.sqrt([[2, 3, 5], [0, 7, 11], [0, 0, 13]])


def cut_alike(mesh: Mesh, lattice: Floats, marked: Mask) -> tuple[Mesh, Ints, Floats]:
    """Cut the marked edges and all their copies on the seam.

    Returns:
        The finer mesh, each new cell's parent, and its barycentric corners within that parent.
    """
    geometry = PeriodicGeometry(Geometry(mesh, needs_ghosts=False), lattice)
    dim = geometry.dim
    owned = slice(geometry.num_owned)
    edges = geometry.entities(1)
    on_facets = np.broadcast_to(facet_edges(dim), (dim + 1, dim))
    edge_map, edges, _ = geometry.glued(mesh.topology.index_map(1), edges, on_facets)
    skew = geometry.handle.copy(mesh.geometry.dim)
    skew.geometry.x[geometry.handle.vertices, :dim] = geometry.corners @ _SKEW[:dim, :dim]
    while True:
        marked = (sum_into(edge_map, edges[owned], marked) > 0)[edges[owned]]
        finer, parents, within = cut_edges(skew, marked)
        was_cut = _cut_edges_of_parents(parents, within, len(marked))
        on_any_copy = (sum_into(edge_map, edges[owned], was_cut) > 0)[edges[owned]]
        if not on_any_rank(geometry.comm, on_any_copy != was_cut):
            finer.geometry.x[finer.geometry.dofmaps[0], :dim] = within @ geometry.corners[parents]
            return finer, parents, within
        marked = on_any_copy


def alike_on_both_faces(mesh: Mesh, lattice: Floats, moves: Floats) -> Floats:
    """The moves of the cells' vertices, (cells, d + 1, d), averaged over the copies of each."""
    geometry = PeriodicGeometry(Geometry(mesh, needs_ghosts=False), lattice)
    return vertex_means(geometry, moves, np.zeros(len(moves), dtype=np.int64))


def _cut_edges_of_parents(parents: Ints, within: Floats, count: int) -> Mask:
    """Which edges of each parent have a child's vertex in their middle."""
    a, b = entity_vertices(within.shape[1] - 1, 1).T
    result = np.zeros((count, len(a)), dtype=bool)
    np.logical_or.at(result, parents, (within[..., a] * within[..., b] > 0).any(axis=1))
    return result
