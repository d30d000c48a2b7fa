"""The band gap of silicon with a triangular lattice of holes, 1 µm apart."""

import numpy as np
from common import MESHES, check, new_figure, parse_arguments, save, say

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
spacing, density, shear_speed, pressure_speed = 1e-6, 2330.0, 5360.0, 8950.0
mu = density * shear_speed**2
silicon = sge.Material(mu, density * pressure_speed**2 - 2 * mu, iota=0, density=density)
h, steps = (0.04, 2) if arguments.quick else (0.025, 8)
cell = sge.read_mesh(MESHES / "hexagonal_cell.geo", scale=spacing, parameters={"h": h})
lattice = spacing * np.array([[1, 0], [1 / 2, np.sqrt(3) / 2]])

bands = sge.bloch_bands(cell, silicon, "GMKG", count=8, lattice=lattice, steps=steps)
low, high = max(bands.gaps, key=lambda gap: gap.high - gap.low)
say(f"the widest gap runs from {low / 1e9:.2f} to {high / 1e9:.2f} GHz")
reference = np.array([0.8020, 0.9380]) * shear_speed / spacing
check("its edges against the reference", (low, high), reference, 0.005)

figure, (left, right) = new_figure()
bands.plot(title="Waves in the plane", ax=left)
wave = bands.mode(0, 5)
size = 0.04 * spacing / wave.maximum("displacement").value
wave.plot("displacement", deformation=size, title="The wave at the gap's lower edge", ax=right)
save(arguments.output / "phononic_crystal.png", figure.savefig)
