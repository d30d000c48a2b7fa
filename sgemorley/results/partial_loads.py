"""The force and moment of spread loads on parts of their simplices."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.clipping import Parts
from sgemorley.mesh.fields import linear_mass
from sgemorley.mesh.geometry import cross
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.mesh.shape.shape import bubbles
from sgemorley.model.spread import Spread, bernstein


def on_straight_parts(spread: Spread, parts: Parts) -> tuple[Floats, Floats]:
    """The force on the parts of each simplex, and its moment about the simplex's centre."""
    parents, vertices, shares = parts
    corners = spread.corners
    dim = corners.shape[1] - 1
    forces = np.zeros((len(corners), corners.shape[2]))
    moments = np.zeros((len(corners), 3))
    if not len(corners):
        return forces, moments
    # The densities are the polynomials that have the given integrals, on a simplex of size one.
    points, weights = simplex_rule(dim, 4)
    mass = (bernstein(points).T * weights) @ bernstein(points)
    density = np.linalg.inv(mass) @ spread.forces
    inside = points @ vertices
    weights = shares[:, None, None] * weights[:, None]
    own = weights * (bernstein(inside) @ density[parents])
    arms = (inside - 1 / (dim + 1)) @ (corners - corners[:, :1])[parents]
    couples = cross(arms, own)
    if spread.couples is not None:
        couple_density = np.linalg.inv(linear_mass(dim)) @ spread.couples
        couples += weights * (inside @ couple_density[parents])
    np.add.at(forces, parents, own.sum(axis=1))
    np.add.at(moments, parents, couples.sum(axis=1))
    return forces, moments


def on_curved_parts(spread: Spread, steps: Floats, parts: Parts) -> tuple[Floats, Floats]:
    """The force on the parts of each curved simplex, and its moment about the vertices' centre."""
    corners = spread.corners - spread.corners.mean(axis=1, keepdims=True)
    count, size, dim = corners.shape
    if size <= dim:  # the couples of a facet or an edge already move its load to the true surface
        return on_straight_parts(spread, parts)
    # A cell's load has its sliver's in it. Its mean goes back onto the curved cell, and only the
    # rest is cut as it stands.
    volumes, first_moments = _curved_moments(corners, steps, Parts.whole(count, size))
    totals = spread.forces.sum(axis=1)
    gradients = np.linalg.inv(np.dstack([corners, np.ones((count, size))]))[:, :dim]
    shifts = (first_moments / volumes[:, None])[:, None] @ gradients
    points, weights = simplex_rule(dim, 2)
    even = (weights @ bernstein(points + shifts))[..., None] * totals[:, None]
    rest = Spread(spread.corners, spread.forces - even, spread.couples)
    forces, moments = on_straight_parts(rest, parts)
    densities = totals / volumes[:, None]
    volumes, first_moments = _curved_moments(corners, steps, parts)
    return forces + volumes[:, None] * densities, moments + cross(first_moments, densities)


def _curved_moments(corners: Floats, steps: Floats, parts: Parts) -> tuple[Floats, Floats]:
    """The integrals of 1 and of x over some parts of curved cells, per straight cell's volume."""
    count, size, dim = corners.shape
    directions = np.eye(size)[1:] - np.eye(size)[0]
    parents, vertices, shares = parts
    corners = corners[parents]
    steps = steps[parents]
    chords = directions @ corners
    shares = shares / np.linalg.det(chords)
    sums = np.zeros((count, dim + 1))
    for point, weight in zip(*simplex_rule(dim, 4), strict=True):
        at = (point @ vertices)[:, None]
        # A central difference is exact for a quadratic.
        slopes = (bubbles(at + directions) - bubbles(at - directions)) @ steps / 2
        x = (at @ corners + bubbles(at) @ steps)[:, 0]
        sizes = weight * shares * np.linalg.det(chords + slopes)
        np.add.at(sums, parents, np.column_stack([sizes, sizes[:, None] * x]))
    return sums[:, 0], sums[:, 1:]
