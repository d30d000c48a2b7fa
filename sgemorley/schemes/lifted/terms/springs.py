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

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Mask, diagonal_sums, from_eigenpairs
from sgemorley.model.model import Model
from sgemorley.model.prescriptions import PARALLEL
from sgemorley.schemes.lifted.terms.constants import NO_LENGTH, NO_STIFFNESS, ROUND_OFF
from sgemorley.schemes.lifted.terms.half_spaces import HalfSpaces
from sgemorley.schemes.lifted.terms.law import Laws
from sgemorley.schemes.lifted.terms.strain import Lifting


class Springs:
    """The springs of the owned cells. One between two materials belongs to one of its cells.

    Attributes:
        cells, sides, nodes: The facet of each spring, and its cell's node there.
        on_wall: Which lie on the boundary. The others join two slots.
        local_slots, slots: The local and global numbers of those two, (2, springs). On a wall they
            are the same.
        half_spaces: The spring's own side, and the other.
        axes: The held direction that is nearest to the normal. Only along it does λ matter.
        along_normal: Where that direction is the normal.
        stiffness: |F| times the stiffness with the moderate moduli, (springs, d, d).
        axial: The part of that along the axis.
    """

    def __init__(self, model: Model, laws: Laws, lifting: Lifting):
        self._model, self._num_slots = model, lifting.num_slots
        geometry, nodes = model.geometry, model.nodes
        held = _held_derivatives(model)
        has_length = model.materials.iota[:, None] > NO_LENGTH * geometry.heights
        has_lengths = (has_length & geometry.across(has_length))[: geometry.num_owned]
        self.cells, self.sides = facets = np.nonzero(held.any(axis=(2, 3)) & has_lengths)
        self.nodes = nodes.of_cells[self.cells, nodes.num_ridges + self.sides]
        self.normals, self._areas = geometry.normals[facets], geometry.areas[facets]

        to_other = np.outer([0, 1], nodes.partners[facets])
        self.on_wall = to_other[1] == 0
        self.local_slots = nodes.slots_of_cells[facets] + to_other
        self.slots = lifting.slots[facets] + to_other
        self._has_side = np.array([np.ones_like(self.on_wall), ~self.on_wall])
        kinds, heights = model.materials.index, geometry.heights
        other = (geometry.across(values)[facets] for values in (kinds[:, None], heights))
        self.half_spaces = (
            HalfSpaces(laws, self.normals, kinds[self.cells], heights[facets]),
            HalfSpaces(laws, self.normals, *other),
        )

        self.axes, self._cosines, self._sines = _axes(held[facets], self.normals)
        self.along_normal = self._sines == 0
        self.shear_compliance = self._in_series([h.shear_compliance for h in self.half_spaces])
        self.axial = self._axial_stiffness(np.zeros_like(laws.mu))
        self.stiffness = self._areas[:, None, None] * self._held_stiffness(held[facets])

    def excess_stiffness(self, excess: Floats) -> Floats:
        """What an excess of λ in each material adds to `axial`, (springs,).

        With k₀ and k₁ the stiffness without and with it, k₁ - k₀ = k₀ k₁ (1/k₀ - 1/k₁). The
        difference of the compliances is known in closed form, so nothing cancels.
        """
        sides = self.half_spaces
        saved = [h.c * (excess[h.kinds] / h.modulus) / h.whole_modulus(excess) for h in sides]
        products = self.axial * self._axial_stiffness(excess) / self._areas
        of_cell = self._areas * np.minimum(*(h.modulus for h in sides)) * sides[0].heights
        exists = self.axial > NO_STIFFNESS * of_cell
        return self._cosines * self._in_series(saved) * products * exists

    def shares(self, excess: Floats) -> Floats:
        """The matrices that give the own and the other side's part of a kink, (2, springs, d, d).

        In series, each side takes its share of the compliance.
        """
        own, other = (side.whole_stiffness(excess, self.normals) for side in self.half_spaces)
        return _pseudo_inverse(own + other, own + other) @ np.array([other, own])

    def kinks(self) -> PETSc.Mat:
        """From Γ to the kink (Γ⁺ - Γ⁻) n of one component. On a wall that is Γ n."""
        dim = self._model.dim
        columns = dim * self.slots.T.repeat(dim, axis=1) + np.tile(np.arange(dim), 2)
        values = np.hstack([self.normals, -1.0 * ~self.on_wall[:, None] * self.normals])
        return sparse.from_stencils(self._model.comm, dim * self._num_slots, columns, values)

    def jumps(self, chosen: Mask) -> PETSc.Mat:
        """From one number θ in each slot to θ⁺ - θ⁻ at the chosen springs, or θ on a wall."""
        signs = (chosen & self._has_side).T * [1.0, -1.0]
        return sparse.from_stencils(self._model.comm, self._num_slots, self.slots.T, signs)

    def _in_series(self, compliances: Sequence[Floats]) -> Floats:
        return np.sum(self._has_side * compliances, axis=0)

    def _axial_stiffness(self, excess: Floats) -> Floats:
        """|F| / (sin²α × the compliance to shear + cos²α × that to compression)."""
        compressed = self._in_series([h.c / h.whole_modulus(excess) for h in self.half_spaces])
        return self._areas / (self._sines * self.shear_compliance + self._cosines * compressed)

    def _held_stiffness(self, held: Floats) -> Floats:
        """The two sides in series, with the directions that are not held condensed out."""
        own, other = (side.stiffness for side in self.half_spaces)
        series = own @ _pseudo_inverse(own + other, own + other) @ other
        whole = np.where(self.on_wall[:, None, None], own, series)
        whole, free = (whole + whole.transpose(0, 2, 1)) / 2, np.eye(self._model.dim) - held
        return held @ (whole - whole @ _pseudo_inverse(free @ whole @ free, whole) @ whole) @ held


def _held_derivatives(model: Model) -> Floats:
    """The projectors on the directions in which ∂ₙu may not kink, (owned cells, d + 1, d, d)."""
    nodes, owned = model.nodes, slice(model.geometry.num_owned)
    held = model.supports.held_nodes[nodes.of_cells[owned, nodes.num_ridges :]]
    held[nodes.partners[owned] > 0] = np.eye(model.dim)
    return held


def _axes(held: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The held part of each normal as a unit vector, and cos²α and sin²α of the angle between."""
    parts = np.einsum("sij,sj->si", held, normals)
    cosines, sines = np.sum(parts**2, axis=1), np.sum((normals - parts) ** 2, axis=1)
    cosines[cosines < PARALLEL] = 0
    sines[sines < PARALLEL**2] = 0
    return parts / np.sqrt(np.where(cosines > 0, cosines, np.inf))[:, None], cosines, sines


def _pseudo_inverse(matrices: Floats, sizes: Floats) -> Floats:
    """The inverses on the ranges. Eigenvalues that are round-off beside `sizes` count as zero."""
    values, vectors = np.linalg.eigh(matrices)
    kept = values > ROUND_OFF * diagonal_sums(sizes)[:, None]
    return from_eigenpairs(kept / np.where(kept, values, 1), vectors)
