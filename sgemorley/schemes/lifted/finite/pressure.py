"""A pressure that follows the surface. It does the work -∫ p cof(F) n·v on the undeformed one.

The work with F = I is a load like any other, so this term has only the rest. It has no energy, and
so no form in UFL, unless the rim of the loaded surface is held. Its tangent need not be symmetric.
"""

import copy
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.model.true_facets import TrueFacets
from sgemorley.schemes.lifted.finite.determinants import cofactors, curvatures
from sgemorley.schemes.lifted.finite.term import CellStiffness, Deformation, FiniteTerm
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.kinematics.surface import on_nodes
from sgemorley.schemes.lifted.terms.tangent import Rows
from sgemorley.schemes.lifted.terms.term import Case, Forces, Results, Term


def wherever_loaded(pressures: Sequence[Floats | None]) -> Floats | None:
    """A pressure that is not zero wherever one of some is not. None stands for no pressure."""
    sizes = [np.abs(own) for own in pressures if own is not None]
    return np.sum(sizes, axis=0) if sizes else None


class FollowerPressure(FiniteTerm):
    """The change of the pressure's forces on some boundary facets.

    Args:
        pressures: Any that is not zero on those facets: see `Work.pressures`.
    """

    def __init__(self, kinematics: Kinematics, pressures: Floats):
        super().__init__(kinematics)
        model = self.model
        dim = model.dim
        self._facets = facets = np.flatnonzero(pressures.any(axis=1))
        cells = model.boundary.cells[facets]
        rule = TrueFacets(model.geometry, model.body, cells, model.boundary.sides[facets])
        self._areas = rule.area_vectors
        self._points = rule.true_points()
        self._held = model.supports.held_values[facets]
        self._basis = rule.basis(model.nodes) + rule.depths[..., None] * rule.normal_derivatives()
        self._tests = on_nodes(model, cells, model.nodes.cell_transformations(cells))
        matrix = kinematics.of_slot_gradient(kinematics.lifting.at_vertices(cells)).matrix
        self._rows = Rows(kinematics, matrix, cells, (dim + 1) * dim)

    def take(self, case: Case) -> None:
        self._mean_strain = Deformation(case).mean_strain
        self._pushes = 0 * self._areas
        if case.pressures is not None:
            self._pushes = case.pressures[self._facets, :, None] * self._areas

    def add_forces(self, state: State, forces: Forces) -> None:
        forces.on_nodes += self._on_nodes(state)

    def tangents(self, state: State, brief: CellStiffness) -> list[Term]:
        dim = self.model.dim
        second = curvatures(np.eye(dim) + self._gradients(state))
        # f: facet, q: point, n: basis function, v: vertex, a and j: columns of F, b, c and i: rows.
        at_points = np.einsum("fqa,fqabji,fbc->fqcji", self._pushes, second, self._free)
        blocks = np.einsum(
            "fqn,fqv,fqcji->fncvji", self._basis, self._points, at_points, optimize=True
        )
        shape = (len(blocks), self._basis.shape[2] * dim, (dim + 1) * dim**2)
        on_rows = Factor(sparse.block_diagonal(self.model.comm, blocks.reshape(shape)))
        matrix = (self._tests.T @ (on_rows @ self._rows.on_nodes)).assemble()
        return [LoadStiffness(self.kinematics, sparse.detach(matrix))]

    def add_results(self, state: State, results: Results) -> None:
        results.work -= self._on_nodes(state).dot(state.u)
        results.on_facets[self._facets] += (self._changes(state) @ self._held).sum(axis=1)

    @property
    def _free(self) -> Floats:
        return np.eye(self.model.dim) - self._held

    def _gradients(self, state: State) -> Floats:
        """∂ⱼuᵢ at the points, as (facets, points, j, i)."""
        dim = self.model.dim
        at_vertices = self._rows.of(state).reshape(-1, dim + 1, dim**2)
        at_points = (self._points @ at_vertices).reshape(*self._points.shape[:2], dim, dim)
        return at_points + self._mean_strain

    def _changes(self, state: State) -> Floats:
        """p (cof F - I) n times each point's area, written so that a small ∇u loses no digits."""
        G = self._gradients(state)
        change = diagonal_sums(G)[..., None, None] * np.eye(self.model.dim) - G.swapaxes(2, 3)
        if self.model.dim == 3:
            change += cofactors(G)
        return (self._pushes[:, :, None] @ change)[:, :, 0]

    def _on_nodes(self, state: State) -> PETSc.Vec:
        work = self._basis.swapaxes(1, 2) @ self._changes(state) @ self._free
        return self._tests.T(sparse.vector(self.model.comm, work))


class LoadStiffness(Term):
    """The tangent of a follower pressure, as a matrix on the nodes."""

    is_factored = True

    def __init__(self, kinematics: Kinematics, matrix: PETSc.Mat):
        super().__init__(kinematics)
        self._matrix = self._whole = matrix

    @property
    def may_soften(self) -> bool:
        return True

    def times(self, factor: float) -> "LoadStiffness":
        """The stiffness of a multiple of the pressure."""
        return LoadStiffness(self.kinematics, self._matrix * factor)

    def symmetrised(self) -> "LoadStiffness":
        result = copy.copy(self)
        result._matrix = sparse.add_to(self._matrix.transpose(PETSc.Mat()), self._matrix)
        result._matrix.scale(0.5)
        return result

    def add_forces(self, state: State, forces: Forces) -> None:
        forces.on_nodes += self._matrix @ state.u

    def tangent(self) -> Operator:
        return Factor(self.symmetrised()._matrix)

    def skew_forces(self, u: PETSc.Vec) -> PETSc.Vec:
        """The forces on the nodes that `symmetrised` lacks."""
        whole = Factor(self._whole)
        return (whole(u) - whole.T(u)) / 2

    def add_results(self, state: State, results: Results) -> None:
        """The work of a load is no stored energy."""
