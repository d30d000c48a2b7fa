"""The preconditioner of the iterative solver, for any λ.

With moderate λ it is multigrid on the cell part a(u, v). With large λ every slot is linked, which
keeps λ out of the displacement block. The system is then like Stokes's, and a block triangular
preconditioner takes multigrid for u and approximates the Schur complement for (θ, m) by

    [ V + G   -I  ]      V: compression and s, K: (2μ θ, η) + ι² (2μ ∇θ, ∇η),
    [ I       K⁻¹ ]      G: a mass matrix on the projected pressure.

K⁻¹ stands for div A⁻¹ divᵀ, and G for what b(·, u) adds. Eliminating m leaves one scalar matrix,
V + G + K, which is factored: its λ² part has a large kernel that defeats algebraic multigrid.
"""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.arrays import Ints
from sgemorley.model.forms import JUMP_STIFFNESS
from sgemorley.model.model import Model
from sgemorley.parallel import count_before
from sgemorley.solver.multigrid import add_levels, multigrid_options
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

        basis = (unknowns.displacement @ self._selection(unknowns.of_displacement)).assemble()
        self._displacement = Factor(basis)
        matrix = terms.cell_matrix(basis, with_lambda=not self._mixed)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._stiffness = PETSc.PC().create(model.comm)
        self._stiffness.setOptionsPrefix(prefix + "displacement_")
        self._stiffness.setOperators(matrix)
        if PETSc.Options(prefix).getString("displacement_pc_type") == "mg":
            add_levels(self._stiffness, model, basis)
        self._stiffness.setFromOptions()
        self._stiffness.setUp()

        if self._mixed:
            self._scalars = np.concatenate([unknowns.of_dilatation, unknowns.of_pressure])
            scalars = self._selection(self._scalars)
            self._dilatation = Theta = Factor((unknowns.dilatation @ scalars).assemble())
            self._pressure = P = Factor((system.pressure @ scalars).assemble())
            self._shear = Factor(terms.shear_product)
            schur = (
                Theta.T @ ((terms.compression + self._shear) @ Theta)
                + P.T @ ((terms.pressure_jumps + _jump_compliance(system)) @ P)
                + scalars.T @ system.tie @ scalars
            ).assemble()
            schur.setOption(PETSc.Mat.Option.SPD, True)
            self._schur = new_solver(schur, prefix + "pressure_")
            self._schur.setUp()

    def __call__(self, residual: PETSc.Vec) -> PETSc.Vec:
        unknowns, terms, comm = self._unknowns, self._terms, self._comm
        result = residual.duplicate()
        if not self._mixed:
            self._stiffness.apply(residual, result)
            return result
        force = sparse.vector(comm, residual.array_r[unknowns.of_displacement])
        step = force.duplicate()
        self._stiffness.apply(force, step)
        u = self._displacement(step)

        scales = unknowns.multiplier_scales[unknowns.linked]
        misfit = terms.divergence(u)
        misfit.array[~unknowns.linked] = 0
        misfit.array[unknowns.linked] += residual.array_r[unknowns.of_multiplier] / scales
        force = self._dilatation.T(self._shear(misfit))
        if terms.pressure_flux is not ZERO:
            force -= self._pressure.T(terms.pressure_flux(u))
        force.array += residual.array_r[self._scalars]
        scalars = force.duplicate()
        self._schur.solve(force, scalars)
        misfit -= self._dilatation(scalars)

        result.array[unknowns.of_displacement] = step.array_r
        result.array[self._scalars] = scalars.array_r
        result.array[unknowns.of_multiplier] = self._shear(misfit).array_r[unknowns.linked] / scales
        return result

    def _selection(self, positions: Ints) -> Operator:
        """The map from some of the unknowns to all of y."""
        columns = np.arange(len(positions)) + count_before(self._comm, len(positions))
        shape = (self._unknowns.size, len(positions))
        return Factor(sparse.from_entries(self._comm, shape, positions, columns, 1.0))


def _jump_compliance(system: System) -> Operator:
    """G = (γ/μ) (p, q), with γ = h² / (4 (h² + 30 ι²)): the larger ι is, the less u can jump."""
    model = system.model
    if model.scheme.penalised:
        return ZERO
    h_squared = (math.factorial(model.dim) * model.geometry.volumes) ** (2 / model.dim)
    gamma = h_squared / (4 * (h_squared + JUMP_STIFFNESS * model.materials.iota**2))
    return system.terms.pressure_mass(gamma / model.materials.mu)
