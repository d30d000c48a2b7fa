"""One load case: the data of the loads and supports as they stand at a solve."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.laws.tensors import in_plane_inverse
from sgemorley.mesh.fields import facet_means
from sgemorley.mesh.sampling import Value
from sgemorley.model.applied import Applied
from sgemorley.model.conditions import Load
from sgemorley.model.loads import Work
from sgemorley.parallel import total
from sgemorley.schemes.lifted.terms.compression import Compression
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.law import contract
from sgemorley.schemes.lifted.terms.strain import linear_mass


class Loading:
    """The data. Only the values on ridges are imposed directly: the rest enters the energy.

    Attributes:
        lift: The prescribed ridge values, on the owned nodes.
        wall: The moments of the prescribed displacement g, as traces.
        kinks: The prescribed normal derivative at each spring.
        volumes: ∮ g·n for each piece of the mesh.
        force, trace_force: The work of the loads on the nodes, and on the traces.
        absorbed, absorbed_couples, applied: See Work.
        eigenstrain: ε* as facet means, (cells, d + 1, 3, 3). It and the next two may be None.
        rest: The strain of least energy, as rows of the cell gradient.
        swelling: See Swelling.
        locked_energy: That least energy, which plane strain leaves.
        drift: A rigid motion to add to the displacement, or None.
    """

    def __init__(
        self,
        energy: Energy,
        compression: Compression | None,
        body_force: Value,
        loads: Sequence[Load],
    ):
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

        self.absorbed_couples = work.absorbed_couples
        self.eigenstrain: Floats | None = None
        self.rest: PETSc.Vec | None = None
        self.drift: PETSc.Vec | None = None
        self.swelling, self.locked_energy = None, 0.0
        if model.eigenstrain is not None:
            at_vertices = model.eigenstrain.at_vertices()
            self.rest, self.locked_energy = _strain_at_rest(energy, at_vertices)
            self.eigenstrain = facet_means(at_vertices)
            if compression is not None:
                self.swelling = compression.swelling(np.einsum("cfii->cf", self.eigenstrain))
                self.volumes = self.volumes - self.swelling.volumes
        self.applied: Applied | None = work.applied(self.eigenstrain)


def _strain_at_rest(energy: Energy, eigenstrain: Floats) -> tuple[PETSc.Vec, float]:
    """In 2D, ε* out of the plane acts through the stress that it causes in the plane."""
    model, C, dim = energy.model, energy.laws.elastic_3d, energy.model.dim
    owned = slice(model.geometry.num_owned)
    kinds, volumes = model.materials.index[owned], model.geometry.volumes[owned]
    maps = np.array([np.tensordot(in_plane_inverse(own, dim), own, 2) for own in C])
    rest = contract(maps, kinds, eigenstrain[owned])
    locked = eigenstrain[owned] - rest
    densities = np.einsum("cvij,vw,cwij->c", locked, linear_mass(dim), contract(C, kinds, locked))
    rows = np.einsum("c,vw,cwij->cvij", np.sqrt(volumes), linear_mass(dim), rest[..., :dim, :dim])
    return sparse.vector(model.comm, rows), float(total(model.comm, volumes @ densities)) / 2


def _hydrostatic_correction(energy: Energy, body_forces: Floats) -> Floats:
    """The work (p, θ(v) - tr ê(v)) on the jumps' moments, for the pressure that holds up f.

    In 3D, θ misses the first moments of the jumps, so a pressure gradient pushes on them. Confined
    rubber under its own weight would then move far more than it is compressed. With this term in
    the load, a linear pressure is exact and the matrix stays symmetric.
    """
    model, laws, lifting = energy.model, energy.laws, energy.lifting
    geometry, owned = model.geometry, slice(model.geometry.num_owned)
    share = (laws.excess.value / (laws.excess.value + laws.longitudinal.value))[
        model.materials.index[owned]
    ]
    pressures = -share[:, None] * np.einsum("cvi,ci->cv", geometry.corners[owned], body_forces)
    # What θ sees of the pressure on facet f is its mean with the weight 1 - 3λ_f.
    seen = 0.4 * pressures.sum(axis=1, keepdims=True) - 0.6 * pressures
    weights = (lifting.shares * geometry.areas)[owned, :, None]
    by_moment = lifting.by_moment(weights * (pressures[:, None, :] - seen[..., None]))
    # Both slots of a split facet hold the same [v]·n.
    return lifting.slot_sums(by_moment)[: lifting.num_slots, :, None] * model.nodes.slopes[:, :1]
