"""Approximate inverses of the lifted scheme's system. Both take a solver for the nodal block.

For the mixed form, with residuals r and s, they solve

    (A + Qᵀ K̃ Q) u = r + Qᵀ K̃ s,    q = ρ (Q u - s).

The direct solver factors that matrix, with K̃ the K of a material whose λ/μ is at most 1e5. It has
ρ = K⁻¹K̃. This is an augmented Lagrangian, so a few Krylov steps give the full λ. The iterative
solver has K̃ = 0, or a small one on stretched cells. Its Schur complement I + Q A⁻¹ Qᵀ K is
close to I + Kμ⁻¹ K, where Kμ is K with the moderate moduli. With one length ρ is then diagonal.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.cost import Cost
from sgemorley.algebra.system import Block, Inverse
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.cycle import cycle


class Preconditioner(ABC):
    """What the two have in common.

    Attributes:
        options: The default options of the Krylov method.
        blocks: The matrices that it inverts, the nodal one first.
    """

    options: dict[str, Any]
    blocks: dict[str, Block]
    _equations: Equations
    _augmented: PETSc.Mat | None = None

    def __call__(self, residual: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        equations, compression = self._equations, self._equations.compression
        nodal_inverse = partial(self._nodal_step, inverses[next(iter(self.blocks))])
        if compression is None:
            return nodal_inverse(residual)
        force, misfit = equations.split(residual)
        misfit.array /= equations.row_scales
        if self._augmented is not None:
            force += equations.pressure_forces(self._augmented @ misfit)
        step = nodal_inverse(force)
        q = self._rho(equations.dilatations(step) - misfit, inverses)
        # The level of a sealed piece's pressure is known, and would be a nearly singular mode.
        q.array = compression.sealed.with_volumes(q.array, 0.0, equations.resistance.yielding)
        q.array /= equations.q_scales
        return equations.join(step, q)

    def _nodal_step(self, inverse: Inverse, force: PETSc.Vec) -> PETSc.Vec:
        return inverse(force)

    @abstractmethod
    def _rho(self, misfit: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        """ρ times the misfit."""


class FactoredPreconditioner(Preconditioner):
    """The direct solver's."""

    def __init__(self, equations: Equations):
        self._equations, self.options = equations, ksp.GMRES
        compression, laws, dim = equations.compression, equations.energy.laws, equations.model.dim
        blocks, excess = {}, None
        if compression is not None:
            excess, whole = laws.capped(tuning.FACTORED), laws.excess
            self._augmented = compression.matrix
            if np.any(excess.value < whole.value) or np.any(excess.gradient < whole.gradient):
                self._augmented = compression.matrix_for(excess)
                compression.matrix.setOption(PETSc.Mat.Option.SPD, True)
                blocks["pressure_"] = Block(compression.matrix, ksp.cholesky_options(dim))
        matrix = equations.stiffness(excess).matrix()
        if equations.is_coupled:
            matrix = _with_potential(equations, matrix)
        self.blocks = {"": Block(matrix, ksp.blocked_cholesky_options(dim)), **blocks}

    def _nodal_step(self, inverse: Inverse, force: PETSc.Vec) -> PETSc.Vec:
        if not self._equations.is_coupled:
            return inverse(force)
        comm, size = self._equations.model.comm, self.blocks[""].matrix.getLocalSize()[0]
        padded = sparse.vector(comm, np.pad(force.array_r, (0, size - force.local_size)))
        return sparse.vector(comm, inverse(padded).array_r[: force.local_size])

    def _rho(self, misfit: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        if "pressure_" not in inverses:
            return misfit
        return inverses["pressure_"](self._augmented @ misfit)


def _with_potential(equations: Equations, stiffness: PETSc.Mat) -> PETSc.Mat:
    """[[A, Bᵀ], [B, -K]], whose inverse holds that of A + BᵀK⁻¹B. LDLᵀ needs no pivoting on it."""
    assert equations.field is not None
    B, negative = (equations.field.coupling @ equations.traces).assemble(), -equations.field.reduced
    rows = [[stiffness.convert("aij"), B.transpose(PETSc.Mat())], [B, negative]]
    matrix = PETSc.Mat().createNest(rows, comm=equations.model.comm).convert("aij")
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix


class CyclePreconditioner(Preconditioner):
    """The iterative solver's.

    Args:
        vertex_cost: See `effort.vertex_cost`.
        options: The user's.
    """

    def __init__(self, equations: Equations, vertex_cost: Cost, options: ksp.Options):
        self._equations, model = equations, equations.model
        self.options = {**ksp.GMRES, "ksp_rtol": tuning.RTOL}
        if not equations.is_mixed:
            self.options |= {"ksp_type": "cg", "ksp_max_it": 5000}
        block, excess, self._damping = cycle(equations, vertex_cost, options)
        self.blocks = {"displacement_": block}
        if (compression := equations.compression) is None:
            return
        if excess is not None:
            self._augmented = compression.matrix_for(excess)
        if equations.resistance.has_mixed_interfaces or not equations.energy.laws.has_one_length:
            self._moderate = equations.resistance.matrix()
            self._moderate.scale(1 / self._damping)
            matrix = sparse.add_to(self._moderate.copy(), compression.matrix)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            if self._augmented is not None:
                sparse.add_to(self._moderate, self._augmented)
            multigrid = {"pc_type": "gamg", **ksp.smoother_options(4)}
            own = ksp.cholesky_options(2) if model.dim == 2 else multigrid
            self.blocks["pressure_"] = Block(matrix, own)

    def _rho(self, misfit: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        """ρ = (Kμ/s + K)⁻¹ (Kμ/s + K̃) with the damping s, or else its diagonal."""
        if "pressure_" in inverses:
            return inverses["pressure_"](self._moderate @ misfit)
        resistance, s = self._equations.resistance, self._damping
        misfit.array *= resistance.yielding / (s - (s - 1) * resistance.yielding)
        if self._augmented is not None:
            misfit.array *= 1 + s * self._augmented.getDiagonal().array / resistance.diagonal
        return misfit
