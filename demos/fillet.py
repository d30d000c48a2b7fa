"""A shoulder fillet, from a bare mesh with four facets on its arc to its peak stress."""

import numpy as np
from common import MESHES, check, new_figure, parse_arguments, require, save, say

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
RADIUS, tolerance = 0.2, 0.01 if arguments.quick else 0.004
mesh = sge.read_mesh(MESHES / "fillet.msh")
bcs = [sge.Symmetry("axis"), sge.Symmetry("middle"), sge.Traction("end", (1.0, 0.0))]


def problem(data: object, iota: float) -> sge.Problem:
    material = sge.Material.from_young(E=1.0, nu=0.3, iota=iota)
    return sge.Problem(data, material, bcs=bcs, plane_stress=True)


def solve(iota: float) -> sge.Solution:
    return sge.solve_adaptively(lambda data: problem(data, iota), mesh, tolerance, goal="peak")


say(problem(mesh, 0).describe_shape())
classical = solve(0)
ratios = np.geomspace(0.003, 3, 3 if arguments.quick else 10)
factors = np.array([solve(RADIUS * ratio).maximum("von_mises").value for ratio in ratios])
for ratio, factor in zip(ratios, factors, strict=True):
    say(f"iota/r = {ratio:6.3g}: concentration factor {factor:.3f}")
check("iota = 0 against Peterson's 2.5", classical.maximum("von_mises").value, 2.5, 0.02)
require("the factor falls as iota grows", np.all(np.diff(factors) < 0))

figure, (left, right) = new_figure()
classical.plot("von_mises", title="ι = 0", ax=left, edges=True)
left.set(xlim=(5.7, 6.7), ylim=(0.6, 1.5), aspect=1, ylabel="y")
right.axhline(2.5, linestyle="--", color="grey", label="classical (Peterson)")
right.semilogx(ratios, factors, "o-", label="strain gradient")
right.set(xlabel="ι / fillet radius", ylabel="peak von Mises stress / nominal stress")
right.legend()
save(arguments.output / "fillet.png", figure.savefig)
