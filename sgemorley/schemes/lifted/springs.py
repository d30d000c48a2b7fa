"""Springs that stand for the part of a layer that the cells cannot show.

A half space resists a kink in ∂ₙu with the impedance Mι, where M is μ along its face and λ + 2μ
across it. Linear strains on cells of height H resist with M √(ι² + H²/12). A spring in series makes
up the difference, at every interface and wherever ∂ₙu is prescribed. Its compliance is

    Σ c/M over the sides,    c = 1/ι - 1/√(ι² + H²/12).

So it is a clamp where H ≪ ι, and fades away with ι.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.model.prescriptions import PARALLEL
from sgemorley.schemes.lifted.law import Laws
from sgemorley.schemes.lifted.strain import Lifting

_NO_LENGTH = 1e-60  # a smaller ι/H makes no spring, and its compliance might overflow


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
        self._model, self._laws, self._num_slots = model, laws, lifting.num_slots
        geometry, nodes, dim = model.geometry, model.nodes, model.dim
        iota, heights = model.materials.iota[:, None], geometry.heights
        classical = iota < _NO_LENGTH * heights
        iota = np.where(classical, heights, iota)
        seen = np.sqrt(iota**2 + heights**2 / 12)
        self._c = heights / iota * heights / (12 * seen * (seen + iota))  # without cancellation

        owned = slice(geometry.num_owned)
        held = model.supports.held_nodes[nodes.of_cells[owned, nodes.num_ridges :]]
        held[nodes.partners[owned] > 0] = np.eye(dim)
        acts = held.any(axis=(2, 3)) & (geometry.sum_over_sides(1.0 * classical)[owned] == 0)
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

        self._across = self._compliance(1 / laws.mu)
        self.axial = self._axial(laws.modulus)
        on_axis = np.einsum("si,sj->sij", self.axes, self.axes)
        self.stiffness = (self._areas / self._across)[:, None, None] * (self.held - on_axis)
        self.stiffness += self.axial[:, None, None] * on_axis

    def excess_stiffness(self, excess: Floats) -> Floats:
        """What an excess of λ in each material adds along the axes."""
        modulus = self._laws.modulus
        saved = self._cosines * self._compliance(excess / modulus / (modulus + excess))
        return saved * self.axial * self._axial(modulus + excess) / self._areas

    def yielding(self) -> Floats:
        """The share of a kink that each of a spring's two slots takes up, were the rest to stay."""
        geometry, materials = self._model.geometry, self._model.materials
        dim, heights = geometry.dim, geometry.heights
        # The compliance of a cell to a change of the strain in one slot.
        cell = 1 / (
            materials.mu[:, None] * dim * (heights / 20 + materials.iota[:, None] ** 2 / heights)
        )
        own, both = (
            cell[self.cells, self.sides],
            geometry.sum_over_sides(cell)[self.cells, self.sides],
        )
        return np.column_stack([own, both - own]) / (both + self._across)[:, None]

    def kinks(self) -> PETSc.Mat:
        """From Γ to the lifted normal derivative, less that on the other side if there is one."""
        dim = self._model.dim
        columns = dim * np.column_stack([self.slots, self.partners]).repeat(dim, axis=1)
        inner = (self.partners != self.slots)[:, None]
        values = np.hstack([self.normals, -1.0 * inner * self.normals])
        columns += np.tile(np.arange(dim), 2)
        return sparse.from_stencils(self._model.comm, dim * self._num_slots, columns, values)

    def _axial(self, modulus: Floats) -> Floats:
        along = self._compliance(1 / modulus)
        return self._areas / (self._sines * self._across + self._cosines * along)

    def _compliance(self, inverse_modulus: Floats) -> Floats:
        by_side = self._c * inverse_modulus[self._model.materials.index, None]
        return self._model.geometry.sum_over_sides(by_side)[self.cells, self.sides]
