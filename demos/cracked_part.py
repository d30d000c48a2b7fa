"""A cracked strip with a hole, from a Gmsh script to a stress with its error, the mesh and J."""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sgemorley as sge

EPOXY = sge.Material.from_young(E=3e9, nu=0.35, iota=0.5e-6)
BCS = [
    sge.Symmetry("ligament"),
    sge.Displacement("corner", components=0),
    sge.Traction("top", (0, 1e6)),
]
GEOMETRY = """
// The upper half of a strip 2 wide, with a hole of radius 0.3 and a crack 0.6 deep along y = 0.
DefineConstant[ h = 0.3 ];
Point(1) = {0, 0, 0, h};
Point(2) = {0.6, 0, 0, h};
Point(3) = {2, 0, 0, h};
Point(4) = {2, 2, 0, h};
Point(5) = {0, 2, 0, h};
Point(6) = {1.2, 0.8, 0, h};
Point(7) = {1.5, 0.8, 0, h / 2};
Point(8) = {0.9, 0.8, 0, h / 2};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Circle(6) = {7, 6, 8};
Circle(7) = {8, 6, 7};
Curve Loop(1) = {1:5};
Curve Loop(2) = {6, 7};
Plane Surface(1) = {1, 2};
Physical Point("tip") = {2};
Physical Point("corner") = {3};
Physical Curve("ligament") = {2};
Physical Curve("top") = {4};
Physical Surface("strip") = {1};
"""


def solve(tolerance: float) -> sge.Solution:
    """Mesh the strip, 0.2 mm wide, again and again until the stress meets the tolerance."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "strip.geo")
        script.write_text(GEOMETRY)
        script = MPI.COMM_WORLD.bcast(script)  # all ranks must name the file that rank 0 reads
        return sge.solve_adaptively(
            lambda mesh: sge.Problem(mesh, EPOXY, bcs=BCS),
            script,
            tolerance,
            scale=1e-4,
            progress=True,
        )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

tolerance = 0.02 if arguments.quick else 0.01
solution = solve(tolerance)
peak = solution.maximum("von_mises")
error = solution.estimate().stress
release_rate = solution.j_integral("tip", (1, 0), radius=3e-5)

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
solution.plot("von_mises", edges=True, title="The adapted mesh (Pa, m)", ax=left)
solution.plot("von_mises", edges=True, deformation=20, title="The tip, opened 20 times", ax=right)
drawn_tip = 6e-5 + 20 * solution.displacement_at("tip")[0, 0]
right.set(xlim=(drawn_tip - 5e-6, drawn_tip + 5e-6), ylim=(0, 1e-5))
if MPI.COMM_WORLD.rank == 0:
    print(f"peak stress {peak.value / 1e6:.1f} MPa at {np.round(peak.point * 1e6, 1)} um")
    print(f"estimated error of the stress: {error:.1%}")
    print(f"J = {release_rate:.3f} J/m2")
    figure.savefig(arguments.output / "cracked_part.png")
    print("Wrote", arguments.output / "cracked_part.png")
