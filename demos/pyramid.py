"""A truncated pyramid of a material that is not piezoelectric gives a charge when it is pressed."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import sgemorley as sge

HEIGHT = 0.4e-6  # m
TOP_HALF_WIDTH = 0.3e-6  # m
BASE_HALF_WIDTH = 0.7e-6  # m
PRESSURE = 1e6  # Pa
CERAMIC = sge.Dielectric(sge.Material.from_young(100e9, 0.3, 100e-9), 11e-9, flexo=(1e-6, 1e-6, 0))


def plane(axis: int, value: float):
    return lambda x: np.abs(x[axis] - value) < 1e-6 * HEIGHT


BASE = plane(2, 0)
TOP = plane(2, HEIGHT)


def solve(cells_across: int, check_resolution: bool) -> tuple[sge.Solution, sge.Solution]:
    """Solve a quarter of the pyramid: pressed between shorted electrodes, and then under 1 V."""
    quarter = mesh.create_unit_cube(MPI.COMM_WORLD, cells_across, cells_across, cells_across)
    x = quarter.geometry.x
    x[:, :2] *= BASE_HALF_WIDTH + (TOP_HALF_WIDTH - BASE_HALF_WIDTH) * x[:, 2:]
    x[:, 2] *= HEIGHT
    voltage = fem.Constant(quarter, 0.0)
    bcs = [
        sge.Symmetry(plane(0, 0)),
        sge.Symmetry(plane(1, 0)),
        sge.Displacement(BASE, components=2),
        sge.Electrode(BASE),
        sge.Electrode(TOP, voltage),
    ]
    problem = sge.Problem(quarter, CERAMIC, bcs=bcs)
    pressed = problem.solve(loads=[sge.Pressure(TOP, PRESSURE)], check_resolution=check_resolution)
    voltage.value = 1.0
    return pressed, problem.solve()


def mean_rise(solution: sge.Solution) -> float:
    """The mean vertical displacement of the top."""
    grid = (np.arange(20) + 0.5) / 20 * TOP_HALF_WIDTH
    return solution.displacement_at([(x, y, HEIGHT) for x in grid for y in grid])[:, 2].mean()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

pressed, driven = solve(4 if arguments.quick else 10, check_resolution=not arguments.quick)
direct = pressed.charge(TOP) / (PRESSURE * TOP_HALF_WIDTH**2)
converse = mean_rise(driven)
pressed.write(arguments.output / "pyramid.pvd")

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
pressed.plot("strain", component=(2, 2), title="A quarter under 1 MPa", ax=left)
pressed.plot("potential", title="The potential between shorted electrodes", ax=right)
if MPI.COMM_WORLD.rank == 0:
    print(f"shorted, it acts like a piezoelectric with |d33| = {abs(direct) * 1e12:.1f} pC/N")
    print(f"under a voltage, its top moves by {abs(converse) * 1e12:.1f} pm/V")
    figure.savefig(arguments.output / "pyramid.png")
    print("Wrote", arguments.output / "pyramid.png")
