"""The potential, the field and the charges of a dielectric's solution."""

from typing import NamedTuple

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import (
    facet_means,
    lagrange_basis,
    lagrange_points,
    linear_mass,
    vertex_means,
)
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.model import Model
from sgemorley.parallel import sum_into, total, with_ghosts
from sgemorley.schemes.interface import ElectricFields
from sgemorley.schemes.lifted.terms.term import ELECTRIC, Results

_NO_FIELD = 3e-5  # of what the strain could cause in one cell. Less is the solver's error.


class Potential(NamedTuple):
    """The solved field on the owned nodes and cells.

    Attributes:
        values, charges: φ, and the electrodes' charges, at the nodes.
        slopes, polarization: ∇φ at the cells' vertices, and the moments of P.
        mean_field: Ē of a periodic cell. `values` lacks its part -Ē·x.
    """

    values: Floats
    slopes: Floats
    polarization: Floats
    charges: Floats
    mean_field: Floats


def electric_fields(model: Model, potential: Potential, results: Results) -> ElectricFields:
    """All electric results, given the mechanical ones."""
    geometry = model.geometry
    materials = model.materials
    electrodes = model.electrodes
    assert materials.electric is not None
    assert electrodes is not None
    owned = slice(geometry.num_owned)
    volumes = model.body.volumes[owned]
    kappa = materials.electric.permittivity.in_dimension(model.dim)
    inverse_mass = np.linalg.inv(linear_mass(model.dim))
    P = reported(model, inverse_mass @ potential.polarization / volumes[:, None, None])
    E = reported(model, -potential.slopes)
    energy = float(total(model.comm, results.energies[ELECTRIC].sum()))
    levelled = _levelled(model, potential.values)
    places = (electrodes.nodes.positions() + electrodes.potential.steps)[: len(levelled)]
    whole = levelled - places @ potential.mean_field
    voltages = electrodes.sum_by_conductor(whole) / electrodes.sum_by_conductor(1 + 0 * levelled)

    piezo, flexo = (values[owned] for values in materials.couplings)
    modulus = (materials.moduli.longitudinal.value + materials.moduli.excess.value)[owned]
    # In a layer of width ℓ, κE² is ℓ_f²/ℓ² times σ²/M.
    widths = np.maximum(flexo + materials.iota[owned] ** 2, 1e-300)
    of_polarization = np.sum(P * kappa.means().mapped(np.linalg.pinv).times(P), axis=2).mean(axis=1)
    possible = modulus * (piezo + flexo / geometry.diameters[owned] ** 2)
    floor = _NO_FIELD**2 * possible * np.sum(results.strain[owned] ** 2, axis=(2, 3)).mean(axis=1)
    of_field = np.sum(E * kappa.times(E), axis=2).mean(axis=1)
    return ElectricFields(
        potential=_by_cell(model, levelled, potential.mean_field, voltages),
        field=E,
        displacement=kappa.times(E) + P,
        rough_field=with_ghosts(geometry.cell_map, -potential.slopes),
        energy=energy,
        voltages=voltages,
        charges=electrodes.sum_by_conductor(potential.charges),
        hidden_error=results.layers * flexo / widths / modulus,
        scale=max(2 * energy, float(total(model.comm, volumes @ (of_polarization[owned] + floor)))),
        stresses=modulus * (piezo + flexo / geometry.length**2) * of_field[owned],
    )


def reported(model: Model, at_vertices: Floats) -> Floats:
    """A linear field as facet means, ghosts included, from the vertices of the owned cells.

    A flexoelectric field has the strain gradient's noise from cell to cell. Its means at the
    vertices have half of that error or less.
    """
    assert model.materials.electric is not None
    is_flexo = model.materials.electric.flexo.largest() > 0
    values = with_ghosts(model.geometry.cell_map, at_vertices)
    zones = np.where(is_flexo[:, None], model.zones, -1)
    return facet_means(vertex_means(model.geometry, values, zones))


def _levelled(model: Model, potential: Floats) -> Floats:
    """φ on the owned nodes, with a mean of zero in each circuit that has no level of its own."""
    electrodes = model.electrodes
    geometry = model.geometry
    assert electrodes is not None
    cells = np.flatnonzero(model.materials.dielectric[: geometry.num_owned])
    points, weights = simplex_rule(model.dim, 2)
    integrals = np.outer(geometry.volumes[cells], weights @ lagrange_basis(2, points))
    masses = sum_into(electrodes.nodes.index_map, electrodes.nodes.of_cells[cells], integrals)
    masses = masses[: len(potential)]
    levels = electrodes.sum_by_circuit(masses * potential) / electrodes.sum_by_circuit(masses)
    circuits = electrodes.circuits[: len(potential)]
    return potential - (levels * electrodes.is_loose)[circuits] * (circuits >= 0)


def _by_cell(model: Model, potential: Floats, mean_field: Floats, voltages: Floats) -> Floats:
    """φ at each cell's Lagrange points. A cell of metal has its conductor's voltage."""
    electrodes = model.electrodes
    owned = slice(model.geometry.num_owned)
    assert electrodes is not None
    is_dielectric = model.materials.dielectric[owned]
    values = electrodes.potential.values @ sparse.vector(model.comm, potential)
    values = values.array.reshape(electrodes.nodes.of_cells[owned].shape)
    values -= lagrange_points(model.dim, 2) @ model.geometry.corners[owned] @ mean_field
    values *= is_dielectric[:, None]
    for facets, voltage in zip(electrodes.facets, voltages, strict=True):
        values[facets.all(axis=1) & ~is_dielectric] = voltage
    return with_ghosts(model.geometry.cell_map, values)
