"""From the cell of a square lattice to beams of it, against meshes that resolve every wall."""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

SPACING = 10e-6  # m
POLYMER = sge.Material.from_young(E=3e9, nu=0.35, iota=0)
SLENDERNESS = 4  # a beam's length over its thickness


def block(columns: int, rows: int, divisions: int) -> mesh.Mesh:
    """A solid block of columns × rows unit cells, each with so many divisions along a side."""
    counts = np.array([columns, rows])
    return mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), SPACING * counts], divisions * counts)


def lattice(columns: int, rows: int, divisions: int) -> mesh.Mesh:
    """A block with a square hole in each unit cell, so that the walls lie on the cells' faces."""
    solid = block(columns, rows, divisions)
    centres = solid.geometry.x[solid.geometry.dofmaps[0]].mean(axis=1)[:, :2]
    in_walls = (np.abs(centres / SPACING % 1 - 0.5) > 0.375).any(axis=1)
    return mesh.create_submesh(solid, 2, np.flatnonzero(in_walls).astype(np.int32))[0]


def bending_stiffness(beam: mesh.Mesh, law: object, rows: int) -> float:
    """The rigidity of a beam with a mirror plane at one end, from turning the other end."""
    thickness = rows * SPACING
    length = SLENDERNESS * thickness
    near = 1e-3 * SPACING
    bcs = [
        sge.Symmetry(lambda x: x[0] < near),
        sge.Displacement(lambda x: x[0] > length - near, lambda x: thickness / 2 - x[1], 0),
        sge.Free(),
    ]
    return 2 * length * sge.Problem(beam, law, bcs=bcs).solve().strain_energy.total


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

divisions = 8 if arguments.quick else 16
cell = sge.homogenize(lattice(1, 1, divisions), POLYMER, order=2)
longest_length = np.sqrt(cell.squared_lengths[-1])
gradient_law = cell.law()
classical_law = sge.Anisotropic(gradient_law.C)

thicknesses = [1, 2, 4] if arguments.quick else [1, 2, 3, 4, 6]  # in unit cells
resolved, classical, gradient = np.zeros((3, len(thicknesses)))
for k, rows in enumerate(thicknesses):
    columns = SLENDERNESS * rows
    resolved[k] = bending_stiffness(lattice(columns, rows, divisions), POLYMER, rows)
    solid = block(columns, rows, divisions=4)
    classical[k] = bending_stiffness(solid, classical_law, rows)
    gradient[k] = bending_stiffness(solid, gradient_law, rows)

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
cell.solution([[1e-3, 0], [0, 0]]).plot(title="The cell, stretched by 0.1% along x", ax=left)
right.plot(thicknesses, resolved / classical, "ko", label="every wall resolved")
right.plot(thicknesses, gradient / classical, "C0x-", label="gradient law")
right.plot(thicknesses, np.ones(len(thicknesses)), "C1--", label="classical law")
right.set(xlabel="thickness in cells", ylabel="bending stiffness over the classical one")
right.legend()
if MPI.COMM_WORLD.rank == 0:
    print(f"longest material length: {longest_length * 1e6:.2f} µm")
    print(f"two cells thick, the classical law is off by {classical[1] / resolved[1] - 1:.0%}")
    print(f"two cells thick, the gradient law is off by {gradient[1] / resolved[1] - 1:.0%}")
    figure.savefig(arguments.output / "lattice_beam.png")
    print("Wrote", arguments.output / "lattice_beam.png")
