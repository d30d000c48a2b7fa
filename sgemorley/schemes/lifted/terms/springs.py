"""Springs that stand for the part of a layer that the cells cannot show.

Take the acoustic tensors A = C_·n·n and B = D_·nn·nn of a facet, and the modes B v = ℓ² A v with
vᵀA v = 1. A half space resists a kink of ∂ₙu along a mode with the impedance ℓ, and linear strains
on cells of height H resist with √(ℓ² + H²/12). A spring in series makes up the difference, at every
interface and wherever ∂ₙu is prescribed. Its compliance is

    Σ c v vᵀ over the modes of both sides,    c = 1/ℓ - 1/√(ℓ² + H²/12).

So it is a clamp where H ≪ ℓ, and is absent where ℓ = 0. With one length, every ℓ is ι.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints
from sgemorley.model.model import Model
from sgemorley.model.prescriptions import PARALLEL
from sgemorley.schemes.lifted.terms.law import Laws
from sgemorley.schemes.lifted.terms.strain import Lifting

_NO_LENGTH = 1e-60  # a smaller ℓ/H makes no spring, and its compliance might overflow
_ZERO = 1e-13  # eigenvalues below this fraction of the largest are round-off


class _Side:
    """The half spaces on one side of some facets.

    Attributes:
        stiffness: The inverse of Σ c v vᵀ, with the moderate moduli.
        modulus, c: n·A n, and c for a compression along n with all of λ.
        across: The compliance to a shear.
        cell: The compliance of the cell to a change of the strain in one slot.
    """

    def __init__(self, model: Model, laws: Laws, cells: Ints, sides: Ints):
        geometry, materials, dim = model.geometry, model.materials, model.dim
        n, heights = geometry.normals[cells, sides], geometry.heights[cells, sides]
        kinds, square = materials.index[cells], np.einsum("si,sj->sij", n, n)
        A, B = np.zeros((2, len(cells), dim, dim))
        for kind in np.unique(kinds):
            own = square[kinds == kind]
            A[kinds == kind] = np.einsum("ijkl,sjl->sik", laws.elastic[kind], own)
            half = np.tensordot(own, laws.gradient[kind], ((1, 2), (1, 2)))
            B[kinds == kind] = np.einsum("silmn,smn->sil", half, own)
        self.modulus, normal = (np.sum(tensor * square, axis=(1, 2)) for tensor in (A, B))
        shear, trace = np.einsum("sii->s", A) - self.modulus, np.einsum("sii->s", B)
        sheared = np.where(trace - normal > _ZERO * trace, trace - normal, 0)
        self.across = layer_compliance(sheared / shear, heights) * (dim - 1) / shear
        self.cell = 1 / (dim * (shear * heights / 20 + sheared / heights) / (dim - 1))

        # The moderate spring gets the ℓ that all of λ gives, so that the excess only scales it.
        share = self.modulus / (self.modulus + laws.excess.value[kinds])
        extra = share * laws.excess.gradient[kinds]
        squares = (share * normal * (normal > _ZERO * trace) + extra) / self.modulus
        self.c = layer_compliance(squares, heights)
        scaling = np.eye(dim) + (np.sqrt(share) - 1)[:, None, None] * square
        B = scaling @ B @ scaling + extra[:, None, None] * square
        root = np.linalg.cholesky(A)
        inverse = np.linalg.inv(root)
        squares, modes = np.linalg.eigh(inverse @ B @ inverse.transpose(0, 2, 1))
        squares = np.where(squares > _ZERO * squares[:, -1:], squares, 0)
        forces, weights = root @ modes, (squares > 0) / layer_compliance(squares, heights[:, None])
        self.stiffness = np.einsum("sik,sk,sjk->sij", forces, weights, forces)


def layer_compliance(squares: Floats, heights: Floats) -> Floats:
    """c from ℓ², without cancellation."""
    length = np.maximum(np.sqrt(squares), _NO_LENGTH * heights)
    seen = np.sqrt(length**2 + heights**2 / 12)
    return heights / length * heights / (12 * seen * (seen + length))


def _pseudo_inverse(matrices: Floats, sizes: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    kept = values > _ZERO * np.einsum("sii->s", sizes)[:, None]
    return np.einsum("sik,sk,sjk->sij", vectors, kept / np.where(kept, values, 1), vectors)


class Springs:
    """The springs of the owned cells. One between two materials belongs to one of its cells.

    Attributes:
        cells, sides: The facet of each spring.
        slots, partners: The global numbers of its slots. They are the same on the boundary.
        held: The projector on the directions in which it acts.
        axes: The held direction that is nearest to the normal. Only along it does λ matter.
        along_normal: Where that direction is the normal.
        stiffness: |F| times its stiffness with the moderate moduli, (springs, d, d).
        axial: The part of that along its axis.
    """

    def __init__(self, model: Model, laws: Laws, lifting: Lifting):
        self._model, self._num_slots = model, lifting.num_slots
        geometry, nodes, dim = model.geometry, model.nodes, model.dim
        owned = slice(geometry.num_owned)
        held = model.supports.held_nodes[nodes.of_cells[owned, nodes.num_ridges :]]
        held[nodes.partners[owned] > 0] = np.eye(dim)
        has_length = model.materials.iota[:, None] > _NO_LENGTH * geometry.heights
        acts = held.any(axis=(2, 3)) & has_length[owned] & has_length[geometry.neighbours]
        self.cells, self.sides = facets = np.nonzero(acts)
        self.slots = lifting.slots[facets]
        self.partners = self.slots + nodes.partners[facets]
        self.held, self.normals = held[facets], geometry.normals[facets]
        self._areas = geometry.areas[facets]

        axes = np.einsum("sij,sj->si", self.held, self.normals)
        self._cosines = np.sum(axes**2, axis=1)  # squared, as are the sines
        self._sines = np.sum((self.normals - axes) ** 2, axis=1)
        self._cosines[self._cosines < PARALLEL] = 0
        self.axes = axes / np.sqrt(np.where(self._cosines > 0, self._cosines, np.inf))[:, None]
        self.along_normal = self._sines < PARALLEL**2
        self._sines[self.along_normal] = 0

        others = tuple(array[facets] for array in geometry.neighbours)
        self._sides = own, other = _Side(model, laws, *facets), _Side(model, laws, *others)
        self._kinds = model.materials.index[[self.cells, others[0]]]
        self._counts = np.array([np.ones(len(self.cells)), self.partners != self.slots])
        self._across = own.across + self._counts[1] * other.across
        self.axial = self._axial(0 * laws.mu)
        # Two sides act in series, and a direction that is not held takes the place of least energy.
        both = own.stiffness + other.stiffness
        series = own.stiffness @ _pseudo_inverse(both, both) @ other.stiffness
        whole = np.where(self._counts[1, :, None, None], series, own.stiffness)
        whole, free = (whole + whole.transpose(0, 2, 1)) / 2, np.eye(dim) - self.held
        whole -= whole @ _pseudo_inverse(free @ whole @ free, whole) @ whole
        self.stiffness = self._areas[:, None, None] * (self.held @ whole @ self.held)

    def excess_stiffness(self, excess: Floats) -> Floats:
        """What an excess of λ in each material adds along the axes."""
        moduli, extra = np.array([side.modulus for side in self._sides]), excess[self._kinds]
        saved = self._cosines * self._along(extra / moduli / (moduli + extra))
        stiffness = saved * self.axial * self._axial(excess) / self._areas
        exists = self.axial > 1e-40 * self._areas * moduli.min(axis=0) * self._heights()
        return stiffness * exists

    def yielding(self) -> Floats:
        """The share of a kink that each of a spring's two slots takes up, were the rest to stay."""
        cells = self._counts * [side.cell for side in self._sides]
        return (cells / (cells.sum(axis=0) + self._across)).T

    def acting(self) -> Floats:
        """The projectors on the directions in which each spring is not much softer."""
        values, vectors = np.linalg.eigh(self.stiffness)
        return np.einsum("sik,sk,sjk->sij", vectors, values > 1e-3 * values[:, -1:], vectors)

    def kinks(self) -> PETSc.Mat:
        """From Γ to the lifted normal derivative, less that on the other side if there is one."""
        dim = self._model.dim
        columns = dim * np.column_stack([self.slots, self.partners]).repeat(dim, axis=1)
        inner = (self.partners != self.slots)[:, None]
        values = np.hstack([self.normals, -1.0 * inner * self.normals])
        columns += np.tile(np.arange(dim), 2)
        return sparse.from_stencils(self._model.comm, dim * self._num_slots, columns, values)

    def _axial(self, excess: Floats) -> Floats:
        moduli = [side.modulus for side in self._sides] + excess[self._kinds]
        return self._areas / (self._sines * self._across + self._cosines * self._along(1 / moduli))

    def _along(self, inverse_moduli: Floats) -> Floats:
        return np.sum(self._counts * [side.c for side in self._sides] * inverse_moduli, axis=0)

    def _heights(self) -> Floats:
        return self._model.geometry.heights[self.cells, self.sides]
