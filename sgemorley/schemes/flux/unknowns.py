"""The unknowns y of the linear system, and how u, its dilatation θ and a multiplier m follow.

With λ large, the matrix on the nodes holds λ² beside 1, and round-off ruins the solution. So θ is
made an unknown. In each slot θ = n·∂ₙu + (a combination of ridge values), and a slot is one of:

- *pinned*: the supports fix θ;
- *swapped*: θ takes the place of the free degree of freedom n·∂ₙu (the pressure basis);
- *linked*: θ is one more unknown, and a multiplier m enforces θ = div u;
- *derived*: θ is computed from u, which is safe for moderate λ only.

All unknowns are scaled to have energy of about one, so the system does not depend on the units.
"""

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Factor, Operator
from sgemorley.arrays import Floats, Ints
from sgemorley.morley.cells import CellSpace
from sgemorley.parallel import count_before, repeat_entries, sum_into, with_ghosts
from sgemorley.schemes.flux.variants import FluxModel

_SWAPPABLE = 0.3  # the least length of the free part of n for which the swap is well conditioned
_NEGLIGIBLE = 1e-4  # a direction with a smaller free part than this is held


class Unknowns:
    """The linear maps from y to u, θ, m and the free pressures. See `offsets` for y = 0.

    Args:
        model: The problem.
        pressure_space: The space of the pressure in the facet terms.
        swap: Use the pressure basis wherever a slot allows it. The other slots are linked if λ is
            large, and derived if not.

    Attributes:
        pinned, swapped, linked: Masks over the owned slots.
        of_displacement, of_dilatation, of_multiplier, of_pressure: Local positions in y.
        size: The local length of y.
        count: The number of free degrees of freedom and free pressures, on all ranks.
    """

    def __init__(self, model: FluxModel, pressure_space: CellSpace, swap: bool):
        self._model = model
        nodes = model.nodes
        dim = model.dim
        slot_nodes = nodes.stencils[:, 0]
        self._slot_nodes = slot_nodes
        frames, free = model.supports.free_frames()

        # How each free direction at each node of a slot's stencil changes θ.
        slopes = _divergences(nodes.slopes, frames[nodes.stencils])
        slopes *= free[nodes.stencils]
        reach = np.linalg.norm(slopes, axis=2) / np.linalg.norm(nodes.slopes, axis=2)
        self.pinned = reach.max(axis=1) < _NEGLIGIBLE
        self.swapped = (reach[:, 0] > _SWAPPABLE) & swap
        link = model.materials.nearly_incompressible
        self.linked = ~self.pinned & ~self.swapped & link
        self._derived = ~self.pinned & ~self.swapped & ~self.linked

        # Turn a swapped slot's frame so that only its first direction changes θ.
        turned = slot_nodes[self.swapped]
        frames[turned] = frames[turned] @ _reflection(slopes[self.swapped, 0])
        normals = nodes.slopes[self.swapped, 0]
        gains = np.sum(normals * frames[turned, :, 0], axis=1)
        self.swap_directions = frames[turned, :, 0] / gains[:, None]

        # Each node's unknowns are numbered together, and the free pressures come last.
        extra = np.zeros(nodes.index_map.size_local)
        extra[slot_nodes[self.linked]] = 2
        num_free = free.sum(axis=1)
        counts = num_free + with_ghosts(nodes.index_map, extra).astype(np.int64)
        index_map, first = repeat_entries(nodes.index_map, counts)
        free_pressures = np.flatnonzero(pressure_space.spread(model.free_pressure))
        self.of_pressure = index_map.size_local + np.arange(len(free_pressures))
        self.size = index_map.size_local + len(free_pressures)
        self._start = count_before(model.comm, self.size)
        self._global = with_ghosts(index_map, self._start + np.arange(self.size)).astype(np.int64)
        self.count = model.comm.allreduce(int(num_free[: len(extra)].sum()) + len(free_pressures))
        self._positions = first[:, None] + np.arange(dim)

        node_scales, self.dilatation_scales, self.multiplier_scales = _scales(model)
        self._frames = frames * (node_scales[:, None] * free)[:, None, :]
        self._frames[turned, :, 0] = 0
        self._own = self.swapped | self.linked
        after_displacement = np.where(self.linked, num_free[slot_nodes], 0)
        self.of_dilatation = (first[slot_nodes] + after_displacement)[self._own]
        self.of_multiplier = (first + num_free + 1)[slot_nodes[self.linked]]
        rest = np.ones(index_map.size_local, dtype=bool)
        rest[self.of_dilatation] = False
        rest[self.of_multiplier] = False
        self.of_displacement = np.flatnonzero(rest)

        self._changes = _divergences(nodes.slopes, self._frames[nodes.stencils])
        self._changes[self.swapped, 0] = 0  # exactly, not to round-off
        self.displacement = self._displacement_map()
        self.dilatation = self._dilatation_map()
        self.multiplier = self._multiplier_map()
        self.free_pressure = self._pressure_map(pressure_space, free_pressures)

    def offsets(self, prescribed: Floats) -> tuple[Floats, Floats]:
        """The values at y = 0 of u on the owned nodes and of θ in the owned slots."""
        nodes = self._model.nodes
        # Axes: slot s, place k in the stencil, component i.
        theta = np.einsum("ski,ski->s", nodes.slopes, prescribed[nodes.stencils])
        u = prescribed[: nodes.index_map.size_local].copy()
        u[self._slot_nodes[self.swapped]] -= theta[self.swapped, None] * self.swap_directions
        return u, np.where(self._own, 0, theta)

    def _displacement_map(self) -> Operator:
        nodes = self._model.nodes
        dim = self._model.dim
        owned = nodes.index_map.size_local
        rows = np.arange(owned * dim).reshape(owned, dim)
        turned = rows[self._slot_nodes[self.swapped]]
        own = self._positions[self._slot_nodes[self.swapped], :1]
        ridges = self._positions[nodes.stencils[self.swapped, 1:]]
        directions = self.swap_directions
        return self._map(
            rows.size,
            (rows[..., None], self._positions[:owned, None], self._frames[:owned]),
            (turned, own, directions * self.dilatation_scales[self.swapped, None]),
            (
                turned[..., None, None],
                ridges[:, None],
                -directions[..., None, None] * self._changes[self.swapped, None, 1:],
            ),
        )

    def _dilatation_map(self) -> Operator:
        slots = np.arange(len(self.pinned))
        stencils = self._positions[self._model.nodes.stencils[self._derived]]
        return self._map(
            len(slots),
            (slots[self._own], self.of_dilatation, self.dilatation_scales[self._own]),
            (slots[self._derived, None, None], stencils, self._changes[self._derived]),
        )

    def _multiplier_map(self) -> Operator:
        if not self._model.comm.allreduce(len(self.of_multiplier)):
            return ZERO
        slots = np.flatnonzero(self.linked)
        return self._map(
            len(self.linked), (slots, self.of_multiplier, self.multiplier_scales[slots])
        )

    def _pressure_map(self, space: CellSpace, free: Ints) -> Operator:
        model = self._model
        if not model.comm.allreduce(len(free)):
            return ZERO
        scales = space.spread(np.sqrt(model.materials.mu / model.geometry.volumes))[free]
        shape = (space.dofs.size, self.size)
        columns = self._start + self.of_pressure
        return Factor(sparse.from_entries(model.comm, shape, free, columns, scales))

    def _map(self, num_rows: int, *blocks: tuple[Ints, Ints, Floats]) -> Operator:
        """The matrix with blocks of (rows, local positions in y, values)."""
        kept = []
        for block in blocks:
            rows, positions, values = np.broadcast_arrays(*block)
            nonzero = values != 0
            kept.append((rows[nonzero], self._global[positions[nonzero]], values[nonzero]))
        shape = (num_rows, self.size)
        entries = (np.concatenate(part) for part in zip(*kept, strict=True))
        return Factor(sparse.from_entries(self._model.comm, shape, *entries))


def _divergences(slopes: Floats, frames: Floats) -> Floats:
    """What each direction of the frame at each node of a slot's stencil adds to θ."""
    # Axes: slot s, place k in the stencil, component i, direction j.
    return np.einsum("ski,skij->skj", slopes, frames)


def _reflection(vectors: Floats) -> Floats:
    """Householder matrices whose first columns are parallel to the vectors."""
    w = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    w[:, 0] += np.copysign(1, w[:, 0])
    return np.eye(w.shape[1]) - w[:, :, None] * (w / np.abs(w[:, :1]))[:, None, :]


def _scales(model: FluxModel) -> tuple[Floats, Floats, Floats]:
    """The sizes of u at each node, and of θ and m in each owned slot, that have unit energy."""
    nodes = model.nodes
    materials = model.materials
    geometry = model.geometry
    owned = slice(geometry.num_owned)
    curvature = np.sum(geometry.heights**-2.0, axis=1)  # about 1/h²
    weight = geometry.volumes * (1 + materials.iota**2 * curvature)
    shear = materials.mu * weight
    pressure = materials.modulus * weight
    if not model.scheme.penalised:
        tied = pressure + geometry.volumes * materials.lmbda**2 / materials.mu
        # Round-off of relative size 1e-16 λ/μ stays in the part of λθ that P₀ removes. It reaches
        # neither u nor the stress, so keep it from dominating the norm that the KSP tests.
        tied *= np.minimum(1, 1e6 * materials.mu / materials.modulus) ** 2
        pressure = np.where(model.free_pressure, pressure, tied)
    by_cell = np.column_stack([shear * curvature, shear, pressure])[owned, None]
    cells = nodes.of_cells[owned]
    sums = sum_into(nodes.index_map, cells, np.broadcast_to(by_cell, (*cells.shape, 3)))
    slots = nodes.stencils[:, 0]
    energies = np.where(nodes.is_slot, sums[:, 1], sums[:, 0])
    return energies**-0.5, sums[slots, 2] ** -0.5, sums[slots, 1] ** 0.5
