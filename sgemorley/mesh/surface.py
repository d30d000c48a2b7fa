"""The smooth surface that some boundary triangles stand for.

Around each triangle a quadric is fitted through the nearby vertices. That is exact for planes,
cylinders, cones and spheres. Each rank fits its own triangles, and sees those of all ranks.
"""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sgemorley.arrays import Floats, Ints
from sgemorley.parallel import count_before
from sgemorley.readers.raw import row_numbers

_SMOOTH = np.cos(np.radians(40))  # triangles that meet at a larger angle make an edge
_OPPOSITE = np.array([[1, 2], [0, 2], [0, 1]])  # the ends of the edge opposite each corner
_BATCH = 2048


def fit_surface(
    comm: MPI.Comm, numbers: Ints, corners: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """Where the surface lies, relative to this rank's triangles.

    Args:
        numbers, corners, normals: The triangles' global vertex numbers, corners and normals.

    Returns:
        The surface's normal at each triangle's centre, and for the edge opposite each corner the
        step from its middle to the surface.
    """
    first, count = count_before(comm, len(numbers)), len(numbers)
    numbers, corners, normals = (
        np.concatenate(comm.allgather(a)) for a in (numbers, corners, normals)
    )
    edges = row_numbers(np.sort(numbers[:, _OPPOSITE], axis=2).reshape(-1, 2)).reshape(-1, 3)
    # A vertex on a sharp edge counts once for each side.
    patches = np.repeat(_smooth_patches(edges, normals), 3)
    vertices = row_numbers(np.column_stack([numbers.ravel(), patches]))
    points = np.empty((vertices.max() + 1, 3))
    points[vertices] = corners.reshape(-1, 3)
    incidence = csr_array((np.ones(len(vertices)), (np.arange(len(vertices)) // 3, vertices)))
    adjacent = incidence.T @ incidence

    own = slice(first, first + count)
    probes = np.hstack(
        [corners[own].mean(axis=1, keepdims=True), corners[own][:, _OPPOSITE].mean(axis=2)]
    )
    distances, slopes = np.zeros((count, 4)), np.zeros((count, 4, 3))
    for start in range(0, count, _BATCH):
        part = slice(start, start + _BATCH)
        rows = np.arange(first + start, first + min(start + _BATCH, count))
        near = (incidence[rows] @ adjacent @ adjacent).tocsr()
        lengths = np.diff(near.indptr)
        padded = np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
        cloud = points[near.indices[near.indptr[:-1, None] + padded]]
        distances[part], slopes[part] = _fit(cloud, normals[rows], probes[part])

    # The step from an edge must reach the surfaces of both its triangles.
    all_distances, all_slopes = (
        np.concatenate(comm.allgather(a[:, 1:])) for a in (distances, slopes)
    )
    gram, sums = np.zeros((edges.max() + 1, 3, 3)), np.zeros((edges.max() + 1, 3, 1))
    np.add.at(gram, edges, all_slopes[..., None] * all_slopes[..., None, :])
    np.add.at(sums, edges, (all_distances[..., None] * all_slopes)[..., None])
    steps = np.linalg.pinv(gram[edges[own]], 0.05, hermitian=True) @ sums[edges[own]]
    return slopes[:, 0], steps[..., 0]


def _smooth_patches(edges: Ints, normals: Floats) -> Ints:
    incidence = csr_array((np.ones(edges.size), (np.arange(edges.size) // 3, edges.ravel())))
    links = (incidence @ incidence.T).tocoo()
    links.data = 1.0 * (np.sum(normals[links.row] * normals[links.col], axis=1) > _SMOOTH)
    links.eliminate_zeros()
    return connected_components(links, directed=False)[1]


def _fit(cloud: Floats, normals: Floats, probes: Floats) -> tuple[Floats, Floats]:
    """The distance from each probe to the surface w = Q(u, v, w), and the surface's normal."""
    tangent = probes[:, 1] - probes[:, 0]
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    size = np.linalg.norm(cloud - probes[:, :1], axis=2).max(axis=1)[:, None, None]
    frame = np.stack([tangent, np.cross(normals, tangent), normals], axis=2)
    x, at = ((points - probes[:, :1]) @ frame / size for points in (cloud, probes))

    def monomials(y: Floats) -> Floats:
        i, j = np.triu_indices(3)
        return np.concatenate(
            [np.ones_like(y[..., :1]), y[..., :2], y[..., i] * y[..., j]], axis=-1
        )

    # The terms with w are small. They count only where they make the fit exact.
    terms, plain = monomials(x), [0, 1, 2, 3, 4, 6]
    weights = np.linalg.pinv(terms, 1e-9) @ x[..., 2:]
    misfit = np.abs(terms @ weights - x[..., 2:]).max(axis=(1, 2))
    rough = misfit > 1e-4 * np.abs(x[..., 2]).max(axis=1) + 1e-12
    weights[rough] = 0
    weights[np.ix_(rough, plain)] = (
        np.linalg.pinv(terms[rough][..., plain], 1e-9) @ x[rough][..., 2:]
    )

    def level(y: Floats) -> Floats:
        return y[..., 2] - (monomials(y) @ weights)[..., 0]

    # Central differences are exact for a quadratic.
    slopes = np.stack([(level(at + step) - level(at - step)) / 2 for step in np.eye(3)], axis=-1)
    lengths = np.linalg.norm(slopes, axis=2)
    return -size[..., 0] * level(at) / lengths, slopes / lengths[..., None] @ frame.transpose(
        0, 2, 1
    )
