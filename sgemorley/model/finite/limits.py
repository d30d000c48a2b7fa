"""What a model at finite strain may not have."""

from typing import NoReturn

import numpy as np

from sgemorley.laws.hyperelastic import Linearised
from sgemorley.mesh.shape.shape import FREEFORM
from sgemorley.model.model import Model
from sgemorley.parallel import largest, on_any_rank

LARGEST_BULK = 1e5  # λ/μ, beyond which Newton's method needs ever smaller load steps


def check_finite_model(model: Model) -> None:
    """Raise ValueError, with its name, for each feature that is defined at small strain only."""
    materials = model.materials
    model.refuse_mean_stress("A solve at finite strain")
    if model.electrodes is not None:
        _refuse("a Dielectric", "For the elastic part alone, pass the Dielectric's .law.")
    if model.plates is not None:
        _refuse("a RigidPlate", "Use Displacement, or mesh the plate as a stiff region.")
    if model.eigenstrain is not None and model.eigenstrain.is_in_gradient:
        _refuse('gradient_of="elastic"', "Leave it out.")
    is_given = [law.needs_finite_strain or isinstance(law, Linearised) for law in materials.laws]
    if materials.plane_stress and any(is_given):
        _refuse("plane_stress in NeoHookean or Hyperelastic", "Mesh the sheet in 3D.")
    if materials.excess_ratio > LARGEST_BULK * (1 + 1e-9):
        _refuse(
            f"lmbda / mu = {materials.excess_ratio:.3g}",
            f"The limit is {LARGEST_BULK:g}, or nu = 0.499995. Real rubber has a few thousand.",
        )
    if model.supports.sliding.exist:
        facets = model.supports.sliding.facets
        places = (model.boundary.cells[facets], model.boundary.sides[facets])
        if on_any_rank(model.comm, model.smooth_shape.surfaces[places] >= FREEFORM):
            _refuse("Sliding on a curved wall", "The body would leave the wall along its tangent.")
    require_no_free_rotation(model, "A solve at finite strain")


def require_no_free_rotation(model: Model, subject: str) -> None:
    """Raise ValueError if pins stop a rotation. Under a stress they could take a moment."""
    is_slot = model.nodes.is_slot[: model.nodes.index_map.size_local]
    for motion in model.free_motions:
        slopes = largest(model.comm, np.abs(motion[is_slot])) * model.geometry.length
        if slopes > 1e-8 * largest(model.comm, np.abs(motion[~is_slot])):
            raise ValueError(
                f"{subject} cannot have a body that is free to rotate, as Free or Periodic may "
                "leave it. Hold it by Symmetry planes, or by supports that take no force."
            )


def _refuse(feature: str, advice: str) -> NoReturn:
    raise ValueError(f"A solve at finite strain cannot have {feature}. {advice}")
