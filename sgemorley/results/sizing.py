"""The sizes of a better mesh, from the errors of the cells."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import largest, sum_into, total

_ORDER = 2  # of the stress's error where it is smooth
_SINGULAR_ORDER = 0.6  # of the error in the cells at a peak. At a crack's tip it is 1/2.
_SMALLEST = 1 / 300  # the least ratio of a new size to the old one


def size_ratios(
    geometry: Geometry,
    errors: Floats,
    target: float,
    most_cells: float,
    coarsest: float,
    orders: Floats | float = _ORDER,
) -> Floats:
    """New sizes over old ones at the vertices of the owned cells, so that all cells err alike.

    Args:
        errors: The error of each owned cell.
        target: The root sum of the errors' squares to reach, with no more than `most_cells`.
        coarsest: The largest ratio.
        orders: The order of each cell's error where the solution is smooth.
    """
    comm = geometry.comm
    dim = geometry.dim
    vertex_map = geometry.vertex_map
    top = largest(comm, errors)
    errors = np.maximum(errors, 1e-12 * top)

    def ratios(level: float) -> Floats:
        # A cell's error goes with its size to the power of the order plus d/2.
        return np.minimum((level / errors) ** (1 / (orders + dim / 2)), coarsest)

    low = 1e-12 * top
    high = top
    for _ in range(30):
        level = np.sqrt(low * high)
        own = ratios(level)
        squares, cells = total(comm, [np.sum((errors * own**orders) ** 2), np.sum(own**-dim)])
        if squares < target**2 or cells > most_cells:
            low = level
        else:
            high = level

    vertices = geometry.vertices[: geometry.num_owned]
    columns = np.column_stack([np.log(own), errors, np.ones(len(errors))])
    sums = sum_into(vertex_map, vertices, columns[:, None].repeat(dim + 1, axis=1))
    logarithms, means = (sums[:, :2] / np.maximum(sums[:, 2:], 1)).T
    # At a singularity the error falls far more slowly. Sizes that grow linearly from such a vertex
    # grade the mesh geometrically, so it costs few cells to treat every peak as one.
    is_lower = means[vertices] < (1 - 1e-9) * means[vertices].max(axis=1, keepdims=True)
    is_peak = sum_into(vertex_map, vertices, is_lower) == 0
    excess = np.maximum(means, 1e-12 * top) / level
    typical = total(comm, errors @ errors) / geometry.cell_map.size_global
    steep = -np.log(excess) / (_SINGULAR_ORDER + (dim - 2) / 2)
    cell_means = means[vertices].mean(axis=1, keepdims=True)
    around = sum_into(vertex_map, vertices, cell_means.repeat(dim + 1, axis=1))
    is_peak &= (means**2 > 4 * typical) & (means * sums[:, 2] > 1.25 * around)
    logarithms = np.where(is_peak, np.minimum(steep, logarithms), logarithms)
    return np.maximum(np.exp(logarithms), _SMALLEST)[vertices]
