"""The errors of rubber's pressure: one that a load corrects, and two that the estimate counts."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.parallel import total
from sgemorley.schemes.lifted.constants import SMOOTHING, STIFF_RUBBER
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.rubber.smoothing import smoothed
from sgemorley.schemes.lifted.terms.term import CLASSICAL, GRADIENT, Results


def hydrostatic_load(kinematics: Kinematics, body_forces: Floats) -> PETSc.Vec:
    """The work (p, θ(v) - tr ê(v)) on the traces, for the pressure p that holds up a body force.

    In 3D, θ misses the first moments of the jumps, so a pressure gradient pushes on them. Confined
    rubber under its own weight would then move far more than it is compressed. With this load, a
    linear pressure is exact and the matrix stays symmetric.
    """
    lifting = kinematics.lifting
    geometry = kinematics.model.geometry
    moduli = kinematics.model.materials.moduli
    owned = slice(geometry.num_owned)
    shares = moduli.excess.value / (moduli.excess.value + moduli.longitudinal.value)
    pressures = -shares[owned, None] * (geometry.corners[owned] @ body_forces[..., None])[..., 0]
    # What θ sees of the pressure on facet f is its mean with the weight 1 - 3λ_f.
    seen = 0.4 * pressures.sum(axis=1, keepdims=True) - 0.6 * pressures
    weights = (lifting.shares * geometry.areas)[owned, :, None]
    by_moment = lifting.by_moment(weights * (pressures[:, None, :] - seen[..., None]))
    # Both slots of a split facet hold the same [v]·n.
    in_slots = lifting.slot_sums(by_moment)[: lifting.num_slots, :, None]
    load = kinematics.zeros()[1]
    lifting.moments(load.array)[:] = in_slots * kinematics.model.nodes.slopes[:, :1]
    return load


def hidden_error(
    kinematics: Kinematics, theta: Floats, penalties: Floats, results: Results
) -> Floats:
    """The square of the error in each owned cell, given the second penalty's energy by slot."""
    model = kinematics.model
    geometry = model.geometry
    squares = np.zeros(geometry.num_owned)
    if not model.materials.has_one_length:
        # ∫ |λ δθ I|², with δθ the change of θ if it is smoothed half as far.
        change = smoothed(model, geometry, theta) - smoothed(model, geometry, theta, effort=0.25)
        doubts = model.materials.moduli.excess.value**2 * np.mean(change**2, axis=1)
        squares += SMOOTHING * model.dim * (geometry.volumes * doubts)[: len(squares)]
    if model.shape.is_curved:
        squares += _stiff_rubber(kinematics, penalties, results)
    return squares


def _stiff_rubber(kinematics: Kinematics, penalties: Floats, results: Results) -> Floats:
    """The error of all stresses that comes of rubber being too stiff, shared among its cells.

    Where rubber is squeezed through a gap, the pressure follows from its resistance to the flow.
    With a long ι, that is too high by a multiple of the second penalty's share of the energy.
    """
    model = kinematics.model
    owned = slice(model.geometry.num_owned)
    is_rubber = model.materials.rubbery[owned]
    volumes = model.geometry.volumes[owned]
    in_cells = is_rubber * model.nodes.slot_values_by_cell(penalties)[owned].sum(axis=1) / 2
    plane = results.stress[owned, :, : model.dim, : model.dim]
    squares = volumes * np.sum(plane**2, axis=(2, 3)).mean(axis=1)
    pressures = volumes * np.mean(diagonal_sums(plane) ** 2, axis=1) / model.dim
    energies = results.energies[CLASSICAL] + results.energies[GRADIENT]
    parts = [energies, in_cells, squares, is_rubber * squares, is_rubber * pressures]
    stored, penalty, whole, in_rubber, of_pressure = total(model.comm, np.sum(parts, axis=1))
    if not (stored > 0 and in_rubber > 0):
        return 0 * in_cells
    shares = (penalty / stored) * (in_cells / stored)
    return STIFF_RUBBER**2 * shares * whole * (of_pressure / in_rubber)
