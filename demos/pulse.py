"""A pulse that disperses in a rod with material lengths, beside the classical one."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

LENGTH = 2e-6  # m
THICKNESS = 20e-9  # m
YOUNG = 170e9  # Pa
DENSITY = 2330.0  # kg/m³
IOTA = 10e-9  # m
INERTIA_LENGTH = 20e-9  # m
PRESSURE = 100e6  # Pa
DURATION = 8e-12  # s
# Without a Poisson effect, the rod's thickness adds no dispersion of its own.
LAWS = {
    "classical": sge.Material.from_young(YOUNG, 0, 0, density=DENSITY),
    "gradient": sge.Material.from_young(
        YOUNG, 0, IOTA, density=DENSITY, inertia_length=INERTIA_LENGTH
    ),
}
TIMES = np.arange(21) * 10e-12  # s


def pulse(time: float) -> float:
    """A bell that peaks at four times DURATION."""
    return np.exp(-((time / DURATION - 4) ** 2))


def motion(rod: mesh.Mesh, law: sge.Material, step: float | None) -> list:
    """The times and the solutions of a free rod that is struck at one end."""
    blow = sge.Pressure(lambda x: x[0] < 1e-6 * THICKNESS, PRESSURE)
    problem = sge.Problem(rod, law, bcs=[sge.Free(), blow], plane_stress=True)
    return list(sge.transient_response(problem, TIMES, pulse, step))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

cell_counts = (200, 2) if arguments.quick else (300, 2)
rod = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (LENGTH, THICKNESS)], cell_counts)
step = DURATION / 20 if arguments.quick else None
motions = {name: motion(rod, law, step) for name, law in LAWS.items()}
sge.write_series(arguments.output / "pulse.pvd", motions["gradient"])

x = np.linspace(0, LENGTH, 401)
axis = np.column_stack([x, np.full(len(x), THICKNESS / 2)])
figure = Figure(figsize=(10.4, 4.6), dpi=110, layout="constrained")
for ax, number in zip(figure.subplots(3, 1, sharex=True), (6, 13, 20), strict=True):
    for name, pairs in motions.items():
        time, solution = pairs[number]
        ax.plot(x * 1e6, -solution.stress_at(axis)[:, 0, 0] / 1e6, label=name)
    ax.set(ylabel="−σ (MPa)", ylim=(-45, 110))
    ax.text(0.99, 0.85, f"{time * 1e12:.0f} ps", ha="right", transform=ax.transAxes)
ax.set_xlabel("x (µm)")
ax.legend(loc="upper left")
peaks = {name: -pairs[-1][1].minimum("stress", (0, 0)).value for name, pairs in motions.items()}
if MPI.COMM_WORLD.rank == 0:
    for name, peak in peaks.items():
        print(f"{name}: the peak is {peak / 1e6:.1f} MPa after {TIMES[-1] * 1e12:.0f} ps")
    figure.savefig(arguments.output / "pulse.png")
    print("Wrote", arguments.output / "pulse.png")
