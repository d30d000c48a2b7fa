"""Approximate inverses of the lifted scheme's system. Both take a solver for the nodal block.

For the mixed form, with residuals r and s, they solve

    (A + Qᵀ K̃ Q) u = r + Qᵀ K̃ s,    q = ρ (Q u - s).

The direct solver factors that matrix, with K̃ the K of a material whose λ/μ is at most 1e5. It has
ρ = K⁻¹K̃. This is an augmented Lagrangian, so a few Krylov steps give the full λ. The iterative
solver has K̃ = 0. Its Schur complement I + Q A⁻¹ Qᵀ K is close to (1 + λ/μ) I, so ρ is diagonal.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp
from sgemorley.algebra.system import Block, Inverse
from sgemorley.arrays import Floats
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.matrices import full_pattern, nodal_matrix
from sgemorley.schemes.lifted.multigrid import coarse_level, nodal_basis, patch_smoother

_FACTORED = 1e5


class Preconditioner:
    """The preconditioner of the direct or the iterative solver.

    Attributes:
        blocks: The matrices that it inverts.
    """

    def __init__(self, equations: Equations, direct: bool, options: ksp.Options):
        self._equations, self._capped = equations, None
        self._name = "" if direct else "displacement_"
        self.blocks = self._factored_blocks() if direct else {self._name: self._cycle(options)}

    def _factored_blocks(self) -> dict[str, Block]:
        equations, compression = self._equations, self._equations.compression
        laws, blocks, excess = equations.energy.laws, {}, None
        cholesky = ksp.cholesky_options(equations.model.dim)
        if compression is not None:
            self._capped, excess = compression.matrix, np.minimum(laws.excess, _FACTORED * laws.mu)
            if np.any(excess < laws.excess):
                self._capped = compression.matrix_for(excess)
                compression.matrix.setOption(PETSc.Mat.Option.SPD, True)
                blocks["pressure_"] = Block(compression.matrix, cholesky)
        return {"": Block(self._whole_matrix(True, excess), cholesky), **blocks}

    def _whole_matrix(self, symmetric: bool, excess: Floats | None = None) -> PETSc.Mat:
        energy, basis = self._equations.energy, nodal_basis(self._equations)
        return nodal_matrix(energy, basis, full_pattern(energy, basis), symmetric, excess)

    def _cycle(self, options: ksp.Options) -> Block:
        equations, model = self._equations, self._equations.model
        coarse = {"ksp_type": "preonly", **ksp.cholesky_options(model.dim)}
        defaults = {
            "pc_type": "mg",
            **ksp.smoother_options(2),
            **ksp.prefixed("mg_coarse_", coarse),
        }
        level = partial(coarse_level, equations)
        if any(f"displacement_{name}pc_type" in options for name in ("", "mg_levels_")):
            # The user's own smoother or preconditioner needs the entries.
            return Block(self._whole_matrix(False).convert("aij"), defaults, level)
        matrix = ksp.shell_matrix(equations.stiffness(), equations.num_nodal, model.comm)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        defaults["mg_levels_pc_type"] = "mat"
        return Block(matrix, defaults, level, patch_smoother(equations))

    def __call__(self, residual: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        equations, compression = self._equations, self._equations.compression
        if compression is None:
            return inverses[self._name](residual)
        Q = compression.measure @ equations.traces
        force, misfit = equations.split(residual)
        misfit.array /= equations.row_scales
        if self._capped is not None:
            force += Q.T(self._capped @ misfit)
        step = inverses[self._name](force)
        q = Q(step) - misfit
        if self._capped is None:
            q.array *= compression.yielding
        elif "pressure_" in inverses:
            q = inverses["pressure_"](self._capped @ q)
        # The level of a sealed piece's pressure is known, and would be a nearly singular mode.
        q.array = compression.with_volumes(q.array, 0.0, compression.yielding) / equations.q_scales
        return equations.join(step, q)
