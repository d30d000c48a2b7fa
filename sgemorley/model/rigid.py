"""The rigid motions of the pieces of a mesh that the supports leave free."""

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, diagonal_sums, outer
from sgemorley.mesh.domain import Domain
from sgemorley.model.prescriptions import Prescription
from sgemorley.model.supports import Supports
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import format_point, largest, reject_at, total

_FREE = 1e-11  # a motion is free if the supports resist it by less than this fraction
# Loads balance if their resultant is below this fraction of their sum. On a polygon, those that
# balance on the true shape miss by a little.
_BALANCED = 1e-3


def _resistance(domain: Domain, nodes: Nodes, supports: Supports) -> tuple[Floats, Floats, Floats]:
    """For each piece, how its supports resist (a, ω) in u = a + ω × (x - centre)/extent."""
    comm = domain.comm
    count, piece_of_cell = domain.pieces
    held = supports.held_nodes.any(axis=(1, 2))
    cells, entities = np.nonzero(held[nodes.of_cells[: domain.geometry.num_owned]])
    node, ridge = nodes.of_cells[cells, entities], entities < nodes.num_ridges
    arms = domain.geometry.normals[cells, np.maximum(entities - nodes.num_ridges, 0)]
    # A sliding facet counts like a ridge at its centre.
    walls, boundary = supports.sliding, domain.boundary
    x = np.vstack([nodes.ridge_centres()[node], walls.points])
    squares = outer(walls.normals)
    projectors = np.vstack([supports.held_nodes[node], squares])
    arms = np.vstack([arms, walls.normals])
    cells = np.append(cells, boundary.cells[walls.facets])
    ridge = np.append(ridge, walls.facets >= 0)
    piece = piece_of_cell[cells]

    def by_piece(values: Floats) -> Floats:
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, piece, values)
        return total(comm, sums)

    # Measure x from the supports' centre and in their extent, so that units do not matter.
    weights = ridge / np.maximum(by_piece(1.0 * ridge), 1)[piece]
    centres = by_piece(weights[:, None] * x)
    x = x - centres[piece]
    extents = np.sqrt(by_piece(weights * np.sum(x**2, axis=1)))
    extents = np.maximum(extents, by_piece(weights * domain.geometry.diameters[cells]))
    arms[ridge] = x[ridge] / extents[piece[ridge], None]

    motions = rigid_motions(arms, ridge)
    resistance = by_piece(motions.transpose(0, 2, 1) @ projectors @ motions)
    sizes = np.maximum(diagonal_sums(resistance), 1)[:, None, None]
    return resistance + sizes * _resistance_of_lattice(domain.geometry.lattice), centres, extents


def _resistance_of_lattice(lattice: Floats) -> Floats:
    """A periodic body cannot turn its lattice vectors."""
    directions = lattice / np.linalg.norm(lattice, axis=1, keepdims=True)
    motions = rigid_motions(directions, np.zeros(len(lattice), dtype=bool))
    return np.einsum("aim,ain->mn", motions, motions)


def rigid_motions(arms: Floats, ridge: Mask) -> Floats:
    """Each column is one motion's value on a ridge, or its normal derivative on a facet."""
    dim = arms.shape[1]
    axes = np.eye(3)[2:] if dim == 2 else np.eye(3)
    turns = np.cross(axes, np.pad(arms, ((0, 0), (0, 3 - dim)))[:, None]).transpose(0, 2, 1)
    return np.concatenate([ridge[:, None, None] * np.eye(dim), turns[:, :dim]], axis=2)


def pin_rigid_motions(domain: Domain, nodes: Nodes, supports: Supports) -> list[Floats]:
    """Hold one component of one ridge for each free motion, and return the motions."""
    comm, geometry, dim = domain.comm, domain.geometry, domain.dim
    resistance, centres, extents = _resistance(domain, nodes, supports)
    pieces, arms = _pieces_of_nodes(domain, nodes), nodes.positions()
    arms -= centres[pieces] * ~nodes.is_slot[:, None]
    ridges, motions, pins = nodes.of_cells[: geometry.num_owned, : nodes.num_ridges], [], []
    for piece, matrix in enumerate(resistance):
        free = _null_vectors(matrix, _FREE * np.trace(matrix))
        if len(free) == 0:
            continue
        own = pieces == piece
        if extents[piece] == 0:  # nothing holds it
            middle = total(
                comm, np.append(arms[own & ~nodes.is_slot].sum(0), np.sum(own & ~nodes.is_slot))
            )
            arms[own & ~nodes.is_slot] -= middle[:-1] / middle[-1]
        values = rigid_motions(arms / (extents[piece] or geometry.length), ~nodes.is_slot) @ free.T
        values[~own] = 0
        motions += list(values[: nodes.index_map.size_local].transpose(2, 0, 1))
        left = values[ridges]
        for _ in free:
            # Gaussian elimination, with the pivot where the remaining motions are largest.
            sizes = np.linalg.norm(left, axis=3)
            root = comm.allreduce((sizes.max(initial=0), comm.rank), MPI.MAXLOC)[1]
            pivot = None
            if comm.rank == root:
                pins.append(np.unravel_index(sizes.argmax(), sizes.shape))
                pivot = left[pins[-1]] / sizes.max()
            pivot = comm.bcast(pivot, root)
            left = left - (left @ pivot)[..., None] * pivot
    cells, entities, axes = np.array(pins, dtype=np.int64).reshape(-1, 3).T
    held = outer(np.eye(dim)[axes])
    rows = (np.full(len(cells), -1), cells, entities, ridges[cells, entities], held)
    supports.add([Prescription("A pin", 0, tuple(range(dim)), False, *rows, None, False)])
    return motions


def _pieces_of_nodes(domain: Domain, nodes: Nodes) -> Ints:
    pieces = np.zeros(len(nodes.is_slot), dtype=np.int64)
    pieces[nodes.of_cells] = domain.pieces[1][:, None]
    return pieces


def require_balance(domain: Domain, nodes: Nodes, motions: list[Floats], forces: Floats) -> None:
    """Raise ValueError, with their resultant, if forces on the owned nodes drive a free motion."""
    comm, dim, owned = domain.comm, domain.dim, slice(len(forces))
    sizes = np.linalg.norm(forces, axis=1)
    for motion in motions:
        reach = np.linalg.norm(motion, axis=1)
        work, most = total(comm, [np.vdot(motion, forces), reach @ sizes])
        if abs(work) <= _BALANCED * most:
            continue
        pieces = _pieces_of_nodes(domain, nodes)[owned]
        piece = largest(comm, 1.0 * pieces[reach > 0])
        tests = rigid_motions(nodes.positions()[owned], ~nodes.is_slot[owned])[pieces == piece]
        terms = np.einsum("nim,ni->nm", tests, forces[pieces == piece])
        sums, scales = total(comm, [terms.sum(axis=0), np.abs(terms).sum(axis=0)])
        sums[np.abs(sums) < 1e-10 * scales] = 0
        moment = f"{sums[2]:.6g}" if dim == 2 else format_point(sums[3:])
        body = "the body" if domain.pieces[0] == 1 else "the piece of the mesh at {where}"
        reject_at(
            comm,
            domain.geometry.centres[domain.pieces[1] == piece],
            f"The loads on {body} are not balanced, and no support takes the rest. Their resultant "
            f"is the force {format_point(sums[:dim])}, with the moment {moment} about the origin. "
            "Balance them, or add a support.",
        )


def require_no_rigid_motion(domain: Domain, nodes: Nodes, supports: Supports) -> None:
    """Raise ValueError, naming the motion, if u = a + ω × x passes all supports of a piece."""
    comm, (count, piece_of_cell) = domain.comm, domain.pieces
    resistance, centres, extents = _resistance(domain, nodes, supports)
    threshold = _FREE * diagonal_sums(resistance)
    loose = np.flatnonzero(np.linalg.eigvalsh(resistance)[:, 0] <= threshold)
    if len(loose):
        k = loose[0]
        names = _free_motions(resistance[k], threshold[k], centres[k], extents[k])
        body = "the body" if count == 1 else "the disconnected piece of the mesh at {where}"
        reject_at(
            comm,
            domain.geometry.centres[piece_of_cell == k],
            f"The supports leave {body} free to move rigidly: {'; '.join(names)}. Hold it with "
            "Displacement, Clamped or Symmetry. If its loads balance, add Free().",
        )


def _free_motions(resistance: Floats, threshold: float, centre: Floats, extent: float) -> list[str]:
    dim = len(centre)
    sliding, coupling = resistance[:dim, :dim], resistance[:dim, dim:]
    names = [f"translation along {_direction(a)}" for a in _null_vectors(sliding, threshold)]
    # A rotation is free if some translation added to it gets past the supports.
    follow = -np.linalg.pinv(sliding, rcond=_FREE, hermitian=True) @ coupling
    for omega in _null_vectors(resistance[dim:, dim:] + coupling.T @ follow, threshold):
        axis = np.pad(omega, (3 - len(omega), 0))
        offset = extent * np.cross(axis, np.pad(follow @ omega, (0, 3 - dim)))[:dim]
        pivot = centre + offset
        through = format_point(np.where(np.abs(pivot) > 1e-9 * extent, pivot, 0))
        about = "" if dim == 2 else f"the axis along {_direction(axis)} through "
        names.append(f"rotation about {about}{through}")
    return names


def _null_vectors(matrix: Floats, threshold: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    null = vectors[:, values <= threshold]
    on_axes = np.isclose(np.sum(null**2, axis=1), 1)
    return np.eye(len(matrix))[on_axes] if on_axes.sum() == null.shape[1] else null.T


def _direction(vector: Floats) -> str:
    vector = np.round(vector * np.sign(vector[np.argmax(np.abs(vector))]), 6)
    return "xyz"[np.argmax(vector)] if np.count_nonzero(vector) == 1 else format_point(vector)
