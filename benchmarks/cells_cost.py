"""The cost of a unit cell's analyses, for docs/cells.md. Run it on one rank."""

import time
from functools import partial

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
from cells import A, B, block, cell, phases, with_hole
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


def bands() -> None:
    """Time six bands at one wave vector, and what each further one adds."""
    header("cell", "first wave vector", "each further one")
    for name, msh in {"hole, 2D": with_hole(0.06), "box, 3D": cell(3, 4)}.items():
        dim = getattr(msh, "mesh", msh).topology.dim
        vectors = np.outer([1, 0.8, 0.6, 0.4], [2, 1, 0.5][:dim])
        sge.bloch_bands(cell(dim, 2), A, vectors[:1], 2)
        one = seconds(partial(sge.bloch_bands, msh, A, vectors[:1]))
        four = seconds(partial(sge.bloch_bands, msh, A, vectors))
        row(name, f"{one:.1f} s", f"{(four - one) / 3:.1f} s")


if __name__ == "__main__":
    main(__doc__, orders, bands)
