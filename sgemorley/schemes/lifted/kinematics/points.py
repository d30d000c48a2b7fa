"""The lifted gradients at the points at which an energy of finite strain takes them."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Ints
from sgemorley.mesh.fields import linear_mass
from sgemorley.model.tables import gauss_points
from sgemorley.parallel import count_before
from sgemorley.schemes.lifted.kinematics.maps import Kinematics


def gradients_at_gauss_points(kinematics: Kinematics, cells: Ints) -> PETSc.Mat:
    """From the traces to the cell gradient Gⱼ of one component, in rows (cell, point, j)."""
    model = kinematics.model
    dim = model.dim
    size = model.geometry.num_owned * (dim + 1) * dim
    of_moments = gauss_points(dim) @ np.linalg.inv(linear_mass(dim))
    # These arrays broadcast to (cell, point, j, vertex).
    values = of_moments[:, None] / np.sqrt(model.body.volumes[cells, None, None, None])
    vertices = (dim + 1) * cells[:, None, None, None] + np.arange(dim + 1)
    columns = count_before(model.comm, size) + dim * vertices + np.arange(dim)[:, None]
    matrix = sparse.from_stencils(model.comm, size, columns, values)
    return sparse.detach(sparse.multiply(matrix, kinematics.cell_gradient.matrix))


def slopes_at_centres(kinematics: Kinematics, cells: Ints) -> PETSc.Mat:
    """From the traces to the slot gradient's mean Γⱼ and then its ∂ₖΓⱼ, in rows (cell, k, j)."""
    model = kinematics.model
    lifting = kinematics.lifting
    dim = model.dim
    slopes = -dim * lifting.easing[cells, None, None] * model.geometry.gradients[cells]
    means = np.full((len(cells), dim + 1, 1), 1 / (dim + 1))
    # These arrays broadcast to (cell, k, j, facet).
    values = np.concatenate([means, slopes], axis=2).swapaxes(1, 2)[:, :, None]
    columns = dim * lifting.slots[cells, None, None, :] + np.arange(dim)[:, None]
    matrix = sparse.from_stencils(model.comm, dim * lifting.num_slots, columns, values)
    return kinematics.of_slot_gradient(matrix).matrix
