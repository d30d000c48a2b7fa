"""The forces that the supports exert on the body, place by place."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Where
from sgemorley.model.model import Model
from sgemorley.parallel import total, with_ghosts
from sgemorley.schemes.interface import SupportForces


class Reactions:
    """The force on each boundary facet, its ridges' shares included, and on each pin."""

    def __init__(self, model: Model, forces: SupportForces):
        self._domain = model.domain
        # Supports that hold the same direction of a ridge get equal shares of its force.
        residual = with_ghosts(model.nodes.index_map, forces.on_nodes)
        shares = np.einsum("nij,nj->ni", model.supports.node_inverses, residual)
        self._on_facets = forces.on_facets.copy()
        self._ridges_per_cell = model.nodes.num_ridges
        pins, on_pins = [np.zeros(0, dtype=np.int64)], [np.zeros((0, model.dim))]
        for held in model.supports.prescriptions:
            if not held.derivative:
                force = np.einsum("nij,nj->ni", held.projectors, shares[held.nodes])
                pinned = held.facets < 0
                np.add.at(self._on_facets, held.facets[~pinned], force[~pinned])
                pins.append((held.cells * self._ridges_per_cell + held.entities)[pinned])
                on_pins.append(force[pinned])
        self._pins, self._on_pins = np.concatenate(pins), np.concatenate(on_pins)

    def on(self, where: Where) -> Floats:
        """The resultant on a part of the boundary, or on a group of ridges that are held."""
        domain = self._domain
        if domain.names_ridges(where):
            cells, ridges = domain.pinned_ridges(where)
            chosen = np.isin(self._pins, cells * self._ridges_per_cell + ridges)
            return total(domain.comm, self._on_pins[chosen].sum(axis=0))
        force = self._on_facets[domain.boundary_facets(where)].sum(axis=0)
        return total(domain.comm, force + (where is None) * self._on_pins.sum(axis=0))
