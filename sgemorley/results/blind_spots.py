"""Where the roughness of the fields understates the error of the energy, and by what factor."""

import itertools
import math

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.morley.element import facet_ridges
from sgemorley.parallel import largest_into, on_any_rank, sum_into
from sgemorley.results.body import Body

# By dimension, the skewness of good cells, and the excess at which a cell's error counts twice.
_SKEWNESS = {2: (1.2, 4.0), 3: (2.0, 6.0)}


def skew_factors(geometry: Geometry) -> Floats:
    """The factor on each owned cell for its skewness.

    That is one over the largest volume that d unit vectors along its edges span. For a triangle it
    is 1/sin of the largest angle. Skewed cells cannot bend with a slender body. They lock with a
    stress that is smooth but wrong, and the energy of their jumps falls with the skewness squared.
    """
    dim = geometry.dim
    owned = slice(geometry.num_owned)
    ends = entity_vertices(dim, 1)
    corners = geometry.corners[owned]
    lengths = np.linalg.norm(corners[:, ends[:, 0]] - corners[:, ends[:, 1]], axis=2)
    least = np.full(geometry.num_owned, np.inf)
    for edges in map(list, itertools.combinations(range(len(ends)), dim)):
        if len(np.unique(ends[edges])) == dim + 1:  # such edges span d! times the cell's volume
            least = np.minimum(least, lengths[:, edges].prod(axis=1))
    skewness = least / (math.factorial(dim) * geometry.volumes[owned])
    usual, doubling = _SKEWNESS[dim]
    return 1 + (np.maximum(skewness - usual, 0) / doubling) ** 2


def contact_factors(body: Body) -> Floats:
    """The factor on each owned cell at a ridge where stiff regions touch, as in a checkerboard.

    With a contrast k to what parts them, the energy within a distance r falls only with r to a
    power of about 2/√k. So the cells there hide √k times the error that they show.

    On a way around the ridge, log μ changes by twice its range if it has one peak. A second peak
    adds 2 log k. The space beyond the boundary counts as the softest material at the ridge.
    """
    geometry = body.domain.geometry
    dim = geometry.dim
    owned = slice(geometry.num_owned)
    if not on_any_rank(geometry.comm, body.regions):
        return np.ones(geometry.num_owned)
    ridges = geometry.entities(dim - 2)
    ridge_map = geometry.mesh.topology.index_map(dim - 2)
    ridge_map, ridges, _ = geometry.glued(ridge_map, ridges, facet_ridges(dim))
    ridges = ridges[owned]
    levels = np.log(body.mu)[:, None]
    highest = largest_into(ridge_map, ridges, levels[owned])
    lowest = -largest_into(ridge_map, ridges, -levels[owned])
    on_facets = ridges[:, facet_ridges(dim)]
    inner = np.abs(levels - geometry.across(levels))[owned, :, None] / 2  # each side adds its half
    outer = geometry.is_exterior[..., None] * (levels[owned, None] - lowest[on_facets])
    changes = sum_into(ridge_map, on_facets, inner + outer)[ridges]
    contrasts = changes / 2 - (highest[ridges] - lowest[ridges])
    return np.exp(np.maximum(contrasts.max(axis=1), 0) / 2)
