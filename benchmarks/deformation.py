"""Finite strain, buckling and prestress: their errors, and their cost in 3D. Run it on one rank."""

import json
import os
import resource
import sys
import tempfile
import time
import warnings

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import numpy as np
from beams import HALF, HALF_BRIDGE, ROOT_WALL, critical_strain, law, quarter_ring, stiffness, strip
from finite_forms import bridge_sag, clamped_frequency, elastica, inflating_pressure
from launch import python
from meshing import MESHES, distorted_box, plane

import sgemorley as sge


def accuracy() -> None:
    """Errors against beam theories and closed forms, classical and with a length."""
    header("case", "cells", "ι = 0", "ι > 0")
    for name, cells, error, iota in (
        ("an elastica's tip, turned by 106°", "25 × 1", _elastica, 0.5),
        ("a bridge's sag, where a linear solve gives ten thicknesses", "50 × 2", _bridge, 0.5),
        ("a bridge's bow, at four times its buckling temperature", "50 × 2", _bow, 0.5),
        ("Euler's load", "50 × 2", _column, 0.5),
        ("a bridge's frequency, at 70% of its buckling load", "50 × 2", _frequency, 0.5),
        ("a rubber tube's bore, inflated by 50%", "8 × 8", _tube, 0.1),
        ("a rubber ball's bore, inflated by 30%", "7,200 unknowns", _ball, 0.1),
    ):
        row(name, cells, *(f"{error(length):+.2%}" for length in (0, iota)))


def cost(n: int = 12) -> None:
    """Processor time over that of a linear solve, and peak memory, each in a process of its own."""
    header("task", "unknowns", "time over a linear solve", "kB for each unknown")
    linear = _measured("linear", n)
    for name, task in (("a Newton step", "newton"), ("three buckling loads", "buckling")):
        own = _measured(task, n)
        ratio = own["seconds"] / linear["seconds"]
        row(name, f"{own['unknowns']:,}", f"{ratio:.1f}", f"{own['kB'] / own['unknowns']:.1f}")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (_measured("newton", 2, XDG_CACHE_HOME=cache)["whole"] for _ in range(2))
    print(f"\nThe first solve at finite strain compiles for {cold - warm:.0f} s.")


def _elastica(iota: float) -> float:
    force = np.array([-4, 3])
    bcs = [*ROOT_WALL, sge.Traction(plane(0, HALF), tuple(force * stiffness(iota) / HALF**2))]
    solution = sge.Problem(strip((25, 1)), law(iota), bcs=bcs, finite_strain=True).solve()
    tip = solution.mean("displacement", plane(0, HALF)) / HALF
    return np.linalg.norm(tip) / np.linalg.norm(elastica(force)[0]) - 1


def _bridge(iota: float) -> float:
    load = 10 * 384 * stiffness(iota) / (2 * HALF) ** 4
    solution = sge.Problem(strip(), law(iota), (0, load), HALF_BRIDGE, finite_strain=True).solve()
    exact = bridge_sag(load, 2 * HALF, stiffness(iota), 2)
    return solution.displacement_at([HALF, 0.5])[0, 1] / exact - 1


def _bow(iota: float) -> float:
    flaw = (0, 1e-4 * 384 * stiffness(iota) / (2 * HALF) ** 4)
    options = {"eigenstrain": 4 * critical_strain(iota), "finite_strain": True}
    solution = sge.Problem(strip(), law(iota), flaw, HALF_BRIDGE, **options).solve()
    exact = 4 * HALF / np.pi * np.sqrt(3 * critical_strain(iota))
    return solution.displacement_at([HALF, 0.5])[0, 1] / exact - 1


def _column(iota: float) -> float:
    load = sge.Traction(plane(0, HALF), (-stiffness(iota) * (np.pi / (2 * HALF)) ** 2, 0))
    return (
        sge.buckling_modes(sge.Problem(strip(), law(iota), bcs=[*ROOT_WALL, load])).factors[0] - 1
    )


def _frequency(iota: float) -> float:
    heat = 0.7 * critical_strain(iota)
    problem = sge.Problem(strip(), law(iota), bcs=HALF_BRIDGE, eigenstrain=heat)
    found = sge.natural_modes(problem, count=1, prestress=problem.solve()).frequencies[0]
    unit = np.sqrt(stiffness(iota)) / (2 * HALF) ** 2 / (2 * np.pi)
    return found / (unit * clamped_frequency(-2.8 * np.pi**2)) - 1


def _tube(iota: float) -> float:
    tube, mirrors = quarter_ring(8, 1)
    pressure = inflating_pressure(2, 1.5, 2, iota)
    bcs = [*mirrors, sge.Pressure(lambda x: np.hypot(x[0], x[1]) < 1.001, pressure)]
    solution = sge.Problem(tube, sge.NeoHookean(1, 1e4, iota), bcs=bcs).solve()
    return np.linalg.norm(solution.displacement_at([0.6, 0.8])) / 0.5 - 1


def _ball(iota: float) -> float:
    data = sge.read_mesh(MESHES / "shell.geo", parameters={"h": 0.3})
    bcs = [sge.Symmetry("planes"), sge.Pressure("inner", inflating_pressure(3, 1.3, 2, iota))]
    solution = sge.Problem(data, sge.NeoHookean(1, 1e4, iota), bcs=bcs).solve("iterative")
    return 2 * solution.mean("displacement", "inner").mean() / 0.3 - 1


def _measured(task: str, n: int, **environment: str) -> dict:
    output = python(__file__, "--task", task, str(n), timeout=3600, **environment)
    return json.loads(output.splitlines()[-1])


def _run(task: str, n: int) -> None:
    """A cantilever of 4 × 1 × 1, which is bent until its tip has turned by about 30°, or pushed."""
    warnings.simplefilter("ignore")
    for size in (2, n):  # the first run loads the compiled forms
        start = time.process_time()
        counts = (round(2.5 * size), *[max(round(0.635 * size), 1)] * 2)
        beam = distorted_box(3, counts, transform=lambda p: p * (4, 1, 1))
        force = (-1, 0, 0) if task == "buckling" else (0, 0.017, 0)
        bcs = [sge.Clamped(plane(0, 0)), sge.Traction(plane(0, 4), force)]
        problem = sge.Problem(
            beam, sge.Material(1, 1.5, 0.05), bcs=bcs, finite_strain=task == "newton"
        )
        if task == "buckling":
            info = sge.buckling_modes(problem, solver="iterative")[0].info
        else:
            info = problem.solve("iterative").info
        seconds = (time.process_time() - start) / max(info.newton_steps, 1)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures = {"seconds": seconds, "kB": memory, "whole": sum(os.times()[:4])}
    print(json.dumps(vars(info) | figures))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--task"]:
        _run(sys.argv[2], int(sys.argv[3]))
    else:
        main(__doc__, accuracy, cost)
