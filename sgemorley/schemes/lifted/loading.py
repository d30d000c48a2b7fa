"""One load case: the data of the loads and supports as they stand at a solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.laws.tensors import in_plane_inverse
from sgemorley.mesh.fields import facet_means
from sgemorley.mesh.sampling import Value
from sgemorley.model.applied import Applied
from sgemorley.model.conditions import Load
from sgemorley.model.loads import Work
from sgemorley.model.rigid import require_balance
from sgemorley.parallel import total
from sgemorley.schemes.lifted.drift import FreeMotions
from sgemorley.schemes.lifted.field import Field, Sources
from sgemorley.schemes.lifted.terms.compression import Compression, Swelling
from sgemorley.schemes.lifted.terms.energy import Energy, Rest
from sgemorley.schemes.lifted.terms.law import contract


@dataclass
class Loading:
    """The data. Only the values on ridges are imposed directly: the rest enters the energy.

    Attributes:
        lift: The prescribed ridge values, on the owned nodes.
        wall: The moments of the prescribed displacement g, as traces.
        kinks: The prescribed normal derivative at each spring.
        force, trace_force: The work of the loads on the nodes, and on the traces.
        volumes: ∮ g·n - ∫ tr ε* for each piece of the mesh.
        absorbed, absorbed_couples, applied: See Work.
        eigenstrain: ε* as facet means, (cells, d + 1, 3, 3).
        drift: A rigid motion to add to the displacement.
        free: The rigid motions to take out of it.
        mean_strain: That of a periodic cell. It is counted in `eigenstrain` as -E.
        sources: The voltages and charges.
    """

    lift: PETSc.Vec
    wall: PETSc.Vec
    kinks: PETSc.Vec
    force: PETSc.Vec
    trace_force: PETSc.Vec
    volumes: Floats | float = 0.0
    absorbed: Floats | float = 0.0
    absorbed_couples: Floats | float = 0.0
    applied: Applied | None = None
    eigenstrain: Floats | None = None
    rest: Rest | None = None
    swelling: Swelling | None = None
    drift: PETSc.Vec | None = None
    free: FreeMotions | None = None
    mean_strain: Floats | None = None
    sources: Sources | None = None


def no_loading(energy: Energy) -> Loading:
    """No loads, and supports that do not move."""
    model, lifting = energy.model, energy.lifting
    nodes, slots = model.nodes.index_map.size_local, lifting.num_slots * lifting.width
    sizes = (nodes, slots, len(energy.springs.cells), nodes, slots)
    return Loading(*(sparse.vector(model.comm, np.zeros(model.dim * size)) for size in sizes))


def static_loading(
    energy: Energy,
    compression: Compression | None,
    free: FreeMotions,
    field: Field | None,
    body_force: Value,
    loads: Sequence[Load],
) -> Loading:
    """The supports' values, the loads and the eigenstrain."""
    model, lifting, loading = energy.model, energy.lifting, no_loading(energy)
    nodes, walls = model.nodes, lifting.boundary_slots
    offsets = energy.slivers.wall_offsets() if energy.slivers.exist else None
    prescribed, g = model.supports.node_values(), model.supports.facet_values(offsets)
    on_ridges = prescribed * ~nodes.is_slot[:, None]
    loading.lift.array = on_ridges[: nodes.index_map.size_local].ravel()
    loading.kinks.array = prescribed[energy.springs.nodes].ravel()
    lifting.moments(loading.wall.array)[walls] = lifting.boundary_moments(g)
    loading.volumes = model.swept_volumes(g)
    if energy.walls.shift is not None:
        loading.wall = energy.walls.shift(loading.wall)
        loading.volumes += _swept_by_slivers(energy, on_ridges)

    work = Work(model, smooth=True)
    work.add_loads(loads)
    work.add_body_force(body_force)
    forces = work.on_nodes()
    require_balance(model.domain, nodes, model.free_motions, forces)
    loading.force, loading.free = free.balanced(sparse.vector(model.comm, forces)), free
    loading.absorbed, loading.absorbed_couples = work.absorbed, work.absorbed_couples
    # A double traction works on the lifted normal derivative, which includes the mean jump.
    on_moments = lifting.moments(loading.trace_force.array)
    on_moments[walls] = -(lifting.reach[walls, None] * work.double_forces)[:, None]
    if model.dim == 3 and model.materials.nearly_incompressible:
        on_moments += _hydrostatic_correction(energy, work.body_forces)

    eigenstrain = None if model.eigenstrain is None else model.eigenstrain.at_vertices()
    means = None if eigenstrain is None else facet_means(eigenstrain)
    if (strain := model.mean_strain) is not None:
        # The periodic part has the strain ε - E, so E acts on it like an eigenstrain.
        loading.mean_strain, shape = strain, (*model.geometry.facets.shape, 3, 3)
        uniform = np.broadcast_to(-np.pad(strain, (0, 3 - model.dim)), shape)
        eigenstrain = uniform if eigenstrain is None else uniform + eigenstrain
        prescribed += np.einsum("nij,nj->ni", model.supports.held_nodes, nodes.positions() @ strain)
    if eigenstrain is not None:
        _add_eigenstrain(loading, energy, compression, eigenstrain)
    loading.applied = work.applied(prescribed, means)
    loading.sources = None if field is None else field.sources(work.charges)
    return loading


def inner_loading(
    energy: Energy,
    compression: Compression | None,
    free: FreeMotions,
    eigenstrain: Floats,
    force: Floats | None,
) -> Loading:
    """See Discretization.inner_loading."""
    model, loading = energy.model, replace(no_loading(energy), free=free)
    if force is not None:
        geometry, work = model.geometry, Work(model)
        force, volumes = force[: geometry.num_owned], geometry.volumes[: geometry.num_owned]
        mean = total(model.comm, volumes @ force.mean(axis=1)) / total(model.comm, volumes.sum())
        work.add_linear_force(force - mean)
        loading.force.array = work.on_nodes().ravel()
        if model.dim == 3 and model.materials.nearly_incompressible:
            correction = _hydrostatic_correction(energy, work.body_forces)
            energy.lifting.moments(loading.trace_force.array)[:] = correction
    _add_eigenstrain(loading, energy, compression, eigenstrain)
    return loading


def _add_eigenstrain(
    loading: Loading, energy: Energy, compression: Compression | None, at_vertices: Floats
) -> None:
    loading.rest, loading.eigenstrain = (
        _strain_at_rest(energy, at_vertices),
        facet_means(at_vertices),
    )
    if compression is not None:
        loading.swelling = compression.swelling(diagonal_sums(loading.eigenstrain))
        loading.volumes -= compression.sealed.volumes(loading.swelling.values.array_r)


def _strain_at_rest(energy: Energy, eigenstrain: Floats) -> Rest:
    """In 3D that is ε*. In 2D, ε* out of the plane acts through its stress in the plane."""
    model, C, dim = energy.model, energy.laws.elastic_3d, energy.model.dim
    owned = slice(model.geometry.num_owned)
    kinds, volumes = model.materials.index[owned], model.geometry.volumes[owned]
    maps = np.array([np.tensordot(in_plane_inverse(own, dim), own, 2) for own in C])
    rest = contract(maps, kinds, eigenstrain[owned])
    locked = eigenstrain[owned] - rest
    stresses = contract(C, kinds, locked)
    densities = np.sum(_cell_moments(locked) * stresses, axis=(1, 2, 3))
    rows = np.sqrt(volumes)[:, None, None, None] * _cell_moments(rest[..., :dim, :dim])
    slivers, by_slot = energy.slivers, energy.lifting.slot_sums(facet_means(rest)[..., :dim, :dim])
    in_slivers = (
        np.sqrt(np.abs(slivers.volumes))[slivers.slots, None, None] * by_slot[slivers.slots]
    )
    volumes = volumes + np.sum(slivers.by_side * model.geometry.areas[owned], axis=1)
    least = float(total(model.comm, volumes @ densities)) / 2
    stress = -total(model.comm, np.tensordot(volumes, stresses.mean(axis=1), 1))
    return Rest(
        sparse.vector(model.comm, rows), sparse.vector(model.comm, in_slivers), least, stress
    )


def _cell_moments(at_vertices: Floats) -> Floats:
    """The cell means of λᵥ times a linear field."""
    count = at_vertices.shape[1]
    return (at_vertices + at_vertices.sum(axis=1, keepdims=True)) / (count * (count + 1))


def _swept_by_slivers(energy: Energy, on_ridges: Floats) -> Floats:
    """Σ w divₜ g for each piece: the volume that the walls' slivers gain as the walls stretch."""
    model, boundary = energy.model, energy.model.boundary
    facets = (boundary.cells, boundary.sides)
    values, slopes = on_ridges[model.nodes.ridges_of(*facets)], model.nodes.ridge_slopes(*facets)
    gains = energy.slivers.by_side[facets] * boundary.areas * np.sum(values * slopes, axis=(1, 2))
    return model.domain.sum_by_piece(boundary.cells, gains)


def _hydrostatic_correction(energy: Energy, body_forces: Floats) -> Floats:
    """The work (p, θ(v) - tr ê(v)) on the jumps' moments, for the pressure that holds up f.

    In 3D, θ misses the first moments of the jumps, so a pressure gradient pushes on them. Confined
    rubber under its own weight would then move far more than it is compressed. With this term in
    the load, a linear pressure is exact and the matrix stays symmetric.
    """
    model, laws, lifting = energy.model, energy.laws, energy.lifting
    geometry, owned = model.geometry, slice(model.geometry.num_owned)
    shares = laws.excess.value / (laws.excess.value + laws.longitudinal.value)
    share = shares[model.materials.index[owned]]
    pressures = -share[:, None] * np.einsum("cvi,ci->cv", geometry.corners[owned], body_forces)
    # What θ sees of the pressure on facet f is its mean with the weight 1 - 3λ_f.
    seen = 0.4 * pressures.sum(axis=1, keepdims=True) - 0.6 * pressures
    weights = (lifting.shares * geometry.areas)[owned, :, None]
    by_moment = lifting.by_moment(weights * (pressures[:, None, :] - seen[..., None]))
    # Both slots of a split facet hold the same [v]·n.
    return lifting.slot_sums(by_moment)[: lifting.num_slots, :, None] * model.nodes.slopes[:, :1]
