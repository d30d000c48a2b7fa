"""Print the tables of docs/errors.md on the goal "energy". Each solve is listed on standard error."""

import sys
import warnings
from functools import partial

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
from stiffnesses import CURVED, FITTED, HARD, VIBRATING, drawn, reference, true_error


def _solved(case, tolerance, max_unknowns, goal="energy"):
    """The result, and whether solve_adaptively warned that it had stopped short."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sge.solve_adaptively(
            case.make, case.mesh, tolerance, goal=goal, max_unknowns=max_unknowns
        )
    return result, any("solve_adaptively stopped" in str(own.message) for own in caught)


def cost() -> None:
    """Compare the two goals at one tolerance. The errors are those of the energy."""
    cases = FITTED | CURVED
    tolerances = {
        "crack, ι = 0": 0.001,
        "crack, ι = 0.03": 0.001,
        "beam, ι = 0.3": 0.001,
        "heated core, ι = 0.02": 0.001,
        "clamped slab, ι = 0.001": 0.001,
        "wave, ι = 0.1": 0.001,
        "tube, ι = 0.3": 0.001,
        "3D twisted wire, ι = 0.1": 0.005,
    }
    names = ("unknowns", "estimate", "true error")
    header("problem", "tolerance", *names, *(f'`"field"`: {name}' for name in names))
    for name, tolerance in tolerances.items():
        case = cases[name]()
        exact, _ = reference(case, 60_000)
        cells = []
        for goal in ("energy", "field"):
            result, _ = _solved(case, tolerance, 150_000, goal)
            unknowns, estimate = result.history[-1]
            cells += [f"{unknowns:,}", f"{estimate:.3%}", f"{true_error(result, exact):.4%}"]
        row(name, f"{tolerance:.1%}", *cells)


def _safety(title: str, cases: dict, max_unknowns: int) -> None:
    """Solve each problem to each tolerance that is at least twice its reference's estimate."""
    header("problems", "number", "solves", "warnings", "largest true error / tolerance")
    shares = []
    warned = 0
    used = set()
    for name, make_case in cases.items():
        case = make_case()
        exact, doubt = reference(case, max_unknowns)
        for tolerance in (0.01, 0.003) if "3D" in name else (0.01, 0.001, 0.0002):
            if tolerance < 2 * doubt:
                continue
            result, has_warned = _solved(case, tolerance, max_unknowns)
            error = true_error(result, exact)
            used.add(name)
            warned += has_warned
            if not has_warned:
                shares.append(error / tolerance)
            figures = f"{result.history[-1]}, true {error:.2e}, warned {has_warned}"
            print(f"{name}, to {tolerance}: {figures}", file=sys.stderr, flush=True)
    row(title, len(used), len(shares) + warned, warned, f"{np.max(shares):.2f}")


def fitted() -> None:
    """Check the problems to which the weights were fitted."""
    _safety("fitted", FITTED, 60_000)


def hard() -> None:
    """Check the problems that showed the blind spots."""
    _safety("hard", HARD, 60_000)


def curved() -> None:
    """Check curved parts."""
    _safety("curved", CURVED, 60_000)


def random() -> None:
    """Check problems that are drawn at random."""
    _safety("random", {f"seed {seed}": partial(drawn, seed) for seed in range(16)}, 60_000)


def modes() -> None:
    """Check natural frequencies."""
    _safety("modes", VIBRATING, 20_000)


if __name__ == "__main__":
    main(__doc__, cost, fitted, hard, curved, random, modes)
