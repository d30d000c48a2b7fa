"""The multigrid cycle for Bloch waves: the periodic cell's own, with phases."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.operators import Componentwise
from sgemorley.algebra.phases import (
    ByShift,
    Images,
    as_complex,
    as_real,
    distinct_shifts,
    family_product,
    family_sum,
    on_parts,
    phased,
)
from sgemorley.algebra.system import Block
from sgemorley.arrays import Floats
from sgemorley.mesh.periodic.geometry import PeriodicGeometry
from sgemorley.schemes.coarse import from_vertices
from sgemorley.schemes.lifted.fused.traces import Basis
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.coarse import yielding
from sgemorley.schemes.lifted.multigrid.cycle import chebyshev_options
from sgemorley.schemes.lifted.multigrid.patches import patch_smoother
from sgemorley.schemes.lifted.waves.envelopes import Envelopes
from sgemorley.schemes.lifted.waves.stiffness import WaveEnergy


class WaveCycle:
    """A cycle whose coarse level has the linear fields with phases, and is factored for each k.

    The smoother is set up once. It acts on exp(-ik·x) u, which is periodic, and which on one patch
    is nearly u times a number. The fine matrix is never multiplied out.

    Args:
        shift: The multiple of the mass that makes the coarse matrix definite.

    Attributes:
        stiffness: The compiled kernel's product with the unknowns.
    """

    def __init__(self, waves: WaveEnergy, envelopes: Envelopes, shift: float):
        model = waves.model
        self._comm = model.comm
        self._dim = model.dim
        self._envelopes = envelopes
        self.stiffness = partial(waves.images.applied, waves.in_kernel(waves.basis))
        self._fine = ksp.shell_matrix(self.stiffness, 2 * waves.images.size, model.comm)
        self._patches = patch_smoother(model, waves.periodic.stiffness(waves.excess))
        linear = _linear_fields(waves)
        self._prolongation = phased(linear, model.dim)
        seen = family_product(waves.images.pickers, linear)
        vertices = Images(model.comm, [seen], model.dim)
        self._coarse = vertices.folded(_coarse_matrix(waves, vertices.unfolded(seen), shift))

    def turn_to(self, angles: Floats) -> None:
        """Update the levels after the images have been turned to these phase angles."""
        self._phases = self._envelopes.phases(angles)
        self._prolongation.turn_to(angles)
        self._coarse.turn_to(angles)
        self._coarse.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._fine.assemble()  # so that Chebyshev's method estimates its eigenvalues anew

    def block(self) -> Block:
        """The matrix and its levels, for the solver."""
        options = {
            "pc_type": "mg",
            **chebyshev_options(tuning.WAVE_STEPS),
            "mg_levels_pc_type": "mat",
        }
        coarse = {"ksp_type": "preonly", **ksp.cholesky_options(self._dim)}
        options |= ksp.prefixed("mg_coarse_", coarse)
        smoother = ksp.shell_matrix(self._smoothed, self._fine.getLocalSize()[0], self._comm)
        level = (self._prolongation.matrix, Block(self._coarse.matrix))
        return Block(self._fine, options, lambda: level, smoother)

    def _smoothed(self, residual: PETSc.Vec) -> PETSc.Vec:
        periodic = as_complex(residual) * self._phases.conj()
        return as_real(self._comm, on_parts(self._patches, self._comm, periodic) * self._phases)


def _linear_fields(waves: WaveEnergy) -> ByShift:
    """From the vertices to one component's unknowns, fitted to the springs as in `coarse._bent`."""
    model = waves.model
    equations = waves.periodic
    assert isinstance(model.geometry, PeriodicGeometry)
    owned = slice(model.geometry.num_owned)
    shifts = model.geometry.vertex_shifts[owned, None] - model.nodes.shifts[owned, :, None]
    fields: ByShift = {
        shift: from_vertices(model, (shifts == shift).all(axis=3))
        for shift in distinct_shifts(model.comm, shifts)
    }
    energy = equations.energy
    if energy.springs in energy.squares:
        taken_up = sparse.multiply(yielding(energy), energy.springs.rows.matrix)
        traces = waves.unfolded.home_traces
        steps = {shift: sparse.multiply(taken_up, own) for shift, own in traces.items()}
        fields = family_sum(fields, family_product(steps, fields), -1.0)
    factors = (equations.free_scales > 0) / equations.scales
    return {shift: sparse.scale_rows(own, factors) for shift, own in fields.items()}


def _coarse_matrix(waves: WaveEnergy, prolongation: PETSc.Mat, shift: float) -> PETSc.Mat:
    """The shifted stiffness on the vertices' images."""
    dim = waves.model.dim
    fine = waves.basis
    linear = Componentwise(prolongation, dim)
    count = prolongation.getLocalSize()[1]
    scalar = sparse.multiply(fine.scalar, prolongation)
    basis = Basis(fine.whole @ linear, scalar, fine.irregular, np.zeros((count, dim, dim)))
    matrix = waves.in_kernel(basis).matrix().convert("aij")
    matrix.setBlockSizes(1, 1)
    sparse.add_to(matrix, waves.mass_in(basis.whole).assemble(), shift)
    # Supports can leave a vertex without effect on any unknown, and the matrix singular.
    diagonal = matrix.getDiagonal()
    unused = diagonal.max()[1] * (diagonal.array_r == 0)
    return sparse.add_to(
        matrix, sparse.diagonal(waves.model.comm, tuning.SHIFT * diagonal.array_r + unused)
    )
