"""The band gap of silicon with a triangular lattice of holes, 1 µm apart."""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import sgemorley as sge

SPACING = 1e-6  # m
LATTICE = SPACING * np.array([[1, 0], [1 / 2, np.sqrt(3) / 2]])
DENSITY = 2330.0  # kg/m³
SHEAR_SPEED = 5360.0  # m/s
PRESSURE_SPEED = 8950.0  # m/s
MU = DENSITY * SHEAR_SPEED**2
SILICON = sge.Material(MU, DENSITY * PRESSURE_SPEED**2 - 2 * MU, iota=0, density=DENSITY)
GEOMETRY = """
// The rhombic cell of a triangular lattice with the spacing one, and a round hole at each corner.
// The lattice vectors are (1, 0) and (1/2, √3/2).
SetFactory("OpenCASCADE");
DefineConstant[radius = 0.46, h = 0.05];

s = Sqrt(3) / 2;
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {1.5, s, 0};
Point(4) = {0.5, s, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Disk(2) = {0, 0, 0, radius};
Disk(3) = {1, 0, 0, radius};
Disk(4) = {1.5, s, 0, radius};
Disk(5) = {0.5, s, 0, radius};
BooleanDifference{Surface{1}; Delete;}{Surface{2:5}; Delete;}

e = 1e-4;
r = radius;
bottom() = Curve In BoundingBox{r - e, -e, -e, 1 - r + e, e, e};
top() = Curve In BoundingBox{0.5 + r - e, s - e, -e, 1.5 - r + e, s + e, e};
left() = Curve In BoundingBox{r / 2 - e, r * s - e, -e, (1 - r) / 2 + e, (1 - r) * s + e, e};
right() = Curve In BoundingBox{1 + r / 2 - e, r * s - e, -e, (3 - r) / 2 + e, (1 - r) * s + e, e};
Periodic Curve{top(0)} = {bottom(0)} Translate{0.5, s, 0};
Periodic Curve{right(0)} = {left(0)} Translate{1, 0, 0};

Mesh.MeshSizeMax = h;
"""


def lowest_bands(cell_size: float, steps: int):
    """Eight bands along the path Γ, M, K, Γ. The cell size is in lattice spacings."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "cell.geo")
        script.write_text(GEOMETRY)
        script = MPI.COMM_WORLD.bcast(script)  # all ranks must name the file that rank 0 reads
        mesh = sge.read_mesh(script, scale=SPACING, parameters={"h": cell_size})
    return sge.bloch_bands(mesh, SILICON, "GMKG", count=8, lattice=LATTICE, steps=steps)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

bands = lowest_bands(0.04, steps=2) if arguments.quick else lowest_bands(0.025, steps=8)
widest = max(bands.gaps, key=lambda gap: gap.high - gap.low)
wave = bands.mode(0, 5)

figure = Figure(figsize=(10.4, 4.2), dpi=110, layout="constrained")
left, right = figure.subplots(1, 2)
bands.plot(title="Waves in the plane", ax=left)
magnification = 0.04 * SPACING / wave.maximum("displacement").value
title = "The wave at the gap's lower edge"
wave.plot("displacement", deformation=magnification, title=title, ax=right)
if MPI.COMM_WORLD.rank == 0:
    print(f"the widest gap runs from {widest.low / 1e9:.2f} to {widest.high / 1e9:.2f} GHz")
    figure.savefig(arguments.output / "phononic_crystal.png")
    print("Wrote", arguments.output / "phononic_crystal.png")
