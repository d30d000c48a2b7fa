"""Strain, stress and energy of the lifted scheme's solution."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import gradient, lagrange_points
from sgemorley.morley.space import quadratic_values
from sgemorley.schemes.interface import Fields, Response
from sgemorley.schemes.lifted.equations import Equations, State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery.electric import (
    electric_field,
    electric_fields,
    electric_work,
    mean_field,
)
from sgemorley.schemes.lifted.recovery.forces import Forces
from sgemorley.schemes.lifted.recovery.hidden import hidden_errors
from sgemorley.schemes.lifted.recovery.smoothing import smooth_theta
from sgemorley.schemes.lifted.terms.law import contract


def strain_and_stress(
    equations: Equations, state: State, loading: Loading
) -> tuple[Floats, Floats]:
    """e and C : (e - ε*) - E·p as facet means, (cells, d + 1, 3, 3)."""
    model, laws, dim = equations.model, equations.energy.laws, equations.model.dim
    gamma = equations.energy.slot_gradient(state.traces).array_r.reshape(-1, dim, dim)
    strain: Floats = np.zeros((*model.geometry.facets.shape, 3, 3))
    kinds = model.materials.index
    strain[..., :dim, :dim] = model.nodes.slot_values_by_cell(gamma + gamma.transpose(0, 2, 1)) / 2
    free = 0.0 if loading.eigenstrain is None else loading.eigenstrain
    stress = contract(laws.elastic_3d, kinds, strain - free)
    if equations.compression is not None:
        pressure = laws.excess.value[kinds, None] * smooth_theta(equations, state.q)
        stress += pressure[..., None, None] * np.eye(3)
    if model.materials.electric is not None:
        piezo = model.materials.electric.piezo[:, :dim].reshape(-1, dim, 9)
        stress -= (electric_field(equations, state) @ piezo[kinds]).reshape(stress.shape)
    if model.materials.plane_stress:
        strain = contract(model.materials.thinning, kinds, strain - free) + free
    return strain, stress


def _double_stress(equations: Equations, state: State, loading: Loading, strain: Floats) -> Floats:
    """D ⋮ ∇e - E·f, (cells, 3, 3, d)."""
    model, laws, dim = equations.model, equations.energy.laws, equations.model.dim
    slopes = np.pad(gradient(model.geometry, strain), ((0, 0), (0, 0), (0, 0), (0, 3 - dim)))
    result = contract(laws.gradient_3d, model.materials.index, slopes)[..., :dim]
    if laws.excess.gradient.any():
        q = state.q if loading.swelling is None else state.q + loading.swelling.values
        slope = gradient(model.geometry, smooth_theta(equations, q))
        moduli = laws.excess.gradient[model.materials.index]
        result += np.einsum("c,ij,ck->cijk", moduli, np.eye(3), slope)
    if model.materials.electric is not None:
        flexo = model.materials.electric.flexo[:, :dim, ..., :dim][model.materials.index]
        result -= np.einsum("cl,clijk->cijk", mean_field(equations, state), flexo)
    return result


def fields(equations: Equations, state: State, loading: Loading, forces: Forces) -> Fields:
    """All fields. The energy includes that of the penalties and the springs."""
    model, dim = equations.model, equations.model.dim
    strain, stress = strain_and_stress(equations, state, loading)
    double_stress = _double_stress(equations, state, loading, strain)
    energies = equations.energy.energies(state.traces, loading.kinks, loading.rest)
    if equations.compression is not None:
        energies += equations.compression.energies(state.q, state.offsets, loading.swelling)
    u, work = _displacement(equations, state, loading), forces.work()
    hidden, peaks, layers = hidden_errors(
        equations, state, loading, forces.of_springs, (stress, double_stress), float(energies.sum())
    )
    if (mean := loading.mean_strain) is not None:
        u += lagrange_points(dim, 2) @ model.geometry.corners @ mean
        strain[..., :dim, :dim] += mean
        work += float(np.vdot(_stress_integral(equations, state, loading)[:dim, :dim], mean))
    parts, electric = (float(energies[0]), float(energies[1])), None
    if state.field is not None:
        electric = electric_fields(equations, state, loading.sources, strain, layers)
        work += electric_work(equations, state, loading.sources)
    mechanical = u, strain, stress, double_stress, parts
    return Fields(*mechanical, work, hidden, loading.applied, peaks, electric)


def response(equations: Equations, state: State, loading: Loading) -> Response:
    """The few fields that a unit cell's tensors are made of."""
    strain, stress = strain_and_stress(equations, state, loading)
    u = _displacement(equations, state, loading)
    return Response(u, strain, stress, _stress_integral(equations, state, loading))


def _displacement(equations: Equations, state: State, loading: Loading) -> Floats:
    u = state.u if loading.drift is None else state.u + loading.drift
    u = u if loading.free is None else loading.free.elastic_part(u)
    return quadratic_values(equations.model.nodes, u.array_r, (equations.model.dim,))


def _stress_integral(equations: Equations, state: State, loading: Loading) -> Floats:
    stress = equations.energy.stress_integral(state.traces, loading.rest)
    if equations.compression is None:
        return stress
    return stress + equations.compression.pressure_integral(state.q) * np.eye(3)
