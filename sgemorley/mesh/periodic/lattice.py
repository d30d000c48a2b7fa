"""The vectors by which a cell repeats."""

from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.heritage import heritage_of
from sgemorley.parallel import errors_on_every_rank, largest, require_same
from sgemorley.readers.lattices import as_lattice


def checked_lattice(geometry: Geometry, vectors: Any) -> Floats:
    """The lattice vectors as rows, (m, d).

    None stands for the vectors that the mesh was made with, or else the edges of its bounding box.
    """
    comm = geometry.comm
    dim = geometry.dim
    require_same(comm, vectors is None, "The lattices")
    if vectors is None:
        own = heritage_of(geometry.mesh).lattice
        return np.diag(np.ptp(extents(geometry, np.eye(dim)), axis=0)) if own is None else own
    with errors_on_every_rank(comm):
        lattice = as_lattice(vectors, dim)
    require_same(comm, lattice.tolist(), "The lattices")
    return lattice


def extents(geometry: Geometry, directions: Floats) -> Floats:
    """The least and the largest x·v in the mesh for each row v, (2, rows)."""
    along = (geometry.corners @ directions.T).reshape(-1, len(directions)).T
    low = [-largest(geometry.comm, -row) for row in along]
    high = [largest(geometry.comm, row) for row in along]
    return np.array([low, high])


def dual_vectors(lattice: Floats) -> Floats:
    """The rows bⱼ in the span of the aᵢ that have aᵢ·bⱼ = δᵢⱼ."""
    return np.linalg.pinv(lattice).T
