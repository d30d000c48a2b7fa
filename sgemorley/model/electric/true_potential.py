"""The potential on a true shape.

A curved electrode holds φ on its true surface, and two dielectrics join on theirs. So an edge's
node there stands for the value on the curve, and the value on the flat edge is less by s·∇φ. That
∇φ is the mean over the edge's curved facets on one side, weighted as in ∫ δ ∂ₙφ. So φ stays
continuous within each dielectric, and no charge leaks.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.phases import ByShift, family_of, family_product, family_sum
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.fields import quadratic_gradients
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.shape.shape import facet_edges
from sgemorley.model.electric.potential import PotentialNodes
from sgemorley.model.true_body import TrueBody
from sgemorley.parallel import global_indices, largest_into, sum_into


class TruePotential:
    """The map from the nodes to φ at the Lagrange points of the owned cells.

    Args:
        covered: The facets of the owned cells that belong to a conductor.
        regions: The region of each local cell that is a dielectric, or else -1.

    Attributes:
        steps: From each local node's place on a flat edge to the place that it stands for.
        values: The map, with rows (cell, point).
    """

    def __init__(
        self,
        geometry: Geometry,
        body: TrueBody,
        nodes: PotentialNodes,
        covered: Mask,
        regions: Ints,
    ):
        self._geometry = geometry
        self._nodes = nodes
        self._of_cells = nodes.of_cells[: geometry.num_owned]
        self._on_edges = self._of_cells[:, geometry.dim + 1 :]
        self.steps = np.zeros((len(nodes.is_used), geometry.dim))
        columns = global_indices(nodes.index_map)[self._of_cells][..., None]
        self.values = sparse.from_stencils(geometry.comm, nodes.index_map.size_local, columns, 1.0)
        self._bends: tuple[Mask, Ints, Mask] | None = None
        if not body.is_curved:
            return
        own = regions[: geometry.num_owned, None]
        across = geometry.across(regions[:, None])[: geometry.num_owned]
        joins = (own >= 0) & body.has_sliver & (covered | (~geometry.is_exterior & (across >= 0)))
        # A flat electrode holds φ on its flat rim.
        is_bent = nodes.of_facets(joins) & ~nodes.of_facets(covered & ~body.has_sliver)
        on_edges = nodes.of_cells[:, geometry.dim + 1 :]
        self.steps[on_edges] = body.shape.steps * is_bent[on_edges, None]
        highest = largest_into(nodes.index_map, self._on_edges, 1.0 * own)
        sides = 1 * (own != highest[self._on_edges])
        self._bends = (joins, sides, own >= 0)
        no_shifts = np.zeros((*self._of_cells.shape, 1), dtype=np.int64)
        sparse.add_to(self.values, self._rises(no_shifts, *self._bends)[0,], -1.0)

    def values_by_shift(self) -> ByShift:
        """The map `values` as a family, for a Bloch wave."""
        index_map = self._nodes.index_map
        shifts = self._nodes.shifts[: len(self._of_cells)]
        columns = global_indices(index_map)[self._of_cells][..., None]
        flat = family_of(
            self._geometry.comm, index_map.size_local, columns, 1.0, shifts[:, :, None]
        )
        if self._bends is None:
            return flat
        return family_sum(flat, self._rises(shifts, *self._bends), -1.0)

    def _rises(self, shifts: Ints, joins: Mask, sides: Ints, is_used: Mask) -> ByShift:
        """From the nodes to s·∇φ, given the curved facets and each cell's side of its edges."""
        geometry = self._geometry
        comm = geometry.comm
        dim = geometry.dim
        index_map = self._nodes.index_map
        numbers = global_indices(index_map)
        cells, facets = np.nonzero(joins)
        edges = facet_edges(dim)[facets]
        own = (cells[:, None], edges)
        areas = geometry.areas[cells, facets, None, None] * np.eye(2)[sides[own]]
        sums = sum_into(index_map, self._on_edges[own], areas)[self._on_edges[own], sides[own]]
        rows = np.take_along_axis(self._in_cells(cells, facets), edges[..., None], axis=1)
        rows *= (geometry.areas[cells, facets, None] / sums)[..., None]
        columns = numbers[self._of_cells[cells, None]]
        from_edges = shifts[cells, None] - shifts[:, dim + 1 :][own][:, :, None]
        of_facets = family_of(comm, index_map.size_local, columns, rows, from_edges)
        groups = 2 * numbers[self._on_edges] + sides
        count = 2 * index_map.size_local
        adding = sparse.from_stencils(comm, count, groups[own][..., None], 1.0).transpose(
            PETSc.Mat()
        )
        means = {shift: sparse.multiply(adding, matrix) for shift, matrix in of_facets.items()}
        is_bent = is_used & self.steps[self._on_edges].any(axis=2)
        groups, weights = (
            np.pad(a, ((0, 0), (dim + 1, 0)))[..., None] for a in (groups, 1.0 * is_bent)
        )
        return family_product(family_of(comm, count, groups, weights, shifts[:, :, None]), means)

    def _in_cells(self, cells: Ints, facets: Ints) -> Floats:
        """From some cells' nodes to s·∇φ for each edge, at its bubble's centroid on a facet."""
        dim = self._geometry.dim
        ends = np.eye(dim + 1)[entity_vertices(dim, 1)].sum(axis=1)
        centroids = (ends + (1 - np.eye(dim + 1))[facets, None]) / (dim + 2)
        slopes = quadratic_gradients(self._geometry.gradients[cells])
        steps = self.steps[self._on_edges[cells]]
        # Axes: cell c, edge e, vertex v, coordinate i, basis function n.
        rises = np.einsum("cev,cei,cvin->cen", centroids, steps, slopes)
        identity = np.eye(rises.shape[2])
        return rises @ np.linalg.inv(identity + identity[:, dim + 1 :] @ rises)
