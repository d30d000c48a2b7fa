"""The modes of a silicon bridge along [110], in SI units."""

from mpi4py import MPI

import numpy as np
from common import SILICON, check, parse_arguments, save, say
from dolfinx import mesh
from matplotlib.figure import Figure

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
length, width, thickness, iota, density = 6e-6, 0.4e-6, 0.2e-6, 20e-9, 2330.0
counts = [30, 2, 2] if arguments.quick else [60, 4, 2]
msh = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [length, width, thickness]], counts)
turn = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
silicon = sge.Anisotropic(SILICON, iota=iota, density=density).rotated(turn)
ends = sge.Displacement(lambda x: np.abs(x[0] - length / 2) > 0.4999 * length)
modes = sge.natural_modes(msh, silicon, [ends], count=4)
say("frequencies:", np.round(modes.frequencies / 1e6, 1), "MHz")

s11, s12, s44 = np.linalg.inv(SILICON)[[0, 0, 3], [0, 1, 3]]
E = 1 / ((s11 + s12) / 2 + s44 / 4)
theory = (
    4.730041**2 / (2 * np.pi * length**2) * np.sqrt(E * (thickness**2 / 12 + iota**2) / density)
)
check("first frequency against beam theory", modes.frequencies[0], theory, 0.02)

figure = Figure(figsize=(10.4, 5.6), dpi=110, layout="constrained")
for mode, frequency, ax in zip(modes, modes.frequencies, figure.subplots(2, 2).flat, strict=True):
    size = 0.05 * length / mode.maximum("displacement").value
    mode.plot("displacement", deformation=size, title=f"{frequency / 1e6:.1f} MHz", ax=ax)
save(arguments.output / "resonator.png", figure.savefig)
modes[0].write(arguments.output / "resonator.pvd")
