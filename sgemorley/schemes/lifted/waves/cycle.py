"""The multigrid cycle for Bloch waves: the periodic cell's own, with phases."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.phases import as_complex, as_real, with_nearest_images
from sgemorley.algebra.system import Block
from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.periodic.lattice import dual_vectors
from sgemorley.model.model import Model
from sgemorley.model.moduli import Bulk
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.coarse import linear_prolongation
from sgemorley.schemes.lifted.multigrid.cycle import chebyshev_options
from sgemorley.schemes.lifted.multigrid.patches import patch_smoother


class WaveCycle:
    """A cycle whose coarse level has the linear fields with phases, and is factored for each k.

    The smoother is set up once. It acts on exp(-ik·x) u, which is periodic, and which on one patch
    is nearly u times a number.

    Args:
        equations: The periodic cell's equations, with no node held.
        matrix: The fine matrix, with its phases.
    """

    def __init__(self, equations: Equations, excess: Bulk | None, matrix: PETSc.Mat):
        model = equations.model
        dim = equations.model.dim
        self._comm = model.comm
        self._matrix = matrix
        dual = dual_vectors(model.geometry.lattice)
        homes = _homes(model) @ dual.T
        vertices = model.geometry.points @ dual.T
        vertices = vertices[: model.geometry.vertex_map.size_local]
        self._places = homes.repeat(dim, axis=0)
        self._patches = patch_smoother(model, equations.stiffness(excess))
        self._prolongation = with_nearest_images(
            linear_prolongation(equations), homes, vertices, dim
        )
        self._coarse: PETSc.Mat | None = None
        self.turn_to(np.zeros(len(dual)))

    def turn_to(self, angles: Floats) -> None:
        """Update the levels after the fine matrix has been turned to these phase angles."""
        self._phases = np.exp(1j * (self._places @ angles))
        self._prolongation.turn_to(angles)
        self._coarse = self._matrix.ptap(self._prolongation.matrix, result=self._coarse)
        self._coarse.setOption(PETSc.Mat.Option.SPD, True)

    def block(self, dim: int) -> Block:
        """The matrix and its levels, for the solver."""
        options = {
            "pc_type": "mg",
            **chebyshev_options(tuning.WAVE_STEPS),
            "mg_levels_pc_type": "mat",
        }
        options |= ksp.prefixed("mg_coarse_", {"ksp_type": "preonly", **ksp.cholesky_options(dim)})
        smoother = ksp.shell_matrix(self._smoothed, 2 * len(self._places), self._comm)
        level = self._prolongation.matrix, Block(self._coarse)
        return Block(self._matrix, options, lambda: level, smoother)

    def _smoothed(self, residual: PETSc.Vec) -> PETSc.Vec:
        periodic = as_complex(residual) / self._phases
        real, imaginary = (
            self._patches(sparse.vector(self._comm, part))
            for part in (periodic.real, periodic.imag)
        )
        return as_real(self._comm, (real.array_r + 1j * imaginary.array_r) * self._phases)


def _homes(model: Model) -> Floats:
    """The centre of each owned node's ridge or facet."""
    nodes = model.nodes
    geometry = model.geometry
    dim = model.dim
    centres = geometry.corners[:, entity_vertices(dim, dim - 1)].mean(axis=2)
    centres -= nodes.shifts[:, nodes.num_ridges :] @ geometry.lattice
    homes = nodes.ridge_centres()
    homes[nodes.is_slot] = np.column_stack([nodes.slot_means(centres[..., i]) for i in range(dim)])
    return homes[: nodes.index_map.size_local]
