"""The fields of a Bloch wave at one instant."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import diagonal_sums
from sgemorley.mesh.fields import at_vertices, gradient, lagrange_points, linear_mass
from sgemorley.model.moduli import Bulk
from sgemorley.morley.element import tabulate
from sgemorley.parallel import total, with_ghosts
from sgemorley.schemes.interface import Fields
from sgemorley.schemes.lifted.kinematics.maps import symmetric_in_3d
from sgemorley.schemes.lifted.kinematics.unfolding import Unfolded
from sgemorley.schemes.lifted.rubber.smoothing import smoothed
from sgemorley.schemes.lifted.terms.gradient import gradient_in_3d


def wave_fields(unfolded: Unfolded, excess: Bulk | None, u: PETSc.Vec) -> Fields:
    """The fields of real values on the images. Nothing is averaged across the seam.

    The energies are those of the cell's own fields, without the penalties and the springs.
    """
    model = unfolded.model
    dim = model.dim
    moduli = model.materials.moduli
    geometry = model.geometry.unglued
    owned = geometry.num_owned
    coefficients = unfolded.coefficients(u).array_r.reshape(-1, dim)
    by_cell = coefficients[model.nodes.broken.dofmap.list[:owned]]
    values = tabulate(lagrange_points(dim, 2)) @ by_cell
    gamma = unfolded.side_gradient(u).array_r.reshape(-1, dim + 1, dim, dim)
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
