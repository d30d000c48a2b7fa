"""The solvers for the blocks of a preconditioner."""

from petsc4py import PETSc

from sgemorley.algebra.system import Block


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
    pc.getMGSmoother(1).setOperators(block.matrix, block.smoother)
    if block.subdomains is not None:
        smoother = pc.getMGSmoother(1).pc
        smoother.setType("asm")
        smoother.setASMLocalSubdomains(len(block.subdomains), block.subdomains)
