"""Fields that are polynomials on each cell by itself, and the matrices of forms on them."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.compiling import compiled_form
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import global_indices


class CellSpace:
    """Scalar fields that are constant (degree 0) or linear (degree 1) on each cell.

    The linear basis is that of Crouzeix and Raviart, so its coefficients are facet means.

    Attributes:
        dofs: The coefficients of each owned cell.
        from_slots: The L² projection of a Crouzeix-Raviart field, given by its slot values.
    """

    def __init__(self, nodes: Nodes, degree: int):
        self.degree = degree
        self._geometry = nodes.geometry
        self._mesh = nodes.mesh
        self.scalar = self.of_shape(())
        owned = slice(nodes.geometry.num_owned)
        self.dofs = self.scalar.dofmap.list[owned]
        slot_map = nodes.slot_map
        slots = global_indices(slot_map)[nodes.slots_of_cells[owned]]
        share = self.dofs.shape[1] / (nodes.dim + 1)
        shape = (self.dofs.size, slot_map.size_local)
        self.from_slots = sparse.from_entries(nodes.comm, shape, self.dofs, slots, share)

    def of_shape(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        """The DOLFINx space with several such components."""
        mesh = self._mesh
        family = "CR" if self.degree else "DG"
        element = basix.ufl.element(
            family, mesh.basix_cell(), self.degree, shape=shape or None, discontinuous=True
        )
        return fem.functionspace(mesh, element)

    def basis(self, barycentric: Floats) -> Floats:
        """The basis functions at points of shape (..., d + 1)."""
        linear = 1 - self._geometry.dim * barycentric
        return linear if self.degree else np.ones_like(linear[..., :1])

    def spread(self, by_cell: np.ndarray) -> Floats:
        """From one value for each cell to one for each owned coefficient."""
        values = np.empty(self.dofs.size)
        values[self.dofs] = by_cell[: len(self.dofs), None]
        return values

    def weighted(self, by_cell: Floats) -> PETSc.Mat:
        """`from_slots`, times a cellwise constant."""
        return sparse.scale_rows(self.from_slots, self.spread(by_cell))

    def coefficient(self, by_cell: Any) -> fem.Function:
        """The Function with one value in each cell, ghosts included."""
        function = fem.Function(self.scalar)
        function.x.array[self.scalar.dofmap.list] = np.asarray(by_cell)[:, None]
        return function


def form_matrix(form: ufl.Form, comm: MPI.Comm) -> PETSc.Mat:
    """The matrix of a bilinear form."""
    blocked = assemble_matrix(compiled_form(form), kind="aij")
    blocked.assemble()
    # The factors that it multiplies have block size one, and PETSc wants those to match.
    matrix = sparse.with_block_size(blocked, 1, comm)
    blocked.destroy()
    return matrix
