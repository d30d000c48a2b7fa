"""The kinetic energy ρ (|v|² + g² |∇v|²)/2.

∇v is the lifted gradient. With the broken one, fields that are mostly jumps would have much inertia
and little strain, and would show up as false low modes.
"""

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Componentwise, Operator
from sgemorley.mesh.fields import linear_mass
from sgemorley.model.model import Model
from sgemorley.model.spread import Spread
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.morley.space import quadratic_values
from sgemorley.parallel import on_any_rank
from sgemorley.schemes.lifted import forms
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State


def plain_mass(model: Model, transformation: PETSc.Mat) -> Operator:
    """(ρu, v), given the matrix from some unknowns to the coefficients in `Nodes.broken`."""
    space = model.nodes.broken
    body = model.body
    density = CellSpace(model.nodes, 0).coefficient(model.materials.density * body.growth)
    if body.is_curved:
        moving = body.on_cells(space.dofmap.list[: model.geometry.num_owned], body.moving())
        transformation = sparse.multiply(moving, transformation)
    form = forms.mass(ufl.TrialFunction(space), ufl.TestFunction(space), density)
    return Componentwise(sparse.reduce(form_matrix(form, model.comm), transformation), model.dim)


def micro_inertia(kinematics: Kinematics) -> Operator:
    """(ρg² ∇u, ∇v), on the traces."""
    model = kinematics.model
    moduli = model.materials.micro_inertia[: model.geometry.num_owned]
    if not on_any_rank(model.comm, moduli):
        return ZERO
    table = np.kron(np.linalg.inv(linear_mass(model.dim)), np.eye(model.dim))
    blocks = sparse.block_diagonal(model.comm, moduli[:, None, None] * table)
    weights = Componentwise(blocks, model.dim)
    return kinematics.cell_gradient.T @ (weights @ kinematics.cell_gradient)


def inertial_forces(a: State) -> list[Spread]:
    """The forces ρa and the couples of ρg² ∇a, with a minus the acceleration."""
    kinematics = a.kinematics
    model = kinematics.model
    geometry = model.geometry
    dim = model.dim
    owned = slice(geometry.num_owned)
    values = quadratic_values(model.nodes, a.u.array_r, (dim,))
    values *= model.materials.density[:, None, None]
    spreads = [Spread.of_density(geometry, model.body, values)]
    moduli = model.materials.micro_inertia[owned]
    if on_any_rank(model.comm, moduli):
        rows = kinematics.cell_gradient(a.traces).array_r.reshape(-1, dim + 1, dim, dim)
        factors = moduli * np.sqrt(model.body.volumes[owned])  # the rows hold the other √|K|
        work = factors[:, None, None, None] * rows
        spreads.append(Spread.of_stress(geometry.corners[owned], work))
    return spreads
