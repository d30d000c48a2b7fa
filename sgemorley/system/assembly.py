"""The matrices of the UFL forms, reduced from broken spaces to nodes and slots."""

from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.arrays import Floats
from sgemorley.model import forms
from sgemorley.model.model import Model
from sgemorley.morley.space import broken_space
from sgemorley.parallel import global_indices


class CellSpace:
    """Scalar fields that are constant (degree 0) or linear (degree 1) on each cell.

    The linear basis is that of Crouzeix and Raviart, so its coefficients are facet means.

    Attributes:
        dofs: The coefficients of each owned cell.
        from_slots: The L² projection of a Crouzeix-Raviart field, given by its slot values.
    """

    def __init__(self, model: Model, degree: int):
        self.degree, self._model = degree, model
        self.scalar = self.of_shape(())
        owned = slice(model.geometry.num_owned)
        self.dofs = self.scalar.dofmap.list[owned]
        slot_map = model.nodes.slot_map
        slots = global_indices(slot_map)[model.nodes.slots_of_cells[owned]]
        share = self.dofs.shape[1] / (model.dim + 1)
        shape = (self.dofs.size, slot_map.size_local)
        self.from_slots = sparse.from_entries(model.comm, shape, self.dofs, slots, share)

    def of_shape(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        """The DOLFINx space with several such components."""
        mesh = self._model.geometry.mesh
        family = "CR" if self.degree else "DG"
        element = basix.ufl.element(
            family, mesh.basix_cell(), self.degree, shape=shape or None, discontinuous=True
        )
        return fem.functionspace(mesh, element)

    def basis(self, barycentric: Floats) -> Floats:
        """The basis functions at points of shape (..., d + 1)."""
        linear = 1 - self._model.dim * barycentric
        return linear if self.degree else np.ones_like(linear[..., :1])

    def spread(self, by_cell: Floats) -> Floats:
        """From one value for each cell to one for each owned coefficient."""
        values = np.empty(self.dofs.size)
        values[self.dofs] = by_cell[: len(self.dofs), None]
        return values

    def weighted(self, by_cell: Floats) -> PETSc.Mat:
        """`from_slots`, times a cellwise constant."""
        return sparse.scale_rows(self.from_slots, self.spread(by_cell))


class Assembler:
    """Assembles the forms of `model.forms` for one model."""

    def __init__(self, model: Model):
        self._model = model
        self.spaces = (CellSpace(model, 0), CellSpace(model, 1))
        self._mu = self._coefficient(model.materials.mu)
        self._iota = self._coefficient(model.materials.iota)
        self._interior_fluxes: dict[int, PETSc.Mat] = {}

    def slot_product(self, weight: Floats) -> PETSc.Mat:
        """(w p, q) + ι² (w ∇p, ∇q) on the slots, for a cellwise constant w."""
        linear = self.spaces[1]
        return sparse.reduce(
            sparse.scale_rows(self.cell_product, linear.spread(weight)), linear.from_slots
        )

    def flux(self, degree: int, tensors: Floats) -> PETSc.Mat:
        """Σ ({τ}, ⟦u⟧), from the nodes of u to τ = Σₘ τₘ tensors[m] with τₘ in a CellSpace."""
        model, space = self._model, self.spaces[degree]
        if degree not in self._interior_fluxes:
            g = ufl.TestFunction(space.of_shape((model.dim,)))
            u = ufl.TrialFunction(model.nodes.broken)
            broken = self._matrix(forms.interior_flux(g, u, self._mu, self._iota, degree))
            product = sparse.multiply(broken, model.nodes.transformation)
            self._interior_fluxes[degree] = sparse.detach(product)
        matrix = sparse.by_components(self._interior_fluxes[degree], tensors)
        parts = ufl.TestFunction(space.of_shape((len(tensors),)))
        tau = sum(parts[m] * ufl.as_matrix(tensor.tolist()) for m, tensor in enumerate(tensors))
        u = ufl.TrialFunction(self._vectors)
        broken = self._matrix(forms.boundary_flux(tau, u, *self._held, degree))
        return sparse.add_to(matrix, sparse.multiply(broken, self.transformation))

    def pressure_jumps(self, degree: int) -> PETSc.Mat:
        """Σ (h_F/μ) ([p], [q]) on a CellSpace."""
        space = self.spaces[degree].scalar
        p, q = ufl.TrialFunction(space), ufl.TestFunction(space)
        material = self._coefficient(self._model.materials.index)
        return self._matrix(forms.pressure_jumps(p, q, self._mu, material, degree))

    def penalty(self) -> PETSc.Mat:
        """The superpenalty on the nodes of u."""
        model = self._model
        constants = np.array([model.scheme.length, model.scheme.exponent], dtype=np.float64)
        penalty = fem.Constant(model.geometry.mesh, constants)
        u, v = ufl.TrialFunction(model.nodes.broken), ufl.TestFunction(model.nodes.broken)
        broken = self._matrix(forms.interior_penalty(u, v, self._mu, penalty))
        scalar = sparse.reduce(broken, model.nodes.transformation)
        u, v = ufl.TrialFunction(self._vectors), ufl.TestFunction(self._vectors)
        broken = self._matrix(forms.boundary_penalty(u, v, self._mu, penalty, *self._held))
        boundary = sparse.reduce(broken, self.transformation)
        return sparse.add_to(sparse.for_each_component(scalar, model.dim), boundary)

    @cached_property
    def transformation(self) -> PETSc.Mat:
        """T for vector fields."""
        return sparse.for_each_component(self._model.nodes.transformation, self._model.dim)

    @cached_property
    def _vectors(self) -> fem.FunctionSpace:
        return broken_space(self._model.nodes, (self._model.dim,))

    @cached_property
    def cell_product(self) -> PETSc.Mat:
        space = self.spaces[1].scalar
        return self._matrix(
            forms.cell_product(ufl.TrialFunction(space), ufl.TestFunction(space), self._iota)
        )

    @cached_property
    def _held(self) -> tuple[list[fem.Function], ufl.Measure]:
        """For each facet number of a cell, the projector on the held components and its facets."""
        model, boundary = self._model, self._model.boundary
        space = self.spaces[0].of_shape((model.dim, model.dim))
        projectors, facets = [], []
        for side in range(model.dim + 1):
            chosen = (boundary.sides == side) & model.supports.held_values.any(axis=(1, 2))
            cells = boundary.cells[chosen]
            projectors.append(fem.Function(space))
            entries = projectors[-1].x.array.reshape(-1, model.dim, model.dim)
            entries[space.dofmap.list[cells, 0]] = model.supports.held_values[chosen]
            pairs = np.column_stack([cells, boundary.sides[chosen]])
            facets.append((side, pairs.ravel().astype(np.int32)))
        return projectors, ufl.Measure("ds", domain=model.geometry.mesh, subdomain_data=facets)

    def _coefficient(self, by_cell: Any) -> fem.Function:
        function = fem.Function(self.spaces[0].scalar)
        function.x.array[function.function_space.dofmap.list[:, 0]] = by_cell
        return function

    def _matrix(self, form: ufl.Form) -> PETSc.Mat:
        blocked = assemble_matrix(fem.form(form), kind="aij")
        blocked.assemble()
        # The factors that it multiplies have block size one, and PETSc wants those to match.
        matrix = sparse.with_block_size(blocked, 1, self._model.comm)
        blocked.destroy()
        return matrix
