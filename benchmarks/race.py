"""The time to a given error in the stress, for docs/performance.md. Run it on one rank.

Each method gets finer and finer meshes. Times run from the mesh to the stress, with forms compiled.
"""

import itertools
import time
from collections.abc import Callable
from functools import cache, partial

from tables import ROOT, header, main, row  # isort: skip  (finds the tests' modules)

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
from cases import constants, norm, quarter_tube, relative, stress_of
from closed_forms import Radial
from interior_penalty import solve_with_penalty
from matplotlib.figure import Figure
from meshing import MESHES, distorted_box, plane
from parts import glue as glue_line
from parts import layered
from truth import solution_of

PATIENCE = 8  # seconds, after which a method gets no finer mesh
SCHEMES = ("lifted", "stabilized", "consistent")
Trial = Callable[[int], Callable[[], float]]  # solves for a size, and gives what finds the error


def curve(trial: Trial, sizes, target: float, patience: float = PATIENCE) -> np.ndarray:
    """Measure times and errors, until two meshes in a row are within the target."""
    trial(sizes[0])
    points = []
    for n in sizes:
        start = time.perf_counter()
        error = trial(n)
        points.append((time.perf_counter() - start, error()))
        is_accurate = len(points) > 1 and max(points[-1][1], points[-2][1]) < target
        if is_accurate or points[-1][0] > patience:
            break
    return np.array(points)


def time_to(points: np.ndarray, target: float) -> str:
    above = np.flatnonzero(points[:, 1] > target)
    if len(above) == 0:
        return f"{points[0, 0]:.2g} s"
    if above[-1] == len(points) - 1:
        return f"{points[-1, 1]:.1%} after {points[-1, 0]:.0f} s"
    times, errors = np.log(points[above[-1] : above[-1] + 2][::-1]).T
    return f"{np.exp(np.interp(np.log(target), errors, times)):.2g} s"


def _example(name: str, dim: int, iota: float, lmbda: float, method: str, n: int):
    msh = distorted_box(dim, n)
    material = sge.Material(1, lmbda, iota)
    exact = getattr(sge.examples, name)(msh, material)
    (lame,) = constants(msh, lmbda)
    if method in SCHEMES:
        stress = sge.Problem(msh, material, exact.f, [sge.Clamped()], method).solve().stress
    else:
        stress = stress_of(solve_with_penalty(msh, material, exact.f, int(method[1])), 1, lame)
    sigma = stress_of(exact.u, 1, lame)
    return lambda: norm(stress - sigma, msh) / norm(sigma, msh)


def examples() -> None:
    """Race two schemes and two interior penalty methods on distorted boxes, and draw the figure."""
    methods = (*SCHEMES[:2], "P2", "P3")
    figure = Figure(figsize=(12, 6), dpi=100, layout="constrained")
    problems = itertools.product((2, 3), (("pressure", 0.1), ("layer", 0.03)), (1.5, 1e5))
    header("problem", "λ", "target", *methods)
    for ax, (dim, (name, iota), lmbda) in zip(figure.subplots(2, 4).flat, problems, strict=True):
        sizes = (6, 9, 13, 19, 28, 40, 58, 84, 120, 170) if dim == 2 else (3, 4, 6, 8, 11, 15)
        target = 0.01 if dim == 2 else 0.1
        curves = [
            curve(partial(_example, name, dim, iota, lmbda, m), sizes, target) for m in methods
        ]
        row(
            f"{dim}D `{name}`", f"{lmbda:g}", f"{target:.0%}", *(time_to(c, target) for c in curves)
        )
        for method, points in zip(methods, curves, strict=True):
            ax.loglog(*points.T, "o-", markersize=3, label=method)
        ax.axhline(target, color="grey", linestyle=":")
        ax.set(title=f"{dim}D {name}, λ = {lmbda:g}", ylim=(target / 10, 2), xlim=(3e-3, 60))
    figure.supxlabel("seconds from mesh to stress")
    figure.supylabel("relative L² error of the stress")
    figure.axes[0].legend()
    figure.savefig(ROOT / "docs" / "figures" / "race.png")


def quartic() -> None:
    """Race the lifted scheme and the interior penalty method of degree 4, to 1% in 3D."""
    header("problem", "lifted", "P4")
    sizes = {"lifted": (4, 12, 18, 24, 30), "P4": (2, 3, 4, 5, 6, 7, 8)}
    for name, iota in (("pressure", 0.1), ("layer", 0.03)):
        trials = {m: partial(_example, name, 3, iota, 1.5, m) for m in sizes}
        row(f"`{name}`", *(time_to(curve(trials[m], sizes[m], 0.01, 40), 0.01) for m in sizes))


@cache
def _plate(n: int):
    return sge.read_mesh(MESHES / "plate.geo", parameters={"h": 1 / n})


@cache
def _finest(part: Callable, n: int) -> np.ndarray:
    return part("lifted", n, None)


def _hole(scheme: str, n: int, finest: int | None = 100):
    bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("right", (1, 0))]
    solution = sge.Problem(_plate(n), sge.Material(1, 1.5, 0.1), bcs=bcs, scheme=scheme).solve()
    stress = solution.stress_at([(0, y) for y in np.linspace(1, 2, 21)])[:, 0, 0]
    return stress if finest is None else lambda: relative(stress, _finest(_hole, finest))


def _tube(scheme: str, n: int):
    material = sge.Material(1, 1e4, 0.1)
    r = np.linspace(1, 1.99, 21)
    stress = quarter_tube(n, material, scheme).solve().stress_at(np.outer(r, (1, 0)))[:, 1, 1]
    return lambda: relative(stress, Radial(2, [1, 2], [material], 1).hoop_stress(r))


def _glue(scheme: str, n: int):
    y = np.linspace(1.005, 1.095, 19)
    solution = solution_of(partial(glue_line, 0.03), refine=n, scheme=scheme)[1]
    stress = solution.stress_at(np.column_stack([0 * y + 1.01, y]))[:, 0, 1]
    exact = 1 - 0.999 * np.cosh((y - 1.05) / 0.03) / (np.cosh(5 / 3) + 1e-3 * np.sinh(5 / 3))
    return lambda: relative(stress, exact)


def _cantilever(scheme: str, n: int):
    msh = layered([10, 1], [5 * n, n], [0, 1], [n])
    x = np.linspace(3, 7, 21)
    bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, 10), (0, 0, -1))]
    solution = sge.Problem(
        msh, sge.Material.from_young(1, 0.3, 0.01), bcs=bcs, scheme=scheme
    ).solve()
    stress = solution.stress_at([(at, 0.43, 1) for at in x])[:, 0, 0]
    return lambda: relative(stress, (10 - x) / 2 / (1 / 12 + 1e-4))


def parts() -> None:
    """Race the schemes on parts. The error is the largest along a line, over the peak there."""
    sizes = (4, 6, 9, 13, 19, 28, 40, 58, 84, 120)
    for n in sizes:
        _plate(n)  # meshing takes the same time for all
    trials = {
        "hole": (_hole, sizes),
        "rubber tube": (_tube, sizes),
        "glue line": (_glue, (1, 2, 3, 4, 6, 8, 12)),
        "3D cantilever": (_cantilever, (2, 3, 4, 5, 6, 8, 10)),
    }
    header("part", *SCHEMES)
    for name, (trial, part_sizes) in trials.items():
        row(name, *(time_to(curve(partial(trial, s), part_sizes, 0.01), 0.01) for s in SCHEMES))


if __name__ == "__main__":
    main(__doc__, examples, quartic, parts)
