"""The frequency of a released micro-bridge against its residual stress, through buckling.

Compression lowers the frequency to zero. Beyond that the bridge bows, and is stiff again.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import sgemorley as sge

LENGTH = 100e-6  # m
THICKNESS = 1e-6  # m
YOUNG = 160e9  # Pa
POISSON = 0.22
DENSITY = 2330  # kg/m³
IOTA = 0.15e-6  # m
FLAW = 5.0  # Pa, a slight pressure that decides which way the bridge bows


def ends(x: np.ndarray) -> np.ndarray:
    return (x[0] < 1e-12) | (x[0] > LENGTH - 1e-12)


def bottom(x: np.ndarray) -> np.ndarray:
    return x[1] < 1e-12


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh and few stresses")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

cells = [60, 2] if arguments.quick else [150, 3]
corners = [(0, 0), (LENGTH, THICKNESS)]
beam = mesh.create_rectangle(MPI.COMM_WORLD, corners, cells, diagonal=mesh.DiagonalType.crossed)
stress = fem.Constant(beam, -1e6)  # Pa, in the film before it is released
eigenstrain = -stress * (1 - POISSON) / YOUNG
bcs = [sge.Displacement(ends), sge.Pressure(bottom, FLAW)]

# These are multiples of each bridge's own buckling stress.
shares = np.array([-1, 0.5, 2]) if arguments.quick else np.linspace(-1.45, 2.95, 45)
figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
critical, frequencies, rises = {}, {}, {}
for name, iota in (("classical", 0), ("with ι", IOTA)):
    silicon = sge.Material.from_young(YOUNG, POISSON, iota, density=DENSITY)
    problem = sge.Problem(beam, silicon, bcs=bcs, eigenstrain=eigenstrain, finite_strain=True)
    stress.value = -1e6
    critical[name] = -1e6 * sge.buckling_modes(problem, count=1).factors[0]
    frequencies[name], rises[name] = [], []
    for share in shares:
        stress.value = share * critical[name]
        solution = problem.solve(check_resolution=False)
        modes = sge.natural_modes(problem, count=1, prestress=solution)
        frequencies[name].append(modes.frequencies[0])
        rises[name].append(solution.displacement_at([LENGTH / 2, THICKNESS / 2])[0, 1])
    label = f"{name}: buckles at {critical[name] / 1e6:.0f} MPa"
    left.plot(shares * critical[name] / 1e6, np.array(frequencies[name]) / 1e3, ".-", label=label)
    right.plot(shares * critical[name] / 1e6, np.array(rises[name]) * 1e6, ".-")
left.set(xlabel="residual stress (MPa)", ylabel="lowest frequency (kHz)", ylim=(0, None))
right.set(xlabel="residual stress (MPa)", ylabel="rise of the middle (µm)")
left.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(arguments.output / "stressed_bridge.png")
    print("Wrote", arguments.output / "stressed_bridge.png")
