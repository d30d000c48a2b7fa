"""The stress concentration at a hole of radius a in a wide plate, against a/ι."""

import numpy as np
from common import MESHES, check, new_figure, parse_arguments, require, save, say

import sgemorley as sge

arguments = parse_arguments(__doc__)
h = 0.08 if arguments.quick else 0.03
data = sge.read_mesh(MESHES / "plate.geo", parameters={"h": h, "width": 50})
bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Traction("right", (1.0, 0.0))]


def solve(iota: float) -> sge.Solution:
    material = sge.Material.from_young(E=1.0, nu=0.3, iota=iota)
    return sge.Problem(data, material, bcs=bcs, scheme=arguments.scheme, plane_stress=True).solve()


ratios = np.geomspace(0.25, 256, 6 if arguments.quick else 11)
factors = np.array([solve(1 / ratio).stress_at([(0, 1)])[0, 0, 0] for ratio in ratios])
for ratio, factor in zip(ratios, factors, strict=True):
    say(f"a/iota = {ratio:6.4g}: concentration factor {factor:.3f}")
check("large hole against Kirsch's 3", factors[-1], 3, 0.02)
check("iota = 0 against Kirsch's 3", solve(0).stress_at([(0, 1)])[0, 0, 0], 3, 0.02)
require("a hole smaller than iota concentrates far less", 1 < factors[0] < 2)

figure, (left, right) = new_figure()
solve(0.25).plot("stress", component=(0, 0), title="a/ι = 4", ax=left)
left.set(xlim=(0, 4), ylim=(0, 4))
right.axhline(3, linestyle="--", color="grey", label="classical (Kirsch)")
right.semilogx(ratios, factors, "o-", label="strain gradient")
right.set(xlabel="a/ι", ylabel="σxx at the hole / applied stress")
right.legend()
save(arguments.output / "plate_with_hole.png", figure.savefig)
