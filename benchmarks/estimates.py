"""Print the tables of docs/errors.md."""

import itertools
import time
from functools import partial

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
import truth
from meshing import MESHES, box_arrays, from_arrays, plane
from parts import REFERENCE


def closed_forms() -> None:
    """Tabulate the ranges of the true error and of the estimate over that error."""
    cases = {
        "2D `pressure`": (partial(truth.example, "pressure", 2), (6, 16, 48)),
        "2D `layer`, ι ≥ 1e-3": (
            lambda n, i, lmbda: truth.example("layer", 2, n, max(i, 1e-3), lmbda),
            (12, 48),
        ),
        "3D `pressure`": (partial(truth.example, "pressure", 3), (5, 8)),
        "tube": (truth.tube, (3, 8, 20)),
        "shell": (truth.shell, (0.45, 0.25)),
    }
    header("problem", "true error", "estimate / true")
    for name, (case, sizes) in cases.items():
        runs = itertools.product(sizes, (1e-4, 0.03, 1), (1, 1e8))
        estimates, errors = np.transpose([case(*arguments) for arguments in runs])
        ratios = estimates / errors
        row(
            name,
            f"{errors.min():.1%} to {errors.max():.0%}",
            f"{ratios.min():.2f} to {ratios.max():.2f}",
        )


def parts() -> None:
    """Compare the estimate with the error against a mesh three times as fine, or twice in 3D."""
    header("part", "estimate", "L² error", "error of the handbook's figures")
    for name, (part, _) in REFERENCE.items():
        if "ring" in name:  # the finer polygon reaches beyond the coarser
            ratios, solution = truth.solution_of(part)
            row(name, f"{solution.estimate().stress:.2%}", "", f"{abs(ratios[0] - 1):.2%}")
        else:
            figures = truth.reference_part(part, 2 if name == "plate" else 3)
            row(name, *(f"{figure:.2%}" for figure in figures))


def _crack(data):
    bcs = [sge.Symmetry("left"), sge.Symmetry("ligament"), sge.Traction("top", (0, 1))]
    return sge.Problem(data, sge.Material.from_young(1, 0.3, 1e-3), bcs=bcs)


def _corner(msh):
    bcs = [sge.Displacement(plane(1, 0)), sge.Traction(plane(0, 1), (0, -1))]
    return sge.Problem(msh, sge.Material.from_young(1, 0.3, 1e-3), bcs=bcs)


def _bracket(n):
    points, cells = box_arrays(2, n)
    centres = points[cells].mean(axis=1)
    used, cells = np.unique(
        cells[(centres[:, 0] < 0.5) | (centres[:, 1] > 0.5)], return_inverse=True
    )
    return from_arrays(points[used], cells.reshape(-1, 3))


def adaptive() -> None:
    """Compare adaptive meshes with uniform ones of over five times the unknowns."""
    script = MESHES / "crack.geo"
    sizes = {"tip": 0.3, "growth": 0.5, "width": 4}
    cases = {
        "crack, script": (_crack, script, {"parameters": sizes}),
        "crack, mesh": (_crack, sge.read_mesh(script, parameters=sizes), {}),
        "corner, mesh": (_corner, _bracket(4), {}),
    }
    _corner(_bracket(2)).solve()
    header(
        "problem",
        "tolerance",
        "steps",
        "unknowns",
        "loop / last solve",
        "uniform: unknowns, estimate",
    )
    for (name, (make, source, options)), tolerance in itertools.product(
        cases.items(), (0.01, 0.001)
    ):
        start = time.perf_counter()
        solution = sge.solve_adaptively(make, source, tolerance, **options)
        share = (time.perf_counter() - start) / solution.info.seconds
        unknowns = solution.info.unknowns
        uniform = ""
        if tolerance == 0.01:
            if make is _corner:
                other = _corner(_bracket(2 * int(np.sqrt(unknowns / 4)))).solve()
            else:
                even = {"tip": np.sqrt(12 / unknowns), "growth": 0, "width": 4}
                other = _crack(sge.read_mesh(script, parameters=even)).solve()
            uniform = f"{other.info.unknowns:,}, {other.estimate().stress:.1%}"
        row(
            name,
            f"{tolerance:.1%}",
            len(solution.history),
            f"{unknowns:,}",
            f"{share:.1f}",
            uniform,
        )


if __name__ == "__main__":
    main(__doc__, closed_forms, parts, adaptive)
