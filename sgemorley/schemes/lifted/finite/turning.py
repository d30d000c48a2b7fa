"""Supports that turn as rigid walls.

On the straight way from one position to another such a wall would shrink, by 29% in a quarter turn.
So the load steps turn it, and the body with it.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.model.prescriptions import Prescription
from sgemorley.parallel import on_any_rank, total
from sgemorley.schemes.lifted.kinematics.prescribed import Prescribed

_LEAST_ANGLE = 0.05  # in radians, below which the straight way does no harm
_RIGID = 0.02  # the misfit of a wall's motion to a rigid one, over its size and its angle
_LARGE_ANGLE = 0.7  # from which a wall turns even if it also deforms


class _Turn(NamedTuple):
    """A wall's rigid motions at the start and at the end, as matrices on (x, y, z, 1)."""

    wall: Prescription
    start: Floats
    end: Floats

    def detour(self, share: float) -> Floats:
        """The motion at a share of the screw between the two, less that on the straight way."""
        whole = self.end @ np.linalg.inv(self.start)
        spin = np.cross(np.eye(3), Rotation.from_matrix(whole[:3, :3]).as_rotvec())
        # The exponential of this matrix has exp(sW), and its integral over s.
        generator = np.block([[spin, np.eye(3)], [np.zeros((3, 6))]])
        velocity = np.linalg.solve(expm(generator)[:3, 3:], whole[:3, 3])
        so_far = expm(share * generator)
        screw = np.eye(4)
        screw[:3] = np.column_stack([so_far[:3, :3], so_far[:3, 3:] @ velocity])
        return screw @ self.start - (1 - share) * self.start - share * self.end


class TurningWalls:
    """The walls that turn rigidly between two sets of the supports' data. None is no motion.

    Attributes:
        exist: Whether there is such a wall.
    """

    def __init__(self, start: Prescribed | None, end: Prescribed):
        self._kinematics = end.kinematics
        model = end.kinematics.model
        old = 0 * end.values if start is None else start.values
        found = (_turn(model, held, old, end.values) for held in model.supports.prescriptions)
        self._turns = [turn for turn in found if turn is not None]
        self.exist = bool(self._turns)
        try:
            if self.exist:
                self.detour(0.5)
        except ValueError:  # the wall meets a support that does not turn with it
            self.exist = False

    def detour(self, share: float) -> Prescribed:
        """What turning adds to the data at a share of the straight way."""
        model = self._kinematics.model
        supports = copy.copy(model.supports)
        supports.prescriptions = []
        for held in model.supports.prescriptions:
            matrix = np.zeros((model.dim, model.dim))
            shift = np.zeros(model.dim)
            for turn in self._turns:
                is_on_wall = on_any_rank(model.comm, np.isin(held.facets, turn.wall.facets))
                if held is turn.wall or (held.derivative and is_on_wall):
                    detour = turn.detour(share)[: model.dim]
                    matrix = detour[:, : model.dim]
                    shift = detour[:, 3] * (not held.derivative)
            # A prescription subtracts E x from its value, and E n from a derivative.
            supports.prescriptions.append(replace(held, value=tuple(shift), mean_strain=-matrix.T))
        return Prescribed.now(self._kinematics, supports)


def _turn(model: Model, held: Prescription, old: Floats, new: Floats) -> _Turn | None:
    dim = model.dim
    is_partial = on_any_rank(model.comm, np.abs(held.projectors - np.eye(dim)) > 1e-8)
    is_pin = on_any_rank(model.comm, held.facets < 0)
    count = float(total(model.comm, len(held.nodes)))
    if held.derivative or is_partial or is_pin or held.mean_strain is not None or not count:
        return None

    def centred(x: Floats) -> tuple[Floats, Floats]:
        centre = total(model.comm, x.sum(axis=0)) / count
        return centre @ np.eye(dim, 3), (x - centre) @ np.eye(dim, 3)

    x = model.nodes.positions()[held.nodes]
    centre, arms = centred(x)
    size = float(total(model.comm, np.sum(arms**2)))
    motions = np.array([np.eye(4)] * 2)
    misfit = 0.0
    for motion, values in zip(motions, (old, new), strict=True):
        # Kabsch's fit of a rotation.
        moved_centre, moved = centred(x + values[held.nodes])
        products = total(model.comm, moved.T @ arms)
        products[2, 2] += size * (dim == 2)  # which keeps the rotation in the plane
        left, _, right = np.linalg.svd(products)
        R = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        misfit += float(total(model.comm, np.sum((moved - arms @ R.T) ** 2)))
        motion[:3] = np.column_stack([R, moved_centre - R @ centre])
    angle = Rotation.from_matrix(motions[1, :3, :3] @ motions[0, :3, :3].T).magnitude()
    is_rigid = angle > _LEAST_ANGLE and misfit < (_RIGID * angle) ** 2 * size
    return _Turn(held, *motions) if is_rigid or angle > _LARGE_ANGLE else None
