"""The least factors λ > 0 for which K + λ K_g is singular, by SLEPc.

With a shift s that leaves K + s K_g definite, they are the largest ν = 1/(λ - s) in

    -K_g x = ν (K + s K_g) x.

Tension gives negative ν, which slow the search if they are large. A shift bounds them by 1/s.
"""

import weakref
from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.ksp import SolverError
from sgemorley.algebra.system import Inverse, Pencil
from sgemorley.parallel import count_before
from sgemorley.solver import tuning
from sgemorley.solver.eigen import GuardedInverse, Pair, import_slepc
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX
from sgemorley.solver.stability import is_definite

Shifted = Callable[[float], tuple[Pencil, LinearSolver]]


def least_factors(shifted: Shifted, count: int, most: float) -> tuple[list[Pair], int]:
    """Up to `count` factors below `most`, each with its x, and the number of iterations.

    Args:
        shifted: For a shift s, the pencil with the stiffness K + s K_g and with -K_g for its mass,
            and the solver of that stiffness.
    """
    search = _Search(*shifted(0.0), 0.0, most)
    pairs, is_complete = search.pairs(count, tuning.BUCKLING_RESTARTS)
    if is_complete:
        return pairs, search.iterations
    shift = min([most, *(factor / 2 for factor, _ in pairs)])
    while True:
        pencil, linear = shifted(shift)
        if is_definite(linear):
            break
        del pencil, linear  # which frees the factors
        shift /= tuning.SHIFT_RATIO
    if shift == most:
        return [], search.iterations
    second = _Search(pencil, linear, shift, most)
    pairs = second.pairs(count, tuning.SHIFTED_RESTARTS)[0]
    if not pairs:
        raise SolverError("The eigensolver found no buckling mode, although the body has one.")
    return pairs, search.iterations + second.iterations


class _Search:
    """The eigenproblem for one shift. ν is scaled to be one at the largest factor of interest."""

    def __init__(self, pencil: Pencil, linear: LinearSolver, shift: float, most: float):
        self._pencil = pencil
        self._linear = linear
        self._shift = shift
        self._unit = most - shift
        self._comm = linear.system.comm
        self._random = np.random.default_rng(count_before(self._comm, pencil.size))
        self.iterations = 0
        # SLEPc's LOBPCG seeks the least eigenvalues, so the sign is turned.
        self._geometric = lambda x: -self._unit * pencil.mass(x)
        self._matrices = [
            ksp.shell_matrix(operator, pencil.size, self._comm)
            for operator in (self._geometric, pencil.stiffness)
        ]

    def pairs(self, count: int, restarts: int) -> tuple[list[Pair], bool]:
        """The factors that were found, and whether no wanted one can be missing."""
        found = self._by_cycles(count)
        is_complete = found is not None
        if found is None:
            found, is_complete = self._by_inversion(count, restarts)
        kept = [(self._shift - self._unit / value, x) for value, x in found[:count] if value < -1]
        return kept, is_complete

    def _by_cycles(self, count: int) -> list[Pair] | None:
        """LOBPCG with one multigrid cycle for each vector and step, or None if that fails."""
        cycle = self._linear.inverses.get("displacement_")
        is_tiny = self._comm.allreduce(self._pencil.size) < 10 * (count + 2)
        if cycle is None or self._pencil.completed is None or is_tiny:
            return None
        try:
            with self._linear.solving():
                found = self._run("lobpcg", cycle, count, tuning.MOST_ITERATIONS, [])[:count]
                is_right = len(found) == count and all(self._is_right(*p, cycle) for p in found)
        except SolverError:
            return None
        return found if is_right else None

    def _by_inversion(self, count: int, restarts: int) -> tuple[list[Pair], bool]:
        """Krylov-Schur. It sees one mode of a repeated factor, so it is run again beside those."""
        inverse = partial(
            self._linear.solve_nodal,
            size=self._pencil.whole_size,
            rtol=tuning.BUCKLING_TOLERANCE / 10,
        )
        found: list[Pair] = []
        while True:
            known = [x for _, x in found]
            new = self._run("krylovschur", inverse, max(count - len(found), 1), restarts, known)
            if not new:
                return found, False
            if not all(self._is_right(*pair, inverse) for pair in new if pair[0] < -1):
                raise SolverError("A buckling mode is not accurate: one more step changes it.")
            last = min(found[count - 1][0] * (1 + 1e-6), -1) if len(found) >= count else -1
            if new[0][0] >= last:
                return found, True
            found = sorted(found + new, key=lambda pair: pair[0])

    def _is_right(self, value: float, x: PETSc.Vec, inverse: Inverse) -> bool:
        force = self._pencil.stiffness(x)
        residual = force - self._geometric(x) / value
        return bool(abs(residual.dot(inverse(residual))) < tuning.CYCLE_CHECK**2 * x.dot(force))

    def _run(
        self, method: str, inverse: Inverse, count: int, most_steps: int, known: list[PETSc.Vec]
    ) -> list[Pair]:
        """The pairs beside the `known` vectors that converge, in rising order."""
        SLEPc = import_slepc()
        guarded = GuardedInverse(inverse)
        shell = ksp.Shell(guarded)
        reference = weakref.proxy(guarded)
        eps = SLEPc.EPS().create(self._comm)
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(*self._matrices)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setType(method)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        transform = eps.getST()
        if method == "lobpcg":
            eps.setLOBPCGBlockSize(min(count + 2, 24))
            eps.setDimensions(count)
            eps.setTolerances(tuning.ITERATIVE_TOLERANCE, most_steps)
            transform.setType("precond")
        else:
            eps.setDimensions(count, 2 * count + 12)
            eps.setTolerances(tuning.BUCKLING_TOLERANCE, most_steps)
            eps.setPurify(False)
            noise = sparse.vector(self._comm, self._random.normal(size=self._pencil.size))
            eps.setInitialSpace(noise - self._pencil.held(noise))
        transform.setMatMode(SLEPc.ST.MatMode.SHELL)
        transform.getKSP().setType("preonly")
        shell.as_preconditioner(transform.getKSP().pc)
        eps.setDeflationSpace(known)
        eps.setFromOptions()
        eps.setStoppingTest(lambda *arguments: reference.stopping_test(*arguments))
        try:
            with ksp.stage("solve"), interrupts.shielded():
                eps.solve()
        finally:
            guarded.raise_failure()
        self.iterations += eps.getIterationNumber()
        vectors = [self._matrices[0].createVecRight() for _ in range(eps.getConverged())]
        pairs = [(eps.getEigenpair(k, x).real, x) for k, x in enumerate(vectors)]
        eps.destroy()
        return sorted(pairs, key=lambda pair: pair[0])
