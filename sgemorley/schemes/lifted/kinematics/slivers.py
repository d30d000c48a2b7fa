"""Curved walls and interfaces, which lie a distance δ off their facets along the normal.

The displacement is prescribed, or is continuous, on the true surface. So the jump is taken there:

    [u] + δ [Γ n]   in place of   [u],   with the prescribed value g at x + δ n.

On the chord, a mean jump of order h² would be lifted to a strain of order h. The sliver between the
facet and the surface has the volume w = |F| mean(δ), and an energy: see `terms.slivers`.

A jump vanishes in the mean on each ridge, and so must δ. In 3D it is therefore counted from the
middle of the ridges' own distances, which leaves a smooth error of order h².
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Mask, diagonal_sums
from sgemorley.mesh.fields import lagrange_points
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, on_any_rank
from sgemorley.schemes.lifted.constants import LARGEST_SLIVER
from sgemorley.schemes.lifted.kinematics.lifting import Lifting


class Slivers:
    """The slivers of the walls that are held in all directions, and in 2D of the interfaces.

    A free facet has one too if a term strains its true surface, whose stress would otherwise push
    on a body that ends short of it.

    Attributes:
        exist: Whether any rank has a sliver.
        volumes: w in each local slot. It is negative where the facet covers too much.
        by_side: mean(δ), as it is used, on each facet of the owned cells.
    """

    def __init__(self, model: Model, lifting: Lifting):
        self._model = model
        self._lifting = lifting
        geometry = model.geometry
        boundary = model.boundary
        num_held = diagonal_sums(model.supports.held_values)
        has_jump = (model.nodes.partners[: geometry.num_owned] != 0) & (model.dim == 2)
        has_jump[boundary.cells, boundary.sides] = num_held > model.dim - 0.5
        is_strained = np.zeros(has_jump.shape, dtype=bool)
        for energy in model.energies:
            if "on_surface" in energy.fields:
                facets = np.concatenate(energy.places)
                is_strained[boundary.cells[facets], boundary.sides[facets]] = num_held[facets] < 0.5
        self._of_jumps = self.by_side = np.zeros(has_jump.shape)
        if model.shape.is_curved:
            self._of_jumps = self._mean_distances(has_jump, 2 / 3 if model.dim == 2 else 1 / 9)
            of_free = self._mean_distances(is_strained, 2 / 3 if model.dim == 2 else 1 / 3)
            self.by_side = self._of_jumps + of_free
        self.exist = on_any_rank(model.comm, self.by_side)
        self.volumes = lifting.slot_sums(self.by_side * geometry.areas[: geometry.num_owned])

    def shift(self) -> PETSc.Mat:
        """From the traces on the facets to those on the true surface.

        Γ n = ∂ₙu - reach × jump holds the new jump J itself. Solving for that gives

            J = ([u] + δ [∂ₙu]) / (1 + δ [reach]).
        """
        model = self._model
        lifting = self._lifting
        dim = model.dim
        in_slots = lifting.slot_sums(self._of_jumps)
        own = np.flatnonzero(in_slots[: lifting.num_slots])
        to_other = model.nodes.slot_means(model.nodes.partners).astype(np.int64)
        other = own + to_other[own]
        has_other = to_other[own, None] != 0
        distances = in_slots[own, None]
        reaches = lifting.reach[own, None] - has_other * lifting.reach[other, None]
        # All moments get equal shares of the change of the mean.
        share = distances / (1 + distances * reaches) / lifting.num_moments
        normals = model.nodes.slopes[own, 0]
        moments = np.arange(dim, lifting.width)
        values = share * np.hstack(
            [normals, -reaches.repeat(len(moments), 1), -1.0 * has_other * normals]
        )
        size = lifting.width * lifting.num_slots
        first, second = (lifting.width * slots[:, None] for slots in (own, other))
        columns = np.hstack([first + np.arange(lifting.width), second + np.arange(dim)])
        columns += count_before(model.comm, size)
        rows = (first + moments)[..., None]
        change = sparse.from_entries(
            model.comm, (size, size), rows, columns[:, None], values[:, None]
        )
        return sparse.add_to(change, sparse.diagonal(model.comm, np.ones(size)))

    def wall_offsets(self, points: Floats | None = None) -> Floats:
        """δ n on each boundary facet, at points (sides, k, d + 1) or at the Lagrange points."""
        boundary = self._model.boundary
        dim = self._model.dim
        points = lagrange_points(dim, 2) if points is None else points
        on_facet = points * (1 - np.eye(dim + 1))[:, None]
        products = (on_facet.sum(axis=2) ** 2 - np.sum(on_facet**2, axis=2)) / 2
        profile = 6 * products if dim == 2 else 12 * products - 2  # its mean is one
        means = self._of_jumps[boundary.cells, boundary.sides, None] * boundary.normals
        return profile[boundary.sides, :, None] * means[:, None]

    def swept_volumes(self, on_ridges: Floats) -> Floats:
        """Σ w divₜ g for each piece: the volume that the walls' slivers gain as they stretch."""
        nodes = self._model.nodes
        boundary = self._model.boundary
        facets = (boundary.cells, boundary.sides)
        values = on_ridges[nodes.ridges_of(*facets)]
        stretches = np.sum(values * nodes.ridge_slopes(*facets), axis=(1, 2))
        gains = self._of_jumps[facets] * boundary.areas * stretches
        return self._model.domain.sum_by_piece(boundary.cells, gains)

    def _mean_distances(self, chosen: Mask, weight: float) -> Floats:
        """mean(δ) on the chosen facets, from their edges' distances times a weight."""
        model = self._model
        geometry = model.geometry
        dim = model.dim
        cells, sides = facets = np.nonzero(chosen)
        heights = model.shape.heights(cells, sides, geometry.normals[facets])
        means = heights.sum(axis=1) * weight
        # A sliver must not take away too much of a cell, on either side of an interface.
        own = geometry.heights[facets]
        across = geometry.across(geometry.heights)[facets]
        across[geometry.is_exterior[facets]] = np.inf
        result = np.zeros(chosen.shape)
        result[facets] = means.clip(-LARGEST_SLIVER[dim] * own, LARGEST_SLIVER[dim] * across)
        return result
