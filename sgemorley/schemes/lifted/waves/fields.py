"""The fields of a Bloch wave at one instant."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.mesh.fields import at_vertices, gradient, lagrange_points, linear_mass
from sgemorley.morley.element import tabulate
from sgemorley.parallel import total, with_ghosts
from sgemorley.schemes.interface import Fields
from sgemorley.schemes.lifted.recovery.smoothing import smoothed
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.law import Bulk, contract
from sgemorley.schemes.lifted.waves.unfolding import Unfolded


def wave_fields(energy: Energy, unfolded: Unfolded, excess: Bulk, u: PETSc.Vec) -> Fields:
    """From real values on the images. They do not repeat, so nothing is averaged across the seam.

    The energies are those of the cell's own fields, without the penalties and the springs.
    """
    model, laws, dim = energy.model, energy.laws, energy.model.dim
    geometry, kinds, owned = model.geometry.unglued, model.materials.index, model.geometry.num_owned
    coefficients = unfolded.coefficients(u).array_r.reshape(-1, dim)
    values = (
        tabulate(lagrange_points(dim, 2)) @ coefficients[model.nodes.broken.dofmap.list[:owned]]
    )
    gamma = unfolded.gammas(u).array_r.reshape(-1, dim + 1, dim, dim)
    strain: Floats = np.zeros((*geometry.facets.shape, 3, 3))
    strain[..., :dim, :dim] = with_ghosts(geometry.cell_map, gamma + gamma.swapaxes(2, 3)) / 2

    theta = smoothed(energy, geometry, diagonal_sums(strain))
    stress = contract(laws.elastic_3d, kinds, strain)
    stress += (excess.value[kinds, None] * theta)[..., None, None] * np.eye(3)
    if model.materials.plane_stress:
        strain = contract(model.materials.thinning, kinds, strain)
    slopes = np.pad(gradient(geometry, strain), ((0, 0), (0, 0), (0, 0), (0, 3 - dim)))
    double_stress = contract(laws.gradient_3d, kinds, slopes)[..., :dim]
    pressure_slopes = excess.gradient[kinds, None] * gradient(geometry, theta)
    double_stress += np.eye(3)[..., None] * pressure_slopes[:, None, None]

    densities = [
        np.einsum("cvij,vw,cwij->c", at_vertices(stress), linear_mass(dim), at_vertices(strain)),
        np.sum(double_stress * slopes[..., :dim], axis=(1, 2, 3)),
    ]
    first, second = total(model.comm, np.array(densities)[:, :owned] @ geometry.volumes[:owned]) / 2
    displacement, work = with_ghosts(geometry.cell_map, values), 2 * (first + second)
    return Fields(
        displacement, strain, stress, double_stress, (first, second), work, np.zeros(owned), None
    )
