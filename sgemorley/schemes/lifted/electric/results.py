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
from sgemorley.mesh.geometry import Geometry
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


class CellPotential(NamedTuple):
    """The solved field on the owned cells and the conductors.

    Attributes:
        values: φ at the cells' Lagrange points.
        slopes, polarization: ∇φ at the cells' vertices, and the moments of P.
        energy: (E, κE)/2 over all ranks.
        mean_field: Ē of a periodic cell.
    """

    values: Floats
    slopes: Floats
    polarization: Floats
    voltages: Floats
    charges: Floats
    energy: float
    mean_field: Floats | float = 0.0


def electric_fields(model: Model, potential: Potential, results: Results) -> ElectricFields:
    """All electric results, given the mechanical ones."""
    electrodes = model.electrodes
    assert electrodes is not None
    levelled = _levelled(model, potential.values)
    voltages, charges = on_conductors(model, potential)
    points = lagrange_points(model.dim, 2) @ model.geometry.corners[: model.geometry.num_owned]
    periodic = electrodes.potential.values @ sparse.vector(model.comm, levelled)
    values = periodic.array.reshape(points.shape[:2]) - points @ potential.mean_field
    energy = float(total(model.comm, results.energies[ELECTRIC].sum()))
    by_cell = CellPotential(
        values,
        potential.slopes,
        potential.polarization,
        voltages,
        charges,
        energy,
        potential.mean_field,
    )
    return cell_fields(model, model.geometry, by_cell, results.strain, results.layers)


def on_conductors(model: Model, potential: Potential) -> tuple[Floats, Floats]:
    """The voltage and the charge of each conductor."""
    electrodes = model.electrodes
    assert electrodes is not None
    levelled = _levelled(model, potential.values)
    places = (electrodes.nodes.positions() + electrodes.potential.steps)[: len(levelled)]
    whole = levelled - places @ potential.mean_field
    voltages = electrodes.sum_by_conductor(whole) / electrodes.sum_by_conductor(1 + 0 * levelled)
    return voltages, electrodes.sum_by_conductor(potential.charges)


def cell_fields(
    model: Model, geometry: Geometry, potential: CellPotential, strain: Floats, layers: Floats
) -> ElectricFields:
    """All electric results from the values on the cells.

    Args:
        geometry: The mesh on whose vertices the fields are averaged.
        strain, layers: See Results.
    """
    materials = model.materials
    assert materials.electric is not None
    owned = slice(geometry.num_owned)
    volumes = model.body.volumes[owned]
    kappa = materials.electric.permittivity.in_dimension(model.dim)
    inverse_mass = np.linalg.inv(linear_mass(model.dim))
    P = reported(model, inverse_mass @ potential.polarization / volumes[:, None, None], geometry)
    E = reported(model, -potential.slopes, geometry)

    piezo, flexo = (values[owned] for values in materials.couplings)
    modulus = (materials.moduli.longitudinal.value + materials.moduli.excess.value)[owned]
    # In a layer of width ℓ, κE² is ℓ_f²/ℓ² times σ²/M.
    widths = np.maximum(flexo + materials.iota[owned] ** 2, 1e-300)
    of_polarization = np.sum(P * kappa.means().mapped(np.linalg.pinv).times(P), axis=2).mean(axis=1)
    possible = modulus * (piezo + flexo / geometry.diameters[owned] ** 2)
    floor = _NO_FIELD**2 * possible * np.sum(strain[owned] ** 2, axis=(2, 3)).mean(axis=1)
    of_field = np.sum(E * kappa.times(E), axis=2).mean(axis=1)
    # An island of dielectric cancels a cell's mean field, and is left with its round-off.
    noise = np.broadcast_to(_NO_FIELD * potential.mean_field, E.shape)
    of_noise = np.sum(noise * kappa.times(noise), axis=2).mean(axis=1)
    of_field += of_noise
    in_its_place = float(total(model.comm, volumes @ ((of_polarization + of_noise)[owned] + floor)))
    return ElectricFields(
        potential=_with_metals(model, potential.values, potential.voltages),
        field=E,
        displacement=kappa.times(E) + P,
        rough_field=with_ghosts(geometry.cell_map, -potential.slopes),
        energy=potential.energy,
        voltages=potential.voltages,
        charges=potential.charges,
        hidden_error=layers * flexo / widths / modulus,
        scale=max(2 * potential.energy, in_its_place),
        stresses=modulus * (piezo + flexo / geometry.length**2) * of_field[owned],
    )


def reported(model: Model, at_vertices: Floats, geometry: Geometry | None = None) -> Floats:
    """A linear field as facet means, ghosts included, from the vertices of the owned cells.

    A flexoelectric field has the strain gradient's noise from cell to cell. Its means at the
    vertices of `geometry`, by default the model's, have half of that error or less.
    """
    assert model.materials.electric is not None
    geometry = geometry or model.geometry
    is_flexo = model.materials.electric.flexo.largest() > 0
    values = with_ghosts(geometry.cell_map, at_vertices)
    zones = np.where(is_flexo[:, None], model.zones, -1)
    return facet_means(vertex_means(geometry, values, zones))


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


def _with_metals(model: Model, potential: Floats, voltages: Floats) -> Floats:
    """φ at all cells' Lagrange points. A cell of metal has its conductor's voltage."""
    electrodes = model.electrodes
    assert electrodes is not None
    is_dielectric = model.materials.dielectric[: model.geometry.num_owned]
    values = potential * is_dielectric[:, None]
    for facets, voltage in zip(electrodes.facets, voltages, strict=True):
        values[facets.all(axis=1) & ~is_dielectric] = voltage
    return with_ghosts(model.geometry.cell_map, values)
