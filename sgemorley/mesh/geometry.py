"""The shape of every simplex on a rank, as arrays, and the checks that a mesh is fit to use."""

import math
from functools import cached_property

import basix
import numpy as np
from dolfinx import mesh as dolfinx_mesh
from dolfinx.common import IndexMap

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.magnitudes import LENGTHS, require_computable
from sgemorley.mesh.handle import MeshHandle
from sgemorley.parallel import (
    errors_on_every_rank,
    largest,
    lasting_comm,
    on_any_rank,
    reject_at,
    sum_into,
    total,
)

SIMPLEX = {2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
_FLAT = 1e-12  # a cell thinner than this fraction of its diameter has no volume


def entity_vertices(dim: int, entity_dim: int) -> Ints:
    """The vertices of each sub-entity of the reference simplex. Facet i is opposite vertex i."""
    cell = basix.CellType.interval if dim == 1 else SIMPLEX[dim]
    return np.array(basix.topology(cell)[entity_dim])


def diameters(corners: Floats) -> Floats:
    """The longest edge of each simplex in an array of shape (..., vertices, dim)."""
    first, second = np.triu_indices(corners.shape[-2], 1)
    edges = corners[..., first, :] - corners[..., second, :]
    # The axis i is the coordinate.
    return np.sqrt(np.einsum("...i,...i->...", edges, edges).max(axis=-1))


def cross(first: Floats, second: Floats) -> Floats:
    """The three components of the cross product of vectors that have two or three."""
    padding = np.eye(first.shape[-1], 3)
    return np.cross(first @ padding, second @ padding)


class Geometry:
    """Arrays over the cells of this rank, the owned ones first and then the ghosts.

    A Geometry does not keep its mesh alive: see MeshHandle.

    Args:
        needs_ghosts: False accepts a mesh without ghost cells, which does for all but a solve.

    Attributes:
        corners: Vertex coordinates, (cells, d + 1, d).
        gradients: Gradients of the barycentric coordinates, (cells, d + 1, d).
        normals: Outward unit normal of each facet, (cells, d + 1, d).
        areas: The measure of each facet, (cells, d + 1).
        heights: Distance from each vertex to the facet opposite, (cells, d + 1).
        facets, joined_facets: The facets' local numbers in the mesh, and in `facet_map`.
        lattice: The m vectors by which the body repeats, (m, d). Here m is zero: see `periodic`.
    """

    def __init__(self, mesh: dolfinx_mesh.Mesh, needs_ghosts: bool = True):
        _check_cell_type(mesh)
        self.comm = lasting_comm(mesh.comm)
        self.dim = mesh.topology.dim
        self.handle = MeshHandle(mesh, self.comm)
        dim = self.dim
        self.num_owned = self.cell_map.size_local
        self.vertices = self.handle.vertices
        if mesh.geometry.dim != dim:
            self._require_plane()
        self._measure(self.handle.x[:, :dim][self.vertices])
        self.facets = self.entities(dim - 1)
        self.joined_facets = self.facets
        self.lattice = np.zeros((0, dim))
        if needs_ghosts:
            self._check_neighbours()

    def _measure(self, corners: Floats) -> None:
        self.corners = corners
        self.centres = corners.mean(axis=1)
        dim = self.dim
        edges = self.corners[:, 1:] - self.corners[:, :1]
        size = largest(self.comm, np.abs(edges[np.isfinite(edges)]))
        require_computable(max(size, 0), "The size of the mesh's cells", LENGTHS)
        with np.errstate(invalid="ignore"):
            self.volumes = np.abs(np.linalg.det(edges)) / math.factorial(dim)
        self.diameters = diameters(self.corners)
        reject_at(
            self.comm,
            self.centres[~(self.volumes > _FLAT * self.diameters**dim)],
            "The cell at {where} is degenerate: it has no volume, or a coordinate that is not "
            "finite. Remesh, or merge the coincident nodes.",
        )
        inverse = np.linalg.inv(edges).transpose(0, 2, 1)
        self.gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        self.heights = 1 / np.linalg.norm(self.gradients, axis=2)
        self.normals = -self.gradients * self.heights[..., None]
        self.areas = dim * self.volumes[:, None] / self.heights

    def __getstate__(self) -> object:
        if self.comm.size > 1:
            raise TypeError(
                "A Solution, an Estimate or a mode that is spread over several ranks cannot be "
                "pickled or deep-copied. Solve on MPI.COMM_SELF, or keep the numbers that you need."
            )
        return super().__getstate__()

    @property
    def mesh(self) -> dolfinx_mesh.Mesh:
        """The user's mesh."""
        return self.handle.mesh

    @property
    def cell_map(self) -> IndexMap:
        """The numbering of the cells over the ranks."""
        return self.mesh.topology.index_map(self.dim)

    @property
    def vertex_map(self) -> IndexMap:
        """The numbering of `vertices` over the ranks."""
        return self.mesh.geometry.index_map()

    @property
    def facet_map(self) -> IndexMap:
        """The numbering of `joined_facets` over the ranks."""
        return self.mesh.topology.index_map(self.dim - 1)

    @property
    def unglued(self) -> "Geometry":
        """The geometry with all faces of the mesh as its boundary."""
        return self

    @property
    def points(self) -> Floats:
        """The position of each local vertex."""
        return self.handle.x[:, : self.dim]

    @property
    def vertex_numbers(self) -> Ints:
        """The input mesh's numbers of each cell's vertices, which no partition changes."""
        return np.asarray(self.mesh.geometry.input_global_indices)[self.handle.vertices]

    @property
    def vertex_order(self) -> Ints:
        """Numbers for each cell's vertices, in whose order both cells of a facet agree."""
        return self.vertex_numbers

    def glued(
        self, index_map: IndexMap, of_cells: Ints, on_facets: Ints
    ) -> tuple[IndexMap, Ints, Ints]:
        """Number some entities anew, so that their copies on a seam are one.

        Args:
            index_map, of_cells: The old numbering, and each cell's local numbers in it.
            on_facets: Which of a cell's entities go with each vertex of each of its facets.

        Returns:
            The new numbering, each cell's local numbers in it, and their shifts from home.
        """
        return index_map, of_cells, np.zeros((*of_cells.shape, 0), dtype=np.int64)

    def mesh_for_forms(self) -> dolfinx_mesh.Mesh:
        """The mesh, or if it is plane but has three coordinates, a copy with two."""
        return self.mesh if self.mesh.geometry.dim == self.dim else self.handle.copy(self.dim)

    def entities(self, entity_dim: int) -> Ints:
        """The local numbers of each cell's sub-entities of one dimension."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim, entity_dim)
        per_cell = len(entity_vertices(self.dim, entity_dim))
        return topology.connectivity(self.dim, entity_dim).array.reshape(-1, per_cell)

    @cached_property
    def is_exterior(self) -> Mask:
        """Which facets of the owned cells lie on the boundary, (owned cells, d + 1)."""
        facets = self.facets[: self.num_owned]
        return sum_into(self.facet_map, facets, np.ones(facets.shape))[facets] == 1

    @cached_property
    def on_seam(self) -> Mask:
        """Which facets of the cells are glued to one on the opposite face."""
        return np.zeros(self.facets.shape, dtype=bool)

    @cached_property
    def is_first(self) -> Mask:
        """A mask that marks one side of each facet, (cells, d + 1).

        The marked side's opposite vertex has the lower number, so no partition changes the choice.
        """
        opposite = self.vertex_numbers
        num_sides = self.sum_over_sides(np.ones_like(opposite))
        return opposite * num_sides <= self.sum_over_sides(opposite)

    @cached_property
    def length(self) -> float:
        """The d-th root of the volume of the whole mesh."""
        return float(total(self.comm, self.volumes[: self.num_owned].sum()) ** (1 / self.dim))

    def sum_over_sides(self, values: Floats | Ints | Mask) -> Floats:
        """Add the values, (cells, d + 1, ...), that the one or two cells of each facet give it."""
        facets = self.joined_facets
        owned = slice(self.num_owned)
        return sum_into(self.facet_map, facets[owned], values[owned])[facets]

    def across(self, values: np.ndarray) -> np.ndarray:
        """What the other cell of each facet has there, from values (cells, d + 1, ...).

        A value for each cell may be given as (cells, 1, ...). On the boundary it is the cell's own.
        """
        values = np.broadcast_to(values, (*self.facets.shape, *values.shape[2:]))
        value_axes = tuple(range(2, values.ndim))
        is_first = np.expand_dims(self.is_first, value_axes)
        is_inner = np.expand_dims(self.sum_over_sides(~self.is_first) > 0, value_axes)
        first = self.sum_over_sides(np.where(is_first, values, 0))
        second = self.sum_over_sides(np.where(is_first, 0, values))
        return np.where(is_first & is_inner, second, first).astype(values.dtype)

    def require_unmoved(self) -> None:
        """Raise ValueError if the mesh's coordinates have changed since these arrays were made."""
        if on_any_rank(self.comm, self.mesh.geometry.x != self.handle.x):
            raise ValueError("The mesh has moved since the Problem was made. Make a new Problem.")

    def _require_plane(self) -> None:
        x = self.handle.x
        extents = [largest(self.comm, column) + largest(self.comm, -column) for column in x.T]
        if extents[2] > 1e-9 * max(extents) + 1e-14 * largest(self.comm, np.abs(x[:, 2])):
            raise ValueError(
                "This is a surface mesh: its triangles are not in one plane z = constant. Mesh the "
                "volume, or turn a plane mesh parallel to the xy-plane."
            )

    def _check_neighbours(self) -> None:
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        cells_per_facet = np.bincount(self.facets.ravel())
        if on_any_rank(self.comm, cells_per_facet[topology.interprocess_facets()] < 2):
            raise ValueError(
                "The mesh has no ghost cells, which the facet terms need in parallel. Read it with "
                "sgemorley.read_mesh, or create it with ghost_mode=GhostMode.shared_facet."
            )
        # Two cells on opposite sides of a facet have normals there that cancel.
        imbalance = np.bincount(self.facets.ravel(), self.normals[..., 0].ravel()) ** 2
        for axis in range(1, self.dim):
            imbalance += np.bincount(self.facets.ravel(), self.normals[..., axis].ravel()) ** 2
        overlapping = ((cells_per_facet > 1) & (imbalance > 0.5))[self.facets].any(axis=1)
        reject_at(
            self.comm,
            self.centres[overlapping],
            "Cells overlap near {where}: the mesh is folded there or repeats a cell. Remesh.",
        )


def _check_cell_type(mesh: dolfinx_mesh.Mesh) -> None:
    """Raise ValueError unless the cells are straight triangles or tetrahedra."""
    topology = mesh.topology
    with errors_on_every_rank(mesh.comm):
        names = [cell.name for cell in topology.entity_types[topology.dim]]
        if names not in (["triangle"], ["tetrahedron"]):
            raise ValueError(
                f"The mesh has {' and '.join(names)} cells. The Morley element needs triangles "
                "alone or tetrahedra alone. sgemorley.read_mesh splits the cells of a file."
            )
        if mesh.geometry.cmaps[0].degree != 1:
            raise ValueError(
                "The mesh has curved (higher-order) cells. sgemorley.read_mesh takes those of a "
                "file by their corners."
            )
        if mesh.geometry.x.dtype != np.float64:
            raise ValueError("The mesh has single-precision coordinates. Create it with float64.")
        if topology.index_map(topology.dim).size_global == 0:
            raise ValueError("The mesh has no cells. Mesh the body before you solve on it.")
