"""The peak stress at random notches, against curved Lagrange elements in plain DOLFINx."""

import itertools
import tempfile
from pathlib import Path

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import numpy as np
from notches import KINDS, ROUTES, adaptive_peak, crossing_holes, notch, reference_peak

FOLDER = Path(tempfile.mkdtemp())


def _outcome(script: str, right: float, *arguments, **options) -> tuple[float, int, list[str]]:
    """The relative error of an adaptive solve's peak, its unknowns and its warnings."""
    peak, unknowns, messages = adaptive_peak(FOLDER, script, *arguments, **options)
    return peak / right - 1, unknowns, messages


def plane() -> None:
    """Count the outcomes at a tolerance of 1%, from first meshes with facets of two sizes."""
    scripts = [notch(kind, seed) for kind in KINDS for seed in range(100, 103)]
    cases = [(script, reference_peak(FOLDER, script)) for script in scripts]
    header("route", "h", "solves", "warned", "of those, infinite", "worst error without a warning")
    for route, h in [*itertools.product(ROUTES[2:], (0.2, 0.1)), ("marker", 0.2), ("name", 0.2)]:
        outcomes = [_outcome(*case, route, h, 0.01) for case in cases]
        errors = [abs(error) for error, _, messages in outcomes if not messages]
        infinite = sum("is infinite" in " ".join(messages) for _, _, messages in outcomes)
        worst = np.max(errors, initial=0)
        row(route, h, len(cases), len(cases) - len(errors), infinite, f"{worst:.2%}")


def solid() -> None:
    """List the errors in 3D at a tolerance of 4%. A star marks a solve that gave a warning."""
    cases = {kind: (notch(kind, 100), 0.02) for kind in KINDS}
    cases["crossing holes"] = (crossing_holes(100), 0.03)
    header("part", *ROUTES)
    for name, (script, h) in cases.items():
        right = reference_peak(FOLDER, script, 3, h)
        outcomes = [
            _outcome(script, right, route, 0.15, 0.04, 3, max_unknowns=200_000) for route in ROUTES
        ]
        row(name, *(f"{error:+.1%}{'*' * bool(messages)}" for error, _, messages in outcomes))


if __name__ == "__main__":
    main(__doc__, plane, solid)
