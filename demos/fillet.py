"""A shoulder fillet, from a bare mesh with four facets on its arc to its peak stress.

This demo reads meshes/fillet.msh. Give a copy of the demo that file's path as --mesh.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sgemorley as sge

MESH_FILE = Path(__file__).resolve().parent.parent / "meshes" / "fillet.msh"
RADIUS = 0.2  # of the fillet in that file
BCS = [sge.Symmetry("axis"), sge.Symmetry("middle"), sge.Traction("end", (1.0, 0.0))]


def problem(mesh: object, iota: float) -> sge.Problem:
    """A quarter of the flat bar in plane stress, under a unit nominal stress."""
    material = sge.Material.from_young(E=1.0, nu=0.3, iota=iota)
    return sge.Problem(mesh, material, bcs=BCS, plane_stress=True)


def solve(mesh: object, iota: float, tolerance: float) -> sge.Solution:
    """Refine the mesh on its true shape, until the peak stress meets the tolerance."""
    return sge.solve_adaptively(lambda finer: problem(finer, iota), mesh, tolerance, goal="peak")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mesh", type=Path, default=MESH_FILE, help="default: %(default)s")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

mesh = sge.read_mesh(arguments.mesh)
shape = problem(mesh, 0).describe_shape()
tolerance = 0.01 if arguments.quick else 0.004
classical = solve(mesh, 0, tolerance)
ratios = np.geomspace(0.003, 3, 3 if arguments.quick else 10)
factors = [solve(mesh, RADIUS * ratio, tolerance).maximum("von_mises").value for ratio in ratios]

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
classical.plot("von_mises", title="ι = 0", ax=left, edges=True)
left.set(xlim=(5.7, 6.7), ylim=(0.6, 1.5), aspect=1, ylabel="y")
right.axhline(2.5, linestyle="--", color="grey", label="classical (Peterson)")
right.semilogx(ratios, factors, "o-", label="strain gradient")
right.set(xlabel="ι / fillet radius", ylabel="peak von Mises stress / nominal stress")
right.legend()
if MPI.COMM_WORLD.rank == 0:
    print(shape)
    for ratio, factor in zip(ratios, factors, strict=True):
        print(f"iota/r = {ratio:6.3g}: concentration factor {factor:.3f}")
    figure.savefig(arguments.output / "fillet.png")
    print("Wrote", arguments.output / "fillet.png")
