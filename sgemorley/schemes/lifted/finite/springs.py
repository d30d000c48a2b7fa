"""The springs of a body that turns: b·W b/2, with the kink a pulled back to the undeformed body,

    b = cof(F̄)ᵀ a,    F̄ = I + Γ - a ⊗ n/2.

F̄ is the mean of the two sides. No rotation changes b, and b·n is the jump of det F, so that rubber
does not lock. Each bᵢ is the determinant of F̄ with a for its column i. A spring that holds fixed
Cartesian directions keeps b = a.
"""

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, diagonal_sums, outer
from sgemorley.mesh.geometry import cross
from sgemorley.parallel import total
from sgemorley.schemes.lifted.finite.determinants import cofactors, curvatures
from sgemorley.schemes.lifted.finite.term import CellStiffness, Deformation, FiniteTerm
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.terms.springs import Springs
from sgemorley.schemes.lifted.terms.tangent import Rows, Tangent
from sgemorley.schemes.lifted.terms.term import CLASSICAL, GRADIENT, Case, Forces, Results, Term


class TurnedSprings(FiniteTerm):
    """The springs at finite strain.

    Attributes:
        springs: The springs at a small strain.
        rows: For each spring the kink, and then the d columns of its own side's Γ. These are x.
    """

    def __init__(self, springs: Springs):
        super().__init__(springs.kinematics)
        self.springs = springs
        dim = self.model.dim
        n = springs.normals
        # These arrays broadcast to (spring, row, side, column j).
        values = np.zeros((len(n), 1 + dim, 2, dim))
        values[:, 0, 0] = n
        values[:, 0, 1] = -n * ~springs.on_wall[:, None]
        values[:, 1:, 0] = np.eye(dim)
        columns = dim * springs.slots.T[:, None, :, None] + np.arange(dim)
        matrix = sparse.from_stencils(
            self.model.comm,
            dim * self.kinematics.lifting.num_slots,
            columns.reshape(-1, 1, 2 * dim),
            values.reshape(-1, 1 + dim, 2 * dim),
        )
        on_traces = self.kinematics.of_slot_gradient(matrix).matrix
        self.rows = Rows(self.kinematics, on_traces, springs.cells, 1 + dim)

        self._is_whole = diagonal_sums(springs.held) > dim - 0.5
        is_mirror = np.abs(springs.held + outer(n) - np.eye(dim)).max(axis=(1, 2)) < 1e-8
        turns = (self._is_whole | is_mirror)[:, None, None, None]
        # Column j of the matrix for bᵢ is `_constant` + `_mixing` x, as (spring, i, j, row).
        others = (1 - np.eye(dim))[..., None]
        of_mean = np.concatenate([-n[..., None] / 2, np.tile(np.eye(dim), (len(n), 1, 1))], axis=2)
        self._mixing = turns * others * of_mean[:, None] + (1 - others) * np.eye(1 + dim)[0]
        self._constant = others * np.eye(dim)
        self._held = np.tile(np.eye((1 + dim) * dim), (len(n), 1, 1))
        self._held[:, :dim, :dim] = springs.held

    def take(self, case: Case) -> None:
        self._rest = self.springs.prescribed_kinks(case).array.reshape(self.springs.normals.shape)
        self._mean_strain = Deformation(case).mean_strain

    def pulled(self, state: State) -> tuple[Floats, Floats]:
        """b, (springs, d), and its derivative by x."""
        matrices = self._matrices(state)
        slopes = self._mixing.swapaxes(2, 3) @ cofactors(matrices)
        return np.linalg.det(matrices), slopes.reshape(*slopes.shape[:2], self._size) @ self._held

    def curvature(self, state: State, forces: Floats) -> Floats:
        """The second derivative of forces·b by x."""
        # s: spring, i: entry of b, j and k: columns, c and e: components, r and t: rows of x.
        second = np.einsum(
            "si,sijr,sikt,sijcke->srcte",
            *(forces, self._mixing, self._mixing, curvatures(self._matrices(state))),
            optimize=True,
        )
        return self._held @ second.reshape(self._held.shape) @ self._held

    def add_forces(self, state: State, forces: Forces) -> None:
        self.rows.add(self._forces(state)[:, None] @ self.pulled(state)[1], forces)

    def tangents(self, state: State, brief: CellStiffness) -> list[Term]:
        slopes = self.pulled(state)[1]
        definite = slopes.swapaxes(1, 2) @ self.springs.moderate @ slopes
        brief.nodal += Tangent(self.rows, definite).tangent()
        return [_SpringTangent(self, state, definite + self.curvature(state, self._forces(state)))]

    def add_results(self, state: State, results: Results) -> None:
        forces = self._forces(state)
        results.double_forces = results.double_forces + forces
        energies = np.sum(forces * self.pulled(state)[0], axis=1) / 2
        by_cell = np.bincount(self.springs.cells, energies, self.model.geometry.num_owned)
        results.energies[[CLASSICAL, GRADIENT]] += by_cell / 2

    def complete(self, state: State, results: Results) -> None:
        on_kinks = self.add_couples(state, results)
        work = np.vdot(on_kinks, self._rest[self.springs.on_wall])
        results.work -= float(total(self.model.comm, work))

    def add_couples(self, state: State, results: Results) -> Floats:
        """Add the walls' couples of the double forces, and return those forces on the kinks.

        A couple is the work of a spring when its wall turns, and the wall's ∂ₙu with it.
        """
        springs = self.springs
        lifting = self.kinematics.lifting
        on_wall = springs.on_wall
        on_x = results.double_forces[:, None] @ self.pulled(state)[1]
        on_kinks = on_x[on_wall, 0, : self.model.dim]
        x = self._values(state)
        n = springs.normals
        arms = n + (n[:, None] @ x[:, 1:])[:, 0] - self._is_whole[:, None] * x[:, 0]
        couples = np.zeros((lifting.num_slots, 3))
        couples[springs.local_slots[0, on_wall]] = cross(arms[on_wall], on_kinks)
        results.couples -= couples[lifting.boundary_slots]
        return on_kinks

    @property
    def _size(self) -> int:
        return self._held.shape[1]

    def _values(self, state: State) -> Floats:
        x = self.rows.of(state)
        x[:, 0] = (self.springs.held @ (x[:, 0] - self._rest)[..., None])[..., 0]
        x[:, 1:] += self._mean_strain
        return x

    def _matrices(self, state: State) -> Floats:
        """The transposes of the matrices whose determinants are b, (springs, d, d, d)."""
        if self not in state.notes:
            state.notes[self] = self._constant + self._mixing @ self._values(state)[:, None]
        return state.notes[self]

    def _forces(self, state: State) -> Floats:
        return (self.springs.moderate @ self.pulled(state)[0][..., None])[..., 0]


class _SpringTangent(Tangent):
    """The springs' second derivative in the state `point`, with the changes of their forces."""

    def __init__(self, turned: TurnedSprings, point: State, blocks: Floats):
        super().__init__(turned.rows, blocks)
        self._turned = turned
        self._point = point

    def add_results(self, state: State, results: Results) -> None:
        super().add_results(state, results)
        kinks = self._turned.pulled(self._point)[1] @ self._values(state)
        forces = (self._turned.springs.moderate @ kinks)[..., 0]
        results.double_forces = results.double_forces + forces

    def complete(self, state: State, results: Results) -> None:
        self._turned.add_couples(self._point, results)
