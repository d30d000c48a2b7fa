"""A micro-beam that changes from aluminium to silicon carbide through its thickness, in SI units.

The share of the ceramic is (y/t)ⁿ, and Young's modulus and the length ι follow it.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

THICKNESS = 1e-6  # m
LENGTH = 20e-6  # m
METAL, CERAMIC = 70e9, 427e9  # Pa
METAL_IOTA, CERAMIC_IOTA = 0.3e-6, 0.05e-6  # m
POISSON = 0.25
SHEAR = 1e6  # Pa, on the free end


def share(x: np.ndarray) -> np.ndarray:
    """The share of the ceramic. The exponent is read at each solve."""
    return (x[1] / THICKNESS) ** exponent


def young(x: np.ndarray) -> np.ndarray:
    return METAL + (CERAMIC - METAL) * share(x)


def iota(x: np.ndarray) -> np.ndarray:
    return METAL_IOTA + (CERAMIC_IOTA - METAL_IOTA) * share(x)


def root(x: np.ndarray) -> np.ndarray:
    return x[0] < 1e-12


def tip(x: np.ndarray) -> np.ndarray:
    return x[0] > LENGTH - 1e-12


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

rows = 6 if arguments.quick else 16
beam = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (LENGTH, THICKNESS)], [10 * rows, rows])
load = sge.Traction(tip, (0, SHEAR))
exponent = 1.0
classical = sge.Problem(
    beam, sge.Material.from_young(young, POISSON, 0), bcs=[sge.Displacement(root), load]
)
supports = [sge.Displacement(root), sge.NormalDerivative(root, components=1)]
gradient = sge.Problem(beam, sge.Material.from_young(young, POISSON, iota), bcs=[*supports, load])

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
heights = np.linspace(0, THICKNESS, 100)
line = np.column_stack([np.full(len(heights), 0.503 * LENGTH), heights])
exponents = [0.5, 1.0, 2.0, 4.0]
deflections = {}
for problem, style, name in ((classical, "--", "classical"), (gradient, "-", "with ι")):
    deflections[name] = []
    for exponent in exponents:
        solution = problem.solve()
        deflections[name].append(solution.displacement_at([LENGTH, THICKNESS / 2])[0, 1])
        if exponent == 2:
            stress = solution.stress_at(line)[:, 0, 0]
            left.plot(stress / 1e6, heights * 1e6, style, label=name)
    right.plot(exponents, np.array(deflections[name]) * 1e9, f"o{style}", label=name)
left.set(xlabel="σxx in the middle, for n = 2 (MPa)", ylabel="height (µm)")
right.set(xlabel="exponent n", ylabel="deflection of the tip (nm)")
right.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(arguments.output / "graded_beam.png")
    print("Wrote", arguments.output / "graded_beam.png")
