"""The matrices of the UFL forms, reduced from broken spaces to nodes and slots."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.morley.space import broken_space
from sgemorley.schemes.flux import forms
from sgemorley.schemes.flux.variants import FluxModel


class Assembler:
    """Assembles the UFL forms of the flux schemes for one model."""

    def __init__(self, model: FluxModel):
        self._model = model
        self.spaces = (CellSpace(model.nodes, 0), CellSpace(model.nodes, 1))
        self._mu = self.spaces[0].coefficient(model.materials.mu)
        self._iota = self.spaces[0].coefficient(model.materials.iota)
        self._interior_fluxes: dict[int, PETSc.Mat] = {}

    def slot_product(self, weight: Floats) -> PETSc.Mat:
        """The matrix of (w p, q) + ι² (w ∇p, ∇q) on the slots, for a cellwise constant w."""
        linear = self.spaces[1]
        return sparse.reduce(
            sparse.scale_rows(self.cell_product, linear.spread(weight)), linear.from_slots
        )

    def flux(self, degree: int, tensors: Floats) -> PETSc.Mat:
        """The matrix of Σ ({τ}, ⟦u⟧), for τ = Σₘ τₘ tensors[m] with each τₘ in a CellSpace."""
        model = self._model
        space = self.spaces[degree]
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
        """The matrix of Σ (h_F/μ) ([p], [q]) on a CellSpace."""
        space = self.spaces[degree].scalar
        p = ufl.TrialFunction(space)
        q = ufl.TestFunction(space)
        material = self.spaces[0].coefficient(self._model.materials.index)
        return self._matrix(forms.pressure_jumps(p, q, self._mu, material, degree))

    def penalty(self) -> PETSc.Mat:
        """The matrix of the superpenalty on the nodes of u."""
        model = self._model
        constants = np.array([model.scheme.length, model.scheme.exponent], dtype=np.float64)
        penalty = fem.Constant(model.nodes.mesh, constants)
        u = ufl.TrialFunction(model.nodes.broken)
        v = ufl.TestFunction(model.nodes.broken)
        broken = self._matrix(forms.interior_penalty(u, v, self._mu, penalty))
        scalar = sparse.reduce(broken, model.nodes.transformation)
        u = ufl.TrialFunction(self._vectors)
        v = ufl.TestFunction(self._vectors)
        broken = self._matrix(forms.boundary_penalty(u, v, self._mu, penalty, *self._held))
        boundary = sparse.reduce(broken, self.transformation)
        return sparse.add_to(sparse.for_each_component(scalar, model.dim), boundary)

    @cached_property
    def transformation(self) -> PETSc.Mat:
        """The matrix from a vector field's nodes to its coefficients in the broken space."""
        return sparse.for_each_component(self._model.nodes.transformation, self._model.dim)

    @cached_property
    def _vectors(self) -> fem.FunctionSpace:
        return broken_space(self._model.nodes, (self._model.dim,))

    @cached_property
    def cell_product(self) -> PETSc.Mat:
        """The matrix of (p, q) + ι² (∇p, ∇q) on the discontinuous linear fields."""
        space = self.spaces[1].scalar
        return self._matrix(
            forms.cell_product(ufl.TrialFunction(space), ufl.TestFunction(space), self._iota)
        )

    @cached_property
    def _held(self) -> tuple[list[fem.Function], ufl.Measure]:
        """For each facet number of a cell, the projector on the held components and its facets."""
        model = self._model
        boundary = self._model.boundary
        space = self.spaces[0].of_shape((model.dim, model.dim))
        projectors = []
        facets = []
        for side in range(model.dim + 1):
            chosen = (boundary.sides == side) & model.supports.held_values.any(axis=(1, 2))
            cells = boundary.cells[chosen]
            projectors.append(fem.Function(space))
            entries = projectors[-1].x.array.reshape(-1, model.dim, model.dim)
            entries[space.dofmap.list[cells, 0]] = model.supports.held_values[chosen]
            pairs = np.column_stack([cells, boundary.sides[chosen]])
            facets.append((side, pairs.ravel().astype(np.int32)))
        return projectors, ufl.Measure("ds", domain=model.nodes.mesh, subdomain_data=facets)

    def _matrix(self, form: ufl.Form) -> PETSc.Mat:
        return form_matrix(form, self._model.comm)
