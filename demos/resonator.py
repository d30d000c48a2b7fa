"""The modes of a silicon bridge along [110], in SI units."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

LENGTH = 6e-6  # m
WIDTH = 0.4e-6  # m
THICKNESS = 0.2e-6  # m
IOTA = 20e-9  # m
DENSITY = 2330.0  # kg/m³
# Silicon's stiffness on the axes of its cubic cell, in Voigt's notation and in Pa.
C11 = 165.6e9
C12 = 63.9e9
C44 = 79.5e9
SILICON = np.diag([C11 - C12] * 3 + [C44] * 3)
SILICON[:3, :3] += C12


def lowest_modes(cell_counts: list[int]):
    """The four lowest modes of the bridge, which is held at both ends."""
    bridge = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [LENGTH, WIDTH, THICKNESS]], cell_counts)
    eighth_turn = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    crystal = sge.Anisotropic(SILICON, iota=IOTA, density=DENSITY).rotated(eighth_turn)
    ends = sge.Displacement(lambda x: np.abs(x[0] - LENGTH / 2) > 0.4999 * LENGTH)
    return sge.natural_modes(bridge, crystal, [ends], count=4)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

modes = lowest_modes([30, 2, 2] if arguments.quick else [60, 4, 2])
modes[0].write(arguments.output / "resonator.pvd")

figure = Figure(figsize=(10.4, 5.6), dpi=110, layout="constrained")
for mode, frequency, ax in zip(modes, modes.frequencies, figure.subplots(2, 2).flat, strict=True):
    magnification = 0.05 * LENGTH / mode.maximum("displacement").value
    mode.plot("displacement", deformation=magnification, title=f"{frequency / 1e6:.1f} MHz", ax=ax)
if MPI.COMM_WORLD.rank == 0:
    print("frequencies:", np.round(modes.frequencies / 1e6, 1), "MHz")
    figure.savefig(arguments.output / "resonator.png")
    print("Wrote", arguments.output / "resonator.png")
