"""Fitting the material length to the torsion of thin copper wires, from their CAD files.

The "measured" stiffnesses come from the closed form T/θ = μ J (1 + 4 ι²/R²), with θ the twist per
length. For the thickest wire the whole size effect is 1%, so its round shape must be right.

This demo reads meshes/wire_*.step. Give a copy of the demo their folder as --meshes.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import sgemorley as sge

MESHES = Path(__file__).resolve().parent.parent / "meshes"
MU, LAMBDA = 46e9, 98e9  # Pa
TRUE_IOTA = 2e-6  # m
LENGTH = 100e-6  # m
TWIST = 10.0  # rad/m


def foot(x: np.ndarray) -> np.ndarray:
    return x[2] < 1e-6 * LENGTH


def head(x: np.ndarray) -> np.ndarray:
    return x[2] > (1 - 1e-6) * LENGTH


def stiffening(wire, radius: float, iota: float) -> float:
    """The torque that twists a wire, over that of classical elasticity."""
    turn = sge.Displacement(head, lambda x: TWIST * LENGTH * np.array([-x[1], x[0], 0 * x[2]]))
    problem = sge.Problem(wire, sge.Material(MU, LAMBDA, iota), bcs=[sge.Displacement(foot), turn])
    return problem.solve().reaction_moment(head)[2] / (MU * TWIST * np.pi * radius**4 / 2)


def misfits(parameters: np.ndarray) -> np.ndarray:
    """The parameter is ι² in µm², since the torque is nearly linear in that."""
    iota = 1e-6 * np.sqrt(parameters[0])
    computed = [stiffening(wire, radius, iota) for wire, radius in zip(wires, radii, strict=True)]
    return computed / measured - 1


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--meshes", type=Path, default=MESHES, help="default: %(default)s")
parser.add_argument("--quick", action="store_true", help="use only the two thickest wires")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

radii = np.array([25e-6, 40e-6] if arguments.quick else [10e-6, 15e-6, 25e-6, 40e-6])
measured = 1 + 4 * (TRUE_IOTA / radii) ** 2
files = [arguments.meshes / f"wire_{1e6 * radius:.0f}.step" for radius in radii]
wires = [sge.read_mesh(file, scale=1e-3) for file in files]  # they are in millimetres

fit = least_squares(misfits, [1.0], bounds=(0, np.inf), diff_step=0.1, xtol=1e-2)
fitted_iota = 1e-6 * np.sqrt(fit.x[0])

figure = Figure(figsize=(6, 4.2), dpi=110, layout="constrained")
axes = figure.subplots()
axes.plot(1e6 * radii, measured, "ko", fillstyle="none", markersize=10, label="data")
axes.plot(1e6 * radii, measured * (1 + fit.fun), ".-", label=f"ι = {1e6 * fitted_iota:.3f} µm")
axes.set(xlabel="radius (µm)", ylabel="torque over the classical one")
axes.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(arguments.output / "wire_torsion.png")
    print(f"fitted ι = {1e6 * fitted_iota:.3f} µm, for data made with {1e6 * TRUE_IOTA:g} µm")
    print("Wrote", arguments.output / "wire_torsion.png")
