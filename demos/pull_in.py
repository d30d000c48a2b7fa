"""The voltage that snaps a cantilever down to an electrode, against its thickness, in SI units.

All lengths shrink together. The classical voltage then falls in proportion, but the length ι keeps
a thin beam stiff. The field is that of parallel plates, written as a term of the energy.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import sgemorley as sge

YOUNG = 160e9  # Pa
POISSON = 0.22
IOTA = 0.15e-6  # m
SLENDERNESS = 50  # the length over the thickness, which the gap equals
VACUUM = 8.854e-12  # F/m


def pull_in_path(thickness: float, iota: float, cells: list[int]):
    """The equilibria as the voltage rises, whose load factor is in volts."""
    corners = [(0, 0), (SLENDERNESS * thickness, thickness)]
    beam = mesh.create_rectangle(MPI.COMM_WORLD, corners, cells)
    voltage = fem.Constant(beam, 1.0)
    gap = fem.Constant(beam, thickness)

    def root(x: np.ndarray) -> np.ndarray:
        return x[0] < 1e-6 * thickness

    def bottom(x: np.ndarray) -> np.ndarray:
        return x[1] < 1e-6 * thickness

    def attraction(f) -> ufl.Form:
        return -VACUUM * voltage**2 / (2 * (gap + f.u[1])) * f.ds(bottom)

    silicon = sge.Material.from_young(YOUNG, POISSON, iota)
    bcs = [sge.Displacement(root), sge.Symmetry(root)]
    problem = sge.Problem(beam, silicon, bcs=bcs, energy=attraction, finite_strain=True)
    return sge.load_path(problem, parameter=voltage, until=4e7 * (thickness + 4 * iota))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh and one thickness")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

cells = [25, 2] if arguments.quick else [50, 3]
thicknesses = np.array([0.4] if arguments.quick else [0.1, 0.2, 0.4, 0.8, 1.6, 3.2]) * 1e-6
figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
voltages = {}
for name, iota in (("classical", 0), ("with ι", IOTA)):
    paths = [pull_in_path(thickness, iota, cells) for thickness in thicknesses]
    voltages[name] = [path.limit for path in paths]
    left.loglog(thicknesses * 1e6, voltages[name], "o-", label=name)
    paths[len(paths) // 2].plot(
        ax=right, title="The tip of one beam, with the load factor in volts"
    )
left.set(xlabel="thickness (µm)", ylabel="pull-in voltage (V)")
left.legend()
if MPI.COMM_WORLD.rank == 0:
    figure.savefig(arguments.output / "pull_in.png")
    print("Wrote", arguments.output / "pull_in.png")
