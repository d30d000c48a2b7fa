"""Quadrature rules on simplices, in barycentric coordinates and with weights that sum to one."""

import basix
import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.mesh.geometry import SIMPLEX, entity_vertices

Rule = tuple[Floats, Floats]
_GRADING = 4.0  # ratio of the lengths of neighbouring intervals in a graded rule


def simplex_rule(dim: int, degree: int) -> Rule:
    """A rule that is exact to the given degree on a point, interval, triangle or tetrahedron."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    cell = basix.CellType.interval if dim == 1 else SIMPLEX[dim]
    points, weights = map(np.asarray, basix.make_quadrature(cell, degree))
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def entity_rule(dim: int, entity_dim: int, degree: int) -> Rule:
    """A rule on each sub-entity of a cell. The points have shape (entities, points, dim + 1)."""
    points, weights = simplex_rule(entity_dim, degree)
    return points @ np.eye(dim + 1)[entity_vertices(dim, entity_dim)], weights


def layer_rule(on_wall: Mask, thickness: float, degree: int) -> Rule:
    """A rule that resolves a layer along the sub-entity that the marked vertices span.

    Args:
        on_wall: For each vertex, whether it is on the wall. If all are, the rule resolves layers
            along every sub-entity.
        thickness: The layer's thickness, as a fraction of the cell's size.
        degree: Degree of the rule along the wall.
    """
    dim = len(on_wall) - 1
    if on_wall.all():
        # Towards the vertex where these coordinates collapse, layers look thicker: grade further.
        half, weights = _graded_interval(2 * thickness, levels=6, degree=7)
        both_ends = np.concatenate([half / 2, 1 - half / 2]), np.tile(weights / 2, 2)
        rule = simplex_rule(0, 0)
        for _ in range(dim):
            rule = _join(rule, simplex_rule(0, 0), both_ends)
        return rule
    count = int(on_wall.sum())
    wall = simplex_rule(count - 1, degree)
    rest = simplex_rule(dim - count, degree)
    points, weights = _join(wall, rest, _graded_interval(thickness, levels=4, degree=9))
    return points[:, np.argsort(np.argsort(~on_wall, kind="stable"))], weights


def _graded_interval(thickness: float, levels: int, degree: int) -> Rule:
    """Gauss points on intervals of [0, 1] that shrink towards 0, down to the layer's thickness."""
    ends = thickness * _GRADING ** np.arange(levels)
    ends = np.concatenate([[0], ends[ends < 0.6], [1]])
    points, weights = simplex_rule(1, degree)
    lengths = np.diff(ends)[:, None]
    return (ends[:-1, None] + lengths * points[:, 1]).ravel(), (lengths * weights).ravel()


def _join(first: Rule, second: Rule, across: Rule) -> Rule:
    """The rule for x = (1 - t) a + t b, with a and b in two simplices of dimension j and k.

    The volume element is proportional to (1 - t)ʲ tᵏ.
    """
    a_points, a_weights = first
    b_points, b_weights = second
    t_points, t_weights = across
    a, b, level = np.indices((len(a_weights), len(b_weights), len(t_weights))).reshape(3, -1)
    t = t_points[level]
    points = np.hstack([(1 - t)[:, None] * a_points[a], t[:, None] * b_points[b]])
    density = (1 - t) ** (a_points.shape[1] - 1) * t ** (b_points.shape[1] - 1)
    weights = a_weights[a] * b_weights[b] * t_weights[level] * density
    return points, weights / weights.sum()
