"""Harmonic motion at many frequencies, in a basis that grows until each one's residual is small.

The basis is real, so real solvers serve, and Galerkin's equations keep the balance of power. Each
new vector is the solver's answer to a residual, as in Davidson's method, so it need not be exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.algebra.cost import available_memory
from sgemorley.algebra.motion import MotionEquations
from sgemorley.arrays import Floats
from sgemorley.parallel import total
from sgemorley.solver import tuning
from sgemorley.solver.linear import LinearSolver


class Band(NamedTuple):
    """The complex states at some frequencies, which are `weights` @ `vectors`.

    Attributes:
        errors: The preconditioned residual at each frequency, relative to its state.
    """

    vectors: Floats
    weights: np.ndarray
    errors: list[float]
    iterations: int


class _Part(NamedTuple):
    """An operator, and its factor as a function of iω."""

    operator: Callable[[Floats], Floats]
    factor: Callable[[complex], complex]


class _Rows:
    """A matrix that grows by one row at a time."""

    def __init__(self, length: int):
        self._store = np.empty((16, length))
        self.rows = self._store[:0]

    def append(self, row: Floats) -> None:
        """Add a row at the end."""
        count = len(self.rows)
        if count == len(self._store):
            self._store = np.empty((2 * count, len(row)))
            self._store[:count] = self.rows
        self._store[count] = row
        self.rows = self._store[: count + 1]


def sweep(equations: MotionEquations, solver: LinearSolver, omegas: Floats, may_stop: bool) -> Band:
    """The states at the first of some rising angular frequencies, as many as one basis serves.

    Args:
        solver: For K - σM, with a σ that is not far above the first ω². A larger one would hide
            the errors of the low modes.
        may_stop: Whether a large basis leaves the higher frequencies to another solver.

    Raises:
        ValueError: At an undamped resonance.
    """
    found: list[tuple[np.ndarray, float]] = []
    with solver.solving():
        basis = _Basis(equations, solver)
        for omega in omegas:
            most = basis.most_vectors
            if found and may_stop:  # under heavy damping, even the first frequency takes many
                most = min(max(tuning.USUAL_VECTORS, 2 * len(found[0][0])), most)
            if (result := basis.converged(omega, most)) is None:
                break
            basis.refuse_resonance(omega, result[0])
            found.append(result)
    vectors = basis.vectors.rows
    weights = np.zeros((len(found), len(vectors)), dtype=complex)
    for row, (own, _) in zip(weights, found, strict=True):
        row[: len(own)] = own
    if 2 * len(found) < len(vectors):  # the states themselves take less room
        vectors = np.vstack([weights.real, weights.imag]) @ vectors
        weights = np.kron([1, 1j], np.eye(len(found)))
    return Band(vectors.copy(), weights, [error for _, error in found], solver.iterations)


class _Basis:
    """Orthonormal states. The first is the amplitude, and the other shared numbers come next.

    Attributes:
        most_vectors: How many the memory and the cost of the dense equations allow.
    """

    def __init__(self, equations: MotionEquations, solver: LinearSolver):
        self._equations = equations
        self._solver = solver
        # A loss factor is odd in ω, so it has no part in the static answer.
        self._parts = [_Part(equations.stiffness, lambda s: 1), _Part(equations.mass, np.square)]
        if equations.has_damping:
            self._parts.append(_Part(equations.damping, lambda s: s))
        if equations.has_loss:
            self._parts.append(_Part(equations.loss, lambda s: np.sign(s.imag) * 1j))
        self.vectors = _Rows(equations.length)
        self._tests = _Rows(equations.length)
        self._forces = [_Rows(equations.length) for _ in self._parts]
        self._steps = [_Rows(equations.size) for _ in self._parts]
        self._reduced = np.zeros((len(self._parts), 0, 0))
        self._goal = tuning.SWEEP_GOAL
        self._refines = False  # until the error stalls
        # Growing copies the arrays, and the finished bands need room too.
        per_vector = 3 * 8 * (2 + 2 * len(self._parts)) * total(equations.comm, equations.length)
        fitting = int(available_memory(equations.comm) / per_vector)
        self.most_vectors = min(tuning.MOST_VECTORS, fitting)
        for place in [-1, *range(equations.size, equations.length - 1)]:
            self._add(equations.unit(place))
        self._num_shared = len(self.vectors.rows)

    def converged(self, omega: float, most: float) -> tuple[np.ndarray, float] | None:
        """The weights and the error at a frequency, or None if `most` vectors are too few."""
        before = np.inf
        while True:
            interrupts.raise_if_held(self._equations.comm)
            weights = self._weights(1j * omega)
            if self._refines:
                weights = self._refined(omega, weights)
            steps = self._combined(self._steps, omega, weights)
            products = total(self._equations.comm, steps @ steps.T)
            size = max(np.linalg.norm(weights[self._num_shared :]), np.finfo(float).tiny ** 0.5)
            error = np.sqrt(products.trace()) / size
            if error > before / 2 and not self._refines:
                self._refines = True
                continue
            if before / 2 < error <= tuning.SWEEP_ACCEPTED:
                self._goal = min(max(self._goal, 2 * error), tuning.SWEEP_ACCEPTED)
            if error <= self._goal:
                return weights, float(error)
            # One real vector serves the phase at which the error is largest.
            phase = np.linalg.eigh(products)[1][:, -1]
            residual = phase @ self._combined(self._forces, omega, weights)
            if len(self.vectors.rows) >= most or not self._grow(residual):
                return (weights, float(error)) if error <= tuning.SWEEP_ACCEPTED else None
            before = error

    def refuse_resonance(self, omega: float, weights: np.ndarray) -> None:
        """Raise ValueError if an undamped response is far above that to a load like e^{ωt}."""
        equations = self._equations
        if equations.has_loss or equations.has_mass_damping or equations.viscosity > 0:
            return
        elastic = slice(self._num_shared, None)
        usual = np.linalg.norm(self._weights(complex(omega))[elastic])
        if np.linalg.norm(weights[elastic]) > tuning.RESONANT * usual:
            raise _resonance(omega)

    def _refined(self, omega: float, weights: np.ndarray) -> np.ndarray:
        """The weights after steps on the whole residual.

        In a slender body, the reduced forces of the basis and of the loads nearly cancel, and lose
        digits that the whole forces keep.
        """
        for _ in range(tuning.SWEEP_REFINEMENTS):
            residuals = self._combined(self._forces, omega, weights)
            real, imaginary = (self._equations.products(self._tests.rows, own) for own in residuals)
            weights = weights + np.append(0, self._weights(1j * omega, real + 1j * imaginary)[1:])
        return weights

    def _weights(self, s: complex, loads: np.ndarray | None = None) -> np.ndarray:
        """The solution of Galerkin's equations for a motion like e^{st}.

        Args:
            loads: Reduced forces that take the place of the amplitude's.
        """
        factors = np.array([part.factor(s) for part in self._parts], dtype=complex)
        matrix = np.tensordot(factors, self._reduced, 1)
        if loads is not None:
            matrix[:, 0] = loads
        sizes = np.abs(factors) @ np.abs(self._reduced.diagonal(axis1=1, axis2=2))
        if s == 0:  # a static solve gives a free body no mean motion
            rigid = slice(1, 1 + self._equations.rigid.stop - self._equations.rigid.start)
            matrix[rigid] = self._reduced[1, rigid]
            matrix[rigid, 0] *= loads is None
            sizes[rigid] = 1
        scales = np.where(sizes[1:] > 0, sizes[1:], 1) ** -0.5
        try:
            scaled = np.linalg.solve(
                matrix[1:, 1:] * np.outer(scales, scales), scales * matrix[1:, 0]
            )
        except np.linalg.LinAlgError:
            raise _resonance(abs(s)) from None
        # Ranks on different processors must not differ in round-off, and then in their decisions.
        return self._equations.comm.bcast(np.append(1, -scales * scaled))

    def _combined(self, images: list[_Rows], omega: float, weights: np.ndarray) -> Floats:
        """The real and the imaginary part of the sum over the parts, for the state with weights."""
        result = np.zeros((2, images[0].rows.shape[1]))
        for part, own in zip(self._parts, images, strict=True):
            factors = part.factor(1j * omega) * weights
            result += np.array([factors.real, factors.imag]) @ own.rows
        return result

    def _grow(self, residual: Floats) -> bool:
        """Add the step for a residual, unless the basis holds all of it already."""
        equations = self._equations
        rtol = tuning.SWEEP_RUBBER_RTOL if equations.has_constraints else tuning.SWEEP_RTOL
        x = equations.padded(self._solver.apply_inverse(equations.first_part(residual), rtol))
        whole = np.sqrt(equations.products(x, x))
        for _ in range(2):  # Gram-Schmidt, twice over for accuracy
            x -= equations.products(self.vectors.rows, x) @ self.vectors.rows
        new = np.sqrt(equations.products(x, x))
        if not new > tuning.NEW_VECTOR * whole:
            return False
        self._add(x / new)
        return True

    def _add(self, x: Floats) -> None:
        equations = self._equations
        test = equations.tested(x)
        self.vectors.append(x)
        self._tests.append(test)
        self._reduced = np.pad(self._reduced, ((0, 0), (0, 1), (0, 1)))
        for number, part in enumerate(self._parts):
            force = part.operator(x)
            step = self._solver.preconditioned(equations.first_part(force))
            self._forces[number].append(force)
            self._steps[number].append(step.array_r)
            self._reduced[number, :, -1] = equations.products(self._tests.rows, force)
            self._reduced[number, -1, :] = equations.products(self._forces[number].rows, test)
        sparse.release(equations.comm)


def _resonance(omega: float) -> ValueError:
    return ValueError(
        f"The frequency {omega / (2 * np.pi):.9g} is a resonance, and nothing damps it, so the "
        "response has no bound. Give a loss_factor or rayleigh, or leave out that frequency."
    )
