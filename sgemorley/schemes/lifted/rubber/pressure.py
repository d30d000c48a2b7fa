"""The errors of rubber's pressure: one that a load corrects, and one that the estimate counts."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.schemes.lifted.constants import SMOOTHING
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.rubber.smoothing import smoothed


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


def smoothing_error(model: Model, theta: Floats) -> Floats:
    """∫ |λ δθ I|² over each owned cell, with δθ the change of θ if it is smoothed half as far."""
    geometry = model.geometry
    if model.materials.has_one_length:
        return np.zeros(geometry.num_owned)
    change = smoothed(model, geometry, theta) - smoothed(model, geometry, theta, effort=0.25)
    doubts = model.materials.moduli.excess.value**2 * np.mean(change**2, axis=1)
    return SMOOTHING * model.dim * (geometry.volumes * doubts)[: geometry.num_owned]
