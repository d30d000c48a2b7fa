"""A crack that grows by a phase field (AT2), in a strip that is wedged open. All is dimensionless.

The damage d weakens the whole energy by (1 - d)², its gradient part included. Each load step
alternates between sgemorley for the displacement and plain DOLFINx for the damage.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import sgemorley as sge

LENGTH, NOTCH = 6.0, 1.0  # of the upper half of the strip, whose height is one
MU, IOTA = 1.0, 0.05  # Poisson's ratio is zero
TOUGHNESS, WIDTH = 1e-4, 0.1  # G_c, and the phase field's length

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
rows = 7 if arguments.quick else 14
strip = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (LENGTH, 1)], [12 * (rows // 2 + 1), rows])
strip.geometry.x[:, 1] **= 2  # thin cells along the crack
cellwise = fem.functionspace(strip, ("DG", 0))
intact, driving = (fem.Function(cellwise) for _ in range(2))
intact.x.array[:] = 1
opening = fem.Constant(strip, 0.0)


def weakening(f):
    """The energy that the damage takes away from the material's."""
    density = ufl.inner(f.strain, f.strain) + IOTA**2 * ufl.inner(
        f.strain_gradient, f.strain_gradient
    )
    return (intact - 1) * MU * density * f.dx()


x = ufl.SpatialCoordinate(strip)
bcs = [
    sge.Symmetry(lambda x: np.isclose(x[1], 0) & (x[0] > NOTCH - 1e-9)),
    sge.Displacement(lambda x: np.isclose(x[1], 1), (0, opening * (1 - x[0] / LENGTH))),
]
elasticity = sge.Problem(strip, sge.Material(MU, 0, IOTA), bcs=bcs, energy=weakening)

# The damage makes (1 - d)² ψ + G_c (d²/ℓ + ℓ |∇d|²)/2 least, with ψ the largest energy so far.
space = fem.functionspace(strip, ("Lagrange", 1))
d, test, damage = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
crack = TOUGHNESS * (d * test / WIDTH + WIDTH * ufl.dot(ufl.grad(d), ufl.grad(test)))
forms = ((crack + 2 * driving * d * test) * ufl.dx, 2 * driving * test * ufl.dx)
options = {"ksp_type": "preonly", "pc_type": "lu"}
cracking = LinearProblem(*forms, u=damage, petsc_options=options, petsc_options_prefix="damage_")
degradation = fem.Expression((1 - damage) ** 2 + 1e-6, cellwise.element.interpolation_points)

for opening.value in np.linspace(0.009, 0.017, 3 if arguments.quick else 5):
    before, change = driving.x.array.copy(), 1.0
    while change > 0.01:
        solution = elasticity.solve(check_resolution=False)
        driving.x.array[:] = np.maximum(before, solution.energy_density.x.array / intact.x.array)
        last = damage.x.array.copy()
        cracking.solve()
        intact.interpolate(degradation)
        change = strip.comm.allreduce(np.abs(damage.x.array - last).max(), MPI.MAX)
    broken = space.tabulate_dof_coordinates()[damage.x.array > 0.8, 0]
    tip = strip.comm.allreduce(broken.max(initial=NOTCH), MPI.MAX)
    if strip.comm.rank == 0:
        print(f"opening {opening.value:.3f}: the crack ends at x = {tip:.2f}")

picture = arguments.output / "phase_field.png"
solution.plot("stress", picture, component=(1, 1), deformation=0, title="σyy ahead of the crack")
if strip.comm.rank == 0:
    print("Wrote", picture)
