"""A cracked strip with a hole, from a Gmsh script to a stress with its error, the mesh and J."""

import numpy as np
from common import MESHES, check, new_figure, parse_arguments, require, save, say

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
tolerance = 0.02 if arguments.quick else 0.01
epoxy = sge.Material.from_young(E=3e9, nu=0.35, iota=0.5e-6)
bcs = [
    sge.Symmetry("ligament"),
    sge.Displacement("corner", components=0),
    sge.Traction("top", (0, 1e6)),
]
solution = sge.solve_adaptively(
    lambda mesh: sge.Problem(mesh, epoxy, bcs=bcs),
    MESHES / "edge_crack.geo",
    tolerance,
    scale=1e-4,
    progress=True,
)
peak, error = solution.maximum("von_mises"), solution.estimate().stress
say(f"peak stress {peak.value / 1e6:.1f} MPa at {np.round(peak.point * 1e6, 1)} um")
say(f"estimated error of the stress: {error:.1%}")
require("the tolerance is met", error <= tolerance)
near, far = (solution.j_integral("tip", (1, 0), radius) for radius in (1e-5, 3e-5))
say(f"J = {far:.3f} J/m2")
check("J on two contours", near, far, 0.01)

figure, (left, right) = new_figure()
solution.plot("von_mises", edges=True, title="The adapted mesh (Pa, m)", ax=left)
solution.plot("von_mises", edges=True, deformation=20, title="The tip, opened 20 times", ax=right)
tip = 6e-5 + 20 * solution.displacement_at("tip")[0, 0]
right.set(xlim=(tip - 5e-6, tip + 5e-6), ylim=(0, 1e-5))
save(arguments.output / "cracked_part.png", figure.savefig)
