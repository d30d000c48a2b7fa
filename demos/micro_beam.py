"""An epoxy micro-beam in SI units: its stiffness against its thickness, under three laws.

The strip is wide, so it is in plane strain. Each law has the length that makes a strip 20 µm thick
2.4 times as stiff as classical theory says. Bending alone then cannot tell the laws apart.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

YOUNG = 1.44e9  # Pa
POISSON = 0.38
SLENDERNESS = 30  # length over thickness
# Plate theory gives the stiffening 1 + c (l/t)², with these c. The last c varies by 0.1%.
COEFFICIENTS = {"one length": 12, "couple stress": 6 * (1 - POISSON), "three lengths": 9.7555}
LENGTHS = {name: 20e-6 * np.sqrt(1.4 / c) for name, c in COEFFICIENTS.items()}
LAWS = {
    "one length": sge.Material.from_young(YOUNG, POISSON, LENGTHS["one length"]),
    "couple stress": sge.ModifiedCoupleStress.from_young(YOUNG, POISSON, LENGTHS["couple stress"]),
    "three lengths": sge.ModifiedStrainGradient.from_young(
        YOUNG, POISSON, [LENGTHS["three lengths"]] * 3
    ),
}


def stiffening(law: object, thickness: float, cells_across: int) -> float:
    """The stiffness of a cantilever under an end force, over that of classical plate theory."""
    length = SLENDERNESS * thickness
    near = 1e-6 * thickness
    corners = [[0, 0], [length, thickness]]
    strip = mesh.create_rectangle(MPI.COMM_WORLD, corners, [10 * cells_across, cells_across])

    def root(x: np.ndarray) -> np.ndarray:
        return x[0] < near

    # The root holds the slope too. Clamped would also forbid the bending strain there.
    bcs = [
        sge.Displacement(root),
        sge.NormalDerivative(root, components=1),
        sge.Traction(lambda x: x[0] > length - near, (0, 1 / thickness)),
    ]
    solution = sge.Problem(strip, law, bcs=bcs).solve()
    deflection = solution.displacement_at([length, thickness / 2])[0, 1]
    classical_deflection = 4 * SLENDERNESS**3 * (1 - POISSON**2) / YOUNG
    return classical_deflection / deflection


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

cells_across = 6 if arguments.quick else 12
thicknesses = 1e-6 * np.array([20, 115] if arguments.quick else [12, 20, 38, 75, 115])
factors = {}
for name, law in LAWS.items():
    factors[name] = np.array([stiffening(law, t, cells_across) for t in thicknesses])

figure = Figure(figsize=(5.2, 4.2), dpi=110, layout="constrained")
ax = figure.subplots()
for name, marker in zip(LAWS, "o+x", strict=True):
    label = f"{name}, l = {LENGTHS[name] * 1e6:.1f} µm"
    ax.plot(thicknesses * 1e6, factors[name], marker, markersize=9, fillstyle="none", label=label)
curve = np.geomspace(thicknesses[0], thicknesses[-1])
ax.plot(curve * 1e6, 1 + 1.4 * (20e-6 / curve) ** 2, color="grey", label="plate theory")
ax.set(xlabel="thickness (µm)", ylabel="stiffness / classical stiffness")
ax.legend()
if MPI.COMM_WORLD.rank == 0:
    for name, length in LENGTHS.items():
        rounded = np.round(factors[name], 3)
        print(f"{name}, l = {length * 1e6:.1f} um: {rounded} times the classical stiffness")
    figure.savefig(arguments.output / "micro_beam.png")
    print("Wrote", arguments.output / "micro_beam.png")
