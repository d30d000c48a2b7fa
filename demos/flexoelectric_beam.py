"""The voltage of a bent flexoelectric cantilever against its thickness, beside beam theory."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

YOUNG = 100e9  # Pa
IOTA = 20e-9  # m
PERMITTIVITY = 11e-9  # F/m
FLEXO = 3e-6  # C/m
ROOT_STRESS = 100e6  # Pa
# With no Poisson effect and only f_T, beam theory needs no further constant.
CERAMIC = sge.Dielectric(sge.Material.from_young(YOUNG, 0, IOTA), PERMITTIVITY, flexo=(0, FLEXO, 0))


def solve(thickness: float) -> tuple[sge.Solution, float]:
    """Bend a beam by the end force that gives a classical one ROOT_STRESS, and find its voltage."""
    length = 20 * thickness
    near = 1e-6 * thickness
    beam = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (length, thickness)], (120, 6))

    def top(x: np.ndarray) -> np.ndarray:
        return x[1] > thickness - near

    bcs = [
        sge.Displacement(lambda x: x[0] < near),
        sge.Traction(lambda x: x[0] > length - near, (0, -ROOT_STRESS * thickness / (6 * length))),
        sge.Electrode(lambda x: x[1] < near),
        sge.FloatingElectrode(top),
    ]
    solution = sge.Problem(beam, CERAMIC, bcs=bcs).solve()
    return solution, solution.voltage(top)


def beam_theory(thickness: np.ndarray) -> np.ndarray:
    """The voltage of a slender beam. No charge flows, so κE = -f_T × the mean curvature."""
    elastic_rigidity = YOUNG * (thickness**3 / 12 + IOTA**2 * thickness)
    electric_rigidity = FLEXO**2 / PERMITTIVITY * thickness
    mean_moment = ROOT_STRESS * thickness**2 / 12
    mean_curvature = mean_moment / (elastic_rigidity + electric_rigidity)
    return FLEXO / PERMITTIVITY * thickness * mean_curvature


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

thicknesses = np.geomspace(50e-9, 5e-6, 3 if arguments.quick else 9)
solutions, voltages = zip(*map(solve, thicknesses), strict=True)

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
curve = np.geomspace(thicknesses[0], thicknesses[-1])
left.semilogx(curve, beam_theory(curve), "C0-", label="beam theory")
left.semilogx(thicknesses, voltages, "ko", label="sgemorley")
left.set(xlabel="thickness (m)", ylabel="voltage (V)", ylim=(0, None))
left.legend()
solutions[len(solutions) // 2].plot("potential", title="The potential, 0.5 µm thick", ax=right)
if MPI.COMM_WORLD.rank == 0:
    for thickness, voltage in zip(thicknesses, voltages, strict=True):
        print(f"thickness {thickness * 1e9:4.0f} nm: {voltage:.4f} V")
    figure.savefig(arguments.output / "flexoelectric_beam.png")
    print("Wrote", arguments.output / "flexoelectric_beam.png")
