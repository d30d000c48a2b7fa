"""The shape of every simplex on a rank, as arrays, and the checks that a mesh is fit to use."""

import math
from functools import cached_property

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import mesh as dolfinx_mesh

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.parallel import errors_on_every_rank, on_any_rank, reject_at, sum_into, total

SIMPLEX = {2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
_FLAT = 1e-12  # a cell thinner than this fraction of its diameter has no volume


def entity_vertices(dim: int, entity_dim: int) -> Ints:
    """The vertices of each sub-entity of the reference simplex. Facet i is opposite vertex i."""
    return np.array(basix.topology(SIMPLEX[dim])[entity_dim])


def diameters(corners: Floats) -> Floats:
    """The longest edge of each simplex in an array of shape (..., vertices, dim)."""
    first, second = np.triu_indices(corners.shape[-2], 1)
    edges = corners[..., first, :] - corners[..., second, :]
    return np.sqrt(np.einsum("...i,...i->...", edges, edges).max(axis=-1))


class Geometry:
    """Arrays over the cells of this rank, the owned ones first and then the ghosts.

    Attributes:
        corners: Vertex coordinates, (cells, d + 1, d).
        gradients: Gradients of the barycentric coordinates, (cells, d + 1, d).
        normals: Outward unit normal of each facet, (cells, d + 1, d).
        areas: The measure of each facet, (cells, d + 1).
        heights: Distance from each vertex to the facet opposite, (cells, d + 1).
    """

    def __init__(self, mesh: dolfinx_mesh.Mesh):
        _check_cell_type(mesh)
        if mesh.geometry.dim != mesh.topology.dim:
            raise ValueError(
                "This is a surface mesh: triangles with three coordinates. Mesh the volume, or "
                "for a plane problem read it with sgemorley.read_mesh or with gdim=2."
            )
        self.mesh = mesh
        # Each mesh has a communicator of its own. PETSc objects left on it would never be freed.
        like_world = MPI.Comm.Compare(mesh.comm, MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT)
        self.comm = MPI.COMM_WORLD if like_world else mesh.comm
        self.dim = dim = mesh.topology.dim
        self.cell_map = mesh.topology.index_map(dim)
        self.num_owned = self.cell_map.size_local
        self.vertices = mesh.geometry.dofmaps[0]
        self.corners = mesh.geometry.x[:, :dim][self.vertices]
        self.centres = self.corners.mean(axis=1)
        edges = self.corners[:, 1:] - self.corners[:, :1]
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
        self.facets = self.entities(dim - 1)
        self._check_neighbours()

    def entities(self, entity_dim: int) -> Ints:
        """The local numbers of each cell's sub-entities of one dimension."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim, entity_dim)
        per_cell = len(entity_vertices(self.dim, entity_dim))
        return topology.connectivity(self.dim, entity_dim).array.reshape(-1, per_cell)

    @cached_property
    def is_exterior(self) -> Mask:
        """Which facets of the owned cells lie on the boundary, (owned cells, d + 1)."""
        return np.bincount(self.facets.ravel())[self.facets[: self.num_owned]] == 1

    @cached_property
    def length(self) -> float:
        """The d-th root of the volume of the whole mesh."""
        return float(total(self.comm, self.volumes[: self.num_owned].sum()) ** (1 / self.dim))

    def sum_over_sides(self, values: Floats | Ints) -> Floats:
        """Add the values, (cells, d + 1, ...), that the one or two cells of each facet give it."""
        facet_map, owned = self.mesh.topology.index_map(self.dim - 1), slice(self.num_owned)
        return sum_into(facet_map, self.facets[owned], values[owned])[self.facets]

    def require_unmoved(self) -> None:
        """Raise ValueError if the mesh's coordinates have changed since these arrays were made."""
        if on_any_rank(self.comm, self.mesh.geometry.x[self.vertices, : self.dim] != self.corners):
            raise ValueError("The mesh has moved since the Problem was made. Make a new Problem.")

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
                "alone or tetrahedra alone: remesh without recombination."
            )
        if mesh.geometry.cmaps[0].degree != 1:
            raise ValueError(
                "The mesh has curved (higher-order) cells. Remesh with straight ones: element "
                "order 1."
            )
        if mesh.geometry.x.dtype != np.float64:
            raise ValueError("The mesh has single-precision coordinates. Create it with float64.")
        if topology.index_map(topology.dim).size_global == 0:
            raise ValueError("The mesh has no cells.")
