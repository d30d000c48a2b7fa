"""The motion of a rigid plate."""

from dataclasses import dataclass

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Where
from sgemorley.parallel import on_any_rank
from sgemorley.results.body import Body


@dataclass(frozen=True)
class Motion:
    """How a rigid plate has moved.

    Attributes:
        translation: The displacement of the centroid of the plate's facets, (d,).
        rotation: The small angles about the axes, (3,). In 2D it is a number, and positive
            counterclockwise.
    """

    translation: Floats
    rotation: Floats | float


def plate_motion(body: Body, motions: Floats | None, where: Where) -> Motion:
    """The motion of the plate that has just the facets which `where` selects."""
    domain = body.domain
    if motions is None:
        raise ValueError("There is no motion to give: the problem has no RigidPlate.")
    chosen = domain.boundary_facets(where)
    for facets, motion in zip(body.plates, motions, strict=True):
        if not on_any_rank(domain.comm, len(np.setxor1d(facets, chosen))):
            rotation = float(motion[2]) if domain.dim == 2 else motion[3:].copy()
            return Motion(motion[: domain.dim].copy(), rotation)
    raise ValueError("No RigidPlate has just these facets. Give `where` as the RigidPlate got it.")
