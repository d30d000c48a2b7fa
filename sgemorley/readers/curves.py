"""The curved edges of elements that have nodes between their corners."""

import warnings

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.readers.raw import Elements, row_numbers
from sgemorley.readers.shapes import EDGES, FACES, has_middles

_STRAIGHT = 1e-7  # a smaller step, over the edge's length, is round-off
_OFF_CENTRE = 0.15  # a node this far along its edge from the middle was put there on purpose


def curved_edges(blocks: list[Elements], points: Floats) -> tuple[Floats, Floats] | None:
    """The ends of the edges that are curved, and the steps from their middles to the curves.

    The result is None if the file does not say: no element has nodes on its edges, or those nodes
    make no sense.
    """
    found = [pair for block in blocks if has_middles(block) for pair in _steps(block, points)]
    if not found:
        return None
    edges, steps = (np.concatenate(part) for part in zip(*found, strict=True))
    squares = np.sum((points[edges[:, 1]] - points[edges[:, 0]]) ** 2, axis=1)
    sizes = np.sum(steps**2, axis=1)
    if not (sizes <= squares)[squares > 0].all():
        warnings.warn(
            "A node between two corners lies far from their edge, so only the corners of the "
            "elements are used. Check the order of the nodes.",
            stacklevel=2,
        )
        return None
    is_curved = (sizes > _STRAIGHT**2 * squares) & (squares > 0)
    return points[edges[is_curved]], steps[is_curved]


def steps_by_cell(ends: Floats, edges: Floats, steps: Floats) -> Floats:
    """The steps of the cells' edges, (cells, edges, d). Edges are given by their ends' points."""
    middles = ends.sum(axis=2)
    curved = edges.sum(axis=1)
    near = np.isin(middles[..., 0], curved[:, 0])
    numbers = row_numbers(np.vstack([curved, middles[near]]))
    result = np.zeros(middles.shape)
    by_number = np.zeros((len(numbers), steps.shape[1]))
    by_number[numbers[: len(edges)]] = steps
    result[near] = by_number[numbers[len(edges) :]]
    return result


def _steps(block: Elements, points: Floats) -> list[tuple[Ints, Floats]]:
    """The ends and the steps of the edges, and of the diagonals of faces with four corners."""
    local = block.edges or EDGES[block.shape]
    first = block.corners.shape[1]
    inner = block.order - 1
    nodes = block.nodes[:, first : first + inner * len(local)].reshape(-1, len(local), inner)
    ends = block.corners[:, local]
    middles = points[ends].mean(axis=2)
    chords = np.diff(points[ends], axis=2)[:, :, 0]
    # The nodes are evenly spaced, and the polynomial through them is taken at the middle.
    places = np.linspace(-1, 1, inner + 2)
    weights = np.linalg.inv(np.vander(places, increasing=True))[0, 1:-1]
    steps = weights @ (points[nodes] - middles[:, :, None])
    squares = np.maximum(np.sum(chords**2, axis=2), 1e-300)
    along = np.sum(steps * chords, axis=2) / squares
    across = steps - along[..., None] * chords
    # A node that is only moved along its edge, as at a crack tip, does not bend it. Any other
    # node keeps its place, which is a point of the true curve.
    is_straight = (
        np.sum(across**2, axis=2) <= np.maximum(_STRAIGHT, np.abs(along) / 100) ** 2 * squares
    )
    steps = np.where((is_straight | (np.abs(along) > _OFF_CENTRE))[..., None], across, steps)
    found: list[tuple[Ints, Floats]] = [(ends.reshape(-1, 2), steps.reshape(-1, 3))]
    faces = FACES.get(block.shape, []) if block.dim == 3 else []
    for face in [(0, 1, 2, 3)] if block.shape == "quad" else (f for f in faces if len(f) == 4):
        rim = [k for k, edge in enumerate(local) if set(edge) <= set(face)]
        diagonals = block.corners[:, face].reshape(-1, 2, 2).transpose(0, 2, 1)
        normals = np.cross(*np.diff(points[diagonals], axis=2)[:, :, 0].transpose(1, 0, 2))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        centres = middles[:, rim].mean(axis=1) + steps[:, rim].sum(axis=1) / 2
        heights = (centres[:, None] - points[diagonals].mean(axis=2)) @ normals[..., None]
        found.append((diagonals.reshape(-1, 2), (heights * normals[:, None]).reshape(-1, 3)))
    return found
