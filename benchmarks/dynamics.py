"""The cost of a sweep and of a time step in 3D, over that of a static solve. Run it on one rank."""

import time

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import numpy as np
from meshing import distorted_box, plane

import sgemorley as sge

FREQUENCIES = 200
STEPS = 30
MODES = 5


def block(n: int, inertia_length: float = 0.0) -> sge.Problem:
    """A block with a built-in end, under a traction that drives all its low modes."""
    msh = distorted_box(3, n, transform=lambda p: p * (1.5, 1, 0.8))
    law = sge.Material(1, 1.5, 0.02, density=1, inertia_length=inertia_length)
    load = sge.Traction(plane(0, 1.5), lambda x: (1 + x[2], x[2], 0.5 + x[1]))
    return sge.Problem(msh, law, bcs=[sge.Displacement(plane(0, 0)), load])


def ratios(n: int = 12, length: float = 0.0) -> None:
    """Processor times, from the mesh to the results, with the forms compiled."""
    frequencies = sge.natural_modes(block(3, length), count=MODES).frequencies
    period = 1 / frequencies[0]
    _sweep(block(2, length), frequencies[-1])
    static, info = min((_timed(_static, n, length) for _ in range(2)), key=lambda run: run[0])
    runs = {
        f"A sweep of {FREQUENCIES} frequencies": (1, _sweep, 1.05 * frequencies[-1]),
        "A step of 1/40 of the lowest period": (STEPS, _steps, period / 40, 1),
        "A step of 1/400 of it, with its `Solution`": (STEPS, _steps, period / 400, STEPS),
    }
    header(f"{info.unknowns:,} unknowns", "static solves", "solver")
    for name, (count, run, *arguments) in runs.items():
        seconds, own = _timed(run, n, length, *arguments)
        row(name, f"{seconds / count / static:.2f}", own.solver)


def micro_inertia() -> None:
    """The table for a law with an inertia length, whose mass matrix is wider."""
    ratios(length=0.02)


def tiny() -> None:
    """The table on a mesh too small to time, which shows that the benchmark runs."""
    ratios(n=3)


def _timed(run, n: int, length: float, *arguments):
    start = time.process_time()
    solution = run(block(n, length), *arguments)
    assert solution.stress is not None
    return time.process_time() - start, solution.info


def _static(problem: sge.Problem) -> sge.Solution:
    return problem.solve()


def _sweep(problem: sge.Problem, highest: float) -> sge.Solution:
    response = sge.harmonic_response(problem, np.linspace(0, highest, FREQUENCIES), 0.01)
    response.displacement_at([1.5, 1, 0.8])
    return response.solution(-1)


def _steps(problem: sge.Problem, step: float, outputs: int) -> sge.Solution:
    times = np.linspace(0, STEPS * step, outputs + 1)[1:]
    for _, solution in sge.transient_response(problem, times, step=step):
        last = solution
    return last


if __name__ == "__main__":
    main(__doc__, ratios, micro_inertia, tiny)
