"""From the CAD file of an octet truss to its moduli, their picture and its bands.

This demo reads meshes/octet.step: a cell of 10 mm, whose square struts are 1.2 mm wide. Give a copy
of the demo that file's path as --mesh.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure

import sgemorley as sge

STEP_FILE = Path(__file__).resolve().parent.parent / "meshes" / "octet.step"
YOUNG = 110e9  # Pa
DENSITY = 4430.0  # kg/m³
TITANIUM = sge.Material.from_young(YOUNG, nu=0.33, iota=0, density=DENSITY)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mesh", type=Path, default=STEP_FILE, help="default: %(default)s")
parser.add_argument("--quick", action="store_true", help="use a coarse mesh and a short path")
parser.add_argument("--output", type=Path, default="results", help="default: results")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

mesh = sge.read_mesh(arguments.mesh, size=1.2, scale=1e-3, periodic=True)
cell = sge.homogenize(mesh, TITANIUM)
bands = sge.bloch_bands(mesh, TITANIUM, "GX", count=6, steps=2)
