"""An epoxy micro-cantilever in SI units: its stiffness against thickness/ι."""

from mpi4py import MPI

import numpy as np
from common import check, new_figure, parse_arguments, save, say
from dolfinx import mesh

import sgemorley as sge

arguments = parse_arguments(__doc__)
E, nu, iota = 1.44e9, 0.38, 5e-6  # Pa, 1, m
force, slenderness = 1e-6, 10  # N, length / thickness
across = 3 if arguments.quick else 6


def stiffening(t: float) -> float:
    """The stiffness of a square beam of thickness t, over that of classical beam theory."""
    length = slenderness * t
    corners = [[0, 0, -t / 2], [length, t / 2, t / 2]]  # half the width, by symmetry
    msh = mesh.create_box(
        MPI.COMM_WORLD, corners, [slenderness * across, (across + 1) // 2, across]
    )
    # Displacement, not Clamped: holding ∂u/∂x at the root would forbid the bending strain there.
    bcs = [
        sge.Displacement(lambda x: x[0] < 1e-6 * t),
        sge.Symmetry(lambda x: x[1] < 1e-6 * t),
        sge.Traction(lambda x: x[0] > length - 1e-6 * t, (0, 0, force / t**2)),
    ]
    material = sge.Material.from_young(E, nu, iota)
    solution = sge.Problem(msh, material, bcs=bcs, scheme=arguments.scheme).solve()
    check("  reaction", 2 * solution.reaction()[2], -force, 0.001)
    deflection = solution.displacement_at([(length, 0, 0)])[0, 2]
    return force / deflection / (E * t**4 / (4 * length**3))


ratios = np.array([2.0, 16.0] if arguments.quick else [1.0, 2.0, 4.0, 8.0, 32.0])
computed = []
for ratio in ratios:
    computed.append(stiffening(ratio * iota))
    say(f"thickness {ratio * iota * 1e6:4.0f} um: {computed[-1]:.3f} times the classical stiffness")
# The strain varies across a bent beam, which adds ι² E A to its bending rigidity E I.
check("against beam theory", computed / (1 + 12 / ratios**2), 1, 0.1)

figure, (ax,) = new_figure(1)
fine = np.geomspace(ratios[0], ratios[-1])
ax.loglog(fine, 1 + 12 / fine**2, label="beam theory, 1 + 12 (ι/t)²")
ax.loglog(ratios, computed, "o", label="3D solution")
ax.axhline(1, linestyle="--", color="grey", label="classical")
ax.set(xlabel="thickness t/ι", ylabel="stiffness / classical stiffness")
ax.legend()
save(arguments.output / "cantilever.png", figure.savefig)
