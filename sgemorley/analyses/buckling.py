"""Linear buckling: the multiples of a problem's loads at which its body loses its stiffness."""

import numbers
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.algebra.system import Pencil
from sgemorley.analyses.equilibrium import solved
from sgemorley.analyses.prestress import LARGE_STRESS
from sgemorley.analyses.static import Problem, statement_of
from sgemorley.arrays import Floats
from sgemorley.model.finite.limits import require_no_free_rotation
from sgemorley.model.flags import require_flags
from sgemorley.parallel import errors_on_every_rank, largest, require_same
from sgemorley.results.solution import Solution, SolveInfo, warn_if_unresolved
from sgemorley.schemes.choice import discretize_lifted
from sgemorley.schemes.lifted.prestress import stress_level, warn_unless_conservative
from sgemorley.schemes.lifted.stability import Buckling
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.solver.buckling import least_factors
from sgemorley.solver.driver import Driver
from sgemorley.solver.eigen import Pair
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX, checked_options

# At a stress near μ the material itself gives way, in any small patch. That is no buckling.
_MATERIAL = 0.5
_NO_STRESS = 1e-9  # of the stress that the displacement could make. Less is round-off.


class BucklingModes(Sequence[Solution]):
    """Buckling modes, each a Solution whose largest displacement is one.

    Attributes:
        factors: The multiples of the problem's loads at which they appear, in rising order.
    """

    def __init__(self, factors: Floats, shapes: list[Solution]):
        self.factors = factors
        self._shapes = shapes

    def __getitem__(self, index: Any) -> Any:
        return self._shapes[index]

    def __len__(self) -> int:
        return len(self._shapes)


def buckling_modes(
    problem: Problem,
    count: int = 3,
    *,
    solver: str = "auto",
    petsc_options: Mapping[str, Any] | None = None,
    check_resolution: bool = True,
) -> BucklingModes:
    """The lowest buckling modes, about the linear solution. Call it on all ranks together.

    A factor multiplies all loads, prescribed displacements and eigenstrains together.

    Args:
        problem: Its `finite_strain` plays no part.
        count: The number of modes. A repeated factor appears once for each of its modes.
        solver, petsc_options: As for Problem.solve.
        check_resolution: Warn if the estimated error of a mode's stress exceeds 30%.

    Raises:
        ValueError: If no multiple of the loads makes the body buckle.
        SolverError: If the modes were not found.
    """
    start = time.perf_counter()
    statement, body_force = statement_of(problem, "buckling_modes")
    comm = statement.domain.comm
    with errors_on_every_rank(comm):
        if not (isinstance(count, numbers.Integral) and count > 0):
            raise ValueError(f"count must be a positive integer, not {count!r}.")
    require_same(comm, count, "The counts")
    require_flags(comm, check_resolution=check_resolution)
    options = checked_options(comm, solver, petsc_options, PREFIX)
    discretization = discretize_lifted(replace(statement, finite_strain=False))
    model = discretization.model
    require_no_free_rotation(model, "buckling_modes")
    model.refuse_mean_stress("buckling_modes")
    if model.is_nonlinear:
        raise ValueError("buckling_modes needs a quadratic energy. Use load_path for any other.")
    if 6 * count > discretization.size:
        raise ValueError(
            f"The mesh has {discretization.size} unknowns, too few for {count} modes. Refine it."
        )
    driver = Driver(discretization, solves=2 * count + 2)
    driver.require_room()
    loading = discretization.loading(body_force, statement.conditions.loads)

    def find(system: LiftedSystem, linear: LinearSolver) -> tuple[Buckling, list[Pair], int, float]:
        fields, _ = system.results(loading, solved(system, linear, loading, lambda _: None).y)
        level = stress_level(model, fields)
        if level <= _NO_STRESS * largest(comm, np.abs(fields.displacement)) / model.geometry.length:
            raise ValueError("The body cannot buckle, since the problem's loads make no stress.")
        buckling = Buckling(system, fields)

        def shifted(shift: float) -> tuple[Pencil, LinearSolver]:
            own = buckling.shifted(shift) if shift else system
            return buckling.pencil(own), linear.renewed(own) if shift else linear

        found, iterations = least_factors(shifted, count, _MATERIAL / level)
        pairs = []
        for factor, x in found:
            if buckling.stress_level(x) < _MATERIAL:
                pairs.append((factor, system.equations.completed(x)))
        inverse = partial(linear.solve_nodal, size=system.equations.size)
        warn_unless_conservative(system.equations, buckling.terms, inverse, pairs)
        return buckling, pairs, iterations, level

    with interrupts.watching(comm):
        _, (buckling, pairs, iterations, level), figures = driver.run(find, solver, options, PREFIX)
    _check(pairs, count, level)
    figures |= {"iterations": iterations, "seconds": largest(comm, time.perf_counter() - start)}
    shapes = []
    for factor, y in pairs:
        fields, forces, residual = buckling.mode(factor, y, loading.reported)
        shapes.append(Solution(model, fields, forces, SolveInfo(residual=residual, **figures)))
    sparse.release(comm)
    if check_resolution:
        warn_if_unresolved(shapes, "A buckling mode", can_adapt=False)
    return BucklingModes(np.array([factor for factor, _ in pairs]), shapes)


def _check(pairs: list[Pair], count: int, level: float) -> None:
    """Say so if modes are missing, or if the first needs too large a strain."""
    if not pairs:
        raise ValueError(
            "The body cannot buckle under these loads: no multiple of them makes it unstable "
            "before its stress is half the shear modulus. If they stretch it, reverse them. "
            "For the large strains of rubber, use load_path at finite strain."
        )
    if len(pairs) < count:
        warnings.warn(
            f"Only {len(pairs)} of {count} buckling modes were found. Any other needs a stress of "
            "the order of the shear modulus.",
            stacklevel=3,
        )
    if (first := pairs[0][0] * level) > LARGE_STRESS:
        warnings.warn(
            f"The body buckles at a mean stress of {first:.2g} times its shear modulus, so its "
            "shape changes much before that, which linear buckling leaves out. Check the factor "
            "with finite_strain=True and load_path.",
            stacklevel=3,
        )
