"""Linear least squares around each vertex, within each material.

Repeated averaging over the neighbours gives the weights ⟨·⟩ of a patch. So a patch may be wide, and
may span several ranks, and is never listed. The fit to f solves ⟨b ⊗ b⟩ c = ⟨b f⟩, with b = (1, x).
"""

import numpy as np
from scipy.sparse import csr_array

from sgemorley.arrays import Floats, Ints, Mask, outer
from sgemorley.mesh.fields import linear_mass
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import largest, largest_into, local_size, on_any_rank, sum_shared, total

_DAMPING = 0.02  # of a slope, which in a thin part the inner nodes may leave open


class Patches:
    """The patches of the *nodes*. A node is a vertex as the cells of one zone see it.

    A field is given by its *means*, which are weighted by the nodes' hat functions.

    Args:
        passes: For each cell, the number of averagings that make its patches. It need not be whole.

    Attributes:
        nodes: The node at each vertex of each cell.
    """

    def __init__(self, geometry: Geometry, zones: Ints, boundary_vertices: Ints, passes: Floats):
        self._geometry = geometry
        places, self._width = _places_at_vertices(geometry, zones)
        self.nodes = self._width * geometry.vertices + places
        cells, corners = self.nodes.shape
        count = self._width * local_size(geometry.vertex_map)
        volumes = geometry.volumes * (np.arange(cells) < geometry.num_owned)
        rows = np.arange(self.nodes.size)
        shape = (count, len(rows))
        self._adding = csr_array((volumes.repeat(corners), (self.nodes.ravel(), rows)), shape)
        of_cells = self.nodes.repeat(corners, axis=0).ravel()
        weights = np.full(len(of_cells), 1 / corners**2)
        self._neighbours = self._adding @ csr_array(
            (weights, (rows.repeat(corners), of_cells)), shape[::-1]
        )
        masses = self._shared(self._neighbours.sum(axis=1)[:, None])
        self._masses = np.where(masses > 0, masses, 1)
        self._passes = self._around(passes[:, None])

        is_used = (masses > 0).reshape(-1, self._width)
        is_outer = np.zeros(is_used.shape)
        is_outer[boundary_vertices] = 1
        is_outer[is_used.sum(axis=1) > 1] = 1
        self._is_inner = (masses > 0) & (self._shared(is_outer.reshape(-1, 1)) == 0)
        self._inner_share = self._averaged(1.0 * self._is_inner)

        sums = total(geometry.comm, np.append(volumes @ geometry.centres, volumes.sum()))
        x = geometry.corners - sums[:-1] / sums[-1]
        self._x = self.means(x / corners)
        centroids = self.means(linear_mass(geometry.dim) @ x)
        self._basis = np.hstack([np.ones((count, 1)), centroids])
        self._of_all = self._rows(np.ones((count, 1)), 0.0)
        self._of_inner = self._rows(self._is_inner, _DAMPING * self._inner_share)

    def means(self, by_vertex: Floats) -> Floats:
        """A field's means, (nodes, m), from the cell means of λᵥ times it, (cells, d + 1, m)."""
        flat = by_vertex.reshape(self.nodes.size, by_vertex.shape[2])
        return self._shared(self._adding @ flat) / self._masses

    def has_no_inner_node(self) -> Mask:
        """Whether the patch at each vertex of each cell lies wholly on the surface of its zone."""
        return self._inner_share[self.nodes, 0] == 0

    def fit_to_all(self, means: Floats) -> Floats:
        """At each node, the value of the linear fit to the means in its patch."""
        return self._fit(self._of_all, means)

    def fit_to_inner(self, means: Floats) -> Floats:
        """At each node, the value of the fit to the means of the inner nodes in its patch."""
        return self._fit(self._of_inner, self._is_inner * means)

    def _fit(self, rows: Floats, means: Floats) -> Floats:
        result = np.zeros_like(means)
        for row, b in zip(rows.T, self._basis.T, strict=True):
            result += row[:, None] * self._averaged(b[:, None] * means)
        return result

    def _rows(self, weights: Floats | Mask, damping: Floats | float) -> Floats:
        """The rows that turn ⟨b f⟩ into the value of each node's fit at that node."""
        geometry = self._geometry
        dim = geometry.dim
        products = weights * outer(self._basis).reshape(-1, (dim + 1) ** 2)
        gram = self._averaged(products).reshape(-1, dim + 1, dim + 1)
        # With x counted from the node, the value there is the first coefficient.
        shift = np.tile(np.eye(dim + 1), (len(gram), 1, 1))
        shift[:, 1:, 0] = -self._x
        gram = shift @ gram @ shift.swapaxes(1, 2)
        # The damping follows the cells' own extents, so that stretching a mesh changes nothing.
        extents = outer(geometry.corners - geometry.centres[:, None]).mean(axis=1)
        damped = (damping + 1e-9) * self._around(extents.reshape(-1, dim**2))
        round_off = 1e-15 * np.sum(self._x**2, axis=1) + ~damped.any(axis=1)
        gram[:, 1:, 1:] += damped.reshape(-1, dim, dim) + round_off[:, None, None] * np.eye(dim)
        gram[:, 0, 0] += gram[:, 0, 0] == 0  # an empty patch gives zero
        return (np.linalg.inv(gram) @ shift)[:, 0]

    def _averaged(self, values: Floats) -> Floats:
        """The weighted mean ⟨·⟩ over each node's patch."""
        for done in range(int(np.ceil(largest(self._geometry.comm, self._passes)))):
            averages = self._shared(self._neighbours @ values) / self._masses
            values = values + np.clip(self._passes - done, 0, 1) * (averages - values)
        return values

    def _around(self, by_cell: Floats) -> Floats:
        """Each node's mean of some numbers of its cells, (cells, m)."""
        corners = self.nodes.shape[1]
        return self.means(by_cell[:, None].repeat(corners, axis=1) / corners)

    def _shared(self, by_node: Floats) -> Floats:
        """Add up what the ranks have for each node."""
        by_vertex = by_node.reshape(-1, self._width, by_node.shape[1])
        return sum_shared(self._geometry.vertex_map, by_vertex).reshape(by_node.shape)


def _places_at_vertices(geometry: Geometry, zones: Ints) -> tuple[Ints, int]:
    """Number the zones that meet at each vertex, and count the most that meet anywhere."""
    vertices = geometry.vertices
    places = np.full(zones.shape, -1)
    count = 0
    while on_any_rank(geometry.comm, waiting := places < 0):
        highest = largest_into(geometry.vertex_map, vertices[waiting], 1.0 * zones[waiting])
        places[waiting & (zones == highest[vertices])] = count
        count += 1
    return places, count
