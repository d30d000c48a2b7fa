"""An epoxy micro-cantilever in SI units: its stiffness against thickness/ι."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

YOUNG = 1.44e9  # Pa
EPOXY = sge.Material.from_young(YOUNG, nu=0.38, iota=5e-6)
FORCE = 1e-6  # N
SLENDERNESS = 10  # length over thickness


def solve(thickness: float, cells_across: int, scheme: str) -> sge.Solution:
    """Bend a square beam by a force at its end. Half the width is enough, by symmetry."""
    length = SLENDERNESS * thickness
    near = 1e-6 * thickness
    corners = [[0, 0, -thickness / 2], [length, thickness / 2, thickness / 2]]
    counts = [SLENDERNESS * cells_across, (cells_across + 1) // 2, cells_across]
    beam = mesh.create_box(MPI.COMM_WORLD, corners, counts)
    # Displacement, not Clamped: holding ∂u/∂x at the root would forbid the bending strain there.
    bcs = [
        sge.Displacement(lambda x: x[0] < near),
        sge.Symmetry(lambda x: x[1] < near),
        sge.Traction(lambda x: x[0] > length - near, (0, 0, FORCE / thickness**2)),
    ]
    return sge.Problem(beam, EPOXY, bcs=bcs, scheme=scheme).solve()


def stiffening(solution: sge.Solution, thickness: float) -> float:
    """The beam's stiffness, over that of classical beam theory."""
    length = SLENDERNESS * thickness
    deflection = solution.displacement_at([(length, 0, 0)])[0, 2]
    classical_stiffness = YOUNG * thickness**4 / (4 * length**3)
    return FORCE / deflection / classical_stiffness


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scheme", default="lifted", help="or a flux scheme, such as stabilized")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

ratios = np.array([2.0, 16.0] if arguments.quick else [1.0, 2.0, 4.0, 8.0, 32.0])
solutions = []
factors = []
for thickness in ratios * EPOXY.iota:
    solution = solve(thickness, 3 if arguments.quick else 6, arguments.scheme)
    factor = stiffening(solution, thickness)
    solutions.append(solution)
    factors.append(factor)
    if MPI.COMM_WORLD.rank == 0:
        print(f"thickness {thickness * 1e6:4.0f} um: {factor:.3f} times the classical stiffness")

figure = Figure(figsize=(5.2, 4.2), dpi=110, layout="constrained")
ax = figure.subplots()
# The strain varies across a bent beam, which adds ι² E A to its bending rigidity E I.
curve = np.geomspace(ratios[0], ratios[-1])
ax.loglog(curve, 1 + 12 / curve**2, label="beam theory, 1 + 12 (ι/t)²")
ax.loglog(ratios, factors, "o", label="3D solution")
ax.axhline(1, linestyle="--", color="grey", label="classical")
ax.set(xlabel="thickness t/ι", ylabel="stiffness / classical stiffness")
ax.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(arguments.output / "cantilever.png")
    print("Wrote", arguments.output / "cantilever.png")
