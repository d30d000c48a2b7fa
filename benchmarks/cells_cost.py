"""The cost of a unit cell's analyses, for docs/cells.md. Run it on one rank."""

import resource
import time
from functools import partial

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
from cells import A, B, block, cell, phases
from meshing import MESHES


def seconds(task) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def orders() -> None:
    """Time `homogenize` against one static solve of the same cell under a mean strain."""
    gradient = sge.Material(10, 5, 0.05), sge.Material(1, 1.5, 0.1)
    porous = sge.read_mesh(MESHES / "sphere_cell.geo", parameters={"h": 0.11})
    cases = {
        "block in a matrix": (cell(3, 12), phases(block, B, A), (1, 2)),
        "the same with lengths": (cell(3, 12), phases(block, *gradient), (1,)),
        "spherical pore": (porous, A, (1, 2)),
    }
    bcs = [sge.Periodic(*np.eye(3), strain=np.diag([1.0, 0, 0]))]
    sge.homogenize(cell(3, 2), A, order=2, solver="iterative")
    header("cell", "unknowns", "static solve", "order=1", "order=2")
    for name, (msh, material, timed_orders) in cases.items():
        start = time.perf_counter()
        unknowns = sge.Problem(msh, material, bcs=bcs).solve().info.unknowns
        static = time.perf_counter() - start
        ratios = (
            seconds(partial(sge.homogenize, msh, material, order=k)) / static for k in timed_orders
        )
        row(name, f"{unknowns:,}", f"{static:.1f} s", *(f"{ratio:.1f}" for ratio in ratios))


def with_processor_time(task):
    start = time.process_time()
    return task(), time.process_time() - start


def bands() -> None:
    """Compare a whole path from a basis with the direct solver at every eighth wave vector."""
    sge.bloch_bands(cell(3, 2), A, [(1, 1, 1)], 2, solver="iterative")
    solve = partial(sge.bloch_bands, cell(3, 4), phases(block))
    path, whole = with_processor_time(partial(solve, "GXMGR"))
    some = slice(1, None, 8)
    direct, spent = with_processor_time(partial(solve, path.wave_vectors[some], solver="direct"))
    each = spent / len(direct.frequencies)
    ratio = each * len(path.frequencies) / whole
    difference = np.abs(path.frequencies[some] / direct.frequencies - 1).max()
    header("direct, each wave vector", "auto, all 33", "times as fast", "largest difference")
    row(f"{each:.1f} s", f"{whole:.1f} s", f"{ratio:.0f}", f"{difference:.3%}")


def large_bands() -> None:
    """Find ten bands along "GXMGR" in a cell of over 50,000 unknowns."""
    start = time.perf_counter()
    solve = partial(sge.bloch_bands, cell(3, 10), phases(block), "GXMGR", 10, progress=True)
    _, spent = with_processor_time(solve)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    header("tetrahedra", "time", "processor time", "memory")
    row("6,000", f"{time.perf_counter() - start:.0f} s", f"{spent:.0f} s", f"{peak / 1e9:.1f} GB")


if __name__ == "__main__":
    main(__doc__, orders, bands, large_bands)
