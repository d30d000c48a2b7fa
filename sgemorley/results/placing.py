"""Where along the supports their forces act, for a plane that crosses a support.

The scheme gives a force on each held ridge, and a force and a couple on each facet. On the rim of a
support, and at its edges, a gradient material does have forces on the ridges. Elsewhere those are
noise that the facets beside them cancel, so they are spread over these facets.
"""

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, outer
from sgemorley.mesh.fields import at_vertices
from sgemorley.mesh.geometry import cross, entity_vertices
from sgemorley.model.model import Model
from sgemorley.model.spread import Spread
from sgemorley.morley.element import facet_ridges
from sgemorley.parallel import sum_into
from sgemorley.schemes.interface import SupportForces

_SMOOTH = 2 * np.sin(np.radians(30)) ** 2  # the squared distance of two projectors at that angle


class PlacedForces:
    """The supports' forces, which `add` gets ridge by ridge."""

    def __init__(self, model: Model, forces: SupportForces):
        self._domain = model.domain
        self._held = model.supports.held_values
        self._is_lumped = forces.is_lumped
        self._is_smooth = _smooth_ridges(model)
        self._spreads = [Spread.even(model.boundary.corners, forces.on_facets, forces.couples)]

    def add(self, facets: Ints, ridges: Ints, ends: Floats, x: Floats, forces: Floats) -> None:
        """Add the forces on some ridges.

        Args:
            facets: The boundary facet that each belongs to. It is negative for a pin.
            ridges, ends: The ridges' numbers in their cells, and their vertices.
            x: Where the forces act. On a curved support that is off the straight ridge.
        """
        self._spreads += self._placed(facets, ridges, ends, x, forces)

    def spreads(self, stress: Floats) -> list[Spread]:
        """All forces. Within a facet, the force varies as σn does."""
        domain = self._domain
        boundary = domain.boundary
        dim = domain.dim
        corners = entity_vertices(dim, dim - 1)[boundary.sides]
        own = at_vertices(stress[boundary.cells, :, :dim, :dim])
        own = own[np.arange(len(corners))[:, None], corners]
        # Axes: facet f, its vertex a, components i, j and k.
        tractions = np.einsum("fij,fajk,fk->fai", self._held, own, boundary.normals)
        tractions -= tractions.mean(axis=1, keepdims=True)
        variation = Spread.linear(boundary.corners, boundary.areas, tractions)
        if not self._is_lumped:
            return [*self._spreads, variation, variation.cancelled()]
        # The ridges' forces hold the moment of that variation, so take it back from them.
        taken = -boundary.areas[:, None, None] * tractions / 6
        shared = sum_into(domain.geometry.vertex_map, boundary.vertices, taken) / 2
        facets = np.arange(len(corners)).repeat(2)
        is_smooth = self._is_smooth[facets, corners.ravel()].reshape(-1, 2, 1)
        taken = np.where(is_smooth, shared[boundary.vertices], taken).reshape(-1, 2)
        ends = boundary.corners.reshape(-1, 1, 2)
        placed = self._placed(facets, corners.ravel(), ends, ends[:, 0], taken)
        return [*self._spreads, variation, *placed]

    def _placed(
        self, facets: Ints, ridges: Ints, ends: Floats, x: Floats, forces: Floats
    ) -> list[Spread]:
        boundary = self._domain.boundary
        is_smooth = facets >= 0
        is_smooth[is_smooth] = self._is_smooth[facets[is_smooth], ridges[is_smooth]]
        facets = facets[is_smooth]
        couples = cross(x[is_smooth] - boundary.centres[facets], forces[is_smooth])
        of_bending = cross(x - ends.mean(axis=1), forces)
        return [
            Spread.even(boundary.corners[facets], forces[is_smooth], couples),
            Spread.even(ends[~is_smooth], forces[~is_smooth], of_bending[~is_smooth]),
        ]


def _smooth_ridges(model: Model) -> Mask:
    """For each boundary facet, the ridges of its cell at which a like facet continues it."""
    boundary = model.boundary
    nodes = model.nodes
    ridges = nodes.ridges_of(boundary.cells, boundary.sides)
    own = np.stack([outer(boundary.normals), model.supports.held_values], axis=1)
    own = own[:, None].repeat(model.dim, axis=1)
    others = sum_into(nodes.index_map, ridges, own)[ridges] - own
    result = np.zeros((len(boundary), nodes.num_ridges), dtype=bool)
    places = (np.arange(len(boundary))[:, None], facet_ridges(model.dim)[boundary.sides])
    result[places] = np.sum((others - own) ** 2, axis=(3, 4)).max(axis=2) < _SMOOTH
    return result
