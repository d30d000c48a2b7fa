"""A gradient solve against a classical one on the same mesh. It starts mpirun by itself.

Both are timed from the mesh to the solution, with compiled forms, in turns within one process.
"""

import json
import statistics
import sys
import time

from tables import header, main, row  # isort: skip  (finds the tests' modules)
from launch import python

LAWS = {"ι = 0.003": (1.5, 0.003), "ι = 0.3": (1.5, 0.3), "ι = 0.05, λ = 1e7": (1e7, 0.05)}
ROUNDS = 3


def _figures(part: str, ranks: int, laws: list[str]) -> dict:
    arguments = ("--run", json.dumps([part, laws]))
    output = python(__file__, *arguments, ranks=ranks, timeout=3600, MPIEXEC_TIMEOUT="3600")
    return json.loads(next(line for line in output.splitlines() if line.startswith("{")))


def _run(part: str, laws: list[str]) -> None:
    """Print the median seconds and the iterations of each solve of a part under its weight."""
    from classical import solve_classically  # isort: skip  (loads MPI)

    from meshing import MESHES, distorted_box, plane

    import sgemorley as sge

    def solve(msh, name: str) -> int:
        if name not in LAWS:
            return solve_classically(msh, plane(0, 0), (0, 0, -1))[1]
        bcs = [sge.Displacement(plane(0, 0))]
        problem = sge.Problem(msh, sge.Material(1, *LAWS[name]), (0, 0, -1), bcs)
        return problem.solve("iterative").info.iterations

    if part == "cube":
        msh = distorted_box(3, 16)
    else:  # at this scale the bracket has the cube's cells, and about its volume
        msh = sge.read_mesh(MESHES / "bracket.step", size=0.95, scale=0.06).mesh
    runs: dict[str, list] = {name: [] for name in ("classical", *laws)}
    for name in runs:
        solve(distorted_box(3, 2), name)
    for name in [*runs] * ROUNDS:
        msh.comm.barrier()
        start = time.perf_counter()
        iterations = solve(msh, name)
        runs[name].append((max(msh.comm.allgather(time.perf_counter() - start)), iterations))
    if msh.comm.rank == 0:
        medians = {name: statistics.median_low(repeats) for name, repeats in runs.items()}
        print(json.dumps(medians | {"cells": msh.topology.index_map(3).size_global}))


def ratios() -> None:
    header("part", "cells", "classical", *LAWS)
    for part in ("cube", "bracket"):
        found = _figures(part, 1, list(LAWS))
        seconds, iterations = found["classical"]
        entries = (f"{found[name][0] / seconds:.2f} ({found[name][1]})" for name in LAWS)
        row(part, f"{found['cells']:,}", f"{seconds:.1f} s ({iterations})", *entries)


def ranks() -> None:
    names = ["classical", *list(LAWS)[:2]]
    one = _figures("cube", 1, names[1:])
    two = _figures("cube", 2, names[1:])
    header("", *names)
    row("gain of a second rank", *(f"{one[name][0] / two[name][0]:.2f}" for name in names))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        _run(*json.loads(sys.argv[2]))
    else:
        main(__doc__, ratios, ranks)
