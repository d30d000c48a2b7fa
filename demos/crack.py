"""A mode I crack of half-length a: with ι > 0 the tip stress is bounded and the tip is a cusp."""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sgemorley as sge

CLASSICAL = sge.Material.from_young(E=1.0, nu=0.3, iota=0)
GRADIENT = sge.Material.from_young(E=1.0, nu=0.3, iota=0.1)
BCS = [sge.Symmetry("left"), sge.Symmetry("ligament"), sge.Traction("top", (0.0, 1.0))]
GEOMETRY = """
// A quarter of a square plate with a central crack of half-length 1 along y = 0.
// Cells grow from size `tip` at the crack tip, by `growth` times the distance from it.
DefineConstant[ tip = 0.002, growth = 0.1, width = 20 ];
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {width, 0, 0};
Point(4) = {width, width, 0};
Point(5) = {0, width, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * Sqrt((x - 1)^2 + y^2)", tip, growth);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Curve("crack") = {1};
Physical Curve("ligament") = {2};
Physical Curve("top") = {4};
Physical Curve("left") = {5};
Physical Surface("plate") = {1};
"""


def solve(tip: float, growth: float, scheme: str) -> list[sge.Solution]:
    """Solve for the classical and for the gradient material, on one mesh."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "crack.geo")
        script.write_text(GEOMETRY)
        script = MPI.COMM_WORLD.bcast(script)  # all ranks must name the file that rank 0 reads
        mesh = sge.read_mesh(script, parameters={"tip": tip, "growth": growth})
    return [sge.Problem(mesh, law, bcs=BCS, scheme=scheme).solve() for law in (CLASSICAL, GRADIENT)]


def opening(solution: sge.Solution, positions: np.ndarray) -> np.ndarray:
    """The displacement of the crack's upper face."""
    return solution.displacement_at([(x, 0) for x in positions])[:, 1]


def normal_stress(solution: sge.Solution, positions: np.ndarray) -> np.ndarray:
    """The stress σyy on the crack's line. The tip is at x = 1."""
    return solution.stress_at([(x, 0) for x in positions])[:, 1, 1]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scheme", default="lifted", help="or a flux scheme, such as stabilized")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

tip = 0.002 if arguments.quick else 0.0005
growth = 0.2 if arguments.quick else 0.08
coarse = solve(tip, growth, arguments.scheme)
fine = solve(tip / 4, growth, arguments.scheme)
labels = ("classical", f"ι = {GRADIENT.iota} a")
coarse_tip_stresses = [normal_stress(solution, [1])[0] for solution in coarse]
fine_tip_stresses = [normal_stress(solution, [1])[0] for solution in fine]

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
distances = np.linspace(0, 1, 200) ** 2
for solution, style, label in zip(fine, ("--", "-"), labels, strict=True):
    left.plot(1 - distances, opening(solution, 1 - distances), style, label=label)
    right.plot(1 + distances, normal_stress(solution, 1 + distances), style, label=label)
left.set(xlabel="x/a", ylabel="opening × E / (a × applied stress)", title="Crack face")
right.set(xlabel="x/a", ylabel="σyy / applied stress", title="Ahead of the tip", ylim=(0, 8))
left.legend()
if MPI.COMM_WORLD.rank == 0:
    for label, before, after in zip(labels, coarse_tip_stresses, fine_tip_stresses, strict=True):
        print(f"{label}: tip stress {before:.3f}, and {after:.3f} with cells a quarter the size")
    figure.savefig(arguments.output / "crack.png")
    print("Wrote", arguments.output / "crack.png")
