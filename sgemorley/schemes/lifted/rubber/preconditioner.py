"""Approximate inverses of the mixed equations. With the residuals r and s, they solve

    (A + Qᵀ K̃ Q) u = r + Qᵀ K̃ s,    q = ρ (Q u - s).

The direct solver factors that matrix, with K̃ the K of a material whose λ/μ is at most 1e5. It has
ρ = K⁻¹K̃. This is an augmented Lagrangian, so a few Krylov steps give the full λ. The iterative
solver has K̃ = 0, or a small one on stretched cells. Its Schur complement I + Q A⁻¹ Qᵀ K is
close to I + Kμ⁻¹ K, where Kμ is K with the moderate moduli. With one length ρ is then diagonal.
"""

from collections.abc import Mapping

from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.system import Block, Inverse
from sgemorley.parallel import on_any_rank
from sgemorley.schemes.lifted.multigrid.preconditioner import Preconditioner
from sgemorley.schemes.lifted.rubber.equations import MixedEquations


class MixedPreconditioner(Preconditioner):
    """Adds the step of the dilatations to a preconditioner for A + Qᵀ K̃ Q."""

    def __init__(self, equations: MixedEquations, nodal: Preconditioner):
        self._equations = equations
        self._nodal = nodal
        self.blocks = dict(nodal.blocks)
        self.options = {**nodal.options, **ksp.GMRES, "ksp_rtol": nodal.options["ksp_rtol"]}
        compression = equations.compression
        materials = equations.model.materials
        dim = equations.model.dim
        whole = materials.moduli.excess
        self._augmented = None
        is_capped = False
        if nodal.excess is not None:
            is_less = (nodal.excess.value < whole.value) | (nodal.excess.gradient < whole.gradient)
            is_capped = on_any_rank(materials.comm, is_less)
            self._augmented = compression.matrix
            if is_capped:
                self._augmented = compression.matrix_for(nodal.excess)
        self._numerator = self._augmented  # ρ is the inverse of the pressure's block times this

        if nodal.damping is None:
            if is_capped:
                compression.matrix.setOption(PETSc.Mat.Option.SPD, True)
                self.blocks["pressure_"] = Block(compression.matrix, ksp.cholesky_options(dim))
        elif compression.resistance.has_mixed_interfaces or not materials.has_one_length:
            self._numerator = compression.resistance.matrix()
            self._numerator.scale(1 / nodal.damping)
            matrix = sparse.add_to(self._numerator.copy(), compression.matrix)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            if self._augmented is not None:
                sparse.add_to(self._numerator, self._augmented)
            multigrid = {"pc_type": "gamg", **ksp.smoother_options(4)}
            own = ksp.cholesky_options(2) if dim == 2 else multigrid
            self.blocks["pressure_"] = Block(matrix, own)

    def __call__(self, residual: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        equations = self._equations
        compression = equations.compression
        force, misfit = equations.split(residual)
        misfit.array /= equations.row_scales
        if self._augmented is not None:
            force += equations.pressure_forces(self._augmented @ misfit)
        step = self._nodal(force, inverses)
        q = self._rho(equations.dilatations(step) - misfit, inverses)
        # The level of a sealed piece's pressure is known, and would be a nearly singular mode.
        q.array = compression.sealed.with_volumes(q.array, 0.0, compression.resistance.yielding)
        q.array /= equations.q_scales
        return equations.join(step, q)

    def _rho(self, misfit: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        """In a cycle with the damping s, ρ = (Kμ/s + K)⁻¹ (Kμ/s + K̃), or else its diagonal."""
        if "pressure_" in inverses:
            return inverses["pressure_"](self._numerator @ misfit)
        if (s := self._nodal.damping) is None:
            return misfit
        resistance = self._equations.compression.resistance
        misfit.array *= resistance.yielding / (s - (s - 1) * resistance.yielding)
        if self._augmented is not None:
            misfit.array *= 1 + s * self._augmented.getDiagonal().array / resistance.diagonal
        return misfit
