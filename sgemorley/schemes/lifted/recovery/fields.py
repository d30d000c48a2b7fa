"""Strain, stress and energy of the lifted scheme's solution."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import gradient
from sgemorley.morley.space import quadratic_values
from sgemorley.schemes.interface import Fields
from sgemorley.schemes.lifted.equations import Equations, State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery.forces import Forces
from sgemorley.schemes.lifted.recovery.hidden import hidden_error
from sgemorley.schemes.lifted.recovery.smoothing import smoothed
from sgemorley.schemes.lifted.terms.law import contract


def strain_and_stress(
    equations: Equations, state: State, loading: Loading | None
) -> tuple[Floats, Floats]:
    """e and C : (e - ε*) as facet means, (cells, d + 1, 3, 3)."""
    model, laws, dim = equations.model, equations.energy.laws, equations.model.dim
    gamma = equations.energy.slot_gradient(state.traces).array_r.reshape(-1, dim, dim)
    strain: Floats = np.zeros((*model.geometry.facets.shape, 3, 3))
    kinds = model.materials.index
    strain[..., :dim, :dim] = model.nodes.slot_values_by_cell(gamma + gamma.transpose(0, 2, 1)) / 2
    free = 0.0 if loading is None or loading.eigenstrain is None else loading.eigenstrain
    stress = contract(laws.elastic_3d, kinds, strain - free)
    if equations.compression is not None:
        pressure = laws.excess.value[kinds, None] * _smooth_dilatation(equations, state.q)
        stress += pressure[..., None, None] * np.eye(3)
    if model.materials.plane_stress:
        strain = contract(model.materials.thinning, kinds, strain - free) + free
    return strain, stress


def _smooth_dilatation(equations: Equations, q: PETSc.Vec, effort: float = 1.0) -> Floats:
    assert equations.compression is not None
    theta = equations.compression.dilatation(q)
    return smoothed(equations.model, equations.energy.laws, theta, effort)


def _pressure_doubt(equations: Equations, state: State) -> Floats | float:
    """The squared change of the stress in each owned cell, if θ is smoothed half as far."""
    model, laws = equations.model, equations.energy.laws
    if equations.compression is None or laws.has_one_length:
        return 0.0
    change = _smooth_dilatation(equations, state.q) - _smooth_dilatation(equations, state.q, 0.25)
    squares = laws.excess.value[model.materials.index] ** 2 * np.mean(change**2, axis=1)
    return (2 * model.dim * model.geometry.volumes * squares)[: model.geometry.num_owned]


def _double_stress(equations: Equations, state: State, loading: Loading, strain: Floats) -> Floats:
    """D ⋮ ∇e, (cells, 3, 3, d)."""
    model, laws, dim = equations.model, equations.energy.laws, equations.model.dim
    slopes = np.pad(gradient(model.geometry, strain), ((0, 0), (0, 0), (0, 0), (0, 3 - dim)))
    result = contract(laws.gradient_3d, model.materials.index, slopes)[..., :dim]
    if laws.excess.gradient.any():
        q = state.q if loading.swelling is None else state.q + loading.swelling.values
        slope = gradient(model.geometry, _smooth_dilatation(equations, q))
        moduli = laws.excess.gradient[model.materials.index]
        result += np.einsum("c,ij,ck->cijk", moduli, np.eye(3), slope)
    return result


def fields(equations: Equations, state: State, loading: Loading, forces: Forces) -> Fields:
    """All fields. The energy includes that of the penalties and the springs."""
    model = equations.model
    strain, stress = strain_and_stress(equations, state, loading)
    double_stress = _double_stress(equations, state, loading, strain)
    energies = equations.energy.parts(state.traces, loading.kinks, loading.rest)
    energies[0] += loading.locked_energy
    if equations.compression is not None:
        energies += equations.compression.parts(state.q, state.offsets, loading.swelling)
    moved = state.u if loading.drift is None else state.u + loading.drift
    u = quadratic_values(model.nodes, moved.array_r, (model.dim,))
    hidden = hidden_error(equations.energy, state, loading, forces.of_springs, double_stress)
    hidden += _pressure_doubt(equations, state)
    parts = float(energies[0]), float(energies[1])
    return Fields(u, strain, stress, double_stress, parts, forces.work(), hidden, loading.applied)
