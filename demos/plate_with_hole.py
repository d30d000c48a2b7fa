"""The stress concentration at a hole of radius a in a wide plate, against a/ι."""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sgemorley as sge

BCS = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("right", (1.0, 0.0))]
GEOMETRY = """
// A quarter of a square plate with a hole of radius 1. Cells grow from size h at the hole.
DefineConstant[ h = 0.05, width = 5 ];
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {width, 0, 0, 2 * h * width};
Point(4) = {width, width, 0, 2 * h * width};
Point(5) = {0, width, 0, 2 * h * width};
Point(6) = {0, 1, 0, h};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Curve("hole") = {5};
Physical Surface("plate") = {1};
"""


def solve(mesh: object, iota: float, scheme: str) -> sge.Solution:
    """Solve a quarter of the plate in plane stress, under a unit tension along x."""
    material = sge.Material.from_young(E=1.0, nu=0.3, iota=iota)
    return sge.Problem(mesh, material, bcs=BCS, scheme=scheme, plane_stress=True).solve()


def concentration(solution: sge.Solution) -> float:
    """The stress σxx at the top of the hole."""
    return solution.stress_at([(0, 1)])[0, 0, 0]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scheme", default="lifted", help="or a flux scheme, such as stabilized")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

with tempfile.TemporaryDirectory() as folder:
    script = Path(folder, "plate.geo")
    script.write_text(GEOMETRY)
    script = MPI.COMM_WORLD.bcast(script)  # all ranks must name the file that rank 0 reads
    mesh = sge.read_mesh(script, parameters={"h": 0.08 if arguments.quick else 0.03, "width": 50})
ratios = np.geomspace(0.25, 256, 6 if arguments.quick else 11)
factors = [concentration(solve(mesh, 1 / ratio, arguments.scheme)) for ratio in ratios]

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
solve(mesh, 0.25, arguments.scheme).plot("stress", component=(0, 0), title="a/ι = 4", ax=left)
left.set(xlim=(0, 4), ylim=(0, 4))
right.axhline(3, linestyle="--", color="grey", label="classical (Kirsch)")
right.semilogx(ratios, factors, "o-", label="strain gradient")
right.set(xlabel="a/ι", ylabel="σxx at the hole / applied stress")
right.legend()
if MPI.COMM_WORLD.rank == 0:
    for ratio, factor in zip(ratios, factors, strict=True):
        print(f"a/iota = {ratio:6.4g}: concentration factor {factor:.3f}")
    figure.savefig(arguments.output / "plate_with_hole.png")
    print("Wrote", arguments.output / "plate_with_hole.png")
