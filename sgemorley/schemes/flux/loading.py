"""One load case: the data of the loads and supports as they stand at a solve."""

from collections.abc import Sequence

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Load
from sgemorley.model.loads import Work
from sgemorley.morley.cells import CellSpace
from sgemorley.schemes.flux.forms import penalty_weight
from sgemorley.schemes.flux.terms import Terms, symmetric_basis
from sgemorley.schemes.flux.variants import FluxModel


def boundary_stiffness(model: FluxModel) -> Floats:
    """The superpenalty's weight μ L²ᵖ h_F^-(2p+1) on each boundary facet."""
    boundary = model.boundary
    scheme = model.scheme
    weight = penalty_weight(boundary.diameters, scheme.length, scheme.exponent)
    return model.materials.mu[boundary.cells] * weight


class Loading:
    """The right-hand side, before the change to the unknowns.

    The facet terms hold u - g where the value g is prescribed, so g moves to this side.

    Attributes:
        prescribed: The prescribed degrees of freedom, on the local nodes.
        boundary_values: g at the boundary's quadrature points.
        loads, force: The work on the nodes of v, without and with the terms in g.
        inflow: b(q, g), for each basis function q of the pressure.
        absorbed: The applied force that each boundary facet's support takes directly.
        spreads: The loads, with where they act.
    """

    def __init__(self, terms: Terms, body_force: Value, loads: Sequence[Load]):
        model = terms.model
        self._model = model
        self.prescribed = model.supports.node_values()
        g = model.supports.facet_values()
        self.boundary_values = g
        work = Work(model)
        work.add_loads(loads)
        work.add_body_force(body_force)
        self.absorbed = work.absorbed
        self.absorbed_couples = work.absorbed_couples
        self.applied = work.applied(self.prescribed)
        self.spreads = work.spreads()
        self.loads = work.on_nodes()
        self.force = sparse.vector(model.comm, self.loads)
        if model.scheme.penalised:
            work.add_traction(np.arange(len(g)), boundary_stiffness(model)[:, None, None] * g)
            self.force = sparse.vector(model.comm, work.on_nodes())
        self.inflow = sparse.vector(model.comm, np.zeros(terms.pressure_space.dofs.size))
        if not model.scheme.penalised:
            shear = self._flux(terms.shear_space, symmetric_basis(model.dim))
            self.force += terms.strain.T(terms.shear_stress.T(sparse.vector(model.comm, shear)))
            self.inflow.array[:] = self._flux(terms.pressure_space, np.eye(model.dim)[None]).ravel()

    def _flux(self, space: CellSpace, tensors: Floats) -> Floats:
        """The work (τ n, g) over the boundary, for each basis function τ."""
        boundary = self._model.boundary
        basis = space.basis(boundary.points)[boundary.sides]
        moments = (basis.transpose(0, 2, 1) * boundary.weights) @ self.boundary_values
        # Axes: tensor m, facet f, components i and j.
        tractions = np.einsum("mij,fj,f->fim", tensors, boundary.normals, boundary.areas)
        sums = np.zeros((space.dofs.size, len(tensors)))
        np.add.at(sums, space.dofs[boundary.cells], moments @ tractions)
        return sums
