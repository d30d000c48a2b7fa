"""The solvers for the blocks of a preconditioner."""

from petsc4py import PETSc

from sgemorley.algebra.system import Block


class BlockSolver:
    """A KSP for one block, set up from the options in PETSc's database."""

    def __init__(self, block: Block, prefix: str):
        self._ksp = PETSc.KSP().create(block.matrix.comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(block.matrix)
        if block.coarse_level and PETSc.Options(prefix).getString("pc_type") == "mg":
            _add_levels(self._ksp.pc, block.matrix, *block.coarse_level())
        self._ksp.setFromOptions()
        self._ksp.setUp()

    def __call__(self, residual: PETSc.Vec) -> PETSc.Vec:
        step = residual.duplicate()
        self._ksp.solve(residual, step)
        return step


def _add_levels(pc: PETSc.PC, fine: PETSc.Mat, prolongation: PETSc.Mat, coarse: PETSc.Mat) -> None:
    """Make the preconditioner a cycle of two levels."""
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    pc.getMGCoarseSolve().setOperators(coarse)
    pc.getMGSmoother(1).setOperators(fine)
