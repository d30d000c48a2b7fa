"""A glass fibre in rubber, in SI units: all-round tension against the closed form, then a pull."""

import numpy as np
import ufl
from closed_forms import Radial
from common import MESHES, check, new_figure, parse_arguments, save

import sgemorley as sge

arguments = parse_arguments(__doc__)
radius, load = 5e-6, 1e4  # m, Pa
h = 0.07 if arguments.quick else 0.03
data = sge.read_mesh(MESHES / "fibre.geo", scale=radius, parameters={"h": h})
glass = sge.Material.from_young(E=70e9, nu=0.22, iota=0.5e-6)
rubber = sge.Material.from_young(E=3e6, nu=0.4998, iota=1e-6)
bcs = [sge.Symmetry("left"), sge.Symmetry("bottom"), sge.Pressure("outer", -load)]
problem = sge.Problem(data, {"fibre": glass, "matrix": rubber}, bcs=bcs, scheme=arguments.scheme)

solution = problem.solve()
r = radius * np.linspace(0.05, 2.95, 30)
points = np.column_stack([r, 0 * r])
exact = Radial(2, [0, radius, 3 * radius], [glass, rubber], outer_pressure=-load)
hoop = solution.stress_at(points)[:, 1, 1]
check("radial displacement", solution.displacement_at(points)[:, 0], exact.displacement(r), 0.02)
check("hoop stress", hoop, exact.hoop_stress(r), 0.03)

# The second load reuses the factored matrix.
normal = ufl.FacetNormal(data.mesh)
pulled = problem.solve(loads=[sge.Traction("outer", (load * normal[0], 0))])
check("reaction to the pull", pulled.reaction("left")[0], -3 * radius * load, 0.001)

figure, (left, right) = new_figure()
fine = radius * np.linspace(0.001, 3, 600)
left.plot(fine / radius, exact.hoop_stress(fine), label="closed form")
left.plot(r / radius, hoop, "o", label="computed")
left.set(xlabel="r / fibre radius", ylabel="hoop stress (Pa)", title="All-round tension")
left.legend()
pulled.plot("von_mises", title="Pull along x (Pa, m)", ax=right)
save(arguments.output / "fibre.png", figure.savefig)
pulled.write(arguments.output / "fibre.pvd")
