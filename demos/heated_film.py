"""An aluminium film on a silicon strip, heated by 100 K, in SI units and in plane strain."""

from mpi4py import MPI

import numpy as np
from common import SILICON, check, new_figure, parse_arguments, save, say
from dolfinx import mesh

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
half, wafer, film, heat = 8e-6, 2e-6, 0.2e-6, 100.0  # m, m, m, K
n = 1 if arguments.quick else 3
msh = mesh.create_unit_square(MPI.COMM_WORLD, 40 * n, 20 * n)
x = msh.geometry.x
x[:, 0] = (
    half * np.sin(np.pi / 2 * (0.95 * x[:, 0])) / np.sin(0.95 * np.pi / 2)
)  # finer at the edge
x[:, 1] = np.interp(x[:, 1], [0, 0.5, 0.75, 1], [0, wafer - film, wafer, wafer + film])


def below(x: np.ndarray) -> np.ndarray:
    return x[1] < wafer


def above(x: np.ndarray) -> np.ndarray:
    return x[1] > wafer


def solve(iota: float) -> sge.Solution:
    materials = {
        below: sge.Anisotropic(SILICON, iota=iota),
        above: sge.Material.from_young(70e9, 0.35, iota),
    }
    bcs = [sge.Symmetry(lambda x: x[0] < 1e-15), sge.Displacement((0, 0), components=1)]
    return sge.Problem(
        msh, materials, bcs=bcs, eigenstrain={below: 2.6e-6 * heat, above: 23e-6 * heat}
    ).solve()


classical, gradient = solve(0), solve(20e-9)
# Timoshenko's bimetal, with the moduli and the expansions of plane strain.
c11, c12 = SILICON[0, :2]
moduli = np.array([c11 - c12**2 / c11, 70e9 / (1 - 0.35**2)])
misfit = heat * (23e-6 * 1.35 - 2.6e-6 * (1 + c12 / (c11 + c12)))
m, k = film / wafer, moduli[1] / moduli[0]
curvature = (
    6
    * misfit
    * (1 + m) ** 2
    / ((wafer + film) * (3 * (1 + m) ** 2 + (1 + m * k) * (m**2 + 1 / (m * k))))
)
check("curvature", -2 * classical.displacement_at([3e-6, 0])[0, 1] / 9e-12, curvature, 0.01)
say(f"stress in the film: {gradient.stress_at([0, wafer + film / 2])[0, 0, 0] / 1e6:.0f} MPa")

figure, (left, right) = new_figure()
gradient.plot(
    "stress", component=(0, 0), deformation=50, title="σxx (Pa), deformed 50 times", ax=left
)
y = np.linspace(wafer - 2 * film, wafer + film, 400)
middle = half * np.sin(
    0.95 * np.pi / (160 * n)
)  # of the first cells: their corners are less accurate
for solution, style, label in ((classical, "--", "classical"), (gradient, "-", "ι = 20 nm")):
    stress = solution.stress_at(np.column_stack([0 * y + middle, y]))[:, 0, 0]
    right.plot(stress / 1e6, (y - wafer) * 1e9, style, label=label)
right.set(xlabel="σxx in the middle (MPa)", ylabel="height above the silicon (nm)")
right.legend()
save(arguments.output / "heated_film.png", figure.savefig)
