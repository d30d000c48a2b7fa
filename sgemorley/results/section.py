"""The force and moment across a plane, from the equilibrium of the part on one side.

Integrating the stresses would take σ - div τ on the cut, the double stress, and line forces on its
rim, none of which is accurate on a coarse mesh. But together they balance all that acts on the part
from outside: the loads, the supports' forces and inertia. The scheme balances those exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.fields import linear_mass
from sgemorley.mesh.geometry import Geometry, cross
from sgemorley.mesh.points import one_point
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.spread import Spread, bernstein
from sgemorley.parallel import (
    errors_on_every_rank,
    format_point,
    largest,
    on_any_rank,
    require_same,
    total,
)

# A vertex lies in the plane if it is nearer than both of these. Mesh files round their coordinates.
_OF_BODY = 1e-5  # of the body's extent along the normal
_OF_CELL = 1e-3  # of the thinnest cell there


@dataclass(frozen=True)
class Section:
    """What the part in front of a plane exerts on the part behind it. In 2D it is per thickness.

    The normal points to the front, so a force along it is a tension.

    Attributes:
        force: The resultant force, (d,).
        moment: The resultant moment about the plane's point, (3,). In 2D it is a number, and
            positive counterclockwise.
    """

    force: Floats
    moment: Floats | float


def section(
    domain: Domain, loads: Sequence[Spread], supports: Sequence[Spread], point: Any, normal: Any
) -> Section:
    """The resultants across a plane, given all forces of the loads and of the supports."""
    geometry = domain.geometry
    if len(geometry.lattice):
        raise ValueError(
            "section is not for a problem with Periodic or a Bloch wave, since forces also cross "
            'the glued faces. For the force that the cell carries, use mean("stress").'
        )
    plane = _Plane(geometry, one_point(geometry, domain.points(point)), _unit(geometry, normal))
    # Both parts give the same. The one with less support has less of the solver's error.
    held = [total(domain.comm, sum(plane.size_on(s, side) for s in supports)) for side in (1, -1)]
    side = 1 if held[0] <= held[1] else -1
    own = sum(plane.resultant(spread, side) for spread in (*loads, *supports))
    force, moment = side * total(domain.comm, own) + 0.0
    return Section(force[: domain.dim], moment if domain.dim == 3 else float(moment[2]))


class _Plane:
    """A plane that meets the body. The side 1 is the front, and -1 the back."""

    def __init__(self, geometry: Geometry, point: Floats, normal: Floats):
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
        is_met = has_front & has_back | has_facet
        if not on_any_rank(comm, is_met):
            raise ValueError(
                f"The plane through {format_point(point)} misses the body, or only touches it at "
                f"an edge or a corner. Along its normal the mesh reaches from {low:.6g} to "
                f"{high:.6g}, counted from that point. Check the point's unit."
            )
        # The cut is taken just behind the plane, unless there is no body there.
        self._side_of_plane = 1 if on_any_rank(comm, is_met & has_back) else -1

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
        forces[is_cut], moments[is_cut] = _partial_resultants(spread, is_cut, heights[is_cut])
        counts = is_whole | is_cut
        arms = spread.corners[counts].mean(axis=1) - self._point
        force = np.pad(forces[counts].sum(axis=0), (0, 3 - len(self._point)))
        return np.array([force, (moments[counts] + cross(arms, forces[counts])).sum(axis=0)])

    def _heights(self, points: Floats) -> Floats:
        heights = (points - self._point) @ self._normal
        return np.where(np.abs(heights) > self._tolerance, heights, 0)

    def _sides(self, spread: Spread) -> Floats:
        """The corners' heights, with each simplex that lies in the plane moved to its side."""
        heights = self._heights(spread.corners)
        heights[~heights.any(axis=1)] = self._side_of_plane
        return heights


def _partial_resultants(spread: Spread, chosen: Mask, heights: Floats) -> tuple[Floats, Floats]:
    """The force, and the moment about the centre, on some simplices' parts of positive height."""
    corners = spread.corners[chosen]
    dim = corners.shape[1] - 1
    forces = np.zeros((len(corners), corners.shape[2]))
    moments = np.zeros((len(corners), 3))
    if not len(corners):
        return forces, moments
    # The densities are the polynomials that have the given integrals, on a simplex of size one.
    points, weights = simplex_rule(dim, 4)
    mass = (bernstein(points).T * weights) @ bernstein(points)
    density = np.linalg.inv(mass) @ spread.forces[chosen]
    parents, vertices, shares = _positive_parts(heights)
    inside = points @ vertices
    weights = shares[:, None, None] * weights[:, None]
    own = weights * (bernstein(inside) @ density[parents])
    arms = (inside - 1 / (dim + 1)) @ (corners - corners[:, :1])[parents]
    couples = cross(arms, own)
    if spread.couples is not None:
        couple_density = np.linalg.inv(linear_mass(dim)) @ spread.couples[chosen]
        couples += weights * (inside @ couple_density[parents])
    np.add.at(forces, parents, own.sum(axis=1))
    np.add.at(moments, parents, couples.sum(axis=1))
    return forces, moments


def _positive_parts(heights: Floats) -> tuple[Ints, Floats, Floats]:
    """Cut some simplices into smaller ones, and keep those on which a linear height is positive.

    Returns:
        For each part its simplex, its barycentric vertices in that, and its share of the size.
    """
    count, size = heights.shape
    parents = np.arange(count)
    vertices = np.tile(np.eye(size), (count, 1, 1))
    shares = np.ones(count)
    # Each edge is split where it crosses zero. A new vertex has no height, so one pass is enough.
    for a, b in combinations(range(size), 2):
        cut = np.flatnonzero(np.sign(heights[:, a]) * np.sign(heights[:, b]) < 0)
        t = heights[cut, a] / (heights[cut, a] - heights[cut, b])
        crossing = (1 - t[:, None]) * vertices[cut, a] + t[:, None] * vertices[cut, b]
        copies = len(parents) + np.arange(len(cut))
        rows = np.concatenate([np.arange(len(parents)), cut])
        parents, vertices, shares, heights = (x[rows] for x in (parents, vertices, shares, heights))
        for parts, end, share in ((cut, b, t), (copies, a, 1 - t)):
            vertices[parts, end] = crossing
            heights[parts, end] = 0
            shares[parts] *= share
    kept = (heights > 0).any(axis=1)
    return parents[kept], vertices[kept], shares[kept]


def _unit(geometry: Geometry, normal: Any) -> Floats:
    """The user's normal with the length one, checked to be the same on every rank."""
    dim = geometry.dim
    with errors_on_every_rank(geometry.comm):
        try:
            vector = np.array(normal, dtype=np.float64)
        except (TypeError, ValueError):
            vector = np.zeros(0)
        if vector.shape == (3,) and not vector[dim:].any():
            vector = vector[:dim]
        if vector.shape != (dim,) or not np.isfinite(vector).all() or not vector.any():
            raise ValueError(
                f"The normal must be {dim} finite numbers that are not all zero, not {normal!r}."
            )
    require_same(geometry.comm, vector.tobytes(), "The normals")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)
