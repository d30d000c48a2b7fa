"""A plane through the body, which parts the forces that act on it.

On a curved part, the height above the plane is a quadratic on each cell, facet and edge. The loads
are parted on the shape that was solved on, so that they stay in balance with the reactions.
"""

from itertools import product

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.clipping import curved_positive_parts, may_cross, positive_parts
from sgemorley.mesh.geometry import cross, entity_vertices
from sgemorley.mesh.shape.shape import bubbles
from sgemorley.model.spread import Spread
from sgemorley.parallel import format_point, largest, on_any_rank
from sgemorley.results.body import Body
from sgemorley.results.partial_loads import on_curved_parts, on_straight_parts

# A vertex lies in the plane if it is nearer than both of these. Mesh files round their coordinates.
_OF_BODY = 1e-5  # of the body's extent along the normal
_OF_CELL = 1e-3  # of the thinnest cell there

_SAMPLES = 12  # along each edge of a curved cell, to see whether the plane meets it
_SENSITIVE = 0.1  # the share of a loaded simplex by which the cut may be misplaced


class Plane:
    """A plane that meets the body. The side 1 is the front, and -1 the back."""

    def __init__(self, body: Body, point: Floats, normal: Floats):
        geometry = body.domain.geometry
        comm = geometry.comm
        geometry.require_unmoved()
        self._point = point
        self._normal = normal
        self._tolerance = 0.0
        exact = self._heights(geometry.corners)
        low = -largest(comm, -exact)
        high = largest(comm, exact)
        reach = _OF_BODY * (high - low)
        is_near = (np.abs(exact) <= reach).any(axis=1)
        self._tolerance = min(reach, -_OF_CELL * largest(comm, -geometry.heights[is_near]))
        heights = self._heights(geometry.corners)
        has_front = (heights > 0).any(axis=1)
        has_back = (heights < 0).any(axis=1)
        has_facet = (heights == 0).sum(axis=1) == geometry.dim
        bends = self._rounded(body.shape.steps @ normal)
        bent = np.flatnonzero(may_cross(heights, bends))
        lattice = _lattice(geometry.dim)
        sampled = self._rounded(heights[bent] @ lattice.T + bends[bent] @ bubbles(lattice).T)
        has_front[bent] |= (sampled > 0).any(axis=1)
        has_back[bent] |= (sampled < 0).any(axis=1)
        is_met = has_front & has_back | has_facet
        if not on_any_rank(comm, is_met):
            raise ValueError(
                f"The plane through {format_point(point)} misses the body, or only touches it at "
                f"an edge or a corner. Along its normal the mesh reaches from {low:.6g} to "
                f"{high:.6g}, counted from that point. Check the point's unit."
            )
        # The cut is taken just behind the plane, unless there is no body there.
        self._side_of_plane = 1 if on_any_rank(comm, is_met & has_back) else -1
        # A simplex that the plane may meet lies in one of these cells, and has its steps.
        self._edges = _edge_keys(geometry.corners[bent]).reshape(-1, geometry.dim)
        self._true_steps = body.shape.steps[bent].reshape(self._edges.shape)
        self._solved_steps = body.solved_shape.steps[bent].reshape(self._edges.shape)
        self._reach = 2 * np.abs(bends[bent]).max(initial=0)

    def size_on(self, spread: Spread, side: int) -> float:
        """The sum of the magnitudes of the forces on the simplices that reach one side."""
        reaches = (side * self._sides(spread) > 0).any(axis=1)
        return float(np.abs(spread.forces[reaches]).sum())

    def resultant(self, spread: Spread, side: int) -> Floats:
        """The force, and the moment about the point, of what acts on one side, as (2, 3)."""
        heights = side * self._sides(spread)
        is_whole = (heights >= 0).all(axis=1)
        is_cut = (heights > 0).any(axis=1) & ~is_whole
        forces, moments = spread.resultants()
        bent, steps, _ = self._bent(spread)
        is_cut[bent] = False
        parts = positive_parts(heights[is_cut])
        forces[is_cut], moments[is_cut] = on_straight_parts(_some(spread, is_cut), parts)
        if len(bent):
            bends = self._rounded(steps @ self._normal)
            parts = curved_positive_parts(side * self._heights(spread.corners[bent]), side * bends)
            forces[bent], moments[bent] = on_curved_parts(_some(spread, bent), steps, parts)
        counts = is_whole | is_cut
        counts[bent] = True
        arms = spread.corners[counts].mean(axis=1) - self._point
        force = np.pad(forces[counts].sum(axis=0), (0, 3 - len(self._point)))
        return np.array([force, (moments[counts] + cross(arms, forces[counts])).sum(axis=0)])

    def is_sensitive(self, spread: Spread) -> bool:
        """Whether the steps that the solve did not follow would move the cut far along a load."""
        bent, solved, true = self._bent(spread, of_true_shape=True)
        missed = np.abs((true - solved) @ self._normal).max(axis=1, initial=0)
        extents = np.ptp(self._heights(spread.corners[bent]), axis=1)
        return bool((spread.forces[bent].any(axis=(1, 2)) & (missed > _SENSITIVE * extents)).any())

    def _bent(self, spread: Spread, of_true_shape: bool = False) -> tuple[Ints, Floats, Floats]:
        """The curved simplices that the plane may meet, and their solved and true steps."""
        _, size, dim = spread.corners.shape
        if size == 1 or not len(self._edges):
            return np.zeros(0, dtype=np.int64), np.zeros((0, 1, dim)), np.zeros((0, 1, dim))
        heights = self._heights(spread.corners)
        reach = self._reach
        near = np.flatnonzero((heights.min(axis=1) < reach) & (heights.max(axis=1) > -reach))
        keys = _edge_keys(spread.corners[near])
        known = len(self._edges)
        labels = np.unique(
            np.vstack([self._edges, keys.reshape(-1, dim)]), axis=0, return_inverse=True
        )[1].ravel()
        table = np.zeros((2, len(labels), dim))
        table[:, labels[:known]] = self._solved_steps, self._true_steps
        solved, true = table[:, labels[known:]].reshape(2, *keys.shape)
        bends = self._rounded((true if of_true_shape else solved) @ self._normal)
        crosses = may_cross(heights[near], bends)
        return near[crosses], solved[crosses], true[crosses]

    def _heights(self, points: Floats) -> Floats:
        return self._rounded((points - self._point) @ self._normal)

    def _rounded(self, heights: Floats) -> Floats:
        return np.where(np.abs(heights) > self._tolerance, heights, 0)

    def _sides(self, spread: Spread) -> Floats:
        """The corners' heights, with each simplex that lies in the plane moved to its side."""
        heights = self._heights(spread.corners)
        heights[~heights.any(axis=1)] = self._side_of_plane
        return heights


def _edge_keys(corners: Floats) -> Floats:
    """The sum of each edge's ends, which has the same bits in every simplex that has the edge."""
    a, b = entity_vertices(corners.shape[1] - 1, 1).T
    return corners[:, a] + corners[:, b] + 0.0


def _lattice(dim: int) -> Floats:
    """Evenly spaced barycentric points, the vertices among them."""
    rest = np.array([p for p in product(range(_SAMPLES + 1), repeat=dim) if sum(p) <= _SAMPLES])
    return np.column_stack([_SAMPLES - rest.sum(axis=1), rest]) / _SAMPLES


def _some(spread: Spread, chosen: Mask | Ints) -> Spread:
    couples = None if spread.couples is None else spread.couples[chosen]
    return Spread(spread.corners[chosen], spread.forces[chosen], couples)
