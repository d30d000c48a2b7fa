"""The preconditioner of the iterative solver, for any λ.

With moderate λ it is multigrid on the cell part a(u, v). With large λ every slot is linked, which
keeps λ out of the displacement block. The system is then like Stokes's, and a block triangular
preconditioner takes multigrid for u and approximates the Schur complement for (θ, m) by

    [ V + G   -I  ]      V: compression and s, K: (2μ θ, η) + ι² (2μ ∇θ, ∇η),
    [ I       K⁻¹ ]      G: a mass matrix on the projected pressure.

K⁻¹ stands for div A⁻¹ divᵀ, and G for what b(·, u) adds. Eliminating m leaves one scalar matrix,
V + G + K.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.ksp import cholesky_options, prefixed, smoother_options
from sgemorley.algebra.operators import ZERO, Factor, Operator
from sgemorley.algebra.system import Block, Inverse
from sgemorley.arrays import Ints
from sgemorley.schemes.coarse import AGGREGATION, coarse_level
from sgemorley.schemes.flux.equations import Equations
from sgemorley.schemes.flux.forms import JUMP_STIFFNESS
from sgemorley.schemes.flux.pressure import pressure_options
from sgemorley.schemes.flux.variants import FluxModel

# The most vertices in 3D for which the coarse level is factored, with moderate and with large λ.
# The mixed system needs far more iterations with algebraic multigrid, so factoring pays longer.
_LARGEST_FACTORED = 1000
_LARGEST_FACTORED_MIXED = 40_000


def _multigrid_options(model: FluxModel) -> dict[str, Any]:
    """The default options of the multigrid cycle for the displacement."""
    vertices = model.geometry.vertex_map.size_global
    most = _LARGEST_FACTORED_MIXED if model.materials.nearly_incompressible else _LARGEST_FACTORED
    # In 2D factoring is cheap, and aggregation needs hundreds of iterations when ι ≫ h.
    is_factored = model.dim == 2 or vertices <= most
    coarse = cholesky_options(model.dim) if is_factored else AGGREGATION
    return {
        "pc_type": "mg",
        **smoother_options(steps=3),
        **prefixed("mg_coarse_", {"ksp_type": "preonly", **coarse}),
    }


class BlockPreconditioner:
    """An approximate inverse of a system that has no swapped slots.

    Attributes:
        blocks: The matrices whose inverses the preconditioner applies.
    """

    def __init__(self, equations: Equations):
        model = equations.model
        terms = equations.terms
        unknowns = equations.unknowns
        self._model = model
        self._comm = model.comm
        self._terms = terms
        self._unknowns = unknowns
        self._mixed = unknowns.multiplier is not ZERO
        basis = (unknowns.displacement @ self._selection(unknowns.of_displacement)).assemble()
        self._displacement = Factor(basis)
        matrix = terms.cell_matrix(basis, with_lambda=not self._mixed)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        # The columns of the basis are orthogonal, so its scaled transpose inverts it.
        from_nodes = basis.transpose(PETSc.Mat())
        from_nodes = sparse.scale_rows(from_nodes, 1 / sparse.squared_row_norms(from_nodes))
        coarse = partial(coarse_level, model, matrix, from_nodes)
        self.blocks = {"displacement_": Block(matrix, _multigrid_options(model), coarse)}
        if self._mixed:
            self.blocks["pressure_"] = self._scalar_block(equations)

    def _scalar_block(self, equations: Equations) -> Block:
        terms = self._terms
        unknowns = self._unknowns
        self._scalars = np.concatenate([unknowns.of_dilatation, unknowns.of_pressure])
        scalars = self._selection(self._scalars)
        Theta = Factor((unknowns.dilatation @ scalars).assemble())
        P = Factor((equations.pressure @ scalars).assemble())
        self._dilatation = Theta
        self._pressure = P
        self._shear = Factor(terms.shear_product)
        cell_part = (Theta.T @ ((terms.compression + self._shear) @ Theta)).assemble()
        matrix = (
            P.T @ ((terms.pressure_jumps + _jump_compliance(equations)) @ P)
            + Factor(cell_part)
            + scalars.T @ equations.tie @ scalars
        ).assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        # Multigrid needs to know which vector is the constant field, since θ is scaled.
        constant = np.zeros(len(self._scalars))
        constant[: len(unknowns.of_dilatation)] = 1 / unknowns.dilatation_scales[unknowns.linked]
        sparse.set_near_null_vector(matrix, constant)
        return Block(matrix, pressure_options(self._model, cell_part, matrix))

    def __call__(self, residual: PETSc.Vec, inverses: Mapping[str, Inverse]) -> PETSc.Vec:
        unknowns = self._unknowns
        terms = self._terms
        comm = self._comm
        if not self._mixed:
            return inverses["displacement_"](residual)
        force = sparse.vector(comm, residual.array_r[unknowns.of_displacement])
        step = inverses["displacement_"](force)
        u = self._displacement(step)

        scales = unknowns.multiplier_scales[unknowns.linked]
        misfit = terms.divergence(u)
        misfit.array[~unknowns.linked] = 0
        misfit.array[unknowns.linked] += residual.array_r[unknowns.of_multiplier] / scales
        force = self._dilatation.T(self._shear(misfit))
        if terms.pressure_flux is not ZERO:
            force -= self._pressure.T(terms.pressure_flux(u))
        force.array += residual.array_r[self._scalars]
        scalars = inverses["pressure_"](force)
        misfit -= self._dilatation(scalars)

        result = residual.duplicate()
        result.array[unknowns.of_displacement] = step.array_r
        result.array[self._scalars] = scalars.array_r
        result.array[unknowns.of_multiplier] = self._shear(misfit).array_r[unknowns.linked] / scales
        return result

    def _selection(self, positions: Ints) -> Operator:
        """The map from some of the unknowns to all of y."""
        return Factor(sparse.selection(self._comm, self._unknowns.size, positions))


def _jump_compliance(equations: Equations) -> Operator:
    """G = (γ/μ) (p, q), with γ = h² / (4 (h² + 30 ι²)): the larger ι is, the less u can jump."""
    model = equations.model
    if model.scheme.penalised:
        return ZERO
    h_squared = (math.factorial(model.dim) * model.geometry.volumes) ** (2 / model.dim)
    gamma = h_squared / (4 * (h_squared + JUMP_STIFFNESS * model.materials.iota**2))
    return equations.terms.pressure_mass(gamma / model.materials.mu)
