"""The power of a shaken flexoelectric cantilever, against the frequency and the resistance."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

LENGTH = 15e-6  # m
WIDTH = 3e-6  # m
THICKNESS = 0.5e-6  # m
YOUNG = 100e9  # Pa
DENSITY = 6000.0  # kg/m³
IOTA = 20e-9  # m
PERMITTIVITY = 11e-9  # F/m
FLEXO = 3e-6  # C/m
LOSS_FACTOR = 0.02
SHAKING = 1e-9  # m, the amplitude of the base
ELASTIC = sge.Material.from_young(YOUNG, 0, IOTA, density=DENSITY)
CERAMIC = sge.Dielectric(ELASTIC, PERMITTIVITY, flexo=(0, FLEXO, 0))


def root(x: np.ndarray) -> np.ndarray:
    return x[0] < 1e-6 * THICKNESS


def bottom(x: np.ndarray) -> np.ndarray:
    return x[1] < 1e-6 * THICKNESS


def top(x: np.ndarray) -> np.ndarray:
    return x[1] > (1 - 1e-6) * THICKNESS


def powers(beam: mesh.Mesh, frequencies: np.ndarray, resistance: float) -> np.ndarray:
    """The mean power in the resistor, in watts. A plane model takes its resistance times WIDTH."""
    bcs = [
        sge.Displacement(root, (0, SHAKING)),
        sge.Electrode(bottom),
        sge.Resistor(top, resistance * WIDTH),
    ]
    response = sge.harmonic_response(sge.Problem(beam, CERAMIC, bcs=bcs), frequencies, LOSS_FACTOR)
    return np.abs(response.voltage(top)) ** 2 / (2 * resistance)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

cell_counts = (90, 4) if arguments.quick else (120, 6)
beam = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (LENGTH, THICKNESS)], cell_counts)
frequencies = np.linspace(1.3e6, 1.8e6, 201)
resistances = np.geomspace(1e3, 1e7, 3 if arguments.quick else 17)
table = np.array([powers(beam, frequencies, resistance) for resistance in resistances])

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
for row in np.unique(np.linspace(0, len(resistances) - 1, 5).round().astype(int)):
    left.semilogy(frequencies / 1e6, table[row] * 1e9, label=f"{resistances[row] / 1e3:g} kΩ")
left.set(xlabel="frequency (MHz)", ylabel="power (nW)")
left.legend()
colours = right.pcolormesh(frequencies / 1e6, resistances, table * 1e9, shading="gouraud")
right.set(xlabel="frequency (MHz)", ylabel="resistance (Ω)", yscale="log")
figure.colorbar(colours, label="power (nW)")
if MPI.COMM_WORLD.rank == 0:
    row, column = np.unravel_index(table.argmax(), table.shape)
    place = f"{frequencies[column] / 1e6:.3f} MHz and {resistances[row] / 1e3:.0f} kΩ"
    print(f"most power: {table.max() * 1e9:.3g} nW, at {place}")
    figure.savefig(arguments.output / "harvester.png")
    print("Wrote", arguments.output / "harvester.png")
