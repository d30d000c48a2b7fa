"""From the cell of a square lattice to beams of it, against meshes that resolve every wall."""

from mpi4py import MPI

import numpy as np
from common import check, new_figure, parse_arguments, save, say
from dolfinx import mesh

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
spacing, polymer = 10e-6, sge.Material.from_young(E=3e9, nu=0.35, iota=0)
per_cell, thicknesses = (8, [1, 2, 4]) if arguments.quick else (16, [1, 2, 3, 4, 6])


def block(columns, rows, resolution):
    """A solid block of so many cells."""
    corner, counts = spacing * np.array([columns, rows]), resolution * np.array([columns, rows])
    return mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), corner], counts)


def lattice(columns, rows):
    """The same with a square hole in each cell, so that its walls lie on the cell's faces."""
    solid = block(columns, rows, per_cell)

    def in_walls(x):
        return (np.abs(x[:2] / spacing % 1 - 0.5) > 0.375).any(axis=0)

    centres = solid.geometry.x[solid.geometry.dofmaps[0]].mean(axis=1)
    return mesh.create_submesh(solid, 2, np.flatnonzero(in_walls(centres.T)).astype(np.int32))[0]


def bending_stiffness(msh, material, rows):
    """Of a beam whose far end is turned by a unit angle. Its near end is a mirror plane."""
    length = 4 * rows * spacing
    bcs = [
        sge.Symmetry(lambda x: x[0] < 1e-3 * spacing),
        sge.Displacement(
            lambda x: x[0] > length - 1e-3 * spacing, lambda x: rows * spacing / 2 - x[1], 0
        ),
        sge.Free(),
    ]
    return 2 * length * sge.Problem(msh, material, bcs=bcs).solve().strain_energy.total


cell = sge.homogenize(lattice(1, 1), polymer, order=2)
say(f"longest material length: {np.sqrt(cell.squared_lengths[-1]) * 1e6:.2f} µm")
gradient = cell.law()
classical = sge.Anisotropic(gradient.C)
resolved, plain, with_length = np.array(
    [
        [
            bending_stiffness(lattice(4 * rows, rows), polymer, rows),
            bending_stiffness(block(4 * rows, rows, 4), classical, rows),
            bending_stiffness(block(4 * rows, rows, 4), gradient, rows),
        ]
        for rows in thicknesses
    ]
).T
say(f"two cells thick, the classical law is off by {plain[1] / resolved[1] - 1:.0%}")
check("the gradient law, two cells thick", with_length[1], resolved[1], 0.03)

figure, (left, right) = new_figure()
cell.solution([[1e-3, 0], [0, 0]]).plot(title="The cell, stretched by 0.1% along x", ax=left)
right.plot(thicknesses, resolved / plain, "ko", label="every wall resolved")
right.plot(thicknesses, with_length / plain, "C0x-", label="gradient law")
right.plot(thicknesses, plain / plain, "C1--", label="classical law")
right.set(xlabel="thickness in cells", ylabel="bending stiffness over the classical one")
right.legend()
save(arguments.output / "lattice_beam.png", figure.savefig)
