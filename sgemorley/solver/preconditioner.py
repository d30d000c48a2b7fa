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

import numpy as np
from petsc4py import PETSc

from sgemorley import sparse
from sgemorley.arrays import Ints
from sgemorley.model.forms import JUMP_STIFFNESS
from sgemorley.parallel import count_before
from sgemorley.solver.multigrid import add_levels, multigrid_options
from sgemorley.solver.petsc import new_solver, prefixed
from sgemorley.solver.pressure import pressure_options
from sgemorley.system.operators import ZERO, Factor, Operator
from sgemorley.system.system import System


class BlockPreconditioner:
    """An approximate inverse of a system that has no swapped slots. Call `set_up` before use.

    Attributes:
        options: The default options of its solvers.
    """

    def __init__(self, system: System):
        model, terms, unknowns = system.model, system.terms, system.unknowns
        self._model, self._comm, self._terms, self._unknowns = model, model.comm, terms, unknowns
        self._mixed = unknowns.multiplier is not ZERO
        basis = unknowns.displacement @ self._selection(unknowns.of_displacement)
        self._displacement = Factor(basis.assemble())
        self.options = prefixed("displacement_", multigrid_options(model))
        if self._mixed:
            self._assemble_scalar_block(system)

    def _assemble_scalar_block(self, system: System) -> None:
        terms, unknowns = self._terms, self._unknowns
        self._scalars = np.concatenate([unknowns.of_dilatation, unknowns.of_pressure])
        scalars = self._selection(self._scalars)
        self._dilatation = Theta = Factor((unknowns.dilatation @ scalars).assemble())
        self._pressure = P = Factor((system.pressure @ scalars).assemble())
        self._shear = Factor(terms.shear_product)
        cell_part = (Theta.T @ ((terms.compression + self._shear) @ Theta)).assemble()
        self._scalar_matrix = matrix = (
            P.T @ ((terms.pressure_jumps + _jump_compliance(system)) @ P)
            + Factor(cell_part)
            + scalars.T @ system.tie @ scalars
        ).assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        # Multigrid needs to know which vector is the constant field, since θ is scaled.
        constant = np.zeros(len(self._scalars))
        constant[: len(unknowns.of_dilatation)] = 1 / unknowns.dilatation_scales[unknowns.linked]
        vector = sparse.vector(self._comm, constant)
        vector.normalize()
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=[vector], comm=self._comm))
        self.options |= prefixed("pressure_", pressure_options(self._model, cell_part, matrix))

    def set_up(self, prefix: str) -> None:
        """Make the solvers, from the options in PETSc's database."""
        basis = self._displacement.assemble()
        matrix = self._terms.cell_matrix(basis, with_lambda=not self._mixed)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._stiffness = PETSc.PC().create(self._comm)
        self._stiffness.setOptionsPrefix(prefix + "displacement_")
        self._stiffness.setOperators(matrix)
        if PETSc.Options(prefix).getString("displacement_pc_type") == "mg":
            add_levels(self._stiffness, self._model, basis)
        self._stiffness.setFromOptions()
        self._stiffness.setUp()
        if self._mixed:
            self._schur = new_solver(self._scalar_matrix, prefix + "pressure_")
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
