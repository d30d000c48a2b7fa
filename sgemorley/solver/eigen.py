"""The eigenpairs of a pencil that lie nearest to zero, by SLEPc."""

import weakref
from collections.abc import Sequence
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
_UNKNOWNS_PER_VECTOR = 10  # LOBPCG refuses a block of vectors with fewer than five for each
_DENSE = 100  # unknowns, up to which a Krylov method may run out of new directions


class _TooFewPairs(SolverError):
    """SLEPc reached its limit of iterations."""


def lowest_pairs(pencil: Pencil, solver: LinearSolver, count: int) -> tuple[list[Pair], int]:
    """Eigenvalues in rising order, each with its vector y, and the number of iterations.

    Raises:
        SolverError: If too few pairs were found, or one of them fails its check.
    """
    problem = _Eigenproblem(pencil, solver)
    return problem.lowest(count), max(problem.iterations, solver.iterations)


def nearest_pairs(
    pencil: Pencil, solver: LinearSolver, count: int, lacking: Sequence[PETSc.Vec]
) -> tuple[list[Pair], int]:
    """Like `lowest_pairs`, for a stiffness that is indefinite. The order is that of the magnitudes.

    Args:
        solver: A direct one.
        lacking: Vectors p on x, such that the stiffness is the solver's matrix plus Σ p pᵀ.
    """
    problem = _IndefiniteProblem(pencil, solver, lacking)
    return problem.lowest(count), problem.iterations


def _magnitude(pair: Pair) -> float:
    return abs(pair[0])


def import_slepc() -> Any:
    """The SLEPc module, or an ImportError that says how to get it."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise ImportError(
            f"Modes and bands need slepc4py, built on the same PETSc as DOLFINx: {error}. It is "
            "slepc4py on conda-forge and py-slepc4py in Spack."
        ) from error
    return SLEPc


class GuardedInverse:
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
    """One pencil and the solver for its stiffness. Counts of vectors include their twins."""

    _is_definite = True

    def __init__(self, pencil: Pencil, solver: LinearSolver):
        self._pencil = pencil
        self._solver = solver
        self._slepc = import_slepc()
        self._comm = solver.system.comm
        self._copies = 1 if pencil.twin is None else 2
        self._size = self._comm.allreduce(pencil.size)
        self._random = np.random.default_rng(count_before(self._comm, pencil.size))
        self.iterations = 0
        # A has entries of about one. With B scaled alike, tolerances do not depend on the units.
        probe = self._noise()
        force = pencil.mass(probe)
        self._unit = force.dot(force) / force.dot(probe)
        self._matrices = [
            ksp.shell_matrix(operator, pencil.size, self._comm)
            for operator in (pencil.stiffness, self._mass)
        ]

    def lowest(self, count: int) -> list[Pair]:
        """The lowest `count` modes, without their twins."""
        with self._solver.solving():
            pairs = self._by_cycles(count * self._copies)
            if pairs is None:
                pairs = self._by_inversion(count * self._copies)
        modes = self._with_twins(pairs)[:: self._copies][:count]
        if len(modes) < count:
            raise SolverError(f"The eigensolver found only {len(modes)} of {count} distinct modes.")
        return [(value / self._unit, y) for value, y in modes]

    def _by_cycles(self, count: int) -> list[Pair] | None:
        """LOBPCG, whose one multigrid cycle for each vector and step is far cheaper than a solve.

        Returns None if the cycle is not fit for the problem, or if a pair is missing or wrong.
        """
        cycle = self._solver.inverses.get("displacement_")
        completed = self._pencil.completed
        is_tiny = self._size < _UNKNOWNS_PER_VECTOR * (count + 2)
        if cycle is None or completed is None or is_tiny:
            return None
        try:
            pairs = self._run("lobpcg", cycle, count, tuning.ITERATIVE_TOLERANCE, [])[:count]
        except (_TooFewPairs, PETSc.Error, SystemError):
            # On very soft springs LOBPCG's basis degenerates. slepc4py makes that a SystemError.
            return None
        if not all(self._is_eigenpair(value, x, cycle) for value, x in pairs):
            return None
        return [(value, completed(x)) for value, x in pairs]

    def _is_eigenpair(self, value: float, x: PETSc.Vec, cycle: Inverse) -> bool:
        """Whether one cycle on the residual would barely change x. NaN fails the test."""
        force = self._pencil.stiffness(x)
        residual = force - value * self._mass(x)
        return bool(abs(residual.dot(cycle(residual))) < tuning.CYCLE_CHECK**2 * x.dot(force))

    def _with_twins(self, pairs: list[Pair]) -> list[Pair]:
        """Each mode once, followed by its twin if it has one. All are orthogonal in B.

        Modes are told apart by their vectors, since distinct ones may have the same eigenvalue.
        """
        if (twin := self._pencil.twin) is None:
            return pairs
        result: list[Pair] = []
        for value, x in pairs:
            force = self._mass(x)
            new = x.copy()
            if known := [vector for _, vector in result]:
                new.maxpy(-np.array(force.mDot(known)), known)
            if (square := new.dot(force)) > tuning.NEW_MODE * x.dot(force):
                result += [(value, new / np.sqrt(square)), (value, twin(new) / np.sqrt(square))]
        return result

    def _by_inversion(self, count: int) -> list[Pair]:
        """Shift and invert, with one linear solve for each Krylov vector."""
        if not self._solver.is_direct:
            tolerance = tuning.ITERATIVE_TOLERANCE
        elif self._pencil.is_assembled:
            tolerance = tuning.ASSEMBLED_TOLERANCE
        else:
            tolerance = tuning.DIRECT_TOLERANCE

        if self._size <= _DENSE and self._is_definite:
            tolerance = min(tolerance, tuning.ASSEMBLED_TOLERANCE)
            pairs = self._with_twins(self._dense_pairs(count, tolerance))
        else:
            pairs = self._krylov_pairs(count, tolerance)
        polished = (
            self._polished(*pair, tolerance / 100) for pair in pairs[: count : self._copies]
        )
        return self._orthogonalised(sorted(polished, key=_magnitude))

    def _dense_pairs(self, count: int, tolerance: float) -> list[Pair]:
        """The lowest pairs of a tiny problem, from the dense matrices of A⁻¹ and B."""
        first = count_before(self._comm, self._pencil.size)
        own = slice(first, first + self._pencil.size)
        units = [sparse.vector(self._comm, row[own]) for row in np.eye(self._size)]
        compliance, mass = (
            np.array([operator(unit).mDot(units) for unit in units])
            for operator in (self._inverse(tolerance), self._mass)
        )
        # With A⁻¹ = R Rᵀ, the eigenvalues of Rᵀ B R are 1/λ. B may be nearly singular.
        values, axes = np.linalg.eigh((compliance + compliance.T) / 2)
        root = axes * np.sqrt(values.clip(0))
        values, axes = np.linalg.eigh(root.T @ mass @ root)
        values, vectors = self._comm.bcast((values[::-1], (root @ axes).T[::-1]))
        self.iterations += 1
        return [
            (float(1 / value), sparse.vector(self._comm, x[own] / np.sqrt(value)))
            for value, x in zip(values[:count], vectors, strict=False)
        ]

    def _krylov_pairs(self, count: int, tolerance: float) -> list[Pair]:
        """At least `count` lowest pairs by Krylov-Schur, with every copy of a repeated one."""
        inverse = self._inverse(tolerance)

        def with_more(pairs: list[Pair], wanted: int) -> tuple[list[Pair], float]:
            found = self._run("krylovschur", inverse, wanted, tolerance, [x for _, x in pairs])
            merged = self._with_twins(sorted(pairs + found, key=_magnitude))
            if len(merged) <= len(pairs):
                raise SolverError("The eigensolver found only modes that it had found before.")
            return merged, _magnitude(found[0])

        pairs: list[Pair] = []
        while len(pairs) < count:
            pairs = with_more(pairs, (count - len(pairs)) // self._copies)[0]
        # One starting vector shows only one mode of a repeated eigenvalue, so look for others.
        while True:
            known = [x for _, x in pairs]
            top = (1 - 1e-6) * _magnitude(pairs[count - 1])
            rough = abs(self._run("krylovschur", inverse, 1, tuning.ROUGH_TOLERANCE, known)[0][0])
            if rough > (1 + 2 * tuning.ROUGH_TOLERANCE) * top:
                break
            pairs, lowest = with_more(pairs, 1)
            if not lowest <= top:
                break
        return pairs

    def _orthogonalised(self, pairs: list[Pair]) -> list[Pair]:
        """Apply Gram-Schmidt in B, since polishing amplifies the lower modes within each one."""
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
        if not size <= tuning.ROUGH_TOLERANCE:
            raise SolverError(f"A mode is not accurate: one more step changes it by {size:.0%}.")
        return value / (1 + change.dot(force) / x.dot(force)), y

    def _inverse(self, tolerance: float) -> Inverse:
        """A⁻¹, accurate enough for eigenpairs with that tolerance."""
        return lambda force: self._first_part(self._solve(force, tolerance / 10))

    def _first_part(self, y: PETSc.Vec) -> PETSc.Vec:
        return sparse.vector(self._comm, y.array_r[: self._pencil.size])

    def _run(
        self, method: str, inverse: Inverse, count: int, tolerance: float, known: list[PETSc.Vec]
    ) -> list[Pair]:
        """Run one of SLEPc's methods for `count` or more pairs beside the `known` vectors."""
        SLEPc = self._slepc
        guarded = GuardedInverse(inverse)
        shell = ksp.Shell(guarded)
        reference = weakref.proxy(guarded)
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
            raise _TooFewPairs(
                f"The eigensolver found {eps.getConverged()} of {count} modes in "
                f"{eps.getIterationNumber()} iterations."
            )
        vectors = [self._matrices[0].createVecRight() for _ in range(eps.getConverged())]
        pairs = [(eps.getEigenpair(k, x).real, x) for k, x in enumerate(vectors)]
        eps.destroy()
        return sorted(pairs, key=_magnitude)

    def _mass(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._pencil.mass(x) / self._unit + tuning.HELD_MASS * self._pencil.held(x)

    def _solve(self, force: PETSc.Vec, rtol: float) -> PETSc.Vec:
        padding = self._pencil.whole_size - self._pencil.size
        b = sparse.vector(self._comm, np.pad(force.array_r, (0, padding)))
        if self._pencil.is_assembled or not self._solver.is_direct:
            return self._solver.solve_roughly(b, rtol)
        y = self._solver.apply_inverse(b)
        return y + self._solver.apply_inverse(b - self._solver.system.operator(y), rtol=1e-3)

    def _noise(self) -> PETSc.Vec:
        noise = sparse.vector(self._comm, self._random.normal(size=self._pencil.size))
        return noise - self._pencil.held(noise)


class _IndefiniteProblem(_Eigenproblem):
    """A pencil whose stiffness differs from the solver's by a few vectors: see `nearest_pairs`."""

    _is_definite = False

    def __init__(self, pencil: Pencil, solver: LinearSolver, lacking: Sequence[PETSc.Vec]):
        super().__init__(pencil, solver)
        self._lacking = list(lacking)
        solve = super()._solve
        with solver.solving():
            self._responses = [solve(p, tuning.DIRECT_TOLERANCE) for p in lacking]
        products = [self._first_part(y).mDot(self._lacking) for y in self._responses]
        self._capacitance = np.eye(len(lacking)) + np.reshape(products, (len(lacking),) * 2)

    def _solve(self, force: PETSc.Vec, rtol: float) -> PETSc.Vec:
        y = super()._solve(force, rtol)
        if self._lacking:  # by Woodbury's formula
            products = self._first_part(y).mDot(self._lacking)
            y.maxpy(-np.linalg.solve(self._capacitance.T, products), self._responses)
        return y
