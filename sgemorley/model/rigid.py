"""The check that the supports hold every rigid motion of every piece of the mesh."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.domain import Domain
from sgemorley.model.supports import Supports
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import format_point, reject_at, total

_FREE = 1e-11  # a motion is free if the supports resist it by less than this fraction


def require_no_rigid_motion(domain: Domain, nodes: Nodes, supports: Supports) -> None:
    """Raise ValueError, naming the motion, if u = a + ω × x passes all supports of a piece."""
    comm, dim = domain.comm, domain.dim
    count, piece_of_cell = domain.pieces
    held = supports.held_nodes.any(axis=(1, 2))
    cells, entities = np.nonzero(held[nodes.of_cells[: domain.geometry.num_owned]])
    node, piece = nodes.of_cells[cells, entities], piece_of_cell[cells]
    ridge = entities < nodes.num_ridges

    def by_piece(values: Floats) -> Floats:
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, piece, values)
        return total(comm, sums)

    # Measure x from the supports' centre and in their extent, so that units do not matter.
    x = nodes.ridge_centres()[node]
    weights = ridge / np.maximum(by_piece(1.0 * ridge), 1)[piece]
    centres = by_piece(weights[:, None] * x)
    x = x - centres[piece]
    extents = np.sqrt(by_piece(weights * np.sum(x**2, axis=1)))
    extents = np.maximum(extents, by_piece(weights * domain.geometry.diameters[cells]))
    arms = domain.geometry.normals[cells, np.maximum(entities - nodes.num_ridges, 0)]
    arms[ridge] = x[ridge] / extents[piece[ridge], None]

    # Each column is one motion's value on a ridge, or its normal derivative on a facet.
    axes = np.eye(3)[2:] if dim == 2 else np.eye(3)
    turns = np.cross(axes, np.pad(arms, ((0, 0), (0, 3 - dim)))[:, None]).transpose(0, 2, 1)
    motions = np.concatenate([ridge[:, None, None] * np.eye(dim), turns[:, :dim]], axis=2)
    resistance = by_piece(motions.transpose(0, 2, 1) @ supports.held_nodes[node] @ motions)

    threshold = _FREE * np.einsum("nii->n", resistance)
    loose = np.flatnonzero(np.linalg.eigvalsh(resistance)[:, 0] <= threshold)
    if len(loose):
        k = loose[0]
        names = _free_motions(resistance[k], threshold[k], centres[k], extents[k])
        body = "the body" if count == 1 else "the disconnected piece of the mesh at {where}"
        reject_at(
            comm,
            domain.geometry.centres[piece_of_cell == k],
            f"The supports leave {body} free to move rigidly: {'; '.join(names)}. Hold it with "
            "Displacement, Clamped or Symmetry.",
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
