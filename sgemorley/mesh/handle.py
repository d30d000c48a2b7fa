"""A reference to a DOLFINx mesh that holds no MPI communicator.

Each mesh takes about ten of those, and MPICH has 2,048. So what is to last holds the mesh weakly,
with the arrays to build it again in the same numbering if it is needed after its owner dropped it.
"""

import weakref
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, create_geometry

from sgemorley.parallel import global_indices, on_any_rank


def _nothing() -> None:
    """Stands for a weak reference whose object is gone."""


class MeshHandle:
    """Gives a mesh for as long as anyone else holds it, and a copy of it afterwards."""

    def __init__(self, mesh: Mesh, comm: MPI.Comm):
        topology = mesh.topology
        geometry = mesh.geometry
        dim = mesh.topology.dim
        self._comm = comm
        self._cell_type = topology.cell_type
        self._gdim = geometry.dim
        maps = (topology.index_map(0), topology.index_map(dim), geometry.index_map())
        self._maps = [(m.size_local, m.ghosts.copy(), m.owners.copy()) for m in maps]
        self._cells = topology.connectivity(dim, 0).array.reshape(-1, dim + 1).copy()
        try:
            self._cell_numbers = np.array(topology.original_cell_index, dtype=np.int64)
        except RuntimeError:  # a submesh has none
            self._cell_numbers = global_indices(maps[1]).astype(np.int64)
        self._point_numbers = np.array(geometry.input_global_indices, dtype=np.int64)
        self.vertices = geometry.dofmaps[0].copy()
        self.x = geometry.x.copy()
        self._follow(mesh)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_mesh": _nothing, "_domain": _nothing}

    def __deepcopy__(self, _: Any) -> "MeshHandle":
        return self  # so that the user's expressions on the mesh suit the copy too

    @property
    def mesh(self) -> Mesh:
        """The mesh, which the caller must be keeping alive."""
        mesh = self._mesh()
        assert mesh is not None, "use revive"
        return mesh

    def revive(self) -> Mesh:
        """The mesh, built again if it is gone, for the caller to keep alive. Collective."""
        mesh = self._mesh()
        domain = self._domain()
        # Ranks collect garbage at different times.
        if on_any_rank(self._comm, domain is None):
            mesh = self.copy(self._gdim)
        elif mesh is None and domain is not None:  # the user still has an expression on it
            mesh = Mesh(domain.ufl_cargo(), domain)
        self._follow(mesh)
        return mesh

    def copy(self, gdim: int) -> Mesh:
        """A new mesh in the same numbering, whose points have `gdim` coordinates."""
        vertex_map, cell_map, point_map = (IndexMap(self._comm, *m, 1) for m in self._maps)
        cells = graph.adjacencylist(self._cells)._cpp_object
        topology = cpp.mesh.Topology(
            self._cell_type, vertex_map, cell_map, cells, self._cell_numbers
        )
        points = self.x[:, :gdim].copy()
        element = fem.coordinate_element(self._cell_type, 1)
        geometry = create_geometry(point_map, self.vertices, element, points, self._point_numbers)
        domain = ufl.Mesh(basix.ufl.element("Lagrange", self._cell_type.name, 1, shape=(gdim,)))
        mesh = Mesh(cpp.mesh.Mesh_float64(self._comm, topology, geometry._cpp_object), domain)
        for dim in range(1, mesh.topology.dim):
            mesh.topology.create_entities(dim)
        return mesh

    def _follow(self, mesh: Mesh) -> None:
        self._mesh = weakref.ref(mesh)
        self._domain = weakref.ref(mesh.ufl_domain())
