"""The lowest eigenpairs of a pencil, by SLEPc."""

import weakref
from operator import itemgetter
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley import interrupts
from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.ksp import SolverError
from sgemorley.algebra.system import Inverse, Pencil
from sgemorley.parallel import count_before
from sgemorley.solver import tuning
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX

Pair = tuple[float, PETSc.Vec]
_VALUE = itemgetter(0)


def lowest_pairs(pencil: Pencil, solver: LinearSolver, count: int) -> tuple[list[Pair], int]:
    """Eigenvalues in rising order, each with its vector y, and the number of iterations."""
    problem = _Eigenproblem(pencil, solver)
    return problem.lowest(count), max(problem.iterations, solver.iterations)


def _import_slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise ImportError(
            f"Modes and bands need slepc4py, built on the same PETSc as DOLFINx: {error}. It is "
            "slepc4py on conda-forge and py-slepc4py in Spack."
        ) from error
    return SLEPc


class _GuardedInverse:
    """An inverse for SLEPc to call, which lets no exception pass through SLEPc.

    After a failure or an interrupt it is the identity, and stops the eigensolver at its next step.
    """

    def __init__(self, inverse: Inverse):
        self._inverse = inverse
        self.failure: BaseException | None = None

    def __call__(self, x: PETSc.Vec) -> PETSc.Vec:
        if self.failure is None:
            try:
                interrupts.raise_if_held(x.comm.tompi4py())
                return self._inverse(x)
            except BaseException as error:
                self.failure = error
        return x

    def raise_failure(self) -> None:
        """Raise what went wrong, if anything did."""
        try:
            if self.failure is not None:
                raise self.failure
        finally:
            self.failure = None  # ranks would collect that cycle of references at different times

    def stopping_test(self, eps: Any, *counts: int) -> Any:
        """SLEPc's own test, which also ends after a failure."""
        done, most, converged, wanted = counts
        reasons = eps.ConvergedReason
        if self.failure is not None or (done >= most and converged < wanted):
            return reasons.DIVERGED_ITS
        return reasons.CONVERGED_TOL if converged >= wanted else reasons.CONVERGED_ITERATING


class _Eigenproblem:
    def __init__(self, pencil: Pencil, solver: LinearSolver):
        self._pencil, self._solver, self._slepc = pencil, solver, _import_slepc()
        self.iterations, self._copies = 0, 1 if pencil.twin is None else 2
        self._comm = comm = solver.system.comm
        self._random = np.random.default_rng(count_before(comm, pencil.size))
        # A has entries of about one. With B scaled alike, tolerances do not depend on the units.
        force = pencil.mass(probe := self._noise())
        self._unit = force.dot(force) / force.dot(probe)
        self._matrices = [
            ksp.shell_matrix(operator, pencil.size, comm)
            for operator in (pencil.stiffness, self._mass)
        ]

    def lowest(self, count: int) -> list[Pair]:
        cycle, completed = self._solver.inverses.get("displacement_"), self._pencil.completed
        count *= self._copies
        with self._solver.solving():
            if cycle is None or completed is None:
                pairs = self._by_inversion(count)
            else:
                # One multigrid cycle for each vector and step is far cheaper than one solve.
                found = self._run("lobpcg", cycle, count, tuning.ITERATIVE_TOLERANCE, [])
                pairs = [(value, completed(x)) for value, x in found]
        modes = self._with_twins(pairs)[: count : self._copies]
        return [(value / self._unit, y) for value, y in modes]

    def _with_twins(self, pairs: list[Pair]) -> list[Pair]:
        """Each mode once, followed by its twin if it has one. All are orthogonal in B.

        Modes are told apart by their vectors, since distinct ones may have the same eigenvalue.
        """
        if (twin := self._pencil.twin) is None:
            return pairs
        result: list[Pair] = []
        for value, x in pairs:
            force, new = self._mass(x), x.copy()
            if known := [vector for _, vector in result]:
                new.maxpy(-np.array(force.mDot(known)), known)
            if (square := new.dot(force)) > tuning.NEW_MODE * x.dot(force):
                result += [(value, new / np.sqrt(square)), (value, twin(new) / np.sqrt(square))]
        return result

    def _by_inversion(self, count: int) -> list[Pair]:
        """Shift and invert, with one linear solve for each Krylov vector."""
        is_direct = self._solver.is_direct
        tolerance = tuning.DIRECT_TOLERANCE if is_direct else tuning.ITERATIVE_TOLERANCE
        tolerance = max(tolerance, tuning.ASSEMBLED_TOLERANCE * self._pencil.is_assembled)

        def inverse(force: PETSc.Vec) -> PETSc.Vec:
            return self._first_part(self._solve(force, tolerance / 10))

        def with_more(pairs: list[Pair], wanted: int) -> tuple[list[Pair], float]:
            found = self._run("krylovschur", inverse, wanted, tolerance, [x for _, x in pairs])
            return self._with_twins(sorted(pairs + found, key=_VALUE)), found[0][0]

        pairs: list[Pair] = []
        while len(pairs) < count:
            pairs = with_more(pairs, (count - len(pairs)) // self._copies)[0]
        # One starting vector shows only one mode of a repeated eigenvalue, so look for others.
        while True:
            known, top = [x for _, x in pairs], (1 - 1e-6) * pairs[count - 1][0]
            rough = self._run("krylovschur", inverse, 1, tuning.ROUGH_TOLERANCE, known)[0][0]
            if rough > (1 + 2 * tuning.ROUGH_TOLERANCE) * top:
                break
            pairs, lowest = with_more(pairs, 1)
            if lowest > top:
                break
        modes = pairs[: count : self._copies]
        polished = (self._polished(*pair, tolerance / 100) for pair in modes)
        return self._orthogonalised(sorted(polished, key=_VALUE))

    def _orthogonalised(self, pairs: list[Pair]) -> list[Pair]:
        """Gram-Schmidt in B, since polishing amplifies what a mode holds of the lower ones."""
        momenta: list[PETSc.Vec] = []
        for _, y in pairs:
            for (_, lower), momentum in zip(pairs, momenta, strict=False):
                y.axpy(-self._first_part(y).dot(momentum), lower)
            force = self._mass(self._first_part(y))
            momenta.append(force / force.dot(self._first_part(y)))
        return pairs

    def _polished(self, value: float, x: PETSc.Vec, rtol: float) -> Pair:
        """One more accurate step of inverse iteration, which gives y and checks the pair."""
        force = self._mass(x)
        y = self._solve(force * value, rtol)
        change = self._first_part(y) - x
        size = np.sqrt(change.dot(self._mass(change)) / x.dot(force))
        if size > tuning.ROUGH_TOLERANCE:
            raise SolverError(f"A mode is not accurate: one more step changes it by {size:.0%}.")
        return value / (1 + change.dot(force) / x.dot(force)), y

    def _first_part(self, y: PETSc.Vec) -> PETSc.Vec:
        return sparse.vector(self._comm, y.array_r[: self._pencil.size])

    def _run(
        self, method: str, inverse: Inverse, count: int, tolerance: float, known: list[PETSc.Vec]
    ) -> list[Pair]:
        SLEPc, guarded = self._slepc, _GuardedInverse(inverse)
        shell, reference = ksp.Shell(guarded), weakref.proxy(guarded)
        eps = SLEPc.EPS().create(self._comm)
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(*self._matrices)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setType(method)
        transform = eps.getST()
        if method == "lobpcg":
            eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
            eps.setLOBPCGBlockSize(min(count + 2, 24))
            eps.setDimensions(count)
            eps.setTolerances(tolerance, tuning.MOST_ITERATIONS * (1 + count // 12))
            transform.setType("precond")
        else:
            eps.setTarget(0.0)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            eps.setDimensions(count, max(2 * count + 2, 6))
            eps.setTolerances(tolerance, tuning.MOST_ITERATIONS)
            eps.setPurify(False)
            eps.setInitialSpace(self._noise())
            transform.setType("sinvert")
        transform.setMatMode(SLEPc.ST.MatMode.SHELL)
        transform.getKSP().setType("preonly")
        shell.as_preconditioner(transform.getKSP().pc)
        eps.setDeflationSpace(known)
        eps.setFromOptions()
        eps.setStoppingTest(lambda *arguments: reference.stopping_test(*arguments))
        try:
            eps.solve()
        finally:
            guarded.raise_failure()
        self.iterations += eps.getIterationNumber()
        if eps.getConverged() < count:
            raise SolverError(
                f"The eigensolver found {eps.getConverged()} of {count} modes in "
                f"{eps.getIterationNumber()} iterations."
            )
        vectors = [self._matrices[0].createVecRight() for _ in range(eps.getConverged())]
        pairs = [(eps.getEigenpair(k, x).real, x) for k, x in enumerate(vectors)]
        eps.destroy()
        return sorted(pairs, key=_VALUE)

    def _mass(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._pencil.mass(x) / self._unit + tuning.HELD_MASS * self._pencil.held(x)

    def _solve(self, force: PETSc.Vec, rtol: float) -> PETSc.Vec:
        padding = self._pencil.whole_size - self._pencil.size
        b = sparse.vector(self._comm, np.pad(force.array_r, (0, padding)))
        if self._pencil.is_assembled or not self._solver.is_direct:
            return self._solver.apply_inverse(b, rtol)
        y = self._solver.apply_inverse(b)
        return y + self._solver.apply_inverse(b - self._solver.system.operator(y), rtol=1e-3)

    def _noise(self) -> PETSc.Vec:
        noise = sparse.vector(self._comm, self._random.normal(size=self._pencil.size))
        return noise - self._pencil.held(noise)
