"""The force and moment across a plane, from the equilibrium of the part on one side.

Integrating the stresses would take σ - div τ on the cut, the double stress, and line forces on its
rim, none of which is accurate on a coarse mesh. But together they balance all that acts on the part
from outside: the loads, the supports' forces and inertia. The scheme balances those exactly.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.points import one_point
from sgemorley.model.spread import Spread
from sgemorley.parallel import errors_on_every_rank, on_any_rank, require_same, total
from sgemorley.results.body import Body
from sgemorley.results.plane import Plane


@dataclass(frozen=True)
class Section:
    """What the part in front of a plane exerts on the part behind it. In 2D it is per thickness.

    The normal points to the front, so a force along it is a tension.

    Attributes:
        force: The resultant force, (d,).
        moment: The resultant moment about the plane's point, (3,). In 2D it is a number, and
            positive counterclockwise.
    """

    force: Floats
    moment: Floats | float


def section(
    body: Body, loads: Sequence[Spread], supports: Sequence[Spread], point: Any, normal: Any
) -> Section:
    """The resultants across a plane, given all forces of the loads and of the supports."""
    domain = body.domain
    geometry = domain.geometry
    if len(geometry.lattice):
        raise ValueError(
            "section is not for a problem with Periodic or a Bloch wave, since forces also cross "
            'the glued faces. The mean stress of the cell is mean("stress") times the share of the '
            "cell that is solid."
        )
    plane = Plane(body, one_point(geometry, domain.points(point)), _unit(geometry, normal))
    # Both parts give the same. The one with less support has less of the solver's error.
    held = [total(domain.comm, sum(plane.size_on(s, side) for s in supports)) for side in (1, -1)]
    side = 1 if held[0] <= held[1] else -1
    own = sum(plane.resultant(spread, side) for spread in (*loads, *supports))
    force, moment = side * total(domain.comm, own) + 0.0
    if on_any_rank(domain.comm, any(map(plane.is_sensitive, (*loads, *supports)))):
        warnings.warn(
            "The section is doubtful: the plane is nearly tangent to a curved surface whose "
            "cells are too thin to follow it, so the loads there are cut at the wrong places. Use "
            "shorter facets there.",
            stacklevel=3,
        )
    return Section(force[: domain.dim], moment if domain.dim == 3 else float(moment[2]))


def _unit(geometry: Geometry, normal: Any) -> Floats:
    """The user's normal with the length one, checked to be the same on every rank."""
    dim = geometry.dim
    with errors_on_every_rank(geometry.comm):
        try:
            vector = np.array(normal, dtype=np.float64)
        except (TypeError, ValueError):
            vector = np.zeros(0)
        if vector.shape == (3,) and not vector[dim:].any():
            vector = vector[:dim]
        if vector.shape != (dim,) or not np.isfinite(vector).all() or not vector.any():
            raise ValueError(
                f"The normal must be {dim} finite numbers that are not all zero, not {normal!r}."
            )
    require_same(geometry.comm, vector.tobytes(), "The normals")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)
