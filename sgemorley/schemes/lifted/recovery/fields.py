"""Strain, stress and energy of the lifted scheme's solution, as sums over the terms."""

from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import lagrange_points
from sgemorley.morley.space import quadratic_values
from sgemorley.parallel import total
from sgemorley.schemes.interface import Fields, Rest, SupportForces
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery.doubts import energy_doubts
from sgemorley.schemes.lifted.recovery.hidden import add_hidden_errors
from sgemorley.schemes.lifted.recovery.reactions import support_forces
from sgemorley.schemes.lifted.terms.term import CLASSICAL, GRADIENT, SURFACE, Results


class Response(NamedTuple):
    """The few fields that a unit cell's tensors are made of. See Fields for the first three.

    Attributes:
        stress_integral: ∫ σ over all ranks, as the derivative of the scheme's whole energy, (3, 3).
    """

    displacement: Floats
    strain: Floats
    stress: Floats
    stress_integral: Floats


def strain_and_stress(state: State, loading: Loading) -> tuple[Floats, Floats]:
    """The strain, less a periodic cell's mean, and the stress, as facet means."""
    stress = np.zeros(state.strain.shape)
    for term in loading.terms:
        stress += term.stress(state)
    thinning = state.kinematics.model.materials.thinning
    if thinning is None:
        return state.strain, stress
    free = 0.0 if loading.case.eigenstrain is None else loading.case.eigenstrain
    return thinning.times(state.strain - free) + free, stress


def response(state: State, loading: Loading) -> Response:
    """The displacement, the strain and the stress alone."""
    fields = (_displacement(state, loading), *strain_and_stress(state, loading))
    return Response(*fields, stress_integral(state, loading))


def all_results(energy: Energy, state: State, loading: Loading) -> tuple[Fields, SupportForces]:
    """All fields, and the supports' forces. The energy includes the penalties and the springs."""
    model = energy.model
    dim = model.dim
    case = loading.case
    u = _displacement(state, loading)
    results = Results(state, *strain_and_stress(state, loading), loading.forces(state))
    if case.mean_strain is not None:
        u += lagrange_points(dim, 2) @ model.geometry.corners @ case.mean_strain
        results.strain = results.strain + np.pad(case.mean_strain, (0, 3 - dim))
        results.work += np.vdot(stress_integral(state, loading)[:dim, :dim], case.mean_strain)
    for term in loading.terms:
        term.add_results(state, results)
    peaks = add_hidden_errors(energy.springs, loading, results)
    for term in loading.terms:
        term.complete(state, results)
    misses = model.materials.misses
    results.hidden_error += misses.stress_errors(model.geometry, results.stress, not case.is_static)

    on_nodes = results.forces.on_nodes + energy.kinematics.traces.T(results.forces.on_traces)
    work = results.work + case.loads.on_nodes.dot(state.u) + case.loads.on_traces.dot(state.traces)
    work += on_nodes.dot(case.prescribed.u) - results.forces.on_traces.dot(case.prescribed.wall)
    motions = None
    if (plates := energy.kinematics.plates) is not None:
        work += (0 * state.u + case.on_plates).dot(state.u)
        motions = plates.translations_and_rotations(loading.reported(state.u))
    energies = total(model.comm, results.energies.sum(axis=1))
    fields = Fields(
        displacement=u,
        strain=results.strain,
        stress=results.stress,
        double_stress=results.double_stress,
        energies=(float(energies[CLASSICAL]), float(energies[GRADIENT])),
        external_work=float(work),
        hidden_error=results.hidden_error,
        applied=loading.applied,
        hidden_peaks=peaks,
        electric=results.electric,
        surface_energy=float(energies[SURFACE]),
        cell_energies=results.energies[:SURFACE].sum(axis=0),
        energy_doubts=energy_doubts(energy.springs, loading, results, on_nodes),
        plate_motions=motions,
        is_finite=results.is_deformed,
        is_prestressed=results.is_prestressed,
        rest=_rest(state, loading),
    )
    return fields, support_forces(case, state, on_nodes, results)


def _rest(state: State, loading: Loading) -> Rest | None:
    case = loading.case
    if not case.is_static:
        return None
    model = state.kinematics.model
    is_kept = model.is_nonlinear
    return Rest(
        nodes=state.u.array_r.copy() if is_kept else None,
        unknowns=state.unknowns.array_r.copy() if is_kept and state.unknowns else None,
        values=case.prescribed.values if is_kept else None,
        wall=case.prescribed.wall.array_r.copy() if is_kept else None,
        eigenstrain=case.eigenstrain if is_kept else None,
        mean_strain=case.mean_strain,
        pressures=case.pressures,
        share=case.share,
        term_data=[energy.fingerprint() for energy in model.energies],
    )


def _displacement(state: State, loading: Loading) -> Floats:
    model = state.kinematics.model
    return quadratic_values(model.nodes, loading.reported(state.u).array_r, (model.dim,))


def stress_integral(state: State, loading: Loading) -> Floats:
    """∫ σ over all ranks, as the derivative of the whole energy by a uniform strain, (3, 3)."""
    own = sum((term.stress_integral(state) for term in loading.terms), np.zeros((3, 3)))
    return total(state.kinematics.model.comm, own)
