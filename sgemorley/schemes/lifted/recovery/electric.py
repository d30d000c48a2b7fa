"""The potential, the field and the charges of a dielectric's solution."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import facet_means, lagrange_basis, linear_mass, vertex_means
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
from sgemorley.parallel import sum_into, total, with_ghosts
from sgemorley.schemes.interface import ElectricFields
from sgemorley.schemes.lifted.equations import Equations, State
from sgemorley.schemes.lifted.field import Field, FieldState, Sources

_NO_FIELD = 3e-5  # of what the strain could cause in one cell. Less is the solver's error.


def electric_field(equations: Equations, state: State) -> Floats:
    """E as facet means, (cells, d + 1, d)."""
    field, own = _parts(equations, state)
    return _reported(equations.model, -field.slopes(own))


def mean_field(equations: Equations, state: State) -> Floats:
    """The mean of -∇φ in each cell."""
    field, own = _parts(equations, state)
    return with_ghosts(equations.model.geometry.cell_map, -field.slopes(own).mean(axis=1))


def electric_fields(
    equations: Equations, state: State, sources: Sources | None, strain: Floats, layers: Floats
) -> ElectricFields:
    """All of them.

    Args:
        layers: ∫ |σ|² over the layers that each owned cell misses.
    """
    model, laws, (field, own) = equations.model, equations.energy.laws, _parts(equations, state)
    assert laws.electric is not None
    geometry, electrodes, dim = model.geometry, field.electrodes, model.dim
    kinds, volumes = (a[: geometry.num_owned] for a in (model.materials.index, geometry.volumes))
    moments = own.polarization.array_r.reshape(-1, dim + 1, dim)
    P = _reported(model, np.linalg.inv(linear_mass(dim)) @ moments / volumes[:, None, None])
    E = electric_field(equations, state)
    D = E @ laws.electric.permittivity[model.materials.index] + P

    energy = own.potential.dot(field.matrix @ own.potential) / 2
    levelled = _levelled(model, field, own)
    voltages = electrodes.sum_by_conductor(levelled) / electrodes.sum_by_conductor(1 + 0 * levelled)
    charges = _free_charges(field, own) - (0.0 if sources is None else sources.surface)

    # In a layer of width ℓ, κE² is ℓ_f²/ℓ² times σ²/M.
    (piezo, flexo), modulus = laws.couplings(), laws.longitudinal.value + laws.excess.value
    hidden = layers * (flexo / np.maximum(flexo + laws.iota**2, 1e-300) / modulus)[kinds]
    inverses = np.linalg.pinv(laws.electric.permittivity)[kinds]
    of_polarization = np.sum(P[: len(kinds)] * (P[: len(kinds)] @ inverses), axis=2).mean(axis=1)
    possible = modulus[kinds] * (
        piezo[kinds] + flexo[kinds] / geometry.diameters[: len(kinds)] ** 2
    )
    floor = _NO_FIELD**2 * possible * np.sum(strain[: len(kinds)] ** 2, axis=(2, 3)).mean(axis=1)
    scale = max(2 * energy, float(total(model.comm, volumes @ (of_polarization + floor))))
    of_field = np.sum(E * (E @ laws.electric.permittivity[model.materials.index]), axis=2).mean(
        axis=1
    )
    stresses = (modulus * (piezo + flexo / geometry.length**2))[kinds] * of_field[: len(kinds)]
    potential = _by_cell(model, levelled, voltages)
    on_conductors = electrodes.sum_by_conductor(charges.array_r)
    rough = with_ghosts(geometry.cell_map, -field.slopes(own))
    return ElectricFields(
        potential, E, D, rough, energy, voltages, on_conductors, hidden, scale, stresses
    )


def electric_work(equations: Equations, state: State, sources: Sources | None) -> float:
    """The free charges times their potentials, and the field's work on prescribed strains."""
    field, own = _parts(equations, state)
    work = own.potential.dot(_free_charges(field, own))
    if sources is not None:
        work += field.gradient(own.potential).dot(sources.of_walls + sources.of_mean_strain)
    return float(work)


def _parts(equations: Equations, state: State) -> tuple[Field, FieldState]:
    assert equations.field is not None
    assert state.field is not None
    return equations.field, state.field


def _free_charges(field: Field, own: FieldState) -> PETSc.Vec:
    """K φ - B u, which is -(D, ∇ψ) for each node's ψ."""
    return field.matrix @ own.potential - field.gradient.T(own.polarization)


def _reported(model: Model, at_vertices: Floats) -> Floats:
    """Facet means, ghosts included.

    A flexoelectric field has the strain gradient's noise from cell to cell. Its means at the
    vertices have half of that error or less.
    """
    assert model.materials.electric is not None
    is_flexo = model.materials.electric.flexo.any(axis=(1, 2, 3, 4))[model.materials.index]
    values = with_ghosts(model.geometry.cell_map, at_vertices)
    zones = np.where(is_flexo[:, None], model.zones, -1)
    return facet_means(vertex_means(model.geometry, values, zones))


def _levelled(model: Model, field: Field, own: FieldState) -> Floats:
    """φ on the owned nodes, with a mean of zero in each circuit that has no level of its own."""
    electrodes, potential, geometry = field.electrodes, own.potential.array_r, model.geometry
    cells = np.flatnonzero(model.materials.dielectric[: geometry.num_owned])
    points, weights = simplex_rule(model.dim, 2)
    integrals = np.outer(geometry.volumes[cells], weights @ lagrange_basis(2, points))
    masses = sum_into(electrodes.nodes.index_map, electrodes.nodes.of_cells[cells], integrals)
    masses = masses[: len(potential)]
    levels = electrodes.sum_by_circuit(masses * potential) / electrodes.sum_by_circuit(masses)
    circuits = electrodes.circuits[: len(potential)]
    return potential - (levels * electrodes.is_loose)[circuits] * (circuits >= 0)


def _by_cell(model: Model, potential: Floats, voltages: Floats) -> Floats:
    """A cell of metal has its conductor's voltage."""
    electrodes, owned = model.electrodes, slice(model.geometry.num_owned)
    assert electrodes is not None
    is_dielectric = model.materials.dielectric[owned]
    values = with_ghosts(electrodes.nodes.index_map, potential)[electrodes.nodes.of_cells[owned]]
    values *= is_dielectric[:, None]
    for facets, voltage in zip(electrodes.facets, voltages, strict=True):
        values[facets.all(axis=1) & ~is_dielectric] = voltage
    return with_ghosts(model.geometry.cell_map, values)
