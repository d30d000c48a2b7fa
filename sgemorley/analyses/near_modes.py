"""The modes whose frequencies lie nearest to a given one, by factors of K - σM."""

from typing import Any, NamedTuple

import numpy as np

from sgemorley.algebra.ksp import Options
from sgemorley.analyses.driven import require_one_solver, require_stability
from sgemorley.laws.material import is_finite
from sgemorley.parallel import errors_on_every_rank, require_same
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.schemes.lifted.dynamics.shift import Shift
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.vibration import Vibration
from sgemorley.solver import tuning
from sgemorley.solver.driver import Driver
from sgemorley.solver.eigen import Pair, nearest_pairs
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX


class NearModes(NamedTuple):
    """The modes that were found.

    Attributes:
        system: That of the stiffness alone.
        rigid: The number of rigid modes among them.
        pairs: ω² and y of the others, in rising order.
        figures: For SolveInfo.
    """

    system: LiftedSystem
    rigid: int
    pairs: list[Pair]
    iterations: int
    figures: dict[str, Any]


def modes_near(
    discretization: LiftedDiscretization,
    vibration: Vibration,
    frequency: Any,
    count: int,
    is_prestressed: bool,
    solver: str,
    options: Options,
) -> NearModes:
    """So many modes around a frequency."""
    comm = discretization.comm
    with errors_on_every_rank(comm):
        if not (is_finite(frequency) and frequency >= 0):
            raise ValueError(f"near must be a frequency that is not negative, not {frequency!r}.")
        if solver == "iterative" or "pc_type" in options:
            raise ValueError(
                'near needs solver="direct" and no pc_type of your own, since the matrix is '
                "indefinite above the lowest mode. Without near, ask for all modes up to there."
            )
    require_same(comm, frequency, "The values of near")
    require_one_solver(discretization, "near")
    require_stability(discretization, is_prestressed, solver, options)
    omega = 2 * np.pi * frequency
    shift = tuning.NEAR_DETUNING * omega**2
    plain = discretization.system("direct")
    shifted = discretization.with_terms([*plain.equations.terms, Shift(vibration.mass, -shift)])

    def find(system: LiftedSystem, linear: LinearSolver) -> tuple[int, list[Pair], int]:
        lacking = [p * np.sqrt(shift) for p in vibration.rigid_momenta(system)]
        most = max(discretization.size // 6, count)
        wanted = min(count + 2, most)
        while True:
            found, iterations = nearest_pairs(vibration.pencil(system), linear, wanted, lacking)
            pairs = sorted(((value + shift, y) for value, y in found), key=lambda pair: pair[0])
            omegas = np.sqrt([0.0] * vibration.num_rigid + [square for square, _ in pairs])
            chosen = np.sort(np.argsort(np.abs(omegas - omega), kind="stable")[:count])
            # The solver orders by ω², so a higher mode may be nearer than the last that it found.
            reach = omega + np.abs(omegas[chosen] - omega).max()
            if wanted == most or reach**2 - shift <= abs(found[-1][0]):
                elastic = chosen[chosen >= vibration.num_rigid] - vibration.num_rigid
                return count - len(elastic), [pairs[number] for number in elastic], iterations
            wanted = min(2 * wanted, most)

    _, found, figures = Driver(shifted).run(find, "direct", options, PREFIX)
    return NearModes(plain, *found, figures)
