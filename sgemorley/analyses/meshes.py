"""The meshes of an adaptive solve: made anew from a script or a CAD file, or else subdivided."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.reading import checked_request, read_requested
from sgemorley.mesh.refinement import SLACK, refined
from sgemorley.mesh.shape.finding import true_shape
from sgemorley.model.model import Model
from sgemorley.parallel import largest

_RESOLUTION = 1e-9  # coordinates cannot tell cells apart that are smaller, relative to them
_COARSEST = 1.5  # by how much a cell of a new mesh may be larger than the old one


class Meshes:
    """The source of an adaptive solve's meshes, each in the form that make_problem takes."""

    def __init__(
        self,
        source: Any,
        scale: float,
        parameters: Mapping[str, float] | None,
        size: float | None,
        comm: MPI.Comm,
        periodic: Any = False,
    ):
        self._source = source
        self._scale = scale
        self._request = None
        if isinstance(source, str | os.PathLike):
            self.comm = comm
            self._request = checked_request(source, comm, scale, parameters, None, size, periodic)
        elif isinstance(source, Mesh | MeshData):
            self.comm = getattr(source, "mesh", source).comm
            if scale != 1 or parameters or size is not None or periodic is not False:
                raise ValueError(
                    "periodic, size, scale and parameters apply to a file, not to a mesh. Pass the "
                    "file's path, or give them to read_mesh."
                )
        else:
            raise ValueError(f"Expected a Mesh, MeshData or path, not {type(source).__name__}.")

    def first(self) -> Mesh | MeshData:
        """The user's mesh."""
        if self._request is None:
            return self._source
        data, can_remesh = read_requested(self._request, self.comm, self._scale)
        if not can_remesh:
            self._request = None
        return data

    def coarsest(self, model: Model) -> float:
        """The largest ratio of a new size to the old one."""
        return _COARSEST if self._remeshes(model) else 1.0

    def better(self, model: Model, ratios: Floats) -> Mesh | MeshData:
        """The next mesh, given new sizes over old ones at the vertices of the owned cells."""
        geometry = model.geometry
        owned = slice(model.geometry.num_owned)
        least = _RESOLUTION * largest(self.comm, np.abs(geometry.corners))
        if self._remeshes(model):
            return self._remeshed(geometry.corners[owned], ratios, 10 * least)
        self._request = None
        # Edges are only ever halved, so a small wish could leave them all as they are.
        typical = -largest(self.comm, -ratios.mean(axis=1))
        sizes = geometry.diameters[owned, None] * ratios * min(0.8 / (SLACK * typical), 1)
        shape = None
        if model.curved:
            shape = true_shape(geometry, model.domain.heritage, model.materials.index)
        data = refined(model.domain, np.maximum(sizes, least), shape)
        return data.mesh if isinstance(self._source, Mesh) else data

    def _remeshes(self, model: Model) -> bool:
        """Whether Gmsh makes the next mesh anew.

        A new mesh follows the script's groups. But it would cut across a marker's border, and its
        opposite faces match only if the file is read as periodic.
        """
        if self._request is None or model.domain.uses_coordinates:
            return False
        return bool(self._request.periodic) or len(model.geometry.lattice) == 0

    def _remeshed(self, corners: Floats, ratios: Floats, least: float) -> MeshData:
        assert self._request is not None
        dim = corners.shape[2]
        edges = np.linalg.norm(np.diff(corners[:, entity_vertices(dim, 1)], axis=2), axis=3)
        # Gmsh's tetrahedra have edges longer than the size that it is asked for.
        sizes = np.maximum(edges.mean(axis=1) * ratios / (1.25 if dim == 3 else 1), least)
        parts = self.comm.gather(np.dstack([corners, sizes]) / self._scale)
        request = replace(self._request, sizes=np.vstack(parts) if parts else None)
        return read_requested(request, self.comm, self._scale)[0]
