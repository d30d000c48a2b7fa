"""The matrices of (λθ, θ) + (λι² ∇θ, ∇θ), for any moduli."""

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.compiling import compiled_form
from sgemorley.model.model import Model
from sgemorley.model.moduli import Bulk
from sgemorley.model.tables import from_gauss_points
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.schemes.lifted import forms
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.kinematics.unfolding import Unfolded
from sgemorley.schemes.lifted.rubber.dilatations import Dilatations


def slot_matrix(kinematics: Kinematics, space: CellSpace, moduli: Bulk) -> PETSc.Mat:
    """The matrix on θ in all slots."""
    return sparse.reduce(_true_cells(kinematics.model, space, moduli), space.from_slots)


def cell_matrix(
    kinematics: Kinematics, space: CellSpace, q: Dilatations, moduli: Bulk
) -> PETSc.Mat:
    """The matrix of the cells on the dilatations q."""
    return q.slot_form(slot_matrix(kinematics, space, moduli))


def wave_stiffness(unfolded: Unfolded, moduli: Bulk) -> Operator:
    """The cells' matrix on the traces of a Bloch wave, where θ is no unknown of its own."""
    model = unfolded.model
    space = CellSpace(model.nodes, 1)
    identities = np.broadcast_to(np.eye(model.dim).ravel(), (space.dofs.size, 1, model.dim**2))
    order = sparse.selection(model.comm, space.dofs.size, space.dofs.ravel())
    divergence = sparse.multiply(order, sparse.block_diagonal(model.comm, identities))
    theta = Factor(divergence) @ unfolded.side_gradient
    return theta.T @ (Factor(_true_cells(model, space, moduli)) @ theta)


def compile_form(model: Model) -> None:
    """Put the form in the cache of compiled ones."""
    compiled_form(_form(CellSpace(model.nodes, 1), model.materials.moduli.excess))


def _true_cells(model: Model, space: CellSpace, moduli: Bulk) -> PETSc.Mat:
    """The matrix on each cell's own θ, with its slivers."""
    matrix = form_matrix(_form(space, moduli * model.body.growth), model.comm)
    return (
        sparse.reduce(matrix, model.body.centring(space.dofs)) if model.body.is_curved else matrix
    )


def _form(space: CellSpace, moduli: Bulk) -> ufl.Form:
    fields = (ufl.TrialFunction(space.scalar), ufl.TestFunction(space.scalar))
    modulus = space.coefficient(moduli.value)
    if moduli.profile is not None:  # the form's rule takes it at the Gauss points
        modulus.x.array[space.scalar.dofmap.list] *= from_gauss_points(moduli.profile)
    return forms.dilatation_product(*fields, modulus, space.coefficient(moduli.gradient))
