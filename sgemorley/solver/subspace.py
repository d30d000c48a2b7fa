"""Rayleigh and Ritz's method for a Hermitian pencil, on a basis that its residuals improve.

Each step adds the preconditioned residuals to the basis, and keeps only the best vectors and their
last changes, as LOBPCG does. SLEPc on real numbers would find every wave twice, and cannot start
from a basis that is larger than its block.
"""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.linalg

from sgemorley.algebra.phases import Complex, as_complex, as_real
from sgemorley.algebra.system import Inverse, Pencil
from sgemorley.arrays import Floats, Mask
from sgemorley.solver import tuning


class _Rows(NamedTuple):
    """This rank's parts of some vectors, and of their products with A and M."""

    vectors: Complex
    forces: Complex
    momenta: Complex

    def combined(self, weights: Complex) -> "_Rows":
        """The combinations whose weights are the columns of a matrix."""
        return _Rows(*(weights.T @ part for part in self))

    def chosen(self, rows: slice) -> "_Rows":
        return _Rows(*(part[rows] for part in self))


class Subspace:
    """The lowest Ritz pairs of a basis.

    Args:
        pencil: The eigenproblem, of which `unshifted`, `mass` and `held` count.
        cycle: An approximate inverse of the stiffness.
        start: The first basis, as rows. It may be dependent.
        size: The number of pairs.

    Attributes:
        values: The Ritz values in rising order. None of them rises in a step.
    """

    def __init__(self, comm: MPI.Comm, pencil: Pencil, cycle: Inverse, start: Complex, size: int):
        assert pencil.unshifted is not None
        self._comm = comm
        self._stiffness = self._on_rows(pencil.unshifted)
        self._mass = self._on_rows(pencil.mass)
        self._held = self._on_rows(pencil.held)
        self._cycle = self._on_rows(cycle)
        self._size = size
        empty = start[:0]
        self._kept = _Rows(empty, empty, empty)  # the Ritz vectors, and then their last changes
        self._select(self._widened(start), np.zeros(size, dtype=bool))

    @property
    def vectors(self) -> Complex:
        """The Ritz vectors, as rows of unit mass."""
        return self._kept.vectors[: self._size]

    def corrections(self, chosen: Mask) -> tuple[Complex, Floats]:
        """The cycle's step T r for each chosen pair, and its energy rᴴ T r.

        A has entries of about one. So the residual's own square keeps a cycle that fails from
        passing for convergence.
        """
        _, forces, momenta = self._kept.chosen(slice(self._size))
        residuals = forces[chosen] - self.values[chosen, None] * momenta[chosen]
        steps = self._cycle(residuals)
        products = [np.sum(residuals.conj() * other, axis=1) for other in (steps, residuals)]
        energies, squares = np.abs(self._comm.allreduce(np.array(products)))
        return steps, np.maximum(energies, tuning.LEAST_COMPLIANCE * squares)

    def improve(self, steps: Complex, chosen: Mask) -> None:
        """Add some steps to the basis, and remember how the chosen pairs change."""
        self._select(self._widened(steps), chosen)

    def _widened(self, new: Complex) -> _Rows:
        """The kept basis, and an orthonormal one of what some vectors add to it."""
        kept = self._kept
        new = new - self._held(new)
        for _ in range(2):  # once would leave round-off of the size of what it takes away
            new -= self._gram(kept.momenta, new).T @ kept.vectors
        momenta = self._mass(new)
        weights = _orthonormalising(self._gram(new, momenta))
        new = weights.T @ new
        added = _Rows(new, self._stiffness(new), weights.T @ momenta)
        return _Rows(*map(np.vstack, zip(kept, added, strict=True)))

    def _select(self, basis: _Rows, chosen: Mask) -> None:
        size = self._size
        values, weights, mass = self._ritz_pairs(basis)
        changes = weights[:, :size][:, chosen]
        changes[:size] = 0
        others = weights[:, size:]
        changes = others @ np.linalg.qr(others.conj().T @ mass @ changes)[0]
        self._kept = basis.combined(np.hstack([weights[:, :size], changes]))
        self.values = values[:size]
        self._part_long_waves(size)

    def _part_long_waves(self, count: int) -> None:
        """Find anew the lowest of the first pairs, which the others' round-off would hide."""
        low = int(np.sum(self.values[:count] < tuning.RITZ_RANGE * abs(self.values[count - 1])))
        if not 0 < low < count:
            return
        rows = self._kept.chosen(slice(low))
        rows.forces[:] = self._stiffness(rows.vectors)
        self.values[:low], weights, _ = self._ritz_pairs(rows)
        for part, new in zip(rows, rows.combined(weights), strict=True):
            part[:] = new
        self._part_long_waves(low)

    def _ritz_pairs(self, basis: _Rows) -> tuple[Floats, Complex, Complex]:
        """The Ritz values, their weights as columns, and the mass in the basis."""
        stiffness, mass = (self._gram(basis.vectors, part) for part in basis[1:])
        values, weights = scipy.linalg.eigh((stiffness + stiffness.conj().T) / 2, mass)
        return values, weights, mass

    def _gram(self, left: Complex, right: Complex) -> Complex:
        return self._comm.allreduce(left.conj() @ right.T)

    def _on_rows(self, operator: Inverse) -> Callable[[Complex], Complex]:
        def applied(rows: Complex) -> Complex:
            result = np.empty(rows.shape, np.complex128)
            for row, product in zip(rows, result, strict=True):
                product[:] = as_complex(operator(as_real(self._comm, row)))
            return result

        return applied


def _orthonormalising(gram: Complex) -> Complex:
    """The weights of an orthonormal basis of some vectors' span, from their Gram matrix."""
    squares = gram.diagonal().real
    scales = np.where(squares > 0, squares, np.inf) ** -0.5
    values, axes = np.linalg.eigh(gram * np.outer(scales, scales))
    is_new = values > tuning.DEPENDENT
    return scales[:, None] * axes[:, is_new] / np.sqrt(values[is_new])
