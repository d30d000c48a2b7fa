"""A mode I crack of half-length a: with ι > 0 the tip stress is bounded and the tip is a cusp."""

import numpy as np
from common import MESHES, check, new_figure, parse_arguments, require, save, say

import sgemorley as sge

arguments = parse_arguments(__doc__)
tip, growth = (0.002, 0.2) if arguments.quick else (0.0005, 0.08)
iota, nu = 0.1, 0.3
bcs = [sge.Symmetry("left"), sge.Symmetry("ligament"), sge.Traction("top", (0.0, 1.0))]


def solve(length: float, size: float) -> sge.Solution:
    data = sge.read_mesh(MESHES / "crack.geo", parameters={"tip": size, "growth": growth})
    material = sge.Material.from_young(E=1.0, nu=nu, iota=length)
    return sge.Problem(data, material, bcs=bcs, scheme=arguments.scheme).solve()


def opening(solution: sge.Solution, x: np.ndarray) -> np.ndarray:
    return solution.displacement_at(np.column_stack([x, 0 * x]))[:, 1]


def stress_ahead(solution: sge.Solution, x: np.ndarray) -> np.ndarray:
    return solution.stress_at(np.column_stack([x, 0 * x]))[:, 1, 1]


solutions = {length: [solve(length, tip), solve(length, tip / 4)] for length in (0, iota)}
at_tip = {k: [stress_ahead(s, np.ones(1))[0] for s in pair] for k, pair in solutions.items()}
for length, (coarse, fine) in at_tip.items():
    say(f"iota = {length}: tip stress {coarse:.3f}, and {fine:.3f} with cells a quarter the size")
check("tip stress under refinement", *at_tip[iota], 0.03)
require("the classical tip stress keeps growing", at_tip[0][1] > 1.6 * at_tip[0][0])

classical, gradient = solutions[0][1], solutions[iota][1]
x = 1 - np.linspace(0, 1, 200) ** 2
check("classical opening", opening(classical, x), 2 * (1 - nu**2) * np.sqrt(1 - x**2), 0.03)
near = opening(gradient, 1 - iota * np.array([0.02, 0.08]))
check("exponent of the opening at the tip", np.log(near[1] / near[0]) / np.log(4), 1.5, 0.1)

figure, (left, right) = new_figure()
ahead = 1 + np.linspace(0, 1, 200) ** 2
for solution, style, label in ((classical, "--", "classical"), (gradient, "-", f"ι = {iota} a")):
    left.plot(x, opening(solution, x), style, label=label)
    right.plot(ahead, stress_ahead(solution, ahead), style, label=label)
left.set(xlabel="x/a", ylabel="opening × E / (a × applied stress)", title="Crack face")
right.set(xlabel="x/a", ylabel="σyy / applied stress", title="Ahead of the tip", ylim=(0, 8))
left.legend()
save(arguments.output / "crack.png", figure.savefig)
