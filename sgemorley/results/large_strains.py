"""The warnings for rubber at a large strain."""

import warnings

import numpy as np

from sgemorley.arrays import diagonal_sums
from sgemorley.laws.hyperelastic import Linearised
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.schemes.interface import Fields

_RUBBER = 20  # the λ/μ from which users expect a body to keep its volume
_SHRINKAGE = 0.02  # the mean loss of volume that they would notice


def warn_of_doubtful_rubber(model: Model, fields: Fields) -> None:
    """Warn if a linear law with a large λ loses volume. It keeps tr E, and so shrinks by tr E²."""
    materials = model.materials
    owned = slice(model.geometry.num_owned)
    is_given = [law.needs_finite_strain or isinstance(law, Linearised) for law in materials.laws]
    is_linear = ~np.array(is_given)[materials.index]
    volumes = (model.body.volumes * is_linear * (materials.lmbda > _RUBBER * materials.mu))[owned]
    strain = fields.strain[owned]
    losses = (diagonal_sums(strain @ strain) - diagonal_sums(strain) ** 2 / 3).mean(axis=1)
    lost, whole = total(model.comm, [volumes @ losses, volumes.sum()])
    if lost > _SHRINKAGE * whole:
        warnings.warn(
            f"A nearly incompressible linear law loses about {lost / whole:.0%} of its volume at "
            "this strain, since it keeps the trace of Green's strain. For rubber, use NeoHookean.",
            stacklevel=4,
        )
