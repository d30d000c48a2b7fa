"""The solvers for the blocks of a preconditioner."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp
from sgemorley.algebra.system import Block
from sgemorley.solver import tuning


class BlockSolver:
    """A solver for one block, set up from the options in PETSc's database.

    A block with a name has a KSP of its own. The one without is only a PC, so that it takes the
    options of a plain direct solver and leaves those of the KSP to the outer one.
    """

    def __init__(self, block: Block, prefix: str, name: str):
        self._solver = solver = (PETSc.KSP if name else PETSc.PC)().create(block.matrix.comm)
        self._apply = solver.solve if name else solver.apply
        solver.setOptionsPrefix(prefix + name)
        solver.setOperators(block.matrix)
        if block.coarse_level and PETSc.Options(prefix + name).getString("pc_type") == "mg":
            _add_levels(solver.pc, block, *block.coarse_level())
        solver.setFromOptions()
        solver.setUp()

    def __call__(self, residual: PETSc.Vec) -> PETSc.Vec:
        step = residual.duplicate()
        self._apply(residual, step)
        return step


def _add_levels(pc: PETSc.PC, block: Block, prolongation: PETSc.Mat, coarse: PETSc.Mat) -> None:
    """Make the preconditioner a cycle of two levels."""
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    pc.getMGCoarseSolve().setOperators(coarse)
    if block.rough_coarse:
        _factor_roughly(pc.getMGCoarseSolve(), coarse, block.rough_coarse)
    pc.getMGSmoother(1).setOperators(block.matrix, block.smoother)
    if block.subdomains is not None:
        smoother = pc.getMGSmoother(1).pc
        smoother.setType("asm")
        smoother.setASMLocalSubdomains(len(block.subdomains), block.subdomains)


def _factor_roughly(solver: PETSc.KSP, matrix: PETSc.Mat, options: ksp.Options) -> None:
    """Give the solver rough factors, unless they miss a soft mode of the matrix."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix(solver.getOptionsPrefix())
    pc.setOperators(matrix)
    with ksp.options_set(solver.getOptionsPrefix(), options):
        try:
            pc.setFromOptions()
            pc.setUp()
            usable = _contraction(pc, matrix) < tuning.CONTRACTION
        except PETSc.Error:  # this MUMPS has one precision only
            usable = False
    if usable:
        solver.setPC(pc)
    else:
        pc.destroy()


def _contraction(pc: PETSc.PC, matrix: PETSc.Mat) -> float:
    """The norm of I - pc A, by the power method."""
    error, step = matrix.createVecs()
    error.array = np.random.default_rng(matrix.comm.rank).normal(size=error.local_size)
    for _ in range(4):
        error.normalize()
        pc.apply(matrix @ error, step)
        error -= step
    return float(error.norm())
