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

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.system import Block, Inverse
from sgemorley.schemes.coarse import coarse_level
from sgemorley.schemes.lifted.equations import Equations

_FACTORED_RATIO = 1e5


class Preconditioner:
    """The preconditioner of the direct or the iterative solver.

    Attributes:
        blocks: The matrices that it inverts.
    """

    def __init__(self, equations: Equations, direct: bool):
        self._equations = equations
        model, compression, laws = equations.model, equations.compression, equations.energy.laws
        self._name, self._capped, self.blocks = "" if direct else "displacement_", None, {}
        if direct and compression is not None:
            self._capped = compression.matrix
            if np.any(laws.excess > _FACTORED_RATIO * laws.mu):
                self._capped = compression.capped_matrix(_FACTORED_RATIO)
                compression.matrix.setOption(PETSc.Mat.Option.SPD, True)
                self.blocks["pressure_"] = Block(
                    compression.matrix, ksp.cholesky_options(model.dim)
                )
        matrix = equations.stiffness(self._capped).assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if direct:
            self.blocks[self._name] = Block(matrix, ksp.cholesky_options(model.dim))
        else:
            coarse = ksp.prefixed(
                "mg_coarse_", {"ksp_type": "preonly", **ksp.cholesky_options(model.dim)}
            )
            options = {"pc_type": "mg", **ksp.smoother_options(3), **coarse}
            level = partial(
                coarse_level,
                model,
                matrix,
                sparse.scale_rows(
                    equations.basis.assemble(), equations.scales.repeat(model.dim) ** -2.0
                ),
            )
            self.blocks[self._name] = Block(matrix, options, level)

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
        scaled = compression.with_volumes(q.array, 0.0, compression.yielding) / equations.q_scales
        return sparse.vector(equations.model.comm, np.append(step.array_r, scaled))
