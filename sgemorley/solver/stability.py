"""Whether a stiffness is definite. If not, the equations have a solution that no body takes."""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.system import Block, Inverse
from sgemorley.parallel import count_before
from sgemorley.solver import tuning
from sgemorley.solver.blocks import BlockSolver
from sgemorley.solver.linear import LinearSolver

_PREFIX = "sgemorley_stability_"
_REASONS = PETSc.KSP.ConvergedReason


def is_definite(linear: LinearSolver) -> bool:
    """Whether the stiffness of a solver's system is positive definite."""
    if (doubtful := linear.system.doubtful_stiffness()) is None:
        return True
    stiffness, size = doubtful
    if (cycle := linear.inverses.get("displacement_")) is not None:
        with linear.solving():
            return _has_positive_curvatures(stiffness, cycle, size, linear)
    factors = linear.inverses.get("")
    if factors is None:  # the user's own preconditioner tells nothing
        options = ksp.factoring_options({}, "cholesky", pivoting=True) | ksp.COUNTING_SIGNS
        with ksp.options_set(_PREFIX, options), ksp.stage("setup"):
            factors = BlockSolver(Block(linear.matrix), _PREFIX, "")
    # Sylvester's law of inertia. Each unknown beyond the nodes has a negative pivot by right.
    has_no_other = factors.positive_pivots() == linear.system.comm.allreduce(size)
    return has_no_other and _has_definite_border(linear)


def _has_definite_border(linear: LinearSolver) -> bool:
    """Whether A⁻¹ is definite on the unknowns that have no pivots, as their own equations are."""
    if not (units := linear.system.unfactored()):
        return True
    with linear.solving():
        compliance = np.array([linear.apply_inverse(unit).mDot(units) for unit in units])
    return bool(np.linalg.eigvalsh(compliance + compliance.T)[0] > 0)


def _has_positive_curvatures(
    stiffness: Inverse, cycle: Inverse, size: int, linear: LinearSolver
) -> bool:
    """Conjugate gradients on a random load cannot converge without meeting any negative mode."""
    comm = linear.system.comm
    matrix = ksp.shell_matrix(stiffness, size, comm)
    shell = ksp.Shell(cycle)
    krylov = PETSc.KSP().create(comm)
    krylov.setOperators(matrix)
    krylov.setType("cg")
    krylov.setTolerances(tuning.STABILITY_RTOL, divtol=1e30, max_it=tuning.STABILITY_STEPS)
    shell.as_preconditioner(krylov.pc)
    load = sparse.vector(comm, np.random.default_rng(count_before(comm, size)).normal(size=size))
    krylov.solve(load, load.duplicate())
    if krylov.reason == _REASONS.DIVERGED_INDEFINITE_MAT:
        return False
    ksp.require_converged(krylov, "The check that the energy is definite")
    return True
