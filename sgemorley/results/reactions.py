"""The forces that the supports exert on the body, place by place."""

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.domain import Where
from sgemorley.mesh.geometry import cross, entity_vertices
from sgemorley.model.model import Model
from sgemorley.parallel import total, with_ghosts
from sgemorley.results.placing import PlacedForces
from sgemorley.schemes.interface import SupportForces


class Reactions:
    """The force and moment on each boundary facet, its ridges' shares included, and on each pin.

    Attributes:
        placed: The same forces, with where on the facets they act.
    """

    def __init__(self, model: Model, forces: SupportForces):
        self._domain = model.domain
        self._plates = [] if model.plates is None else model.plates.facets
        self._ridges_per_cell = model.nodes.num_ridges
        # Supports that hold the same direction of a ridge get equal shares of its force.
        residual = with_ghosts(model.nodes.index_map, forces.on_nodes)
        # Axes, here and below: node n, components i and j.
        shares = np.einsum("nij,nj->ni", model.supports.node_inverses, residual)
        ridges = entity_vertices(model.dim, model.dim - 2)
        centres = model.boundary.centres
        self._on_facets = forces.on_facets.copy()
        self._couples = forces.couples.copy()
        self.placed = PlacedForces(model, forces)
        pins = [np.zeros(0, dtype=np.int64)]
        on_pins = [np.zeros((0, 2, model.dim))]
        for held in model.supports.prescriptions:
            if not held.derivative:
                force = np.einsum("nij,nj->ni", held.projectors, shares[held.nodes])
                ends = model.geometry.corners[held.cells[:, None], ridges[held.entities]]
                x = ends.mean(axis=1) + 2 / 3 * model.nodes.steps[held.nodes]
                self.placed.add(held.facets, held.entities, ends, x, force)
                if forces.moves is not None:
                    x = x + forces.moves[held.nodes]
                pinned = held.facets < 0
                facets = held.facets[~pinned]
                np.add.at(self._on_facets, facets, force[~pinned])
                arms = x[~pinned] - centres[facets]
                np.add.at(self._couples, facets, cross(arms, force[~pinned]))
                pins.append((held.cells * self._ridges_per_cell + held.entities)[pinned])
                on_pins.append(np.stack([x, force], axis=1)[pinned])
        self._pins = np.concatenate(pins)
        self._on_pins = np.concatenate(on_pins)

    def force(self, where: Where) -> Floats:
        """The resultant on a part of the boundary, or on a group of ridges that are held."""
        return total(self._domain.comm, self._chosen(where)[1].sum(axis=0))

    def moment(self, where: Where, about: Floats) -> Floats:
        """The moment about a point of the supports' forces at a place, with three components."""
        points, forces, couples = self._chosen(where)
        moment = cross(points - about, forces).sum(axis=0) + couples.sum(axis=0)
        return total(self._domain.comm, moment)

    def _chosen(self, where: Where) -> tuple[Floats, Floats, Floats]:
        """The points at which the supports at a place act, their forces, and their couples."""
        domain = self._domain
        pins = np.full(len(self._pins), where is None)
        facets: Ints = np.zeros(0, dtype=np.int64)
        if domain.names_ridges(where):
            cells, ridges = domain.pinned_ridges(where)
            pins = np.isin(self._pins, cells * self._ridges_per_cell + ridges)
        else:
            facets = domain.boundary_facets(where)
        if where is None:  # a rigid plate is a load, and holds nothing
            for of_plate in self._plates:
                facets = np.setdiff1d(facets, of_plate)
        points = np.vstack([domain.boundary.centres[facets], self._on_pins[pins, 0]])
        forces = np.vstack([self._on_facets[facets], self._on_pins[pins, 1]])
        return points, forces, self._couples[facets]
