"""A mesh with its named parts, and the meaning of `where`."""

import copy
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.boundary import Boundary
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.groups import canonical_name, group_members, group_names
from sgemorley.mesh.heritage import heritage_of
from sgemorley.mesh.periodic.geometry import PeriodicGeometry
from sgemorley.mesh.pieces import label_pieces, warn_of_touching_pieces
from sgemorley.mesh.points import vertex_at
from sgemorley.parallel import errors_on_every_rank, on_any_rank, reject_at, require_same, total
from sgemorley.readers.raw import Group, row_numbers

Where = str | int | Callable[[Floats], Any] | Sequence[float] | None
_ISCLOSE_ATOL = 1e-8  # NumPy's default
_NOTICEABLE = 0.05


def as_columns(points: Floats) -> Floats:
    """Points of shape (..., d) as DOLFINx passes them to callables: (3, n)."""
    flat = points.reshape(-1, points.shape[-1])
    return np.vstack([flat.T, np.zeros((3 - flat.shape[1], len(flat)))])


class Domain:
    """The geometry, boundary and physical groups of a mesh.

    Attributes:
        members, names: See `groups`.
        uses_coordinates: Whether a marker or a point has chosen anything. A new mesh of the same
            geometry might not follow those.
        pieces: The number of connected pieces, and the piece of each cell.
    """

    def __init__(self, source: Mesh | MeshData):
        if not isinstance(source, Mesh | MeshData):
            raise ValueError(
                f"Expected a DOLFINx Mesh or MeshData, not {type(source).__name__}. "
                "sgemorley.read_mesh makes one from a file."
            )
        data = source if isinstance(source, MeshData) else MeshData(source, *[None] * 4, {})
        self.geometry = Geometry(data.mesh)
        self.comm, self.dim = self.geometry.comm, self.geometry.dim
        self.boundary = Boundary(self.geometry)
        self.heritage, self.uses_coordinates = heritage_of(data.mesh), False
        self.members, self.names = group_members(data), group_names(data)
        self.pieces = label_pieces(self.geometry)
        self._unglued: Domain | None = None
        warn_of_touching_pieces(
            self.geometry, self.boundary, *self.pieces, self.heritage.dialect.joining
        )

    def glued(self, lattice: Floats) -> "Domain":
        """The same as one cell of a body that repeats by these vectors."""
        result, geometry = copy.copy(self), PeriodicGeometry(self.geometry, lattice)
        geometry.require_one_endless_body(*self.pieces)
        result.geometry, result.boundary = geometry, Boundary(geometry)
        result.pieces, result._unglued = (1, np.zeros_like(self.pieces[1])), self
        return result

    @property
    def unglued(self) -> "Domain":
        """The domain with all faces of the mesh as its boundary."""
        return self._unglued or self

    def sum_by_piece(self, cells: Ints, values: Floats | Mask) -> Floats:
        """For each piece, the sum over all ranks of the values that belong to its cells."""
        count, pieces = self.pieces
        return total(self.comm, np.bincount(pieces[cells], values, minlength=count))

    def region(self, key: Where) -> Mask:
        """Which cells, ghosts included, are in a group, or have a marker true at their centre."""
        if callable(key):
            chosen = self._marked_cells(key)
            self._require_some(chosen, key, "cell")
            return chosen
        return np.isin(np.arange(len(self.geometry.volumes)), self._group(key, self.dim, "region"))

    def regions_holding(self, cells: Mask) -> list[str]:
        """How messages name the regions that hold any of the marked cells."""
        return [
            self.label(group)
            for group, members in sorted(self.members.items())
            if group[0] == self.dim and on_any_rank(self.comm, cells[members])
        ]

    def dimension_of(self, where: Where) -> int:
        """The dimension of the facets, edges or points that `where` means: the highest it can."""
        if is_point(where):
            return 0
        for dim in range(self.dim - 1, -1, -1):
            if callable(where):
                found = on_any_rank(self.comm, self._marked(where, dim))
            else:
                found = any(group in self.members for group in self._groups(where, dim))
            if on_any_rank(self.comm, found):
                return dim
        return self.dim - 1

    def names_ridges(self, where: Where) -> bool:
        """Whether `where` means points or edges, and not facets."""
        return self.dimension_of(where) < self.dim - 1

    def means_facets(self, where: Where) -> bool:
        """Whether `where` selects facets of the boundary, and is no name of ridges too."""
        if callable(where):
            return on_any_rank(self.comm, self._mark(where, self.boundary.corners))
        facets, ridges = (
            set(self._groups(where, self.dim - k)) & set(self.members) for k in (1, 2)
        )
        return where is None or (bool(facets) and not ridges)

    def boundary_facets(self, where: Where) -> Ints:
        """The positions in `boundary` of the facets that `where` selects."""
        if where is None:
            return np.arange(len(self.boundary))
        if callable(where):
            chosen = self._marked(where, self.dim - 1, (self.boundary.cells, self.boundary.sides))
        else:
            members = self._group(where, self.dim - 1, "boundary")
            geometry = self.geometry
            owned = slice(geometry.num_owned)
            inside = np.isin(geometry.facets[owned], members) & ~geometry.unglued.is_exterior
            reject_at(
                self.comm,
                geometry.centres[owned][inside.any(axis=1)],
                f"The group {where!r} has facets inside the body, near {{where}}. Conditions "
                "apply on the boundary only: take the inner facets out of the group.",
            )
            chosen = np.isin(self.boundary.facets, members)
        if self._unglued is not None and not on_any_rank(self.comm, chosen):
            self._unglued.boundary_facets(where)
            raise ValueError(
                f"{'The marker' if callable(where) else f'The group {where!r}'} selects only "
                "facets that Periodic glues to the opposite face. Those lie inside the body, and "
                "can have no support, load or reaction."
            )
        self._require_some(chosen, where, "boundary facet")
        return np.flatnonzero(chosen)

    def any_facets(self, where: Where, of_regions: bool = False) -> Mask:
        """Which facets of the owned cells are selected, inner ones too, (cells, d + 1).

        Args:
            of_regions: Let a region's name stand for all facets of its cells.
        """
        geometry, owned = self.geometry, slice(self.geometry.num_owned)
        facets, cells = (set(self._groups(where, self.dim - k)) & set(self.members) for k in (1, 0))
        if where is None:
            chosen = geometry.is_exterior
        elif callable(where):
            chosen = self._marked(where, self.dim - 1)
        elif of_regions and cells and not facets:
            chosen = self.region(where)[owned, None].repeat(self.dim + 1, axis=1)
        else:
            chosen = np.isin(geometry.facets[owned], self._group(where, self.dim - 1, "surface"))
        self._require_some(chosen, where, "facet")
        return geometry.sum_over_sides(chosen)[owned] > 0

    def ridges(self, where: Where) -> tuple[Ints, Ints]:
        """Each owned cell at a selected ridge, and the number of that ridge within the cell."""
        cells, ridges = np.nonzero(self._entities(where, self.dim - 2))
        return cells, ridges

    def pinned_ridges(self, where: Where) -> tuple[Ints, Ints]:
        """The same, where a point in 3D stands for the shortest edge that ends in it."""
        if self.dim == 2 or self.dimension_of(where) > 0:
            return self.ridges(where)
        local, corners = entity_vertices(3, 1), self._corners(1)
        cells, edges, ends = np.nonzero(self._entities(where, 0)[:, local])
        tips = corners[cells, edges, ends]
        steps = corners[cells, edges, 1 - ends] - tips
        # Equal lengths are told apart by direction, which no numbering changes.
        lengths = np.linalg.norm(steps, axis=1) + steps @ [1e-6, 1.7e-7, 2.9e-8]
        rows = np.vstack(self.comm.allgather(np.column_stack([tips, lengths])))
        numbers = row_numbers(np.vstack([tips, rows[:, :3]]))
        least = np.full(numbers.max() + 1, np.inf)
        np.minimum.at(least, numbers[len(tips) :], rows[:, 3])
        chosen = lengths == least[numbers[: len(tips)]]
        return cells[chosen], edges[chosen]

    def points(self, where: Any) -> Any:
        """The coordinates, in rising order, of a group's or marker's vertices, or else `where`."""
        if not on_any_rank(self.comm, isinstance(where, str | int | np.integer) or callable(where)):
            return where
        own = self._corners(0)[self._entities(where, 0), 0]
        return np.unique(np.vstack(self.comm.allgather(np.unique(own, axis=0))), axis=0)

    def _corners(self, dim: int) -> Floats:
        geometry = self.geometry
        return geometry.corners[: geometry.num_owned, entity_vertices(self.dim, dim)]

    def _entities(self, where: Where, dim: int) -> Mask:
        """Which vertices or edges of each owned cell are selected."""
        kind = "edge" if dim else "point"
        if callable(where):
            chosen = self._marked(where, dim)
        elif is_point(where) and dim == 0:
            self.uses_coordinates = True
            chosen = vertex_at(self.geometry, where)
        else:
            members = self._group(where, dim, f"{kind} group")
            chosen = np.isin(self.geometry.entities(dim)[: self.geometry.num_owned], members)
        self._require_some(chosen, where, kind)
        return chosen

    def _groups(self, key: Any, dim: int) -> list[Group]:
        if isinstance(key, str):
            return [group for group in self._named(key) if group[0] == dim]
        return [(dim, int(key))] if _is_tag(key) else []

    def _group(self, key: Any, dim: int, kind: str) -> Ints:
        with errors_on_every_rank(self.comm):
            if not (isinstance(key, str) or _is_tag(key)):
                raise ValueError(f"A {kind} is given by a name or a tag, or a marker, not {key!r}.")
            groups = [group for group in self._groups(key, dim) if group in self.members]
            if not groups and len(choices := self._full_names(key, dim)) > 1:
                raise ValueError(
                    f"The name {key!r} is ambiguous. Choose {' or '.join(map(repr, choices))}."
                )
            if not groups:
                known = [self.label(other) for other in sorted(self.members) if other[0] == dim]
                advice = f"none: {self.heritage.dialect.grouping}"
                raise ValueError(
                    f"The mesh has no {kind} {key!r}. It has {', '.join(known) or advice}."
                )
        require_same(self.comm, groups, f"The {kind} names")
        return np.concatenate([self.members[group] for group in groups])

    def _named(self, name: str) -> list[Group]:
        return [group for known, group in self.names if known == canonical_name(name)]

    def _full_names(self, key: Any, dim: int) -> list[str]:
        """The names that a reader gave to the groups that compete for this one."""
        pattern = rf"(.*\.)?{re.escape(canonical_name(str(key)))}( \(.*\))?"
        rivals = (name for name, group in self.names if (group[0] == self.dim) == (dim == self.dim))
        return sorted({name for name in rivals if re.fullmatch(pattern, name) and name != key})

    def label(self, group: Group) -> str:
        """How messages name a group."""
        names = [name for name, named in self.names if named == group]
        return f"{names[0]!r} (tag {group[1]})" if names else f"tag {group[1]}"

    def _marked_cells(self, marker: Callable[[Floats], Any]) -> Mask:
        """The cells at whose centre the marker holds, or at whose ancestor's in the first mesh."""
        own, origins = self._mark(marker, self.geometry.centres[:, None]), self.heritage.origins
        if origins is None:
            return own
        inherited = self._mark(marker, origins.mean(axis=1, keepdims=True))
        return self._inherited_if_any(own, inherited, self.geometry.volumes)

    def _marked(self, marker: Callable[[Floats], Any], dim: int, some: Any = ...) -> Mask:
        """Which entities of the owned cells, or of some, have the marker true at all vertices.

        After refinement they are those that lie in such an entity of the first mesh. The marker may
        not hold on a curve, or may hold at the small facets just around a corner.
        """
        own = self._mark(marker, self._corners(dim)[some])
        origins, spans, owned = self.heritage.origins, self.heritage.spans, self.geometry.num_owned
        if origins is None or spans is None:
            return own
        marks = self._mark(marker, origins[:owned, :, None]) @ 2 ** np.arange(self.dim + 1)
        spanned = np.bitwise_or.reduce(spans[:owned, entity_vertices(self.dim, dim)], axis=2)
        is_whole = np.array([k.bit_count() == dim + 1 for k in range(16)])[spanned]
        inherited = (is_whole & ((spanned & marks[:, None]) == spanned))[some]
        if some is ...:
            return inherited
        return self._inherited_if_any(own, inherited, self.boundary.areas)

    def _inherited_if_any(self, own: Mask, inherited: Mask, sizes: Floats) -> Mask:
        kept, gained = total(self.comm, [sizes @ inherited, sizes @ (own & ~inherited)])
        if gained > _NOTICEABLE * kept > 0:
            warnings.warn(
                "A marker keeps what it selected on the first mesh, but on the refined one it "
                f"would select {gained / kept:.0%} more. Make the first mesh follow its border.",
                stacklevel=2,
            )
        return inherited if kept else own

    def _mark(self, marker: Callable[[Floats], Any], corners: Floats) -> Mask:
        """Which entities have the marker true at all their vertices."""
        x, self.uses_coordinates = as_columns(corners), True
        with errors_on_every_rank(self.comm):
            try:
                marks = np.asarray(marker(x)) if x.size else np.zeros(0, bool)
            except Exception as error:
                raise ValueError(f"The marker failed on x of shape (3, n): {error!r}") from error
            if marks.shape != x.shape[1:] or not np.isin(marks, (0, 1)).all():
                raise ValueError(
                    "A marker must return one True or False for each column of x, "
                    f"not {marks.dtype} values of shape {marks.shape}."
                )
        tiny = self.geometry.heights < 2 * _ISCLOSE_ATOL
        if on_any_rank(self.comm, tiny.any() and _uses_default_isclose(marker)):
            warnings.warn(
                "The marker calls isclose without atol, so it accepts all within 1e-8, and this "
                "mesh has cells that small. Pass an atol well below the cell size.",
                stacklevel=2,
            )
        return marks.astype(bool).reshape(corners.shape[:-1]).all(axis=-1)

    def _require_some(self, chosen: Mask, where: Where, kind: str) -> None:
        if not on_any_rank(self.comm, chosen):
            subject = "The marker" if callable(where) else f"The group {where!r}"
            raise ValueError(
                f"{subject} selects no {kind}. It must hold at every vertex of one: check the "
                "coordinates, their unit and the tolerance."
            )


def is_point(where: Where) -> bool:
    """Whether a place is given by coordinates."""
    return isinstance(where, tuple | list | np.ndarray)


def _is_tag(key: Any) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool)


def _uses_default_isclose(marker: Callable[[Floats], Any]) -> bool:
    code = getattr(marker, "__code__", None)
    return code is not None and "isclose" in code.co_names and "atol" not in str(code.co_consts)
