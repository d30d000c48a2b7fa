"""Curved parts: what the true shape gains, and what it costs."""

import tempfile
import time
from pathlib import Path

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import curved
import numpy as np
from meshing import MESHES

import sgemorley as sge
from sgemorley.mesh.heritage import Heritage
from sgemorley.mesh.shape.finding import true_shape

FOLDER = Path(tempfile.mkdtemp())


def rings() -> None:
    """Tabulate the true error of the stress in per cent, and the estimate over that error."""
    cases = {
        "held and twisted, ι = 3a": (lambda **o: curved.twisted_ring(3, **o), (1, 2), 0.2),
        "the same, with a moved wall": (
            lambda **o: curved.twisted_ring(3, wall=1e-3, **o),
            (1, 2),
            0.2,
        ),
        "glass in rubber": (curved.glass_in_rubber, (1, 1.5, 2.5), 0.25),
    }
    header("ring", "h/a", "polygon", "true shape", "estimate / true")
    for name, (case, radii, h) in cases.items():
        sizes = (h, h / 2, h / 4)
        meshes = [curved.meshed(FOLDER, curved.discs(*radii), size, scale=1e-6) for size in sizes]
        errors = []
        for make, exact in (case(curved=False), case()):
            solutions = [make(mesh).solve() for mesh in meshes]
            errors.append(np.array([curved.stress_error(s, exact.stress) for s in solutions]))
        ratios = [solution.estimate().stress for solution in solutions] / errors[1]
        columns = (sizes, 100 * errors[0], 100 * errors[1], ratios)
        row(name, *(", ".join(f"{value:.3g}" for value in column) for column in columns))


def _solids(h: float) -> dict:
    ball = sge.read_mesh(MESHES / "shell.geo", parameters={"h": h})
    del ball.mesh._heritage
    bar = curved.meshed(FOLDER, curved.GROOVED_BAR + f"Mesh.MeshSizeFactor = {2 * h};\n")
    return {"hollow ball": (curved.hollow_ball, ball), "grooved bar": (curved.grooved_bar, bar)}


def solids() -> None:
    """The peak stress in 3D from bare meshes, with a tolerance of 2%."""
    right = {"hollow ball": 12 / 7, "grooved bar": curved.grooved_bar_peak(FOLDER)}
    header("part", "error of the peak", "its estimate", "steps", "unknowns", "seconds")
    for name, (make, mesh) in _solids(0.5).items():
        start = time.perf_counter()
        solution = sge.solve_adaptively(make, mesh, 0.02, goal="peak")
        error = solution.maximum().value / right[name] - 1
        unknowns, estimate = solution.history[-1]
        seconds = time.perf_counter() - start
        row(
            name,
            f"{error:.1%}",
            f"{estimate:.1%}",
            len(solution.history),
            f"{unknowns:,}",
            f"{seconds:.0f}",
        )


def cost() -> None:
    """Time the fit of the shape and the check of the resolution, as shares of a solve."""
    cases = _solids(0.25)
    cases["ring"] = (
        curved.twisted_ring(1)[0],
        curved.meshed(FOLDER, curved.discs(1, 2), 0.05, scale=1e-6),
    )
    header("part", "unknowns", "fit", "check")
    for name, (make, mesh) in cases.items():
        make(mesh).solve()  # compiles
        times = [time.perf_counter()]
        problem = make(mesh)
        solution = problem.solve(check_resolution=False)
        times.append(time.perf_counter())
        true_shape(problem._model.geometry, Heritage(), problem._model.materials.index)
        times.append(time.perf_counter())
        solution.estimate()
        solve, fit, check = np.diff([*times, time.perf_counter()])
        row(name, f"{solution.info.unknowns:,}", f"{fit / solve:.1%}", f"{check / solve:.1%}")


if __name__ == "__main__":
    main(__doc__, rings, solids, cost)
