"""The weights of a graded law's two squares, which FFCx takes from the laws' energy in UFL."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Operator
from sgemorley.arrays import Floats, chunks
from sgemorley.compiling import compiled_form
from sgemorley.laws.energy import classical_density, gradient_density
from sgemorley.laws.tensors import as_matrix
from sgemorley.model.energy.integrals import as_gradient, new_field
from sgemorley.model.model import Model
from sgemorley.model.tables import Table
from sgemorley.schemes.lifted.kinematics.fields import from_rows


class _Tangent(Operator):
    """The second derivative of a quadratic energy on all owned cells, whose data never change.

    Args:
        field: The one Function that the energy depends on, apart from its data.
    """

    def __init__(self, model: Model, energy: ufl.Form, field: fem.Function):
        self._comm = model.comm
        self._rows = field.function_space.dofmap.list[: model.geometry.num_owned]
        self._width = field.function_space.dofmap.bs
        self._size = self._rows.shape[1] * self._width
        self._form = compiled_form(ufl.derivative(energy, field))
        # Packing the data would take longer than assembling. The field is the older coefficient,
        # so its values come first in each cell's row.
        self._packed = fem.pack_coefficients(self._form)
        (self._coefficients,) = self._packed.values()

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        return sparse.wrapped(self._comm, self._times(x.array_r.reshape(-1, self._size)), x.size)

    def assemble(self) -> PETSc.Mat:
        columns = [self._times(unit).reshape(-1, self._size) for unit in np.eye(self._size)]
        return sparse.block_diagonal(self._comm, np.stack(columns, axis=1))

    def _times(self, values: Floats) -> Floats:
        if len(self._rows):
            self._coefficients[:, : self._size] = values
        forces = fem.assemble_vector(self._form, coeffs=self._packed).array
        return forces.reshape(-1, self._width)[self._rows].ravel()

    @property
    def T(self) -> Operator:
        return self


def graded_weights(model: Model, tensors: Table) -> Operator:
    """W on the rows of the cell gradient, for a table of C, or of the hessian, for one of D."""
    mesh = model.nodes.mesh
    cells = np.arange(model.geometry.num_owned)
    # C is taken at the Gauss points. The hessian is constant in a cell, so D counts by its mean.
    if tensors.at_points is not None:
        name = "cell_gradient"
        field = new_field(mesh, name)
        C = _coefficient(model, tensors.at_points, tensors, order=4, degree=2)
        form = classical_density(C, as_gradient(field)) * ufl.dx(mesh, degree=2)
    else:
        name = "hessian"
        field = new_field(mesh, name)
        D = _coefficient(model, tensors.rows[:, None], tensors, order=6, degree=1)
        form = gradient_density(D, as_gradient(field)) * ufl.dx(mesh, degree=1)
    # FFCx integrates over the flat cell, so the values keep the root of its growth.
    values = from_rows(model, name, cells, model.geometry.volumes)
    return values.T @ (_Tangent(model, form, field) @ values)


def _coefficient(model: Model, rows: Floats, table: Table, order: int, degree: int) -> fem.Function:
    """The Function with each owned cell's tensors, as matrices, at the points of a rule."""
    mesh = model.nodes.mesh
    shape = as_matrix(rows[:0], order, model.dim).shape[2:]
    element = basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=degree)
    function = fem.Function(fem.functionspace(mesh, element))
    values = function.x.array.reshape(-1, *shape)
    for cells in chunks(model.geometry.num_owned):
        matrices = as_matrix(rows[table.kinds[cells]], order, model.dim)
        values[function.function_space.dofmap.list[cells]] = matrices
    return function
