"""A glass fibre in rubber, in SI units: first under all-round tension, and then pulled along x."""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import sgemorley as sge

RADIUS = 5e-6  # m
LOAD = 1e4  # Pa
GLASS = sge.Material.from_young(E=70e9, nu=0.22, iota=0.5e-6)
RUBBER = sge.Material.from_young(E=3e6, nu=0.4998, iota=1e-6)
BCS = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Pressure("outer", -LOAD)]
GEOMETRY = """
// A quarter of a circular fibre of radius 1 in a concentric matrix of radius `outer`.
DefineConstant[ h = 0.05, outer = 3 ];
Point(1) = {0, 0, 0, 2 * h};
Point(2) = {1, 0, 0, h / 2};
Point(3) = {outer, 0, 0, h * outer};
Point(4) = {0, outer, 0, h * outer};
Point(5) = {0, 1, 0, h / 2};
Line(1) = {1, 2};
Line(2) = {2, 3};
Circle(3) = {3, 1, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Circle(6) = {2, 1, 5};
Curve Loop(1) = {1, 6, 5};
Curve Loop(2) = {2, 3, 4, -6};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Physical Curve("bottom") = {1, 2};
Physical Curve("outer") = {3};
Physical Curve("left") = {4, 5};
Physical Surface("fibre") = {1};
Physical Surface("matrix") = {2};
"""


def solve(cell_size: float, scheme: str) -> tuple[sge.Solution, sge.Solution]:
    """Solve under all-round tension, and under the pull. The cell size is in fibre radii."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "fibre.geo")
        script.write_text(GEOMETRY)
        script = MPI.COMM_WORLD.bcast(script)  # all ranks must name the file that rank 0 reads
        data = sge.read_mesh(script, scale=RADIUS, parameters={"h": cell_size})
    problem = sge.Problem(data, {"fibre": GLASS, "matrix": RUBBER}, bcs=BCS, scheme=scheme)
    normal = ufl.FacetNormal(data.mesh)
    pull = sge.Traction("outer", (LOAD * normal[0], 0))
    # The second solve reuses the factored matrix.
    return problem.solve(), problem.solve(loads=[pull])


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scheme", default="lifted", help="or a flux scheme, such as stabilized")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

stretched, pulled = solve(0.07 if arguments.quick else 0.03, arguments.scheme)
radii = RADIUS * np.linspace(0.005, 2.995, 300)
hoop = stretched.stress_at([(r, 0) for r in radii])[:, 1, 1]
peak = pulled.maximum("von_mises").value
pulled.write(arguments.output / "fibre.pvd")

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(radii / RADIUS, hoop)
left.set(xlabel="r / fibre radius", ylabel="hoop stress (Pa)", title="All-round tension")
pulled.plot("von_mises", title="Pull along x (Pa, m)", ax=right)
if MPI.COMM_WORLD.rank == 0:
    print(f"all-round tension: the hoop stress in the centre is {hoop[0] / LOAD:.3f} of the load")
    print(f"pull: the peak von Mises stress is {peak / LOAD:.2f} times the load")
    figure.savefig(arguments.output / "fibre.png")
    print("Wrote", arguments.output / "fibre.png")
