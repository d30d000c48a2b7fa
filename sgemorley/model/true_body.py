"""The true body: the cells, and the *slivers* between their facets and the curved surfaces.

The surface lies the distance δ off a facet, along the facet's normal, and δ is a quadratic. So the
sliver has the volume w = ∫ δ, which is negative where the facet covers too much. All formulas are
of first order in δ.

A cell counts with its true volume, and each field on it is raised by a constant, so that its mean
is that over the true cell. The energy of a sliver by itself could be negative. That of such a cell
never is.
"""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.quadrature import entity_rule
from sgemorley.mesh.shape.shape import FREEFORM, Shape, bubbles, facet_edges
from sgemorley.morley.element import tabulate
from sgemorley.parallel import count_before, largest_into, on_any_rank, with_ghosts

# The most that slivers may add to a cell or take from it, as a share of its volume. It holds for
# both signs, so that a thin shell keeps its thickness.
_LARGEST_SLIVERS = 0.6
_LEAST_DIVISOR = 0.3  # of the jump on the true surface: see `kinematics.slivers`


class TrueBody:
    """The slivers of the owned cells.

    Args:
        is_interface: Which facets of the owned cells lie between two materials.
        is_held: Which of them hold u in any direction.
        mu: The shear modulus of each cell.

    Attributes:
        shape: The true shape, with its steps shortened where the cells are too thin for them.
        is_curved: Whether any rank has a sliver.
        has_sliver: Which facets have one, (owned cells, d + 1).
        slivers: w on each facet, (owned cells, d + 1).
        volumes, growth: The true volume of each local cell, and its ratio to the flat one.
        cells: The owned cells that have a sliver.
        shares: w over the true volume, for each facet of those cells.
        shifts: From their centres to their true centroids, in barycentric coordinates.
    """

    def __init__(
        self, geometry: Geometry, shape: Shape, is_interface: Mask, is_held: Mask, mu: Floats
    ):
        self._geometry = geometry
        owned = slice(geometry.num_owned)
        self.shape = shape
        self.has_sliver = (geometry.is_exterior | is_interface) & (
            shape.surfaces[owned] >= FREEFORM
        )
        self.is_curved = shape.is_curved and on_any_rank(geometry.comm, self.has_sliver)
        self.slivers = np.broadcast_to(0.0, self.has_sliver.shape)
        self.volumes = geometry.volumes
        self.growth = np.broadcast_to(1.0, self.volumes.shape)
        self.cells = np.flatnonzero(self.has_sliver.any(axis=1))
        self.shares = np.zeros((len(self.cells), geometry.dim + 1))
        self.shifts = self.shares
        if self.is_curved:
            self.shape = self._shortened(is_interface | is_held, mu)
            self._measure()

    def depths(self, cells: Ints, sides: Ints) -> Floats:
        """δ at the middle of each edge of the cell, for some facets. It is zero off the facet."""
        geometry = self._geometry
        heights = self.shape.heights(cells, sides, geometry.normals[cells, sides])
        result = np.zeros((len(cells), 3 * geometry.dim - 3))
        edges = facet_edges(geometry.dim)[sides]
        np.put_along_axis(result, edges, heights * self.has_sliver[cells, sides, None], axis=1)
        return result

    def moments(self, cells: Ints, sides: Ints) -> Floats:
        """The facet means of δ times each barycentric coordinate, (facets, d + 1)."""
        dim = self._geometry.dim
        points, weights = entity_rule(dim, dim - 1, 3)
        table = (points.transpose(0, 2, 1) * weights) @ bubbles(points)
        return (table[sides] @ self.depths(cells, sides)[..., None])[..., 0]

    def offsets(self, cells: Ints, sides: Ints, points: Floats | None = None) -> Floats:
        """δ n for some facets, at points (sides, k, d + 1) or else at the Lagrange points."""
        geometry = self._geometry
        at = lagrange_points(geometry.dim, 2) if points is None else points[sides]
        distances = bubbles(at) @ self.depths(cells, sides)[..., None]
        return distances * geometry.normals[cells, sides, None]

    def centred(self, means: Floats) -> Floats:
        """A linear field's facet means, raised so that slivers count with their facets' values."""
        if not self.is_curved:
            return means
        result = np.array(means)
        result[self.cells] += np.einsum("cf,cf...->c...", self._raising(), means[self.cells])[
            :, None
        ]
        return result

    def at_true_vertices(self, values: Floats) -> Floats:
        """A linear field's values at the vertices, after each cell has moved to its centroid."""
        if not self.is_curved:
            return values
        result = np.array(values)
        # Axes: cell c, vertex v.
        rises = np.einsum("cv,cv...->c...", self.shifts, values[self.cells])
        result[self.cells] += rises[:, None]
        return result

    def centring(self, dofs: Ints) -> PETSc.Mat:
        """`centred` as a matrix, given the places of the owned cells' facet means."""
        blocks = np.eye(dofs.shape[1]) + self._raising()[:, None]
        return self.on_cells(dofs, blocks)

    def moving(self) -> Floats:
        """The maps from a quadratic v to v(x + shift), on the reference basis of `cells`."""
        points = lagrange_points(self._geometry.dim, 2)
        return np.linalg.inv(tabulate(points)) @ tabulate(points + self.shifts[:, None])

    def on_cells(self, dofs: Ints, blocks: Floats) -> PETSc.Mat:
        """The identity on the owned cells' coefficients, with a block for each of `cells`."""
        comm = self._geometry.comm
        own = dofs[self.cells]
        columns = count_before(comm, dofs.size) + own[:, None]
        changes = blocks - np.eye(dofs.shape[1])
        matrix = sparse.from_entries(comm, (dofs.size,) * 2, own[..., None], columns, changes)
        return sparse.add_to(matrix, sparse.diagonal(comm, np.ones(dofs.size)))

    def _raising(self) -> Floats:
        """The weights of the facet means in the constant Σ w (facet's mean - cell's mean)/|K̃|."""
        return self.shares - self.shares.mean(axis=1, keepdims=True)

    def _measure(self) -> None:
        geometry = self._geometry
        facets = np.nonzero(self.has_sliver)
        integrals = self.moments(*facets) * geometry.areas[facets][:, None]
        self.slivers = np.zeros(self.has_sliver.shape)
        self.slivers[facets] = integrals.sum(axis=1)
        self.volumes = geometry.volumes + with_ghosts(geometry.cell_map, self.slivers.sum(axis=1))
        self.growth = self.volumes / geometry.volumes
        volumes = self.volumes[self.cells, None]
        self.shares = self.slivers[self.cells] / volumes
        sums = np.zeros(self.shares.shape)
        np.add.at(sums, np.searchsorted(self.cells, facets[0]), integrals)
        self.shifts = (sums - sums.mean(axis=1, keepdims=True)) / volumes

    def _shortened(self, has_jump: Mask, mu: Floats) -> Shape:
        """The shape with shorter steps around the cells that their slivers overwhelm."""
        geometry = self._geometry
        dim = geometry.dim
        owned = slice(geometry.num_owned)
        facets = np.nonzero(self.has_sliver)
        of_edges = self.depths(*facets) * (2 / 3 if dim == 2 else 1 / 3)  # their parts of mean(δ)
        sizes = dim * np.abs(of_edges).sum(axis=1) / geometry.heights[facets]
        excess = np.bincount(facets[0], sizes / _LARGEST_SLIVERS, geometry.num_owned)
        # The reach of a slot is d (d + 1)/μ, over the sum of H/μ on both sides.
        reach = (
            dim * (dim + 1) / mu[:, None] / geometry.sum_over_sides(geometry.heights / mu[:, None])
        )
        jump = reach[owned] - ~geometry.is_exterior * geometry.across(reach)[owned]
        lowering = np.maximum(-of_edges * (has_jump * jump)[facets][:, None], 0).sum(axis=1)
        excess = excess.astype(np.float64)
        np.maximum.at(excess, facets[0], lowering / (1 - _LEAST_DIVISOR))
        if not on_any_rank(geometry.comm, excess > 1):
            return self.shape
        at_vertices = largest_into(geometry.vertex_map, geometry.vertices[owned], excess[:, None])
        on_edges = at_vertices[geometry.vertices[:, entity_vertices(dim, 1)]].max(axis=2)
        return replace(self.shape, steps=self.shape.steps / np.maximum(on_edges, 1)[..., None])
