"""Strain, stress, energy and support forces of a flux scheme's solution."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import gradient
from sgemorley.mesh.geometry import cross
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.morley.space import quadratic_values
from sgemorley.parallel import total
from sgemorley.schemes.flux.equations import State, unbalanced_force
from sgemorley.schemes.flux.leakage import boundary_displacement
from sgemorley.schemes.flux.loading import boundary_stiffness
from sgemorley.schemes.flux.recovery import Recovery
from sgemorley.schemes.flux.terms import Terms, symmetric_basis
from sgemorley.schemes.interface import Fields, SupportForces


class Results:
    """The results of a solve, from ε(u) and the recovered dilatation and pressure p ≈ λ div u."""

    def __init__(self, terms: Terms, state: State, recovery: Recovery):
        self._terms = terms
        self._state = state
        model = terms.model
        self._model = model
        basis = symmetric_basis(model.dim)
        materials = model.materials
        parts = terms.strain(state.u).array_r.reshape(-1, len(basis))
        self._strain = np.tensordot(model.nodes.slot_values_by_cell(parts), basis, 1)
        theta = model.nodes.slot_values_by_cell(state.theta.array_r)
        delta, self._added_pressure = recovery.correction(state)
        self._dilatation = theta + delta
        self._pressure = materials.lmbda[:, None] * theta + materials.modulus[:, None] * delta

    def fields(self, forces: SupportForces) -> Fields:
        """The fields, with σ = 2με + pI. Plane strain has σ_zz = p, plane stress ε_zz = -p / 2μ."""
        model = self._model
        materials = self._model.materials
        dim = self._model.dim
        identity = np.diag([1, 1, 0]) if materials.plane_stress else np.eye(3)
        stress = self._pressure[..., None, None] * identity
        stress[..., :dim, :dim] += 2 * materials.mu[:, None, None, None] * self._strain
        strain = np.zeros_like(stress)
        strain[..., :dim, :dim] = self._strain
        if materials.plane_stress:
            strain[..., 2, 2] = -self._pressure / (2 * materials.mu[:, None])
        double_stress = materials.iota[:, None, None, None] ** 2 * gradient(model.geometry, stress)
        u = quadratic_values(model.nodes, self._state.u.array_r, (dim,))
        work = self._external_work(forces)
        applied = self._state.loading.applied
        return Fields(u, strain, stress, double_stress, self._energies(), work, None, applied)

    def _external_work(self, forces: SupportForces) -> float:
        model = self._model
        loading = self._state.loading
        g = model.boundary.weights @ loading.boundary_values
        work = np.vdot(loading.loads, self._state.u.array_r)
        work += np.vdot(forces.on_nodes, loading.prescribed[: len(forces.on_nodes)])
        return float(total(model.comm, work + np.vdot(forces.on_facets + loading.absorbed, g)))

    def support_forces(self) -> SupportForces:
        """The forces of the supports, which balance the loads exactly, as ∫ σn alone does not.

        Testing the equations with a translation gives them in two parts. One is the residual at
        held ridges. The other is the facet term on held facets: the traction in J, or the penalty.
        """
        model = self._model
        terms = self._terms
        state = self._state
        p = state.pressure.copy()
        p.array += terms.pressure_space.spread(self._added_pressure)
        residual = terms.divergence.T(self._volumetric_force())
        residual -= unbalanced_force(terms, state.loading, state.u, p)
        traction: Floats
        if model.scheme.penalised:
            gap = state.loading.boundary_values - boundary_displacement(terms, state)
            traction = boundary_stiffness(model)[:, None, None] * gap
        else:
            traction = self._flux_traction(p.array_r)
        boundary = model.boundary
        held = boundary.areas[:, None, None] * (traction @ model.supports.held_values)
        on_facets = boundary.weights @ held - state.loading.absorbed
        on_nodes = residual.array_r.reshape(-1, model.dim).copy()
        slots = model.nodes.of_cells[boundary.cells, model.nodes.num_ridges + boundary.sides]
        # Axes: facet f, components i and j.
        double = np.einsum("fij,fj->fi", model.supports.held_derivatives, on_nodes[slots])
        couples = cross(boundary.normals, double) - state.loading.absorbed_couples
        couples += boundary.weights @ cross(boundary.arms(), held)
        is_lumped = model.dim == 2 and not model.scheme.shear_degree
        return SupportForces(on_nodes, on_facets, couples, state.loading.spreads, is_lumped)

    def _energies(self) -> tuple[float, float]:
        """The classical energy (σ, ε) / 2 and the gradient energy ι² (∇σ, ∇ε) / 2."""
        model = self._model
        materials = self._model.materials
        points, weights = simplex_rule(model.dim, 2)

        def density(evaluate: Callable[[Floats], Floats]) -> Floats:
            shear = np.sum(evaluate(self._strain) ** 2, axis=(1, 2))
            volumetric = evaluate(self._pressure) * evaluate(self._dilatation)
            return 2 * materials.mu[:, None] * shear + volumetric

        classical = density(lambda f: np.tensordot(f, 1 - model.dim * points, (1, 1))) @ weights
        higher = materials.iota**2 * density(lambda f: gradient(model.geometry, f)).sum(axis=1)
        owned = slice(model.geometry.num_owned)
        parts = np.array([classical, higher])[:, owned] @ model.geometry.volumes[owned] / 2
        first, second = total(model.comm, parts)
        return float(first), float(second)

    def _volumetric_force(self) -> PETSc.Vec:
        """The pressure's work (p, z) + ι² (∇p, ∇z) on the basis function z of each slot."""
        assembler = self._terms.assembler
        linear = assembler.spaces[1]
        broken = np.empty(linear.dofs.size)
        broken[linear.dofs] = self._pressure[: len(linear.dofs)]
        force = linear.from_slots.createVecRight()
        linear.from_slots.multTranspose(
            assembler.cell_product @ sparse.vector(self._model.comm, broken), force
        )
        return force

    def _flux_traction(self, pressure: Floats) -> Floats:
        """σn at the boundary's quadrature points, with σ projected as in J."""
        model = self._model
        boundary = model.boundary
        cells = boundary.cells
        strain = self._strain[cells]
        if not model.scheme.shear_degree:
            strain = strain.mean(axis=1, keepdims=True)
        # Axes: facet f, basis function k, components i and j.
        shear = np.einsum("f,fkij,fj->fki", 2 * model.materials.mu[cells], strain, boundary.normals)
        shear = self._terms.shear_space.basis(boundary.points)[boundary.sides] @ shear
        space = self._terms.pressure_space
        p = space.basis(boundary.points)[boundary.sides] @ pressure[space.dofs[cells], None]
        return shear + p * boundary.normals[:, None]
