"""The fields of a Bloch wave at one instant."""

from dataclasses import replace

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Factor
from sgemorley.algebra.phases import Complex
from sgemorley.arrays import diagonal_sums
from sgemorley.mesh.fields import at_vertices, gradient, lagrange_points, linear_mass
from sgemorley.morley.element import tabulate
from sgemorley.parallel import total, with_ghosts
from sgemorley.schemes.interface import Fields
from sgemorley.schemes.lifted.electric.field import cell_slopes
from sgemorley.schemes.lifted.electric.results import CellPotential, cell_fields
from sgemorley.schemes.lifted.kinematics.maps import symmetric_in_3d
from sgemorley.schemes.lifted.rubber.smoothing import smoothed
from sgemorley.schemes.lifted.terms.gradient import gradient_in_3d
from sgemorley.schemes.lifted.waves.potential import WavePotential
from sgemorley.schemes.lifted.waves.stiffness import WaveEnergy


def wave_fields(waves: WaveEnergy, potential: WavePotential | None, images: Complex) -> Fields:
    """The fields of the real part of the unknowns' images. Nothing is averaged across the seam.

    The energies are those of the cell's own fields, without the penalties and the springs.
    """
    fields = _elastic_fields(waves, images)
    if potential is None:
        return fields
    model = waves.model
    dim = model.dim
    tensors = model.materials.electric
    assert tensors is not None
    by_cell = _cell_potential(waves, potential, images)
    no_layers = np.zeros(model.geometry.num_owned)
    electric = cell_fields(model, model.geometry.unglued, by_cell, fields.strain, no_layers)
    piezo = tensors.piezo.mapped(lambda p: np.moveaxis(p[:, :dim], 1, -1))
    flexo = tensors.flexo.mapped(lambda f: np.moveaxis(f[:, :dim, ..., :dim], 1, -1))
    mean_field = electric.rough_field.mean(axis=1, keepdims=True)
    return replace(
        fields,
        stress=fields.stress - piezo.times(electric.field),
        double_stress=fields.double_stress - flexo.times(mean_field)[:, 0],
        external_work=fields.external_work + 2 * electric.energy,
        electric=electric,
    )


def _cell_potential(waves: WaveEnergy, potential: WavePotential, images: Complex) -> CellPotential:
    """The potential's real part. A conductor's charge is that within this one periodic cell."""
    model = waves.model
    comm = model.comm
    electrodes = model.electrodes
    assert electrodes is not None
    nodes = electrodes.nodes.of_cells[: model.geometry.num_owned]
    real = sparse.vector(comm, potential.solved(images).real)
    values = potential.values(real).array.reshape(nodes.shape)
    slopes = potential.gradient(real)
    moments = 0 * slopes
    if potential.polarization is not ZERO:
        moments = potential.polarization(sparse.vector(comm, images.real))
    of_field = potential.masses(slopes)
    charges = Factor(cell_slopes(model)).T(of_field - moments).array.reshape(nodes.shape)
    points = [own[nodes] for own in electrodes.on_nodes]
    sums = total(comm, [(values[own].sum(), own.sum(), charges[own].sum()) for own in points])
    voltages, counts, on_conductors = np.reshape(sums, (-1, 3)).T
    shape = (-1, model.dim + 1, model.dim)
    by_vertex = (slopes.array.reshape(shape), moments.array.reshape(shape))
    energy = slopes.dot(of_field) / 2
    return CellPotential(values, *by_vertex, voltages / counts, on_conductors, energy)


def _elastic_fields(waves: WaveEnergy, images: Complex) -> Fields:
    unfolded = waves.unfolded
    excess = waves.excess
    u = waves.basis.whole(sparse.vector(waves.model.comm, images.real))
    model = unfolded.model
    dim = model.dim
    moduli = model.materials.moduli
    geometry = model.geometry.unglued
    owned = geometry.num_owned
    coefficients = unfolded.coefficients(u).array_r.reshape(-1, dim)
    by_cell = coefficients[model.nodes.broken.dofmap.list[:owned]]
    values = tabulate(lagrange_points(dim, 2)) @ by_cell
    gamma = unfolded.side_gradient(unfolded.traces(u)).array_r.reshape(-1, dim + 1, dim, dim)
    strain = symmetric_in_3d(with_ghosts(geometry.cell_map, gamma))
    stress = moduli.elastic.times(strain)
    slopes = gradient_in_3d(geometry, strain)
    double_stress = moduli.gradient.times(slopes[:, None])[:, 0, ..., :dim]
    if excess is not None:
        theta = smoothed(model, geometry, diagonal_sums(strain))
        stress += excess.times(theta)[..., None, None] * np.eye(3)
        pressure_slopes = excess.gradient[:, None] * gradient(geometry, theta)
        double_stress += np.eye(3)[..., None] * pressure_slopes[:, None, None]
    if model.materials.thinning is not None:
        strain = model.materials.thinning.times(strain)

    densities = [
        # c: cell, v and w: vertices, i and j: directions.
        np.einsum("cvij,vw,cwij->c", at_vertices(stress), linear_mass(dim), at_vertices(strain)),
        np.sum(double_stress * slopes[..., :dim], axis=(1, 2, 3)),
    ]
    first, second = (
        total(model.comm, np.array(densities)[:, :owned] @ model.body.volumes[:owned]) / 2
    )
    displacement = with_ghosts(geometry.cell_map, values)
    work = 2 * (first + second)
    hidden = model.materials.misses.stress_errors(geometry, stress, has_inertia=True)
    return Fields(displacement, strain, stress, double_stress, (first, second), work, hidden, None)
