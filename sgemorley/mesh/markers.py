"""What a marker selects. A marker is the user's function that is true at some points."""

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, diagonal_sums, outer
from sgemorley.mesh.boundary import Boundary
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.heritage import Heritage
from sgemorley.mesh.shape.shape import Shape, facet_edges
from sgemorley.parallel import errors_on_every_rank, on_any_rank, total
from sgemorley.readers.raw import row_numbers

_ISCLOSE_ATOL = 1e-8  # NumPy's default
_NOTICEABLE = 0.05  # of what a marker selects
_SLACK = 0.2  # of a facet. A marker that reaches less far into one only allows for round-off.
_SMOOTH = np.cos(np.radians(30)) ** 2  # neighbours on a curved sheet meet at a smaller angle
_UPRIGHT = np.cos(np.radians(60)) ** 2  # a chamfer meets its faces at a smaller angle
_STRAY = 0.01  # of what a marker selects. A larger area on other faces is worth a warning.
_SAMPLES = {2: 40, 3: 20}  # along each edge of a facet


def as_columns(points: Floats) -> Floats:
    """Points of shape (..., d) as DOLFINx passes them to callables: (3, n)."""
    flat = points.reshape(-1, points.shape[-1])
    return np.vstack([flat.T, np.zeros((3 - flat.shape[1], len(flat)))])


class Marker:
    """A marker on one mesh.

    After refinement it keeps what it selected on the first mesh. It may not hold at the new
    vertices on a curve, or may hold at the small facets just around a corner.
    """

    def __init__(self, function: Callable[[Floats], Any], geometry: Geometry, heritage: Heritage):
        self._function = function
        self._geometry = geometry
        self._heritage = heritage
        is_tiny = (geometry.heights < 2 * _ISCLOSE_ATOL).any()
        if on_any_rank(geometry.comm, is_tiny and _uses_default_isclose(function)):
            warnings.warn(
                "The marker calls isclose without atol, so it accepts all within 1e-8, and this "
                "mesh has cells that small. Pass an atol well below the cell size.",
                stacklevel=2,
            )

    def holds_at(self, points: Floats) -> Mask:
        """Where the marker is true, from points of shape (..., d)."""
        x = as_columns(points)
        with errors_on_every_rank(self._geometry.comm):
            try:
                marks = np.asarray(self._function(x)) if x.size else np.zeros(0, bool)
            except Exception as error:
                raise ValueError(f"The marker failed on x of shape (3, n): {error!r}") from error
            if marks.shape != x.shape[1:] or not np.isin(marks, (0, 1)).all():
                raise ValueError(
                    "A marker must return one True or False for each column of x, "
                    f"not {marks.dtype} values of shape {marks.shape}."
                )
        return marks.astype(bool).reshape(points.shape[:-1])

    def cells(self) -> Mask:
        """The cells, ghosts included, at whose centre the marker holds."""
        own = self.holds_at(self._geometry.centres)
        if self._heritage.origins is None:
            return own
        inherited = self.holds_at(self._heritage.origins.mean(axis=1))
        return self._inherited_if_any(own, inherited, self._geometry.volumes)

    def entities(self, dim: int) -> Mask:
        """The vertices, edges or facets of each owned cell at all of whose vertices it holds."""
        marks = self.holds_at(self._first_corners())
        spans = self._spans(dim)
        marked_bits = marks @ 2 ** np.arange(self._geometry.dim + 1)
        is_of_first_mesh = np.array([k.bit_count() == dim + 1 for k in range(16)])[spans]
        return is_of_first_mesh & ((spans & marked_bits[:, None]) == spans)

    def boundary_facets(self, boundary: Boundary) -> Mask:
        """The boundary facets at all of whose vertices the marker holds."""
        own = self.holds_at(boundary.corners).all(axis=1)
        if self._heritage.origins is None:
            return own
        inherited = self.entities(self._geometry.dim - 1)[boundary.cells, boundary.sides]
        return self._inherited_if_any(own, inherited, boundary.areas)

    def facets(self) -> Mask:
        """The selected facets of each owned cell, inner ones too, but without shortcuts.

        A *shortcut* is a facet that cuts across a corner or a bend of the selected surface. The
        marker holds at its vertices, which belong to that surface, and fails at its centre. So it
        does on a curved surface, but there each facet continues its neighbours.
        """
        geometry = self._geometry
        dim = geometry.dim
        chosen = self.entities(dim - 1)
        cells, sides = np.nonzero(chosen)
        first_corners = self._first_corners()
        missing_bit = 2 ** (dim + 1) - 1 - self._spans(dim - 1)[cells, sides]
        first_sides = np.log2(missing_bit).astype(np.int64)
        corners = first_corners[cells[:, None], entity_vertices(dim, dim - 1)[first_sides]]

        # A marker of a volume, such as a metal, keeps the whole surface of that volume.
        is_solid = self.holds_at(first_corners).all(axis=1)
        is_solid &= self.holds_at(first_corners.mean(axis=1))
        beside_solid = geometry.sum_over_sides(chosen & is_solid[:, None])[cells, sides] > 0
        is_sure = beside_solid | self.holds_at(corners.mean(axis=1))
        is_outer = geometry.is_exterior[cells, sides]

        inner = ~is_sure & ~is_outer
        to_outer = self._squared_cosines(corners, inner, is_outer)
        to_sure = self._squared_cosines(corners, inner, is_sure)
        leaves_sheet = np.isfinite(to_sure).all(axis=1) & (to_sure < _SMOOTH).any(axis=1)
        chosen[cells[inner], sides[inner]] = ~(np.isfinite(to_outer).all(axis=1) | leaves_sheet)

        # In 3D, an inner sheet with a corner may also span a boundary facet where it ends.
        outer_ones = ~is_sure & is_outer
        to_sheet = self._squared_cosines(corners, outer_ones, is_sure & ~is_outer)
        chosen[cells[outer_ones], sides[outer_ones]] = (to_sheet > _UPRIGHT).any(axis=1)
        return chosen

    def warn_of_misfit(self, boundary: Boundary, subject: str, shape: Shape) -> None:
        """Warn if the selected boundary facets are not the surface on which the marker holds.

        Args:
            shape: The true shape, on which the marker of a curved surface holds.
        """
        if self._heritage.origins is None:  # `_inherited_if_any` speaks for a refined mesh
            marks = self.holds_at(boundary.corners)
            self._warn_of_cut_facets(boundary, marks, subject, shape)
            self._warn_of_stray_facets(boundary, marks.all(axis=1), subject)

    def _warn_of_cut_facets(
        self, boundary: Boundary, marks: Mask, subject: str, shape: Shape
    ) -> None:
        geometry = self._geometry
        cut = np.flatnonzero(marks.any(axis=1) & ~marks.all(axis=1))
        shares = self.holds_at(_even_points(geometry.dim) @ boundary.corners[cut]).mean(axis=1)
        shares[shares < _SLACK] = 0
        if shape.is_curved:
            shares = np.maximum(shares, self._curved_shares(boundary, cut, shape))
        areas = [boundary.areas @ marks.all(axis=1), boundary.areas[cut] @ shares]
        kept, missed = total(geometry.comm, areas)
        if missed > _NOTICEABLE * kept > 0:
            warnings.warn(
                f"The marker of {subject} has its border inside facets, and only whole facets "
                f"count. So about {missed / (kept + missed):.0%} of the marked boundary is left "
                "out. Make the mesh follow the border, or move the border to the mesh's vertices.",
                stacklevel=2,
            )

    def _warn_of_stray_facets(self, boundary: Boundary, chosen: Mask, subject: str) -> None:
        corners = boundary.corners[chosen]
        areas = boundary.areas[chosen]
        is_sure = self.holds_at(corners.mean(axis=1))
        is_stray = (self._squared_cosines(corners, ~is_sure, is_sure) < _UPRIGHT).all(axis=1)
        sure, stray = total(self._geometry.comm, [areas @ is_sure, areas[~is_sure] @ is_stray])
        if stray > _STRAY * sure > 0:
            warnings.warn(
                f"The marker of {subject} also selects facets of other faces, because all their "
                f"vertices lie on the marked ones. That adds {stray / sure:.0%} to its area. Give "
                "each face a condition of its own, or use a physical group.",
                stacklevel=2,
            )

    def _curved_shares(self, boundary: Boundary, facets: Ints, shape: Shape) -> Floats:
        """The least share of each facet on which the marker holds, from its edges' true middles."""
        dim = self._geometry.dim
        cells = boundary.cells[facets]
        middles = np.eye(dim + 1)[entity_vertices(dim, 1)].mean(axis=1)
        own = middles[facet_edges(dim)[boundary.sides[facets]]]
        points = own @ self._geometry.corners[cells] + shape.shifts(cells, own)
        # Only an edge with one marked end crosses the border. Others may run along it.
        ends = self.holds_at(self._geometry.corners[cells])[:, None] * (own > 0)
        is_crossed = ends.sum(axis=2) == 1
        return (self.holds_at(points) & is_crossed).mean(axis=1) / 2

    def _squared_cosines(self, corners: Floats, asked: Mask, others: Mask) -> Floats:
        """At each vertex of the asked facets, their mean squared cosine with the others there.

        The value is infinite at a vertex that none of the others has, on any rank.
        """
        comm = self._geometry.comm
        dim = self._geometry.dim
        result = np.full((asked.sum(), dim), np.inf)
        if not (on_any_rank(comm, asked) and on_any_rank(comm, others)):
            return result
        own = np.unique(corners[asked].reshape(-1, dim), axis=0)
        points = np.unique(np.vstack(comm.allgather(own)), axis=0)
        # Refined cells know the first mesh's vertices by their coordinates alone.
        numbers = row_numbers(np.vstack([points, corners.reshape(-1, dim)]))
        of_points = numbers[: len(points)]
        vertices = numbers[len(points) :].reshape(-1, dim)
        projectors = outer(_unit_normals(corners))
        sums = np.zeros((numbers.max() + 1, dim, dim))
        np.add.at(sums, vertices[others], projectors[others, None])
        sums[of_points] = total(comm, sums[of_points])
        around = sums[vertices[asked]]
        counts = diagonal_sums(around)
        products = np.sum(around * projectors[asked, None], axis=(2, 3))
        return np.divide(products, counts, out=result, where=counts > 0)

    def _first_corners(self) -> Floats:
        """The corners of each owned cell's ancestor in the first mesh, which may be this mesh."""
        origins = self._heritage.origins
        return (self._geometry.corners if origins is None else origins)[: self._geometry.num_owned]

    def _spans(self, dim: int) -> Ints:
        """For each entity of the owned cells, a bit for each first corner that it lies between."""
        geometry = self._geometry
        spans = self._heritage.spans
        if spans is None:
            spans = np.broadcast_to(2 ** np.arange(geometry.dim + 1), geometry.facets.shape)
        of_vertices = spans[: geometry.num_owned, entity_vertices(geometry.dim, dim)]
        return np.bitwise_or.reduce(of_vertices, axis=2)

    def _inherited_if_any(self, own: Mask, inherited: Mask, sizes: Floats) -> Mask:
        kept, gained = total(self._geometry.comm, [sizes @ inherited, sizes @ (own & ~inherited)])
        if gained > _NOTICEABLE * kept > 0:
            warnings.warn(
                "A marker keeps what it selected on the first mesh, but on the refined one it "
                f"would select {gained / kept:.0%} more. Make the first mesh follow its border.",
                stacklevel=2,
            )
        return inherited if kept else own


def _even_points(dim: int) -> Floats:
    """Barycentric points that are spread evenly over the inside of a facet, (points, d)."""
    count = _SAMPLES[dim]
    steps = [row for row in itertools.product(range(count), repeat=dim) if sum(row) == count - 1]
    return (np.array(steps) + 1 / dim) / count


def _unit_normals(corners: Floats) -> Floats:
    """The normals of facets, with either sign, from corners of shape (facets, d, d)."""
    edges = corners[:, 1:] - corners[:, :1]
    is_plane = corners.shape[1] == 2
    normals = edges[:, 0, ::-1] * (1, -1) if is_plane else np.cross(edges[:, 0], edges[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _uses_default_isclose(function: Callable[[Floats], Any]) -> bool:
    code = getattr(function, "__code__", None)
    return code is not None and "isclose" in code.co_names and "atol" not in str(code.co_consts)
