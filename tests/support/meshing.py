"""Meshes for the tests: distorted, renumbered, and the same on any number of ranks."""

import itertools
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup

ROOT = Path(__file__).parents[2]
MESHES = ROOT / "meshes"


def unit_box(dim, n, comm=MPI.COMM_WORLD):
    return mesh.create_unit_square(comm, n, n) if dim == 2 else mesh.create_unit_cube(comm, n, n, n)


def box_arrays(dim, n, distortion=0.2, seed=0):
    """Points and cells of the unit box. The planes x = 0, 1/2 and 1 (and y, z) stay flat."""
    rng = np.random.default_rng(seed)
    shape = np.broadcast_to(n, dim)
    points = np.indices(shape + 1).reshape(dim, -1).T / shape
    movable = ~np.isin(points, (0, 0.5, 1))
    points = points + movable * rng.uniform(-distortion, distortion, points.shape) / shape
    origins = np.indices(shape).reshape(dim, -1).T
    cells = []
    for order in itertools.permutations(range(dim)):
        path = np.vstack([np.zeros(dim, int), np.cumsum(np.eye(dim, dtype=int)[list(order)], 0)])
        cells.append(np.ravel_multi_index((origins[:, None] + path).T, shape + 1).T)
    return points, np.vstack(cells)


def from_arrays(points, cells, comm=MPI.COMM_WORLD, seed=0, idle_rank=None, ghosts=True):
    """A mesh with shuffled vertex numbers, cell order and vertex order within the cells."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(points))
    points, cells = points[order], np.argsort(order)[rng.permuted(rng.permutation(cells), axis=1)]
    name = "triangle" if cells.shape[1] == 3 else "tetrahedron"
    element = ufl.Mesh(basix.ufl.element("Lagrange", name, 1, shape=(points.shape[1],)))
    mode = mesh.GhostMode.shared_facet if ghosts else mesh.GhostMode.none
    partitioner = mesh.create_cell_partitioner(mode, 2)
    if idle_rank is not None:
        destinations = _slabs(points, cells, [r for r in range(comm.size) if r != idle_rank])
        destinations = (
            destinations if comm.rank == 0 else graph.adjacencylist(np.zeros((0, 1), np.int32))
        )

        def partitioner(*_):
            return destinations._cpp_object

    if comm.rank != 0:
        points, cells = points[:0], cells[:0]
    return mesh.create_mesh(comm, np.ascontiguousarray(cells), element, points, partitioner)


def _slabs(points, cells, ranks):
    """For each cell its owner, by position along x, and then the ranks that need it as a ghost."""
    position = np.argsort(np.argsort(points[cells, 0].mean(axis=1)))
    owners = np.array(ranks)[position * len(ranks) // len(cells)]
    incidence = np.eye(len(points))[cells].sum(axis=1)
    neighbours = incidence @ incidence.T == cells.shape[1] - 1
    lists = [
        [own, *set(owners[near]) - {own}] for own, near in zip(owners, neighbours, strict=True)
    ]
    offsets = np.cumsum([0, *map(len, lists)]).astype(np.int32)
    return graph.adjacencylist(np.concatenate(lists).astype(np.int32), offsets)


def distorted_box(dim, n, comm=MPI.COMM_WORLD, seed=0, transform=None, **options):
    points, cells = box_arrays(dim, n, 0.2 if dim == 2 else 0.15)
    return from_arrays(transform(points) if transform else points, cells, comm, seed, **options)


def plane(axis, value):
    return lambda x: np.isclose(x[axis], value, atol=1e-12)


def with_regions(msh, **markers):
    """MeshData with a named region for each marker, which is evaluated at the cells' centres."""
    dim = msh.topology.dim
    centres = msh.geometry.x[msh.geometry.dofmaps[0]].mean(axis=1).T
    values = sum((tag + 1) * marker(centres) for tag, marker in enumerate(markers.values()))
    cells = np.flatnonzero(values).astype(np.int32)
    tags = mesh.meshtags(msh, dim, cells, values[cells].astype(np.int32))
    groups = {name: PhysicalGroup(dim, tag + 1) for tag, name in enumerate(markers)}
    return MeshData(msh, tags, None, None, None, groups)


def rotation(dim, seed=1):
    matrix = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    return matrix * np.linalg.det(matrix) if dim == 3 else np.array([[0.8, -0.6], [0.6, 0.8]])
