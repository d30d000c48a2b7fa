"""How far a field that is linear on each cell is from a smooth one."""

from functools import cache

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import facet_means, gradient, vertex_means
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.results.body import Body
from sgemorley.schemes.interface import Fields

_NO_STRESS = 1e-7  # a stress below this fraction of μ ∇u is round-off, or the solver's tolerance
_CANCELLED = 1e-3  # a stress below this fraction of the field's own is as good as none


def jumps_and_rises(body: Body, values: Floats) -> tuple[Floats, Floats]:
    """σ - σ̄ at the owned cells' vertices, and σ₂ at their edges, for any vectors σ at the vertices.

    σ̄ is the mean at the vertices within each material, and σ₂ the quadratic part, from the change
    of σ̄'s recovered gradient along the edges.
    """
    geometry = body.domain.geometry
    dim = body.domain.dim
    owned = slice(geometry.num_owned)
    smooth = vertex_means(geometry, values, body.zones)
    slopes = gradient(geometry, facet_means(smooth))[:, None].repeat(dim + 1, axis=1)
    slopes = vertex_means(geometry, slopes, body.zones)[owned]
    corners = geometry.corners[owned]
    # A quadratic rises above its chord by an eighth of the change of its slope times the length.
    a, b = entity_vertices(dim, 1).T
    rises = ((slopes[:, a] - slopes[:, b]) @ (corners[:, b] - corners[:, a])[..., None])[..., 0] / 8
    return (values - smooth)[owned], rises


def roughness(body: Body, values: Floats) -> Floats:
    """‖σ - σ̄‖² + 4 ‖σ₂‖² on each owned cell, for any vectors at the vertices."""
    geometry = body.domain.geometry
    jumps, rises = jumps_and_rises(body, values)
    curved = np.sum(rises * (bubble_gram(geometry.dim) @ rises), axis=(1, 2))
    return geometry.volumes[: geometry.num_owned] * (mean_squares(jumps) + 4 * curved)


def least_stresses(body: Body, fields: Fields) -> Floats:
    """The square of the stress that is as good as none, in each owned cell."""
    geometry = body.domain.geometry
    owned = slice(geometry.num_owned)
    slope = gradient(geometry, facet_means(fields.displacement[:, : geometry.dim + 1]))[owned]
    motion = np.sum(fields.displacement[owned, 0] ** 2, axis=1) / geometry.length**2
    squares = (_NO_STRESS * body.mu[owned]) ** 2 * (np.sum(slope**2, axis=(1, 2)) + motion)
    if fields.electric is not None:
        squares += _CANCELLED**2 * fields.electric.stresses
    return squares


def mean_squares(values: Floats) -> Floats:
    """The mean square of a linear field on each cell, from its values at the vertices."""
    count = values.shape[1]
    return (np.sum(values**2, axis=(1, 2)) + np.sum(values.sum(1) ** 2, 1)) / (count * (count + 1))


@cache
def bubble_gram(dim: int) -> Floats:
    """The mean products of the edges' quadratic bubbles, less their linear parts."""
    points, weights = simplex_rule(dim, 4)
    a, b = entity_vertices(dim, 1).T
    bubbles = 4 * points[:, a] * points[:, b]
    tests = points.T * weights
    bubbles -= points @ np.linalg.solve(tests @ points, tests @ bubbles)
    return (bubbles.T * weights) @ bubbles
