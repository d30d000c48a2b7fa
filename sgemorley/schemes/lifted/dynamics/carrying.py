"""Supports that move together as one rigid body, and so carry the whole body with them.

The unknowns then count from that rigid motion, and its inertia drives them. Otherwise its round-off
would be strain, and every tolerance would be relative to the travel and not to the deformation.
"""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.model.rigid import rigid_motions
from sgemorley.parallel import largest, total
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.kinematics.prescribed import Prescribed

_RIGID = 1e-10  # of the motion, by which the supports' data may differ from it


@dataclass(frozen=True, kw_only=True)
class Carried(Prescribed):
    """Data that are a rigid motion. In a state, the free nodes count from that motion.

    Attributes:
        motion: The rigid motion on all owned nodes.
        felt, unfelt: The traces of its rotation, which are in the first if any term resists it.
    """

    motion: PETSc.Vec
    felt: PETSc.Vec
    unfelt: PETSc.Vec

    def times(self, factor: float) -> "Carried":
        return Carried(
            **vars(super().times(factor)),
            motion=self.motion * factor,
            felt=self.felt * factor,
            unfelt=self.unfelt * factor,
        )

    def state(self, free_part: PETSc.Vec, unknowns: PETSc.Vec | None = None) -> State:
        traces = self.kinematics.relative_traces(free_part) + self.felt
        return State(self.kinematics, free_part + self.motion, traces, unknowns)


def carried(data: Prescribed, resists_rotation: bool) -> Carried | None:
    """The supports' data as a rigid motion, or None if they are zero or deform the body."""
    model = data.kinematics.model
    if not largest(model.comm, np.abs(data.u.array_r)):
        return None
    zero = data.kinematics.zeros()[1]
    values = data.values * ~model.nodes.is_slot[:, None]
    unstrained = replace(data, values=values, volumes=0.0, stretches=0.0)
    if (motion := _rigid_motion(data, may_rotate=False)) is not None:
        return Carried(**vars(unstrained), motion=motion, felt=zero, unfelt=zero)
    if (motion := _rigid_motion(data, may_rotate=True)) is None:
        return None
    rotation = data.kinematics.relative_traces(motion) - data.wall
    if resists_rotation:
        return Carried(**vars(data), motion=motion, felt=rotation, unfelt=zero)
    return Carried(**vars(unstrained), motion=motion, felt=zero, unfelt=rotation)


def _rigid_motion(data: Prescribed, may_rotate: bool) -> PETSc.Vec | None:
    """The rigid motion of the owned nodes that meets all of the data, if there is one."""
    kinematics = data.kinematics
    model = kinematics.model
    comm = model.comm
    owned = slice(model.nodes.index_map.size_local)
    is_ridge = ~model.nodes.is_slot[owned]
    held = model.supports.grounded_nodes[owned]
    positions = model.nodes.positions()[owned]
    holding = positions[is_ridge & held.any(axis=(1, 2))]
    centre = total(comm, holding.sum(axis=0)) / total(comm, len(holding))
    extent = largest(comm, np.abs(positions[is_ridge] - centre))
    fields = rigid_motions(positions - is_ridge[:, None] * centre, is_ridge)
    if not may_rotate:
        fields = fields[..., : model.dim]

    # A slope counts as the displacement that it makes across the body.
    lengths = np.where(is_ridge, 1, extent)[:, None]
    rows = (lengths[..., None] * (held @ fields)).reshape(-1, fields.shape[-1])
    given = (lengths * data.values[owned]).ravel()
    products = total(comm, rows.T @ rows)
    sizes = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    inverse = np.linalg.pinv(products / np.outer(sizes, sizes), 1e-13) / np.outer(sizes, sizes)
    amounts = np.zeros(len(sizes))
    for _ in range(2):  # the normal equations lose digits, which a second pass restores
        amounts += comm.bcast(inverse @ total(comm, rows.T @ (given - rows @ amounts)))
    motion = sparse.vector(comm, fields @ amounts)

    # The jumps show a sliding wall, a periodic face or a plate that does not follow.
    traces = kinematics.relative_traces(motion) - data.wall
    jumps = kinematics.lifting.moments(traces.array_r)
    misfit = largest(comm, np.abs(np.append(given - rows @ amounts, jumps)))
    return motion if misfit <= _RIGID * model.nodes.largest_ridge_value(motion) else None
