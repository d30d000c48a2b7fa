"""Integrals over the true surface of some facets, and along the true curves of some ridges.

That surface is the facet lifted by δ along its normal n, whose vector area is (n - ∇δ) dA. In 3D it
also has a *strip* along each edge whose step s leads out of the facet, as at the round rim of a
flat face. A strip has the area 2/3 |e| s·m, with m the edge's outward normal within the facet.
"""

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.boundary import DATA_DEGREE
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.quadrature import entity_rule, simplex_rule
from sgemorley.mesh.sampling import Value, sample
from sgemorley.mesh.shape import rules
from sgemorley.mesh.shape.shape import bubbles, facet_edges
from sgemorley.model.true_body import TrueBody
from sgemorley.morley.element import ridge_rises, tabulate, tabulate_gradients
from sgemorley.morley.nodes import Nodes


class TrueFacets:
    """A rule on some facets of the owned cells. Its last points stand for any strips.

    Attributes:
        points: Barycentric points on each side of a cell, (d + 1, points, d + 1).
        areas, area_vectors: The true area that each point stands for, and its vector area.
        flat_areas, depths: The facet's own area there, and δ.
        normals: The flat facets' normals.
    """

    def __init__(self, geometry: Geometry, body: TrueBody, cells: Ints, sides: Ints):
        self._geometry = geometry
        self._body = body
        self.cells = cells
        self.sides = sides
        self.normals = geometry.normals[cells, sides]
        self.points, weights = entity_rule(geometry.dim, geometry.dim - 1, DATA_DEGREE)
        self._num_inside = len(weights)
        self.flat_areas = geometry.areas[cells, sides, None] * weights
        self.areas = self.flat_areas
        self.area_vectors = self.areas[..., None] * self.normals[:, None]
        self.depths = np.zeros(self.areas.shape)
        self._directions = self.normals
        if body.is_curved:
            self._lift()
        if body.is_curved and geometry.dim == 3:
            self._add_strips()

    def sample(self, value: Value, name: str, size: int) -> Floats:
        """A value at the points of the true surface, where FacetNormal is the true normal."""
        offsets = self._body.offsets(self.cells, self.sides) if self._body.is_curved else None
        place = (self.cells, self.points, self.sides)
        return sample(value, self._geometry, name, (size,), *place, self._directions, offsets)

    def arms(self) -> Floats:
        """The vectors from each facet's centre to its points on the true surface."""
        corners = self._geometry.corners[self.cells]
        dim = self._geometry.dim
        from_centre = self.points - (1 - np.eye(dim + 1))[:, None] / dim
        return from_centre[self.sides] @ corners + self.depths[..., None] * self.normals[:, None]

    def true_points(self) -> Floats:
        """The points on the true surface, in their cells' barycentric coordinates."""
        along = self._geometry.gradients[self.cells] @ self.normals[..., None]
        return self.points[self.sides] + self.depths[..., None] * along.swapaxes(1, 2)

    def basis(self, nodes: Nodes) -> Floats:
        """The reference basis at the points. A strip has the value of its edge's node."""
        values = tabulate(self.points)[self.sides]
        if values.shape[1] > self._num_inside:
            of_edges = np.eye(values.shape[2])[facet_edges(3)[self.sides]]
            values[:, self._num_inside :] = of_edges + self._rises(nodes)
        return values

    def uncounted_volumes(self, nodes: Nodes, is_free: Mask) -> Floats:
        """The part of ∫ v n over the true surface that the scheme's slivers lack, in 3D.

        Only a free facet has its remainder counted, and the sides have the means of the flat edges.
        The result is on the reference basis, (facets, d, basis).
        """
        place = (self._geometry, self._body, self.cells, self.sides)
        depths = self._body.depths(self.cells, self.sides)
        depths = np.take_along_axis(depths, facet_edges(3)[self.sides], axis=1)
        sides = 2 / 3 * depths[..., None] * _edge_normals(self._geometry, self.cells, self.sides)
        of_sides = sides.swapaxes(1, 2) @ self._rises(nodes)
        return of_sides + ~is_free[:, None, None] * sliver_remainders(*place)

    def normal_derivatives(self) -> Floats:
        """The derivatives of the reference basis along the facet's normal, at the points."""
        along = self._geometry.gradients[self.cells, 1:] @ self.normals[..., None]
        return (tabulate_gradients(self.points)[self.sides] @ along[:, None])[..., 0]

    def _rises(self, nodes: Nodes) -> Floats:
        """What the node of each facet's edge has beyond the mean along the flat edge."""
        steps = nodes.steps[nodes.of_cells[self.cells, : nodes.num_ridges]]
        rises = ridge_rises(self._geometry.gradients[self.cells], steps)
        return np.take_along_axis(rises, facet_edges(3)[self.sides, :, None], axis=1)

    def _lift(self) -> None:
        geometry = self._geometry
        dim = geometry.dim
        on_edges = self._body.depths(self.cells, self.sides)
        self.depths = (bubbles(self.points)[self.sides] @ on_edges[..., None])[..., 0]
        # At the vertex a, the gradient of 4 λₐ λ_b is 4 ∇λ_b.
        by_pair = np.zeros((len(on_edges), dim + 1, dim + 1))
        by_pair[:, *entity_vertices(dim, 1).T] = 4 * on_edges
        slopes = (by_pair + by_pair.swapaxes(1, 2)) @ _along_facets(
            geometry, self.cells, self.sides
        )
        self._directions = self.normals[:, None] - slopes
        self.area_vectors = self.flat_areas[..., None] * (
            self.points[self.sides] @ self._directions
        )
        self.areas = np.linalg.norm(self.area_vectors, axis=2)

    def _add_strips(self) -> None:
        edges = facet_edges(3)
        steps = self._body.shape.steps[self.cells[:, None], edges[self.sides]]
        strips = 2 / 3 * np.sum(steps * _edge_normals(self._geometry, self.cells, self.sides), 2)
        middles = np.eye(4)[entity_vertices(3, 1)].mean(axis=1)
        # Just inside the facet, since a load may jump or be infinite at its edge.
        centres = (1 - np.eye(4))[:, None] / 3
        self.points = np.hstack([self.points, middles[edges] + 1e-6 * (centres - middles[edges])])
        self.areas = np.hstack([self.areas, strips])
        self.area_vectors = np.hstack(
            [self.area_vectors, strips[..., None] * self.normals[:, None]]
        )
        self.flat_areas = np.hstack([self.flat_areas, 0 * strips])
        self.depths = np.hstack([self.depths, 0 * strips])


class TrueRidges:
    """A rule along the true curves of some ridges of the owned cells.

    Attributes:
        lengths: The length that each point stands for. A ridge in 2D is one point of length one.
    """

    def __init__(self, geometry: Geometry, body: TrueBody, cells: Ints, ridges: Ints):
        self._geometry = geometry
        self._cells = cells
        self._ridges = ridges
        dim = geometry.dim
        self._points, weights = entity_rule(dim, dim - 2, DATA_DEGREE)
        self._offsets = None
        self._steps = np.zeros((len(cells), dim))
        self.lengths = np.ones((len(cells), 1))
        if dim == 3:
            if body.is_curved:
                self._offsets = body.shape.shifts(cells, lagrange_points(3, 2))
                self._steps = body.shape.steps[cells, ridges]
            ends = geometry.corners[cells[:, None], entity_vertices(3, 1)[ridges]]
            along = simplex_rule(1, DATA_DEGREE)[0][:, 1:]
            tangents = np.diff(ends, axis=1) + 4 * (1 - 2 * along) * self._steps[:, None]
            self.lengths = weights * np.linalg.norm(tangents, axis=2)

    def sample(self, value: Value, name: str) -> Floats:
        """A vector at the points of the true curves."""
        place = (self._cells, self._points, self._ridges)
        geometry = self._geometry
        return sample(value, geometry, name, (geometry.dim,), *place, offsets=self._offsets)

    def basis(self) -> Floats:
        """The reference basis at the points.

        A straight ridge has its mean, which is all that its cells share. Along a curve, a load
        turns so much that the mean would miss part of its moment.
        """
        points = self._points[self._ridges]
        moves = self._geometry.gradients[self._cells] @ self._steps[..., None]
        values = tabulate(
            points + bubbles(points).sum(axis=2, keepdims=True) * moves.swapaxes(1, 2)
        )
        is_straight = np.abs(moves).max(axis=(1, 2), initial=0) < rules.STRAIGHT
        values[is_straight] = np.eye(values.shape[2])[self._ridges[is_straight], None]
        return values


def sliver_remainders(geometry: Geometry, body: TrueBody, cells: Ints, sides: Ints) -> Floats:
    """What ∫ ∇v over a sliver has beyond w times the facet's mean gradient, in 3D:

        ∫_F (δ - mean δ) ∇v - Σₑ m ∫ₑ δ (v - mean of v on e).

    The sum takes v on the sliver's sides as the edge's mean, which its neighbour shares. Both parts
    vanish for a linear v. The result is on the reference basis, (facets, d, basis).
    """
    depths = body.depths(cells, sides)
    points, weights = entity_rule(3, 2, 3)
    uneven = bubbles(points) - (weights @ bubbles(points))[:, None]
    # Axes: side s, point q, edge e, basis function n, reference coordinate k.
    table = np.einsum("q,sqe,sqnk->sekn", weights, uneven, tabulate_gradients(points))
    in_reference = np.einsum("fe,fekn->fkn", depths, table[sides])
    inside = geometry.gradients[cells, 1:].swapaxes(1, 2) @ in_reference
    points, weights = entity_rule(3, 1, 4)
    along_edges = (weights * (bubbles(points).sum(axis=2) - 2 / 3))[:, None] @ tabulate(points)
    edges = facet_edges(3)[sides]
    on_edges = np.take_along_axis(depths, edges, axis=1)[..., None] * along_edges[edges, 0]
    on_sides = _edge_normals(geometry, cells, sides).swapaxes(1, 2) @ on_edges
    return geometry.areas[cells, sides, None, None] * inside - on_sides


def _along_facets(geometry: Geometry, cells: Ints, sides: Ints) -> Floats:
    """The gradients of the cell's barycentric coordinates within some facets."""
    normals = geometry.normals[cells, sides, None]
    gradients = geometry.gradients[cells]
    return gradients - (gradients @ normals.swapaxes(1, 2)) * normals


def _edge_normals(geometry: Geometry, cells: Ints, sides: Ints) -> Floats:
    """|e| m for the edges of some triangular facets, in the order of `facet_edges`."""
    opposite = entity_vertices(3, 2)[sides, :, None]
    slopes = np.take_along_axis(_along_facets(geometry, cells, sides), opposite, axis=1)
    return -2 * geometry.areas[cells, sides, None, None] * slopes
