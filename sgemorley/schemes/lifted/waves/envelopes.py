"""A Bloch wave's envelope exp(-ik·x) u, which is periodic and changes slowly with k."""

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise
from sgemorley.algebra.phases import Complex, on_parts
from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.periodic.lattice import dual_vectors
from sgemorley.model.model import Model
from sgemorley.schemes.lifted.equations import Equations


class Envelopes:
    """The maps between the unknowns of waves with different phase angles."""

    def __init__(self, equations: Equations):
        model = equations.model
        nodes = model.nodes
        self._comm = model.comm
        self._dim = model.dim
        dual = dual_vectors(model.geometry.lattice)
        self._places = _homes(model) @ dual.T
        self._scales = equations.scales.repeat(model.dim)
        count = len(self._places)
        slots = nodes.stencils[:, :1]
        ridges = nodes.global_nodes[nodes.stencils[:, 1:]]
        means = sparse.from_entries(model.comm, (count, count), slots, ridges, 1 / model.dim)
        self._facet_means = Componentwise(means, model.dim)
        self._normals = np.zeros(self._places.shape)
        self._normals[slots[:, 0]] = nodes.slopes[:, 0] @ dual.T

    def phases(self, angles: Floats) -> Complex:
        """The factor exp(ik·x) at each owned unknown."""
        return np.exp(1j * (self._places @ angles)).repeat(self._dim)

    def carried(self, waves: Complex, start: Floats, change: Floats) -> Complex:
        """Waves with the same envelopes as these rows, at the angles `start` + `change`."""
        envelopes = waves * self.phases(-start)
        # The normal derivative of exp(ik·x) u also has the term i k·n u.
        factors = 1j * (self._normals @ change).repeat(self._dim) / self._scales
        for row in envelopes:
            row += factors * on_parts(self._facet_means, self._comm, row * self._scales)
        return envelopes * self.phases(start + change)


def _homes(model: Model) -> Floats:
    """The centre of each owned node's ridge or facet."""
    nodes = model.nodes
    geometry = model.geometry
    dim = model.dim
    centres = geometry.corners[:, entity_vertices(dim, dim - 1)].mean(axis=2)
    centres -= nodes.shifts[:, nodes.num_ridges :] @ geometry.lattice
    homes = nodes.ridge_centres()
    homes[nodes.is_slot] = np.column_stack([nodes.slot_means(centres[..., i]) for i in range(dim)])
    return homes[: nodes.index_map.size_local]
