"""Springs that stand for the part of a layer that the cells cannot show.

Take the acoustic tensors A = C_·n·n and B = D_·nn·nn of a facet, and the modes B v = ℓ² A v with
vᵀA v = 1. A half space resists a kink of ∂ₙu along a mode with the impedance ℓ, and linear strains
on cells of height H resist with √(ℓ² + H²/12). A spring in series makes up the difference, at every
interface and wherever ∂ₙu is prescribed. Its compliance is

    Σ c v vᵀ over the modes of both sides,    c = 1/ℓ - 1/√(ℓ² + H²/12).

So it is a clamp where H ≪ ℓ, and is absent where ℓ = 0. With one length, every ℓ is ι, and this is
`spring / c` in forms/lifted.py.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Componentwise, Factor, Operator
from sgemorley.arrays import Floats, Mask, diagonal_sums, from_eigenpairs, outer
from sgemorley.mesh.geometry import cross
from sgemorley.model.model import Model
from sgemorley.model.moduli import Bulk
from sgemorley.model.prescriptions import PARALLEL
from sgemorley.parallel import sum_into, total
from sgemorley.schemes.lifted.constants import NO_LENGTH, NO_STIFFNESS, ROUND_OFF
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.terms.half_spaces import HalfSpaces, acoustic_tensors, relaxing_kinks
from sgemorley.schemes.lifted.terms.term import Case, Results, Square


class Springs(Square):
    """The springs of the owned cells. One between two materials belongs to one of its cells.

    The rows are the kinks (Γ⁺ - Γ⁻) n, or Γ n on a wall.

    Attributes:
        cells, sides, nodes: The facet of each spring, and its cell's node there.
        held: The projectors on the directions in which ∂ₙu may not kink.
        on_wall: Which springs lie on the boundary. The others join two slots.
        local_slots, slots: The local and global numbers of each spring's slots, (2, springs). On a
            wall both are one slot.
        half_spaces: The spring's own side, and the other.
        axes: The held direction that is nearest to the normal. Only along it does λ matter.
        along_normal: Where the axis is the normal.
        moderate: |F| times the stiffness with the moderate moduli, (springs, d, d).
        axial: The part of `moderate` along the axis.
    """

    rows: Componentwise
    parts = (0.5, 0.5)  # a layer has half of each energy

    def __init__(self, kinematics: Kinematics):
        super().__init__(kinematics)
        model = self.model
        geometry = model.geometry
        nodes = model.nodes
        self._num_slots = kinematics.lifting.num_slots
        held = _held_derivatives(model)
        has_length = model.materials.iota[:, None] > NO_LENGTH * geometry.heights
        has_lengths = (has_length & geometry.across(has_length))[: geometry.num_owned]
        has_spring = held.any(axis=(2, 3)) & has_lengths
        self.cells, self.sides = facets = np.nonzero(has_spring)
        self._beside = beside = np.nonzero(has_spring | (nodes.partners[: len(held)] != 0))
        self.nodes = nodes.of_cells[self.cells, nodes.num_ridges + self.sides]
        self.normals = geometry.normals[facets]
        self.held = held[facets]
        self._areas = geometry.areas[facets]

        to_other = np.outer([0, 1], nodes.partners[facets])
        self.on_wall = to_other[1] == 0
        self.local_slots = nodes.slots_of_cells[facets] + to_other
        self.slots = kinematics.lifting.slots[facets] + to_other
        self._has_side = np.array([np.ones_like(self.on_wall), ~self.on_wall])
        excess = model.materials.moduli.excess
        sides = zip(
            self._both(acoustic_tensors(model.materials, beside[0], geometry.normals[beside])),
            self._both(geometry.heights[beside]),
            map(Bulk, self.on_both_sides(excess.value), self.on_both_sides(excess.gradient)),
            strict=True,
        )
        self.half_spaces = [HalfSpaces(self.normals, *side) for side in sides]

        self.axes, self._cosines, self._sines = _axes(held[facets], self.normals)
        self.along_normal = self._sines == 0
        self.shear_compliance = self._in_series([h.shear_compliance for h in self.half_spaces])
        self._moduli = np.array([side.modulus for side in self.half_spaces])
        self._c = np.array([side.c for side in self.half_spaces])
        self.axial = self._axial_stiffness(self._moduli)
        self.moderate = self._areas[:, None, None] * self._held_stiffness(held[facets])
        self.rows = kinematics.of_slot_gradient(self._jumps_along(self.normals[:, None]))
        self.weights = Factor(sparse.block_diagonal(model.comm, self.moderate))

    def on_both_sides(self, by_cell: Floats) -> Floats:
        """From a value in each cell to those on the own and the other side, (2, springs, ...)."""
        return self._both(by_cell[self._beside[0]])

    def prescribed_kinks(self, case: Case) -> PETSc.Vec:
        """The kinks that leave the springs slack."""
        kinks = case.prescribed.values[self.nodes]
        if case.eigenstrain is not None and case.is_gradient_elastic:
            geometry = self.model.geometry
            jumps = (case.eigenstrain - geometry.across(case.eigenstrain))[self._beside]
            normals = geometry.normals[self._beside]
            relaxed = relaxing_kinks(self.model.materials, self._beside[0], normals, jumps)
            kinks = kinks + self._both(relaxed).mean(axis=0)
        return sparse.vector(self.model.comm, kinks)

    def take(self, case: Case) -> None:
        self.rest = self.prescribed_kinks(case)

    def factors(self, excess: Bulk | None) -> tuple[Componentwise, Floats]:
        """R and the blocks of W, with an excess of λ if one is given."""
        if excess is None:
            return self.rows, self.moderate
        added = self.excess_stiffness(excess)[:, None, None]
        if not self.model.nodes.is_bent:
            return self.rows, self.moderate + added * outer(self.axes)
        # Beside bent ridges the jump of θ is not quite the axial kink, so the rows hold all of [Γ].
        dim = self.model.dim
        to_kinks = np.kron(self.normals[:, None], np.eye(dim))
        axial = (self.axes[:, None] @ to_kinks)[:, 0]
        axial[self.follows_theta] = np.eye(dim).ravel()
        rows = self.kinematics.of_slot_gradient(self._jumps_along(np.eye(dim)[None]))
        return rows, to_kinks.swapaxes(1, 2) @ self.moderate @ to_kinks + added * outer(axial)

    def stiffness(self, excess: Bulk | None = None) -> Operator:
        rows, blocks = self.factors(excess)
        return rows.T @ (Factor(sparse.block_diagonal(self.model.comm, blocks)) @ rows)

    @cached_property
    def rubber_sides(self) -> Mask:
        """Whether each side of each spring is of rubber, (2, springs)."""
        return self.on_both_sides(1.0 * self.model.materials.rubbery) > 0

    @cached_property
    def follows_theta(self) -> Mask:
        """The springs whose axial kink follows from θ: those in rubber, unless a wall stretches."""
        if self.model.is_finite:  # θ is then not linear in the kink
            return np.zeros(len(self.cells), dtype=bool)
        nodes = self.model.nodes
        slopes = nodes.ridge_slopes(self.cells, self.sides)
        held = self.model.supports.held_nodes[nodes.ridges_of(self.cells, self.sides)]
        # s: spring, k: ridge, i and j: directions.
        free = slopes - np.einsum("skij,skj->ski", held, slopes)
        has_fixed_area = np.sum(free**2, axis=(1, 2)) < 1e-20 * np.sum(slopes**2, axis=(1, 2))
        return self.rubber_sides.all(axis=0) & (~self.on_wall | has_fixed_area & self.along_normal)

    def add_results(self, state: State, results: Results) -> None:
        super().add_results(state, results)
        forces = self.weights(self.strains(state)).array_r.reshape(self.normals.shape)
        results.double_forces = results.double_forces + forces

    def complete(self, state: State, results: Results) -> None:
        lifting = self.kinematics.lifting
        kinks = (self.rows(state.traces) - self.strains(state)).array_r.reshape(self.normals.shape)
        forces = results.double_forces[self.on_wall]
        results.work -= float(total(self.model.comm, np.vdot(forces, kinks[self.on_wall])))
        couples = np.zeros((lifting.num_slots, 3))
        couples[self.local_slots[0, self.on_wall]] = cross(self.normals[self.on_wall], forces)
        results.couples -= couples[lifting.boundary_slots]

    def excess_stiffness(self, excess: Bulk) -> Floats:
        """What an excess of λ adds to `axial`, (springs,).

        With k₀ and k₁ the stiffness without and with it, k₁ - k₀ = k₀ k₁ (1/k₀ - 1/k₁). The
        difference of the compliances is known in closed form, so nothing cancels.
        """
        added = self.on_both_sides(excess.value)
        whole = self._moduli + added
        saved = self._in_series(self._c * (added / self._moduli) / whole)
        products = self.axial * self._axial_stiffness(whole) / self._areas
        of_cell = self._areas * self._moduli.min(axis=0) * self.half_spaces[0].heights
        return self._cosines * saved * products * (self.axial > NO_STIFFNESS * of_cell)

    def shares(self) -> Floats:
        """The matrices that give the own and the other side's part of a kink, (2, springs, d, d).

        In series, each side takes its share of the compliance.
        """
        own, other = (side.whole_stiffness for side in self.half_spaces)
        return _pseudo_inverse(own + other, own + other) @ np.array([other, own])

    def jumps(self, chosen: Mask) -> PETSc.Mat:
        """From one number θ in each slot to θ⁺ - θ⁻ at the chosen springs, or θ on a wall."""
        signs = (chosen & self._has_side).T * [1.0, -1.0]
        return sparse.from_stencils(self.model.comm, self._num_slots, self.slots.T, signs)

    def _jumps_along(self, directions: Floats) -> PETSc.Mat:
        """From Γ of one component to its jump along each spring's directions, (springs, k, d)."""
        dim = self.model.dim
        columns = dim * self.slots.T.repeat(dim, axis=1) + np.tile(np.arange(dim), 2)
        signs = (self._has_side.T * [1.0, -1.0]).repeat(dim, axis=1)
        values = np.tile(directions, 2) * signs[:, None]
        return sparse.from_stencils(
            self.model.comm, dim * self._num_slots, columns[:, None], values
        )

    def _both(self, values: Floats) -> Floats:
        """Gather values on the facets beside the springs, from any rank, as (2, springs, ...)."""
        nodes = self.model.nodes
        in_slots = sum_into(nodes.slot_map, nodes.slots_of_cells[self._beside], values)
        return in_slots[self.local_slots]

    def _in_series(self, compliances: Sequence[Floats] | Floats) -> Floats:
        return np.sum(self._has_side * compliances, axis=0)

    def _axial_stiffness(self, moduli: Floats) -> Floats:
        """|F| / (sin²α × the compliance to shear + cos²α × that to compression)."""
        compressed = self._in_series(self._c / moduli)
        return self._areas / (self._sines * self.shear_compliance + self._cosines * compressed)

    def _held_stiffness(self, held: Floats) -> Floats:
        """The two sides in series, with the directions that are not held condensed out."""
        own, other = (side.stiffness for side in self.half_spaces)
        series = own @ _pseudo_inverse(own + other, own + other) @ other
        whole = np.where(self.on_wall[:, None, None], own, series)
        whole = (whole + whole.transpose(0, 2, 1)) / 2
        free = np.eye(self.model.dim) - held
        return held @ (whole - whole @ _pseudo_inverse(free @ whole @ free, whole) @ whole) @ held


def _held_derivatives(model: Model) -> Floats:
    """The projectors on the directions in which ∂ₙu may not kink, (owned cells, d + 1, d, d)."""
    nodes = model.nodes
    owned = slice(model.geometry.num_owned)
    held = model.supports.held_nodes[nodes.of_cells[owned, nodes.num_ridges :]]
    held[nodes.partners[owned] > 0] = np.eye(model.dim)
    return held


def _axes(held: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The held part of each normal as a unit vector, and cos²α and sin²α of the angle between."""
    parts = np.einsum("sij,sj->si", held, normals)  # s: spring, i and j: directions
    cosines = np.sum(parts**2, axis=1)
    sines = np.sum((normals - parts) ** 2, axis=1)
    cosines[cosines < PARALLEL] = 0
    sines[sines < PARALLEL**2] = 0
    return parts / np.sqrt(np.where(cosines > 0, cosines, np.inf))[:, None], cosines, sines


def _pseudo_inverse(matrices: Floats, sizes: Floats) -> Floats:
    """The inverses on the ranges. Eigenvalues that are round-off beside `sizes` count as zero."""
    values, vectors = np.linalg.eigh(matrices)
    kept = values > ROUND_OFF * diagonal_sums(sizes)[:, None]
    return from_eigenpairs(kept / np.where(kept, values, 1), vectors)
