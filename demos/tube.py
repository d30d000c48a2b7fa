"""A tube of nearly incompressible material under inner pressure, beside the classical tube."""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sgemorley as sge

RUBBER = sge.Material(mu=1.0, lmbda=1e4, iota=0.2)
BCS = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Pressure("inner", 1.0)]
GEOMETRY = """
// A quarter of a tube's cross-section, with radii 1 and 2.
DefineConstant[ h = 0.05 ];
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h / 2};
Point(3) = {2, 0, 0, h};
Point(4) = {0, 2, 0, h};
Point(5) = {0, 1, 0, h / 2};
Line(1) = {2, 3};
Circle(2) = {3, 1, 4};
Line(3) = {4, 5};
Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Curve("bottom") = {1};
Physical Curve("outer") = {2};
Physical Curve("left") = {3};
Physical Curve("inner") = {4};
Physical Surface("tube") = {1};
"""


def solve(cell_size: float, scheme: str) -> sge.Solution:
    """Solve a quarter of the tube in plane strain."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "tube.geo")
        script.write_text(GEOMETRY)
        script = MPI.COMM_WORLD.bcast(script)  # all ranks must name the file that rank 0 reads
        mesh = sge.read_mesh(script, parameters={"h": cell_size})
    return sge.Problem(mesh, RUBBER, bcs=BCS, scheme=scheme).solve()


def classical_hoop_stress(r: np.ndarray) -> np.ndarray:
    """Lamé's solution for the radii 1 and 2, and a unit pressure."""
    return (1 + 4 / r**2) / 3


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scheme", default="lifted", help="or a flux scheme, such as stabilized")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

solution = solve(0.08 if arguments.quick else 0.025, arguments.scheme)
radii = np.linspace(1, 2, 21)
hoop = solution.stress_at([(r, 0) for r in radii])[:, 1, 1]
solution.write(arguments.output / "tube.pvd")

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
solution.plot("stress", component=(1, 1), title="Tube under pressure", ax=left)
right.plot(radii, classical_hoop_stress(radii), "--", color="grey", label="classical (Lamé)")
right.plot(radii, hoop, "o-", label=f"ι = {RUBBER.iota}")
right.set(xlabel="radius", ylabel="hoop stress / pressure")
right.legend()
if MPI.COMM_WORLD.rank == 0:
    print(f"hoop stress at the bore: {hoop[0]:.3f}, and classically {classical_hoop_stress(1):.3f}")
    figure.savefig(arguments.output / "tube.png")
    print("Wrote", arguments.output / "tube.png")
