"""One load case: the data of the loads and supports as they stand at a solve."""

from collections.abc import Sequence

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Load
from sgemorley.model.loads import Work
from sgemorley.schemes.lifted.energy import Energy


class Loading:
    """The data. Only the values on ridges are imposed directly: the rest enters the energy.

    Attributes:
        lift: The prescribed ridge values, on the owned nodes.
        wall: The moments of the prescribed displacement g, as traces.
        kinks: The prescribed normal derivative at each spring.
        volumes: ∮ g·n for each piece of the mesh.
        force, trace_force: The work of the loads on the nodes, and on the traces.
        absorbed: The applied force that each boundary facet's support takes directly.
    """

    def __init__(self, energy: Energy, body_force: Value, loads: Sequence[Load]):
        model, lifting, springs = energy.model, energy.lifting, energy.springs
        comm, nodes, dim = model.comm, model.nodes, model.dim
        prescribed, g = model.supports.node_values(), model.supports.facet_values()
        on_ridges = prescribed * ~nodes.is_slot[:, None]
        self.lift = sparse.vector(comm, on_ridges[: nodes.index_map.size_local])
        at_springs = nodes.of_cells[springs.cells, nodes.num_ridges + springs.sides]
        self.kinks = sparse.vector(comm, prescribed[at_springs])
        self.volumes = model.swept_volumes(g)

        work = Work(model, smooth=True)
        work.add_loads(loads)
        work.add_body_force(body_force)
        self.force, self.absorbed = sparse.vector(comm, work.on_nodes()), work.absorbed

        slots = lifting.boundary_slots
        wall, force = np.zeros((2, lifting.num_slots, lifting.width, dim))
        wall[slots, dim:] = lifting.boundary_moments(g)
        # A double traction works on the lifted normal derivative, which includes the mean jump.
        force[slots, dim:] = -(lifting.reach[slots, None] * work.double_forces)[:, None]
        if dim == 3 and model.materials.nearly_incompressible:
            force[:, dim:] += _hydrostatic_correction(energy, work.body_forces)
        self.wall, self.trace_force = sparse.vector(comm, wall), sparse.vector(comm, force)


def _hydrostatic_correction(energy: Energy, body_forces: Floats) -> Floats:
    """The work (p, θ(v) - tr ê(v)) on the jumps' moments, for the pressure that holds up f.

    In 3D, θ misses the first moments of the jumps, so a pressure gradient pushes on them. Confined
    rubber under its own weight would then move far more than it is compressed. With this term in
    the load, a linear pressure is exact and the matrix stays symmetric.
    """
    model, laws, lifting = energy.model, energy.laws, energy.lifting
    geometry, owned = model.geometry, slice(model.geometry.num_owned)
    share = (laws.excess / (laws.excess + laws.modulus))[model.materials.index[owned]]
    pressures = -share[:, None] * np.einsum("cvi,ci->cv", geometry.corners[owned], body_forces)
    # What θ sees of the pressure on facet f is its mean with the weight 1 - 3λ_f.
    seen = 0.4 * pressures.sum(axis=1, keepdims=True) - 0.6 * pressures
    weights = (lifting.shares * geometry.areas)[owned, :, None]
    by_moment = lifting.by_moment(weights * (pressures[:, None, :] - seen[..., None]))
    # Both slots of a split facet hold the same [v]·n.
    return lifting.slot_sums(by_moment)[: lifting.num_slots, :, None] * model.nodes.slopes[:, :1]
