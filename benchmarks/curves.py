"""Curved parts: what the true shape gains, and what it costs."""

import tempfile
import timeit
from collections.abc import Callable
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
    """The peak stress in 3D from bare meshes."""
    right = {"hollow ball": 12 / 7, "grooved bar": curved.grooved_bar_peak(FOLDER)}
    header("part", "tolerance", "error of the peak", "its estimate", "steps", "unknowns")
    for name, (make, mesh) in _solids(0.5).items():
        for tolerance in (0.02, 0.01):
            solution = sge.solve_adaptively(make, mesh, tolerance, goal="peak")
            error = solution.maximum().value / right[name] - 1
            unknowns, estimate = solution.history[-1]
            figures = (f"{error:+.1%}", f"{estimate:.1%}", len(solution.history), f"{unknowns:,}")
            row(name, f"{tolerance:.0%}", *figures)


def wires() -> None:
    """The errors of a wire from a STEP file at its default size, with ι = R/10 or else none."""
    length = 100e-6
    foot = sge.Displacement(lambda x: x[2] < 1e-6 * length)

    def head(x: np.ndarray) -> np.ndarray:
        return x[2] > (1 - 1e-6) * length

    def move(x: np.ndarray) -> np.ndarray:
        """A twist of 10 per metre, and a strain of 1e-3."""
        return length * np.array([-10 * x[1], 10 * x[0], 1e-3 + 0 * x[2]])

    header("radius", "shape", "torque", "axial force", "torsional frequency", "axial frequency")
    for microns in (10, 40):
        wire = sge.read_mesh(MESHES / f"wire_{microns}.step", scale=1e-3)
        radius = 1e-6 * microns
        area = np.pi * radius**2
        for name, is_curved in (("polygon", False), ("true", True)):
            law = sge.Material(1, 0, radius / 10)
            bcs = [foot, sge.Displacement(head, move)]
            solution = sge.Problem(wire, law, bcs=bcs, curved=is_curved).solve()
            errors = [
                solution.reaction_moment(head)[2] / (5.2 * area * radius**2) - 1,
                solution.reaction(head)[2] / (2e-3 * area) - 1,
            ]
            classical = sge.Material(1, 0, 0, density=1)
            found = sge.natural_modes(wire, classical, [foot], curved=is_curved).frequencies
            errors += [min(4 * length * found / speed - 1, key=abs) for speed in (1, np.sqrt(2))]
            row(f"{microns} µm", name, *(f"{error:+.3%}" for error in errors))


def cost() -> None:
    """Time the fit of the shape, and the whole solve over that on the polygon."""
    cases = _solids(0.25)
    cases["ring"] = (
        lambda mesh, **options: curved.twisted_ring(1, **options)[0](mesh),
        curved.meshed(FOLDER, curved.discs(1, 2), 0.05, scale=1e-6),
    )
    header("part", "unknowns", "fit / solve", "solve / polygon's")
    for name, (make, mesh) in cases.items():
        model = make(mesh)._model
        fit = _seconds(true_shape, model.geometry, Heritage(), model.materials.index)
        solve, polygon = (
            _seconds(lambda flag, make=make, mesh=mesh: make(mesh, curved=flag).solve(), flag)
            for flag in (True, False)
        )
        unknowns = make(mesh).solve().info.unknowns
        row(name, f"{unknowns:,}", f"{fit / solve:.1%}", f"{solve / polygon:.2f}")


def _seconds(action: Callable[..., object], *arguments: object) -> float:
    """The least time of three calls."""
    return min(timeit.repeat(lambda: action(*arguments), number=1, repeat=3))


if __name__ == "__main__":
    main(__doc__, rings, wires, solids, cost)
