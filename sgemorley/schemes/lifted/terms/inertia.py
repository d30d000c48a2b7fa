"""The kinetic energy ρ (|v|² + g² |∇v|²)/2.

∇v is the lifted gradient. With the broken one, fields that are mostly jumps would have much inertia
and little strain, and would show up as false low modes.
"""

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Blocks, Componentwise, Operator
from sgemorley.model.model import Model
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.schemes.lifted.terms import forms
from sgemorley.schemes.lifted.terms.energy import elastic_table


def plain_mass(model: Model, transformation: PETSc.Mat) -> Operator:
    """(ρu, v), given the matrix from some unknowns to the coefficients in `Nodes.broken`."""
    nodes, density = model.nodes, np.array([law.density for law in model.materials.laws], float)
    u, v = ufl.TrialFunction(nodes.broken), ufl.TestFunction(nodes.broken)
    form = forms.mass(u, v, CellSpace(nodes, 0).coefficient(density[model.materials.index]))
    return Componentwise(sparse.reduce(form_matrix(form, model.comm), transformation), model.dim)


def micro_inertia(model: Model, cell_gradient: Operator) -> Operator:
    """(ρg² ∇u, ∇v), given the map from some unknowns to the rows of `Lifting.cell_gradient`."""
    moduli = np.array([(law.density or 0) * law.inertia_length**2 for law in model.materials.laws])
    if not moduli.any():
        return ZERO
    eye, kinds = np.eye(model.dim), model.materials.index[: model.geometry.num_owned]
    tables = elastic_table(np.einsum("a,il,jm->aijlm", moduli, eye, eye))
    return cell_gradient.T @ (Blocks(model.comm, tables, kinds) @ cell_gradient)
