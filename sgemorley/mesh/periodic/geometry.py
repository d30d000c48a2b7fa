"""The geometry of a periodic cell. A pair of facets on its seam is one inner facet."""

import warnings
from functools import cached_property

import numpy as np
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.periodic.gluing import Gluing
from sgemorley.mesh.periodic.seam import Seam, require_all_directions
from sgemorley.parallel import format_point, global_indices, on_any_rank, reject_at, sum_into

_ROUND_OFF = 1e-13  # of the body's size
_SHIFT_DIGITS = 8  # the base in which a shift, whose entries are far smaller, becomes one number


class PeriodicGeometry(Geometry):
    """A mesh's geometry in which the vertices and facets on opposite faces are glued.

    Attributes:
        vertex_shifts: The shift of each cell's vertices from their homes, (cells, d + 1, m).
    """

    def __init__(self, unglued: Geometry, lattice: Floats):
        self._unglued = unglued
        self.lattice = lattice
        self.comm = unglued.comm
        self.dim = unglued.dim
        self.handle = unglued.handle
        self.num_owned = unglued.num_owned
        self.facets = unglued.facets
        seam = Seam(unglued, lattice)
        self._seam = seam
        on_facets = unglued.vertices[:, entity_vertices(self.dim, self.dim - 1)]
        self._of_vertices = Gluing(seam, unglued.vertex_map, on_facets)
        self.vertices = self._of_vertices.numbers[unglued.vertices]
        self.vertex_shifts = self._of_vertices.shifts[unglued.vertices]
        by_vertex = self.facets[..., None].repeat(self.dim, axis=2)
        self._of_facets = Gluing(seam, unglued.facet_map, by_vertex)
        self.joined_facets = self._of_facets.numbers[self.facets]
        self._measure(self._matched(unglued.corners))

    @property
    def unglued(self) -> Geometry:
        return self._unglued

    @property
    def vertex_map(self) -> IndexMap:
        return self._index_map(self._of_vertices)

    @property
    def facet_map(self) -> IndexMap:
        return self._index_map(self._of_facets)

    @cached_property
    def points(self) -> Floats:
        return self._means_at_home(self.corners)

    @property
    def vertex_order(self) -> Ints:
        digits = _SHIFT_DIGITS ** np.arange(len(self.lattice) + 1)
        return (
            global_indices(self.vertex_map)[self.vertices] * digits[-1]
            + self.vertex_shifts @ digits[:-1]
        )

    @cached_property
    def on_seam(self) -> Mask:
        return self.sum_over_sides(self._is_away) > 0

    @cached_property
    def is_exterior(self) -> Mask:
        return self._unglued.is_exterior & ~self.on_seam[: self.num_owned]

    @cached_property
    def is_first(self) -> Mask:
        return np.where(self.on_seam, ~self._is_away, self._unglued.is_first)

    def mesh_for_forms(self) -> Mesh:
        if self.corners is self._unglued.corners:
            return super().mesh_for_forms()
        mesh = self.handle.copy(self.dim)
        mesh.geometry.x[self.handle.vertices, : self.dim] = self.corners
        return mesh

    def glued(
        self, index_map: IndexMap, of_cells: Ints, on_facets: Ints
    ) -> tuple[IndexMap, Ints, Ints]:
        gluing = Gluing(self._seam, index_map, of_cells[:, on_facets])
        return gluing.index_map(self.comm), gluing.numbers[of_cells], gluing.shifts[of_cells]

    def require_one_endless_body(self, count: int, pieces: Ints) -> None:
        """Raise ValueError unless the unglued mesh's pieces all join, in all m directions."""
        by_vertex = np.broadcast_to(pieces[:, None, None], (*self.facets.shape, self.dim))
        first, second = self._seam.links(by_vertex)
        joints = np.unique(np.hstack([first[:, :1], second[:, :1], self._seam.shifts]), axis=0)
        owned = slice(self.num_owned)
        volumes = self.comm.allreduce(np.bincount(pieces[owned], self.volumes[owned], count))
        is_joined, directions = _walk(joints, int(np.argmax(volumes)), count)
        reject_at(
            self.comm,
            self.centres[~is_joined[pieces] if directions else is_joined[pieces]],
            "The piece of the mesh at {where} is a loose island: no facet joins it to the rest of "
            "the periodic body. Join it, or remove it.",
        )
        require_all_directions(directions, len(self.lattice))

    def warn_of_hinges(self) -> None:
        """Warn if free surfaces meet at a ridge. Such a contact would not exist across the seam."""
        dim = self.dim
        cells, sides = np.nonzero(self.is_exterior)
        local = entity_vertices(dim, dim - 2)
        on_side = (local != sides[:, None, None]).all(axis=2)
        ridges = self.entities(dim - 2)[cells]
        index_map = self.mesh.topology.index_map(dim - 2)
        is_hinge = on_side & (sum_into(index_map, ridges[on_side], 1.0)[ridges] > 2)
        centres = self.corners[cells][:, local].mean(axis=2)[is_hinge]
        if len(found := np.vstack(self.comm.allgather(centres[:1]))):
            warnings.warn(
                f"Parts of the cell touch only at {'a point' if dim == 2 else 'an edge'}, near "
                f"{format_point(found[0])}. They are joined there inside the mesh, but would not "
                "be across its faces, so the stiffness depends on the mesh and on where the cell "
                "is cut. Join or part them. voxel_mesh parts those of an image.",
                stacklevel=2,
            )

    @property
    def _is_away(self) -> Mask:
        return self._of_facets.shifts[self.facets].any(axis=2)

    def _index_map(self, gluing: Gluing) -> IndexMap:
        """A gluing's index map. The mesh keeps it, since a geometry must hold no communicator."""
        known = vars(self.mesh).setdefault("_glued_maps", {})
        if gluing.key not in known:
            known[gluing.key] = gluing.index_map(self.comm)
        return known[gluing.key]

    def _means_at_home(self, corners: Floats) -> Floats:
        """For each local vertex, the mean of its copies' positions, each moved back home."""
        at_home = corners - self.vertex_shifts @ self.lattice
        owned = slice(self.num_owned)
        rows = np.dstack([at_home, np.ones(self.vertices.shape)])
        sums = sum_into(self.vertex_map, self.vertices[owned], rows[owned])
        return sums[:, :-1] / sums[:, -1:]

    def _matched(self, corners: Floats) -> Floats:
        """The corners, with rounded coordinates moved so that the faces match exactly."""
        exact = self._means_at_home(corners)[self.vertices] + self.vertex_shifts @ self.lattice
        is_off = np.abs(exact - corners) > _ROUND_OFF * self._unglued.length
        return np.where(is_off, exact, corners) if on_any_rank(self.comm, is_off) else corners


def _walk(joints: Ints, start: int, count: int) -> tuple[Mask, int]:
    """The pieces joined to `start`, and in how many directions they reach their own copies.

    Args:
        joints: Rows of a piece, the piece that it meets, and the shift between their facets.
    """
    a = joints[:, 0]
    b = joints[:, 1]
    shifts = joints[:, 2:]
    is_joined = np.arange(count) == start
    places = np.zeros((count, shifts.shape[1]))
    while len(new := np.flatnonzero(is_joined[a] & ~is_joined[b])):
        new = new[np.unique(b[new], return_index=True)[1]]
        is_joined[b[new]] = True
        places[b[new]] = places[a[new]] + shifts[new]
    loops = (places[a] + shifts - places[b])[is_joined[a]]
    return is_joined, int(np.linalg.matrix_rank(loops.T @ loops))
