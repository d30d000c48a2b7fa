"""From a STEP file to a picture of the stress: a bracket of foam, loaded at its hole."""

import math

from common import MESHES, check, parse_arguments, say

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
mesh = sge.read_mesh(MESHES / "bracket.step", size=4 if arguments.quick else 1.5, scale=1e-3)
say(sge.describe(mesh))
sge.plot_mesh(mesh, arguments.output / "step_part_faces.png")  # shows which face is which
foam = sge.Material.from_young(E=100e6, nu=0.3, iota=0.5e-3)
bcs = [sge.Displacement("face 7"), sge.Traction("face 10", (0, 0, -1e4))]
solution = sge.Problem(mesh, foam, bcs=bcs).solve()
solution.plot("von_mises", arguments.output / "step_part.png")
say(f"Wrote {arguments.output / 'step_part.png'}")
weight = 1e4 * 2 * math.pi * 4e-3 * 4e-3  # the hole has a radius and a depth of 4 mm
check("the wall carries the load on the hole", solution.reaction("face 7"), (0, 0, weight), 0.01)
