"""An epoxy micro-beam in SI units: its stiffness against its thickness, under three laws.

The strip is wide, so it is in plane strain. Each law has the length that makes a strip 20 µm thick
2.4 times as stiff as classical theory says. Bending alone then cannot tell the laws apart.
"""

from mpi4py import MPI

import numpy as np
from common import check, new_figure, parse_arguments, save, say
from dolfinx import mesh

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
E, nu = 1.44e9, 0.38
across = 6 if arguments.quick else 12
# Plate theory has D/D₀ = 1 + c (l/t)², with these c. That of Lam's law varies by 0.1%.
laws = {
    "one length": (12, lambda length: sge.Material.from_young(E, nu, length)),
    "couple stress": (
        6 * (1 - nu),
        lambda length: sge.ModifiedCoupleStress.from_young(E, nu, length),
    ),
    "three lengths": (
        9.7555,
        lambda length: sge.ModifiedStrainGradient.from_young(E, nu, [length] * 3),
    ),
}


def stiffening(material: object, t: float) -> float:
    """The stiffness of a cantilever of thickness t and length 30 t, over the classical one."""
    msh = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [30 * t, t]], [10 * across, across])

    def root(x: np.ndarray) -> np.ndarray:
        return x[0] < 1e-6 * t

    # The root holds the slope too. Clamped would also forbid the bending strain there.
    bcs = [sge.Displacement(root), sge.NormalDerivative(root, components=1)]
    bcs.append(sge.Traction(lambda x: x[0] > 29.999 * t, (0, 1 / t)))
    deflection = sge.Problem(msh, material, bcs=bcs).solve().displacement_at([30 * t, t / 2])[0, 1]
    return 4 * 30**3 * (1 - nu**2) / (E * deflection)


thicknesses = 1e-6 * (np.array([20, 115]) if arguments.quick else np.array([12, 20, 38, 75, 115]))
fine = np.geomspace(thicknesses[0], thicknesses[-1])
figure, (ax,) = new_figure(1)
for (name, (c, law)), marker in zip(laws.items(), "o+x", strict=True):
    length = 20e-6 * np.sqrt(1.4 / c)
    found = np.array([stiffening(law(length), t) for t in thicknesses])
    say(f"{name}, l = {length * 1e6:.1f} um: {np.round(found, 3)} times the classical stiffness")
    check("  against plate theory", found / (1 + c * (length / thicknesses) ** 2), 1, 0.02)
    label = f"{name}, l = {length * 1e6:.1f} µm"
    ax.plot(thicknesses * 1e6, found, marker, markersize=9, fillstyle="none", label=label)
ax.plot(fine * 1e6, 1 + 1.4 * (20e-6 / fine) ** 2, color="grey", label="plate theory")
ax.set(xlabel="thickness (µm)", ylabel="stiffness / classical stiffness")
ax.legend()
save(arguments.output / "micro_beam.png", figure.savefig)
