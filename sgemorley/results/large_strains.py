"""The warnings for rubber at a large strain."""

import warnings

import numpy as np

from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.laws.hyperelastic import Linearised
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.schemes.interface import Fields

_RUBBER = 20  # the λ/μ from which users expect a body to keep its volume
_SHRINKAGE = 0.02  # the mean loss of volume that they would notice


def warn_of_doubtful_rubber(model: Model, fields: Fields) -> None:
    """Give both warnings, as far as they apply."""
    _warn_of_shrinkage(model, fields)
    if model.dim == 3 and model.materials.nearly_incompressible:
        _warn_of_sealed_pressure(model, fields)


def _warn_of_sealed_pressure(model: Model, fields: Fields) -> None:
    """Warn if the level of the pressure in a sealed body is in doubt.

    In 3D the slots' dilatations miss the true change of volume by a share of the strain's variance.
    Where nothing can give way, the bulk modulus multiplies that.
    """
    materials = model.materials
    owned = slice(model.geometry.num_owned)
    volumes = (model.body.volumes * model.sealed[model.domain.pieces[1]])[owned]
    if not (whole := float(total(model.comm, volumes.sum()))):
        return

    def mean(values: Floats) -> Floats:
        return total(model.comm, np.tensordot(volumes, values[owned], 1)) / whole

    strain = fields.strain
    variance = mean(np.sum((strain - mean(strain.mean(axis=1))) ** 2, axis=(2, 3)).mean(axis=1))
    size = np.sqrt(mean(np.sum(strain**2, axis=(2, 3)).mean(axis=1)))
    bulk = 1 / mean(1 / materials.modulus)
    shear = 1 / mean(1 / materials.mu)
    if bulk > _RUBBER * shear and bulk * variance > shear * size:
        warnings.warn(
            "The rubber is sealed, so the level of its pressure is the bulk modulus times a tiny "
            "change of volume, which at this strain is mostly the mesh's error. That level, and "
            "the reactions' share of it, may be far off. Leave a part of the boundary free.",
            stacklevel=5,
        )


def _warn_of_shrinkage(model: Model, fields: Fields) -> None:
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
            stacklevel=5,
        )
