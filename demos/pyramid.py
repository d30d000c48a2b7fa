"""A truncated pyramid of a material that is not piezoelectric gives a charge when it is pressed."""

from mpi4py import MPI

import numpy as np
from common import check, new_figure, parse_arguments, save, say
from dolfinx import fem, mesh

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
height, top_half, base_half, pressure = 0.4e-6, 0.3e-6, 0.7e-6, 1e6
ceramic = sge.Dielectric(sge.Material.from_young(100e9, 0.3, 100e-9), 11e-9, flexo=(1e-6, 1e-6, 0))

# One quarter, as a cube that narrows towards its top.
count = 4 if arguments.quick else 10
msh = mesh.create_unit_cube(MPI.COMM_WORLD, count, count, count)
x = msh.geometry.x
x[:, :2] *= base_half + (top_half - base_half) * x[:, 2:]
x[:, 2] *= height


def plane(axis, value):
    return lambda x: np.abs(x[axis] - value) < 1e-6 * height


base, top, voltage = plane(2, 0), plane(2, height), fem.Constant(msh, 0.0)
supports = [
    sge.Symmetry(plane(0, 0)),
    sge.Symmetry(plane(1, 0)),
    sge.Displacement(base, components=2),
]
problem = sge.Problem(
    msh, ceramic, bcs=[*supports, sge.Electrode(base), sge.Electrode(top, voltage)]
)
pressed = problem.solve(loads=[sge.Pressure(top, pressure)], check_resolution=not arguments.quick)
direct = pressed.charge(top) / (pressure * top_half**2)
say(f"shorted, it acts like a piezoelectric with |d33| = {abs(direct) * 1e12:.1f} pC/N")
check("the charges of both electrodes", -pressed.charge(base), pressed.charge(top), 1e-3)

voltage.value = 1.0
grid = (np.arange(20) + 0.5) / 20 * top_half
points = [(a, b, height) for a in grid for b in grid]
converse = problem.solve().displacement_at(points)[:, 2].mean()
check("the converse effect against the direct one", converse, -direct, 0.01)

figure, (left, right) = new_figure()
pressed.plot("strain", component=(2, 2), title="A quarter under 1 MPa", ax=left)
pressed.plot("potential", title="The potential between shorted electrodes", ax=right)
save(arguments.output / "pyramid.png", figure.savefig)
pressed.write(arguments.output / "pyramid.pvd")
