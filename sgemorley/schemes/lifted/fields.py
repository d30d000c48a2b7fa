"""Strain, stress, energy and support forces of the lifted scheme's solution."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import gradient, made_continuous
from sgemorley.morley.space import quadratic_values
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.equations import Equations, State
from sgemorley.schemes.lifted.loading import Loading


def strain_and_stress(equations: Equations, state: State) -> tuple[Floats, Floats]:
    """e and σ(e) as facet means, (cells, d + 1, 3, 3)."""
    model, laws, dim = equations.model, equations.energy.laws, equations.model.dim
    gamma = equations.energy.slot_gradient(state.traces).array_r.reshape(-1, dim, dim)
    strain = np.zeros((*model.geometry.facets.shape, 3, 3))
    strain[..., :dim, :dim] = model.nodes.slot_values_by_cell(gamma + gamma.transpose(0, 2, 1)) / 2
    kinds, mu = model.materials.index[:, None], model.materials.mu[:, None]
    pressure = (laws.modulus - 2 * laws.mu)[kinds] * np.einsum("cfii->cf", strain)
    if equations.compression is not None:
        # On stretched cells θ oscillates from facet to facet, at little cost in energy. Times a
        # large λ that would swamp the stress, and the mean at the vertices is free of it.
        regions = np.where(model.materials.rubbery, model.materials.index, -1)
        theta = made_continuous(model.geometry, equations.compression.dilatation(state.q), regions)
        pressure += laws.excess[kinds] * theta
    stress = 2 * mu[..., None, None] * strain + pressure[..., None, None] * np.eye(3)
    if model.materials.plane_stress:
        strain[..., 2, 2], stress[..., 2, 2] = -pressure / (2 * mu), 0
    return strain, stress


def fields(equations: Equations, state: State, loading: Loading) -> Fields:
    """All fields. The energy includes that of the penalties and the springs."""
    model = equations.model
    strain, stress = strain_and_stress(equations, state)
    double_stress = model.materials.iota[:, None, None, None] ** 2 * gradient(
        model.geometry, stress
    )
    energies = equations.energy.parts(state.traces, loading.kinks)
    if equations.compression is not None:
        energies += equations.compression.parts(state.q, state.offsets)
    u = quadratic_values(model.nodes, state.u.array_r, (model.dim,))
    return Fields(u, strain, stress, double_stress, (float(energies[0]), float(energies[1])))


def support_forces(equations: Equations, state: State, loading: Loading) -> SupportForces:
    """The derivatives of the potential energy with respect to the prescribed displacements.

    These enter at the held ridges, and through the jumps u - g on held facets.
    """
    energy, dim = equations.energy, equations.model.dim
    forces = equations.trace_forces(state, loading, with_level=True)
    on_nodes = (energy.traces.T(forces) - loading.force).array_r.reshape(-1, dim).copy()
    by_slot = forces.array_r.reshape(-1, energy.lifting.width, dim)
    # A unit translation has moments that are equal and add up to one.
    on_facets = -by_slot[energy.lifting.boundary_slots, dim:].mean(axis=1)
    on_facets = np.einsum("fij,fj->fi", equations.model.supports.held_values, on_facets)
    return SupportForces(on_nodes, on_facets - loading.absorbed)
