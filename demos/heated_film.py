"""An aluminium film on a silicon strip, heated by 100 K, in SI units and in plane strain."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

HALF_WIDTH = 8e-6  # m
WAFER = 2e-6  # m thick
FILM = 0.2e-6  # m thick
HEATING = 100.0  # K
# Silicon's stiffness on the axes of its cubic cell, in Voigt's notation and in Pa.
C11 = 165.6e9
C12 = 63.9e9
C44 = 79.5e9
SILICON = np.diag([C11 - C12] * 3 + [C44] * 3)
SILICON[:3, :3] += C12


def in_wafer(x: np.ndarray) -> np.ndarray:
    return x[1] < WAFER


def in_film(x: np.ndarray) -> np.ndarray:
    return x[1] > WAFER


def solve(strip: mesh.Mesh, iota: float) -> sge.Solution:
    """Heat the right half of the strip, which is free to bend."""
    materials = {
        in_wafer: sge.Anisotropic(SILICON, iota=iota),
        in_film: sge.Material.from_young(70e9, 0.35, iota),
    }
    expansions = {in_wafer: 2.6e-6 * HEATING, in_film: 23e-6 * HEATING}
    bcs = [sge.Symmetry(lambda x: x[0] < 1e-15), sge.Displacement((0, 0), components=1)]
    return sge.Problem(strip, materials, bcs=bcs, eigenstrain=expansions).solve()


def graded_mesh(columns: int) -> mesh.Mesh:
    """A mesh that is finer at the free edge and about the interface."""
    strip = mesh.create_unit_square(MPI.COMM_WORLD, columns, columns // 2)
    x = strip.geometry.x
    angle = 0.95 * np.pi / 2
    x[:, 0] = HALF_WIDTH * np.sin(angle * x[:, 0]) / np.sin(angle)
    x[:, 1] = np.interp(x[:, 1], [0, 0.5, 0.75, 1], [0, WAFER - FILM, WAFER, WAFER + FILM])
    return strip


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

columns = 40 if arguments.quick else 120
strip = graded_mesh(columns)
classical = solve(strip, iota=0)
gradient = solve(strip, iota=20e-9)
film_stress = gradient.stress_at([0, WAFER + FILM / 2])[0, 0, 0]

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
title = "σxx (Pa), deformed 50 times"
gradient.plot("stress", component=(0, 0), deformation=50, title=title, ax=left)
heights = np.linspace(WAFER - 2 * FILM, WAFER + FILM, 400)
# The line runs through the middle of the first cells, since their corners are less accurate.
line = [(0.75 * HALF_WIDTH / columns, y) for y in heights]
for solution, style, label in ((classical, "--", "classical"), (gradient, "-", "ι = 20 nm")):
    stress = solution.stress_at(line)[:, 0, 0]
    right.plot(stress / 1e6, (heights - WAFER) * 1e9, style, label=label)
right.set(xlabel="σxx in the middle (MPa)", ylabel="height above the silicon (nm)")
right.legend()
if MPI.COMM_WORLD.rank == 0:
    print(f"stress in the film: {film_stress / 1e6:.0f} MPa")
    figure.savefig(arguments.output / "heated_film.png")
    print("Wrote", arguments.output / "heated_film.png")
