"""The finite part of the gradient energy of ε - ε* where ε* jumps between two regions.

Take the jump Δ as a ramp of width w. The strain follows it with the kink a that relaxes it best, so
the elastic strain jumps by J = sym(a ⊗ n) - Δ. The energy of J ⊗ n/w alone is infinite in the
limit, but no displacement changes it. Its product with the rest of the gradient stays:

    Σ ∫ T ⋮ ∇(ε - ε*) over both sides of the interface,    T = -D ⋮ (J ⊗ n)/2.

Here n leaves the side, and Δ and a are that side's values less the other's. The best kink has
T : n ⊗ n = 0, so T works only on derivatives of ∇u along the interface. By parts, each facet then
has a load P : ∇u on each of its ridges. On a plane interface with a uniform jump these cancel,
except at its rim. The hessians of the cells would not cancel so.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints, diagonal_sums, from_eigenpairs, outer
from sgemorley.mesh.geometry import cross, entity_vertices
from sgemorley.morley.element import facet_ridges
from sgemorley.parallel import on_any_rank, sum_into, total
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.gradient import gradient_in_3d
from sgemorley.schemes.lifted.terms.half_spaces import relaxing_kinks, unrelaxed_stresses
from sgemorley.schemes.lifted.terms.term import GRADIENT, Case, Forces, Results, Term

_CORNER = 0.2  # walls hold more together than alone if 1 - cos of their angle exceeds this


class EigenstrainJumps(Term):
    """The term. It is linear in u, so it has no stiffness.

    Arrays have a row for each owned side of an interface that has a gradient energy, and then one
    for each ridge of that facet. Like the slot gradient, P has the component's index last.
    """

    is_fused = True
    _forces: PETSc.Vec | None = None

    def __init__(self, kinematics: Kinematics):
        super().__init__(kinematics)
        model = self.model
        geometry = model.geometry
        materials = model.materials
        dim = model.dim
        own = materials.index[:, None]
        other = geometry.across(own)
        is_loaded = (own != other) & (materials.iota[:, None] > 0)
        self._facets = np.nonzero(is_loaded[: geometry.num_owned])
        cells, sides = self._facets
        self._ridges = model.nodes.ridges_of(cells, sides)
        # ∇u may kink, so each ridge has one mean of it for either side of the interface.
        self._side = np.eye(2)[(own > other)[self._facets].astype(np.int64)]
        self._counts = self._ridge_sums(np.ones(self._ridges.shape))
        centres = np.eye(dim + 1)[entity_vertices(dim, dim - 2)].mean(axis=1)
        self._basis = (1 - dim * centres)[facet_ridges(dim)[sides]]  # of the slots, on the ridges

    def take(self, case: Case) -> None:
        if case.eigenstrain is None:
            return
        model = self.model
        geometry = model.geometry
        cells = self._facets[0]
        normals = geometry.normals[self._facets]
        jumps = (case.eigenstrain - geometry.across(case.eigenstrain))[self._facets]
        kinks = relaxing_kinks(model.materials, cells, normals, jumps)
        T = -unrelaxed_stresses(model.materials, cells, normals, jumps, kinks) / 2
        free_slopes = gradient_in_3d(geometry, case.eigenstrain)[cells]
        self._constant = -geometry.areas[self._facets] * np.sum(T * free_slopes, axis=(1, 2, 3))
        self._loads = self._ridge_sums(self._by_parts(T)) / self._counts[..., None, None]
        self._take_supports(case)
        # s: side, r: ridge, f: facet, j: derivative, i: component.
        on_slots = np.einsum("srf,srji->sfji", self._basis, self._loads - self._absorbed)
        nodes = model.nodes
        sums = sum_into(nodes.slot_map, nodes.slots_of_cells[cells], on_slots)
        owned = sparse.vector(model.comm, sums[: nodes.slot_map.size_local])
        self._forces = self.kinematics.slot_gradient.T(owned)

    def add_forces(self, state: State, forces: Forces) -> None:
        if self._forces is not None:
            forces.on_traces += self._forces

    def add_results(self, state: State, results: Results) -> None:
        if self._forces is None:
            return
        model = self.model
        cells = self._facets[0]
        gamma = self.kinematics.slot_gradient(state.traces).array_r.reshape(
            -1, model.dim, model.dim
        )
        # s: side, r: ridge, f: facet, j: derivative, i: component.
        on_ridges = np.einsum(
            "srf,sfji->srji", self._basis, model.nodes.slot_values_by_cell(gamma)[cells]
        )
        energies = np.sum(self._loads * on_ridges, axis=(1, 2, 3)) + self._constant
        results.energies[GRADIENT] += np.bincount(cells, energies, model.geometry.num_owned)
        results.couples += self._couples
        if self._walls_move:
            results.work += float(total(model.comm, np.vdot(self._absorbed, on_ridges)))

    def _by_parts(self, T: Floats) -> Floats:
        """Each facet's P on its ridges, (sides, d, d, d)."""
        model = self.model
        dim = model.dim
        n = model.geometry.normals[self._facets]
        areas = model.geometry.areas[self._facets]
        # The ridge's size times its outward normal within the facet.
        conormals = areas[:, None, None] * model.nodes.ridge_slopes(*self._facets)
        in_plane = T[:, :dim, :dim, :dim]
        # s: side, r: ridge, i: component, j and k: derivatives.
        along = np.einsum("sijk,srk->srji", in_plane + in_plane.swapaxes(2, 3), conormals) / 2
        return along + outer(n)[:, None] @ along  # ∂ₙ∂ₜ counts twice

    def _take_supports(self, case: Case) -> None:
        """The part of a load that acts on a prescribed derivative goes straight into the wall."""
        model = self.model
        boundary = model.boundary
        dim = model.dim
        across = outer(boundary.normals)
        directions = np.array([np.eye(dim) - across, across])
        components = np.array([model.supports.held_values, model.supports.held_derivatives])
        # a: along or across the wall, f: boundary facet, j and k: derivatives, i and l: components.
        held = np.einsum("afjk,afil->fjikl", directions, components).reshape(-1, dim**2, dim**2)
        walls = model.nodes.ridges_of(boundary.cells, boundary.sides)
        sums = self._on_nodes(walls, held[:, None].repeat(dim, axis=1))
        shape = self._loads.shape
        values, vectors = np.linalg.eigh(sums[self._ridges.ravel()])
        projectors = from_eigenpairs(values > _CORNER, vectors)
        self._absorbed = (projectors @ self._loads.reshape(-1, dim**2, 1)).reshape(shape)
        couples = self._on_nodes(self._ridges, cross(np.eye(dim), self._absorbed).sum(axis=2))
        shares = diagonal_sums(held)[:, None] / diagonal_sums(sums[walls]).clip(_CORNER)
        self._couples = np.sum(shares[..., None] * couples[walls], axis=1)
        self._walls_move = on_any_rank(model.comm, case.prescribed.values)

    def _ridge_sums(self, values: Floats) -> Floats:
        """For each ridge of each side, the sum over the facets that meet there on that side."""
        # s: side, r: ridge, e: either side of the interface.
        sums = self._on_nodes(self._ridges, np.einsum("se,sr...->sre...", self._side, values))
        return np.einsum("se,sre...->sr...", self._side, sums[self._ridges])

    def _on_nodes(self, ridges: Ints, values: Floats) -> Floats:
        return sum_into(self.model.nodes.index_map, ridges, values)
