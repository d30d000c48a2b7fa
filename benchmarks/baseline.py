"""The baseline: the literal form in forms/, assembled on the broken space, reduced and factored."""

import runpy
from pathlib import Path

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from petsc4py import PETSc

FORMS = Path(__file__).parent.parent / "forms"


def solve_literally(msh, material: sge.Material, force, scheme: str) -> fem.Function:
    """Solve for the displacement of a body with clamped walls."""
    form = runpy.run_path(str(FORMS / f"{scheme.replace('-', '_')}.py"))["form"]
    space = sge.MorleySpace(msh, (msh.geometry.dim,))
    constants = fem.Constant(msh, np.array([material.mu, material.lmbda, material.iota], float))
    broken = assemble_matrix(fem.form(form(space.broken, *constants)))
    broken.assemble()
    work = ufl.dot(force, ufl.TestFunction(space.broken)) * ufl.dx(degree=8)
    load = assemble_vector(fem.form(work))

    matrix = broken.ptap(space.transformation)
    rhs, dofs = matrix.createVecs()
    space.transformation.multTranspose(load, rhs)
    dofs.zeroEntries()
    matrix.zeroRowsColumns(space.boundary_dofs(), 1.0, dofs, rhs)

    ksp = PETSc.KSP().create(msh.comm)
    ksp.setOperators(matrix)
    ksp.setErrorIfNotConverged(True)
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")
    ksp.pc.setFactorSetUpSolverType()
    ksp.pc.getFactorMatrix().setMumpsCntl(1, 0.0)  # no pivoting, as in the package
    ksp.solve(rhs, dofs)
    return space.function(dofs)
