"""The smooth surface that the boundary facets stand for."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import sum_into

_SMOOTH = np.cos(np.radians(20))  # facets that meet at under twice this angle make no edge


def curvatures(model: Model) -> Floats:
    """The sum of the principal curvatures on each boundary facet: the divergence of the normal."""
    boundary, nodes = model.boundary, model.nodes
    ridges = nodes.ridges_of(boundary.cells, boundary.sides)
    slopes = nodes.ridge_slopes(boundary.cells, boundary.sides)
    own = np.broadcast_to(boundary.normals[:, None], slopes.shape)
    # Weights that are inverse to the facets' widths give a circle's exact normals.
    weighted = own * np.linalg.norm(slopes, axis=2, keepdims=True)
    normals = _unit(sum_into(nodes.index_map, ridges, weighted)[ridges])
    middle = _unit(sum_into(nodes.index_map, ridges, own)[ridges])
    # A surface goes on smoothly behind a mirror plane.
    mirrored = _unit(own - np.einsum("fkij,fkj->fki", model.supports.held_nodes[ridges], own))
    at_edges = np.where(np.sum(mirrored * own, axis=2, keepdims=True) > _SMOOTH, mirrored, own)
    normals = np.where(np.sum(middle * own, axis=2, keepdims=True) > _SMOOTH, normals, at_edges)
    return np.einsum("fki,fki->f", slopes, normals)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
