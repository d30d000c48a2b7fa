"""The coarse level for stretched tetrahedra: a quadratic on each cluster of nearby vertices.

Linear fields cannot bend such cells without shearing them, so multigrid would hardly move a plate.
Here each vertex takes a value u and a gradient G from its cluster's quadratic, and the nodes follow
as for a cubic. On the edge from a to b, and on a facet,

    mean u = (u_a + u_b)/2 + (G_a - G_b)·(x_b - x_a)/12,    mean ∂ₙu = n·(mean of G).

So quadratics are reproduced. A vertex for each cluster converges best. If that is too much to
factor, the clusters grow along the shortest edges, which makes them lines across a plate.
"""

import numpy as np
import scipy.sparse
from dolfinx.common import IndexMap
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.cost import Cost, factoring_cost
from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.clusters import cluster, means, monomials, orthonormal_rows
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.model import Model
from sgemorley.parallel import (
    count_before,
    global_indices,
    largest_into,
    local_size,
    repeat_entries,
    sum_into,
)
from sgemorley.schemes.coarse import averaged
from sgemorley.schemes.lifted.multigrid import tuning

_EDGES = entity_vertices(3, 1)
_FACETS = entity_vertices(3, 2)


class Quadratics:
    """The coarse space. Its *sites* are the vertices, doubled at interfaces so that u may kink.

    Args:
        coarsening: Multiplies the radius of the clusters.
    """

    def __init__(self, model: Model, coarsening: float):
        self._model = model
        geometry = model.geometry
        comm = model.comm
        site_map, sites = _sites(model)
        self._map = site_map
        self._sites = sites
        owned = sites[: geometry.num_owned]
        points = np.zeros((local_size(site_map), 3))
        points[sites] = geometry.points[geometry.vertices]
        ends = geometry.corners[: len(owned), _EDGES]
        lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
        edges = owned[:, _EDGES]
        at_ends = lengths[..., None].repeat(2, axis=2)
        shortest = -largest_into(site_map, edges, -at_ends)
        # The rank that clusters a site is not its owner, because owners alternate along a line.
        mine = largest_into(site_map, owned, np.full(owned.shape, comm.rank)) == comm.rank
        self._mine = np.flatnonzero(mine)
        links = edges[mine[edges].all(axis=2)]
        radii = coarsening * tuning.CLUSTER_RADIUS * shortest[mine]
        self._labels = cluster(points[mine], (np.cumsum(mine) - 1)[links], radii)
        self._jets = _jets(points[mine], self._labels, largest_into(site_map, edges, at_ends)[mine])

    def cost(self) -> Cost:
        """The cost of factoring the coarse matrix, from the graph of the clusters."""
        geometry = self._model.geometry
        comm = self._model.comm
        count = self._labels.max(initial=-1) + 1
        labels = sum_into(self._map, self._mine, count_before(comm, count) + self._labels)
        cells = np.arange(geometry.num_owned)
        near = geometry.across(labels[self._sites][:, None].astype(np.int64))[cells]
        incidence = sparse.from_entries(comm, (len(cells), count), cells[:, None, None], near, 1.0)
        graph = sparse.gram(incidence)
        graph.shift(1.0)
        graph.setOption(PETSc.Mat.Option.SPD, True)
        width = 3 * comm.allreduce(self._jets.shape[0]) / graph.getSize()[0]
        return factoring_cost(graph).widened(width)

    def to_nodes(self) -> PETSc.Mat:
        """From the coefficients of a scalar field to Morley nodes."""
        model = self._model
        geometry = self._model.geometry
        owned = self._model.geometry.num_owned
        numbers = 4 * global_indices(self._map)
        size = 4 * self._map.size_local
        jets = self._jets.tocoo()
        columns = (numbers[self._mine, None] + np.arange(4)).ravel()
        shape = (jets.shape[0], size)
        by_site = sparse.from_entries(model.comm, shape, jets.row, columns[jets.col], jets.data)

        own = np.zeros((owned, 10, 4, 4))
        edges = np.arange(6)
        tangents = np.diff(geometry.corners[:owned, _EDGES], axis=2)[:, :, 0]
        for end, sign in zip(_EDGES.T, (1, -1), strict=True):
            own[:, edges, end, 0] = 1 / 2
            own[:, edges, end, 1:] = sign * tangents / 12
        normals = (model.nodes.signs[..., None] * geometry.normals)[:owned]
        own[:, 6 + np.arange(4)[:, None], _FACETS, 1:] = normals[:, :, None] / 3
        of_cells = (numbers[self._sites[:owned], None] + np.arange(4)).reshape(owned, 1, 16)
        by_cell = sparse.from_stencils(model.comm, size, of_cells, own.reshape(owned, 10, 16))
        return sparse.multiply(averaged(model, by_cell), by_site.transpose(PETSc.Mat()))


def _sites(model: Model) -> tuple[IndexMap, Ints]:
    """The sites, and those of each cell. A vertex's second is for all but its stiffest material."""
    geometry = model.geometry
    materials = model.materials
    vertex_map = geometry.vertex_map
    vertices = geometry.vertices
    by_stiffness = np.argsort(materials.largest_in_region(materials.mu), kind="stable")
    order = np.argsort(by_stiffness).astype(float)
    grades = np.broadcast_to(order[materials.index, None], vertices.shape)
    stiffest, softest = (s * largest_into(vertex_map, vertices, s * grades) for s in (1, -1))
    site_map, first = repeat_entries(vertex_map, 1 + (softest < stiffest))
    return site_map, first[vertices] + (grades < stiffest[vertices])


def _jets(points: Floats, labels: Ints, sizes: Floats) -> scipy.sparse.csr_array:
    """An orthonormal basis of each cluster's quadratics, as rows with u and G at each site."""
    sizes = means(labels, sizes[:, None])[labels]
    rows = orthonormal_rows(monomials((points - means(labels, points)[labels]) / sizes), labels)
    rows.data /= np.hstack([np.ones_like(sizes), sizes.repeat(3, axis=1)]).ravel()[rows.indices]
    return rows
