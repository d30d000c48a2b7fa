"""A tube of nearly incompressible material under inner pressure, against its closed form."""

import numpy as np
from closed_forms import Radial
from common import MESHES, check, new_figure, parse_arguments, save

import sgemorley as sge

arguments = parse_arguments(__doc__)
data = sge.read_mesh(MESHES / "tube.geo", parameters={"h": 0.08 if arguments.quick else 0.025})
material = sge.Material(mu=1.0, lmbda=1e4, iota=0.2)
bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Pressure("inner", 1.0)]
solution = sge.Problem(data, material, bcs=bcs, scheme=arguments.scheme).solve()

r = np.linspace(1, 2, 21)
points = np.column_stack([r, 0 * r])
u, hoop = solution.displacement_at(points)[:, 0], solution.stress_at(points)[:, 1, 1]
exact = Radial(2, [1, 2], [material], inner_pressure=1.0)
classical = Radial(2, [1, 2], [sge.Material(1.0, 1e4, 0.0)], inner_pressure=1.0)
check("radial displacement", u, exact.displacement(r), 0.01)
check("hoop stress", hoop, exact.hoop_stress(r), 0.02)
check("reaction on the bottom", solution.reaction("bottom"), (0, -1), 0.001)

figure, (left, right) = new_figure()
solution.plot("stress", component=(1, 1), title="Tube under pressure", ax=left)
right.plot(r, classical.hoop_stress(r), "--", color="grey", label="classical")
right.plot(r, exact.hoop_stress(r), label="closed form, ι = 0.2")
right.plot(r, hoop, "o", label="computed")
right.set(xlabel="radius", ylabel="hoop stress / pressure")
right.legend()
save(arguments.output / "tube.png", figure.savefig)
solution.write(arguments.output / "tube.pvd")
