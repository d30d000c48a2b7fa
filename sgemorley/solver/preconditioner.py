"""The preconditioner of the iterative solver, for any λ.

With moderate λ it is multigrid on the cell part a(u, v). With large λ every slot is linked, which
keeps λ out of the displacement block. The system is then like Stokes's, and a block triangular
preconditioner takes multigrid for u and approximates the Schur complement for (θ, m) by

    [ V + G   -I  ]      V: the volumetric form, K: (2μ θ, η) + ι² (2μ ∇θ, ∇η),
    [ I       K⁻¹ ]      G: a mass matrix on the projected pressure.

K⁻¹ stands for div A⁻¹ divᵀ, and G for what b(·, u) adds. Eliminating m leaves one scalar matrix,
V + G + K, which is factored: its λ² part has a large kernel that defeats algebraic multigrid.
"""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.model.forms import JUMP_STIFFNESS
from sgemorley.model.model import Model
from sgemorley.solver.multigrid import multigrid, multigrid_options
from sgemorley.solver.petsc import cholesky_options, new_solver, prefixed
from sgemorley.system.operators import ZERO, Factor, Operator
from sgemorley.system.system import System


def preconditioner_options(model: Model) -> dict[str, Any]:
    """The defaults for `BlockPreconditioner`."""
    return {
        **prefixed("displacement_", multigrid_options(model)),
        **prefixed("pressure_", {"ksp_type": "preonly", **cholesky_options(model.dim)}),
    }


class BlockPreconditioner:
    """An approximate inverse of a system that has no swapped slots."""

    def __init__(self, system: System, prefix: str):
        model, terms, unknowns = system.model, system.terms, system.unknowns
        self._comm, self._terms, self._unknowns = model.comm, terms, unknowns
        self._mixed = unknowns.multiplier is not ZERO

        basis = self._columns(unknowns.displacement, unknowns.of_displacement)
        self._displacement = Factor(basis)
        matrix = terms.cell_matrix(basis, with_lambda=not self._mixed)
        # The columns of the basis are orthogonal, so its scaled transpose inverts it.
        from_nodes = basis.transpose(PETSc.Mat())
        from_nodes.diagonalScale(
            L=sparse.vector(model.comm, 1 / sparse.squared_row_norms(from_nodes))
        )
        self._multigrid = multigrid(model, matrix, from_nodes, prefix + "displacement_")

        if self._mixed:
            basis = self._columns(unknowns.dilatation, unknowns.of_dilatation)
            self._dilatation, self._shear = Factor(basis), Factor(terms.shear_product)
            schur = terms.volumetric + self._shear + _pressure_mass(system)
            matrix = sparse.reduce(schur.assemble(), basis)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._pressure = new_solver(matrix, prefix + "pressure_")
            self._pressure.setUp()

    def __call__(self, residual: PETSc.Vec) -> PETSc.Vec:
        unknowns, terms, comm = self._unknowns, self._terms, self._comm
        result = residual.duplicate()
        if not self._mixed:
            self._multigrid.apply(residual, result)
            return result
        force = sparse.vector(comm, residual.array_r[unknowns.of_displacement])
        step = force.duplicate()
        self._multigrid.apply(force, step)
        u = self._displacement(step)

        scales = unknowns.multiplier_scales[unknowns.linked]
        misfit = terms.divergence(u)
        misfit.array[~unknowns.linked] = 0
        misfit.array[unknowns.linked] += residual.array_r[unknowns.of_multiplier] / scales
        slot_force = self._shear(misfit)
        if terms.coupling is not ZERO:
            slot_force -= terms.coupling(u)
        force = self._dilatation.T(slot_force)
        force.array += residual.array_r[unknowns.of_dilatation]
        theta = force.duplicate()
        self._pressure.solve(force, theta)
        misfit -= self._dilatation(theta)

        result.array[unknowns.of_displacement] = step.array_r
        result.array[unknowns.of_dilatation] = theta.array_r
        result.array[unknowns.of_multiplier] = self._shear(misfit).array_r[unknowns.linked] / scales
        return result

    def _columns(self, operator: Operator, positions: np.ndarray) -> PETSc.Mat:
        matrix = operator.assemble()
        rows = PETSc.IS().createStride(
            matrix.getLocalSize()[0], matrix.owner_range[0], 1, self._comm
        )
        chosen = (positions + self._unknowns.index_map.local_range[0]).astype(PETSc.IntType)
        return matrix.createSubMatrix(rows, PETSc.IS().createGeneral(chosen, self._comm))


def _pressure_mass(system: System) -> Operator:
    """G = (γ/μ) (p, q), with γ = h² / (4 (h² + 30 ι²)): the larger ι is, the less u can jump."""
    model, terms = system.model, system.terms
    if model.scheme.penalised:
        return ZERO
    space, volumes, materials = terms.pressure_space, model.geometry.volumes, model.materials
    h_squared = (math.factorial(model.dim) * volumes) ** (2 / model.dim)
    gamma = h_squared / (4 * (h_squared + JUMP_STIFFNESS * materials.iota**2))
    masses = space.spread(gamma * volumes / materials.mu) / space.dofs.shape[1]
    return terms.pressure.T @ (Factor(sparse.diagonal(model.comm, masses)) @ terms.pressure)
