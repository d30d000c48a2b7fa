"""Eigenpairs that lie far below a pencil's shift, such as the waves with a small wave vector.

An eigensolver's test is relative to the shifted eigenvalue. So it leaves these pairs with few
correct digits, and mixes them with each other.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from sgemorley.algebra.system import Inverse, Pencil
from sgemorley.solver import tuning
from sgemorley.solver.eigen import lowest_pairs
from sgemorley.solver.linear import LinearSolver


class Wave(NamedTuple):
    """An eigenpair of the stiffness without its shift.

    Attributes:
        value: The eigenvalue ω².
        y: The eigenvector.
        shift: What the pencil adds to the eigenvalue.
        is_resolved: Whether the eigenvalue stands clear of round-off.
    """

    value: float
    y: PETSc.Vec
    shift: float
    is_resolved: bool = True

    def is_below(self, share: float) -> bool:
        """Whether the eigenvalue is less than this share of the shifted one."""
        return self.value < share * (self.value + self.shift)


def lowest_waves(
    pencil: Pencil, solver: LinearSolver, count: int, num_rigid: int
) -> tuple[list[Wave], int]:
    """The lowest waves in rising order, and the eigensolver's number of iterations.

    Args:
        pencil: The eigenproblem, which must have `twin` and `unshifted`.
        solver: Inverts the pencil's shifted stiffness.
        count: The number of waves.
        num_rigid: So many of them are known to be rigid motions, which need no refinement.
    """
    waves, iterations = _unrefined(pencil, solver, count)
    if not any(wave.is_below(tuning.LONG_WAVE) for wave in waves[num_rigid:]):
        return waves, iterations
    # Waves that are close to the wanted ones can be parted from them only if they are known too.
    while waves[-1].is_below(tuning.FAR_WAVE) and 6 * len(waves) < solver.system.count:
        waves, iterations = _unrefined(pencil, solver, len(waves) + max(len(waves) // 2, 3))
    near = sum(wave.is_below(tuning.FAR_WAVE) for wave in waves)
    with solver.solving():
        waves[:near] = _refined(pencil, solver, waves[:near], slice(num_rigid, count))
    return waves[:count], iterations


def _unrefined(pencil: Pencil, solver: LinearSolver, count: int) -> tuple[list[Wave], int]:
    assert pencil.unshifted is not None
    pairs, iterations = lowest_pairs(pencil, solver, count)
    values = [y.dot(pencil.unshifted(y)) / y.dot(pencil.mass(y)) for _, y in pairs]
    shift = pairs[0][0] - values[0]
    return [Wave(value, y, shift) for value, (_, y) in zip(values, pairs, strict=True)], iterations


def _refined(pencil: Pencil, solver: LinearSolver, waves: list[Wave], wanted: slice) -> list[Wave]:
    """Inverse iteration on the waves' span, until the wanted ones are resolved or stall."""
    assert pencil.unshifted is not None
    assert pencil.twin is not None
    shift = waves[0].shift
    vectors = [wave.y for wave in waves]
    least_errors = np.full(len(waves), np.inf)
    for _ in range(tuning.MOST_REFINEMENTS):
        vectors = _ritz_vectors(pencil.unshifted, pencil.mass, pencil.twin, vectors)
        errors = np.zeros(len(waves))
        waves = []
        for number, y in enumerate(vectors):
            force = pencil.unshifted(y)
            wave = Wave(y.dot(force), y, shift)
            residual = force - wave.value * pencil.mass(y)
            step = solver.solve_roughly(residual, tuning.REFINEMENT_RTOL)
            vectors[number] = y - step
            errors[number] = abs(residual.dot(step))
            is_accurate = errors[number] < tuning.RESOLVED_WAVE * wave.value
            is_resolved = is_accurate or not wave.is_below(tuning.LONG_WAVE)
            waves.append(wave._replace(is_resolved=is_resolved))
        is_improving = errors < tuning.STALLED * least_errors
        if not np.any(is_improving[wanted] & [not wave.is_resolved for wave in waves[wanted]]):
            break
        least_errors = np.minimum(least_errors, errors)
    return waves


def _ritz_vectors(
    stiffness: Inverse, mass: Inverse, twin: Inverse, vectors: list[PETSc.Vec]
) -> list[PETSc.Vec]:
    """The best eigenvectors in the vectors' complex span, in rising order and of unit mass."""
    basis = vectors + [twin(y) for y in vectors]

    def projected(matrix: Inverse) -> np.ndarray:
        real, imaginary = np.split(np.transpose([matrix(y).mDot(basis) for y in vectors]), 2)
        return (real + real.T + 1j * (imaginary - imaginary.T)) / 2

    values, weights = scipy.linalg.eigh(projected(stiffness), projected(mass))
    result = []
    for column in weights.T:
        y = 0 * vectors[0]
        y.maxpy(np.append(column.real, column.imag), basis)
        result.append(y)
    low = np.sum(values < tuning.RITZ_RANGE * values[-1])
    if 1 < low < len(result):
        result[:low] = _ritz_vectors(stiffness, mass, twin, result[:low])
    return result
