"""The solvers for the blocks of a preconditioner."""

from petsc4py import PETSc

from sgemorley.algebra.system import Block


class BlockSolver:
    """A solver for one block, set up from the options in PETSc's database.

    A block with a name has a KSP of its own. A block without one is only a PC, so that it takes the
    options of a plain direct solver and leaves the KSP's options to the outer method.
    """

    def __init__(self, block: Block, prefix: str, name: str):
        if name:
            solver = PETSc.KSP().create(block.matrix.comm)
            self._apply = solver.solve
        else:
            solver = PETSc.PC().create(block.matrix.comm)
            self._apply = solver.apply
        self._solver = solver
        solver.setOptionsPrefix(prefix + name)
        solver.setOperators(block.matrix)
        _add_levels(solver.pc if name else solver, block, prefix + name)
        solver.setFromOptions()
        solver.setUp()

    def positive_pivots(self) -> int:
        """The number of positive eigenvalues of a block that MUMPS has factored as LDLᵀ."""
        factors = self._solver.getFactorMatrix()
        return int(factors.getSize()[0] - factors.getMumpsInfog(12))

    def __call__(self, residual: PETSc.Vec) -> PETSc.Vec:
        step = residual.duplicate()
        self._apply(residual, step)
        return step


def _add_levels(pc: PETSc.PC, block: Block, prefix: str) -> None:
    """Make the preconditioner and its coarse solvers cycles, as far as the options ask for it."""
    if block.coarse_level is None or PETSc.Options(prefix).getString("pc_type") != "mg":
        return
    prolongation, coarse = block.coarse_level()
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    pc.getMGCoarseSolve().setOperators(coarse.matrix)
    _add_levels(pc.getMGCoarseSolve().pc, coarse, f"{prefix}mg_coarse_")
    pc.getMGSmoother(1).setOperators(block.matrix, block.smoother)
    if block.subdomains is not None:
        smoother = pc.getMGSmoother(1).pc
        smoother.setType("asm")
        smoother.setASMLocalSubdomains(len(block.subdomains), block.subdomains)
