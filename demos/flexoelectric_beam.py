"""The voltage of a bent flexoelectric cantilever against its thickness, beside beam theory."""

from mpi4py import MPI

import numpy as np
from common import check, new_figure, parse_arguments, save
from dolfinx import mesh

import sgemorley as sge

arguments = parse_arguments(__doc__, takes_scheme=False)
young, iota, permittivity, flexo, root_stress = 100e9, 20e-9, 11e-9, 3e-6, 100e6
# With no Poisson effect and only f_T, beam theory needs no further constant.
ceramic = sge.Dielectric(sge.Material.from_young(young, 0, iota), permittivity, flexo=(0, flexo, 0))
thicknesses = np.geomspace(50e-9, 5e-6, 3 if arguments.quick else 9)


def solve(thickness):
    """Under the end force that would give a classical beam the same stress at its root."""
    length, near = 20 * thickness, 1e-6 * thickness
    msh = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (length, thickness)], (120, 6))

    def top(x):
        return x[1] > thickness - near

    bcs = [
        sge.Displacement(lambda x: x[0] < near),
        sge.Traction(lambda x: x[0] > length - near, (0, -root_stress * thickness / (6 * length))),
        sge.Electrode(lambda x: x[1] < near),
        sge.FloatingElectrode(top),
    ]
    solution = sge.Problem(msh, ceramic, bcs=bcs).solve()
    return solution, solution.voltage(top)


def beam_theory(thickness):
    """No charge flows, so κE = -f_T × the mean curvature, and that field stiffens the beam."""
    stiffness = (
        young * (thickness**3 / 12 + iota**2 * thickness) + flexo**2 / permittivity * thickness
    )
    return flexo / permittivity * thickness * (root_stress * thickness**2 / 12) / stiffness


solutions, voltages = zip(*map(solve, thicknesses), strict=True)
check("the voltages against beam theory", voltages / beam_theory(thicknesses), 1, 0.02)

figure, (left, right) = new_figure()
curve = np.geomspace(thicknesses[0], thicknesses[-1])
left.semilogx(curve, beam_theory(curve), "C0-", label="beam theory")
left.semilogx(thicknesses, voltages, "ko", label="sgemorley")
left.set(xlabel="thickness (m)", ylabel="voltage (V)", ylim=(0, None))
left.legend()
solutions[len(solutions) // 2].plot("potential", title="The potential, 0.5 µm thick", ax=right)
save(arguments.output / "flexoelectric_beam.png", figure.savefig)
