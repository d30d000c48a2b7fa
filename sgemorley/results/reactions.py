"""The forces that the supports exert on the body."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Where
from sgemorley.model.model import Model
from sgemorley.parallel import sum_into, total, with_ghosts
from sgemorley.results.fields import Fields
from sgemorley.results.leakage import boundary_displacement
from sgemorley.system.loading import Loading, boundary_stiffness
from sgemorley.system.system import State, unbalanced_force
from sgemorley.system.terms import Terms


class Reactions:
    """Testing the discrete equations with a translation splits the support force in two parts.

    One is the residual at held ridges. The other is the facet term on held facets: the traction in
    J, or the penalty. Together they balance the loads exactly, which ∫ σn alone does not.
    """

    def __init__(self, model: Model, terms: Terms, loading: Loading, state: State, fields: Fields):
        self._model = model
        nodes = model.nodes
        p = state.pressure.copy()
        p.array += terms.pressure_space.spread(fields.added_pressure)
        residual = terms.divergence.T(fields.volumetric_force())
        residual -= unbalanced_force(terms, loading, state.u, p)
        residual = with_ghosts(nodes.index_map, residual.array_r.reshape(-1, model.dim))
        # Supports that hold the same direction of a ridge get equal shares of its force.
        self._shares = np.einsum("nij,nj->ni", model.supports.node_inverses, residual)
        traction: Floats
        if model.scheme.penalised:
            g = model.boundary.weights @ loading.boundary_values
            gap = g - boundary_displacement(model, terms, state)
            traction = boundary_stiffness(model)[:, None] * gap
        else:
            traction = self._flux_traction(terms, fields, p.array_r)
        held = np.einsum("fij,fj->fi", model.supports.held_values, traction)
        self._on_facets = model.boundary.areas[:, None] * held - loading.absorbed

    def on(self, where: Where) -> Floats:
        """The resultant on a part of the boundary, or on a group of ridges that are held."""
        model = self._model
        # The last entry stands for ridges that are held by themselves.
        chosen = np.zeros(len(model.boundary) + 1, dtype=bool)
        ridges = np.ones(len(self._shares), dtype=bool)
        if model.domain.names_ridges(where):
            named = model.nodes.of_cells[model.domain.ridges(where)]
            ridges = sum_into(model.nodes.index_map, named, np.ones(len(named))) > 0
            chosen[-1] = True
        else:
            chosen[model.domain.boundary_facets(where)] = True
            chosen[-1] = where is None
        force = self._on_facets[chosen[:-1]].sum(axis=0)
        for held in model.supports.prescriptions:
            if not held.derivative:
                rows = chosen[held.facets] & ridges[held.nodes]
                force += np.einsum(
                    "nij,nj->i", held.projectors[rows], self._shares[held.nodes[rows]]
                )
        return total(model.comm, force)

    def _flux_traction(self, terms: Terms, fields: Fields, pressure: Floats) -> Floats:
        """The facet mean of σn, with σ projected as in J."""
        model, boundary = self._model, self._model.boundary
        cells, sides = boundary.cells, boundary.sides
        by_side = fields.strain[cells]
        strain = (
            by_side[np.arange(len(cells)), sides]
            if model.scheme.shear_degree
            else by_side.mean(axis=1)
        )
        shear = (
            2 * model.materials.mu[cells, None] * np.einsum("fij,fj->fi", strain, boundary.normals)
        )
        p = pressure[terms.pressure_space.dofs[cells, sides * model.scheme.pressure_degree]]
        return shear + p[:, None] * boundary.normals
