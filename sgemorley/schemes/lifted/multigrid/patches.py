"""The smoother of the multigrid cycle. The fine matrix is never multiplied out for it.

It solves on the patch of each ridge and its facets. A pointwise one misses the jumps that cancel
the cell's strain, and fails at stiff springs.
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.patches import PatchSolver
from sgemorley.arrays import Ints
from sgemorley.mesh.clusters import cluster
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.model.model import Model
from sgemorley.schemes.lifted.fused.stiffness import Stiffness
from sgemorley.schemes.lifted.multigrid import tuning


def patch_smoother(model: Model, stiffness: Stiffness) -> PatchSolver:
    """The solver on all patches."""
    patches = _patches(model)
    return PatchSolver(stiffness.entries(sparse.gram(patches)), patches, model.dim)


def _patches(model: Model) -> PETSc.Mat:
    """A row for each patch, with an entry for each of its nodes."""
    nodes = model.nodes
    comm = model.comm
    owned = model.nodes.index_map.size_local
    ridges = np.flatnonzero(~nodes.is_slot[:owned])
    members = np.append(nodes.stencils[:, 0].repeat(nodes.dim), ridges)
    centres = nodes.global_nodes[np.append(nodes.stencils[:, 1:], ridges)]
    by_member = sparse.from_entries(comm, (owned, owned), members, centres, 1.0)
    of_ridges = by_member.transpose(PETSc.Mat())
    if model.dim == 2:
        return of_ridges
    stacks = np.unique(_stacks(model)[ridges], return_inverse=True)[1]
    shape = (len(ridges), owned)
    columns = nodes.global_nodes[ridges]
    return sparse.multiply(sparse.from_entries(comm, shape, stacks, columns, 1.0), of_ridges)


def _stacks(model: Model) -> Ints:
    """A number for each ridge node of a tetrahedral mesh. Equal numbers share a patch.

    Where ι exceeds the height of flat cells, the edges above one another are strongly coupled.
    """
    geometry = model.geometry
    edges = entity_vertices(3, 1)
    points = geometry.points
    ends = geometry.vertices[:, edges]
    lengths = np.linalg.norm(np.diff(geometry.corners[:, edges], axis=2)[:, :, 0], axis=2)
    stiff = model.materials.iota > geometry.heights.min(axis=1)
    short = (lengths < tuning.SHORT_EDGE * geometry.diameters[:, None]) & stiff[:, None]
    longest = np.zeros(len(points))
    np.maximum.at(longest, ends[short], lengths[short, None])
    lines = cluster(points, ends[short], tuning.STACK_RADIUS * longest)
    keys = np.zeros(len(model.nodes.is_slot), dtype=np.int64)
    keys[model.nodes.of_cells[:, :6]] = np.sort(lines[ends], axis=2) @ [len(points), 1]
    return keys
