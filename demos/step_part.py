"""From a STEP file to a picture of the stress: a bracket of foam, loaded at its hole.

This demo reads meshes/bracket.step. Give a copy of the demo that file's path as --mesh.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import sgemorley as sge

STEP_FILE = Path(__file__).resolve().parent.parent / "meshes" / "bracket.step"
FOAM = sge.Material.from_young(E=100e6, nu=0.3, iota=0.5e-3)
# Face 7 is on the wall, and face 10 is the hole. `plot_mesh` shows which face is which.
BCS = [sge.Displacement("face 7"), sge.Traction("face 10", (0, 0, -1e4))]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mesh", type=Path, default=STEP_FILE, help="default: %(default)s")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

mesh = sge.read_mesh(arguments.mesh, size=4 if arguments.quick else 1.5, scale=1e-3)
description = sge.describe(mesh)
sge.plot_mesh(mesh, arguments.output / "step_part_faces.png")
solution = sge.Problem(mesh, FOAM, bcs=BCS).solve()
reaction = solution.reaction("face 7")
solution.plot("von_mises", arguments.output / "step_part.png")
if MPI.COMM_WORLD.rank == 0:
    print(description)
    print(f"the wall carries {reaction[2]:.3f} N")
    print("Wrote", arguments.output / "step_part.png")
