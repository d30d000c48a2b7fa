"""A mesh with its named parts, and the meaning of `where`."""

import copy
import re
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
from sgemorley.mesh.markers import Marker
from sgemorley.mesh.markers import as_columns as as_columns
from sgemorley.mesh.periodic.geometry import PeriodicGeometry
from sgemorley.mesh.pieces import label_pieces, warn_of_touching_pieces
from sgemorley.mesh.points import vertex_at
from sgemorley.mesh.shape.shape import Shape
from sgemorley.parallel import errors_on_every_rank, on_any_rank, reject_at, require_same, total
from sgemorley.readers.raw import Group, row_numbers

Where = str | int | Callable[[Floats], Any] | Sequence[float] | None


class Domain:
    """The geometry, boundary and physical groups of a mesh.

    Attributes:
        members, names: The entities of each group, and the groups' names: see `mesh.groups`.
        uses_coordinates: Whether a marker or a point has chosen anything. A new mesh of the same
            geometry might not follow that choice.
        pieces: The number of connected pieces, and the piece of each cell.
    """

    def __init__(self, source: Mesh | MeshData):
        if not isinstance(source, Mesh | MeshData):
            raise ValueError(
                f"Expected a DOLFINx Mesh or MeshData, not {type(source).__name__}. "
                "sgemorley.read_mesh makes one from a file."
            )
        data = (
            source if isinstance(source, MeshData) else MeshData(source, None, None, None, None, {})
        )
        self.geometry = Geometry(data.mesh)
        self.comm = self.geometry.comm
        self.dim = self.geometry.dim
        self.boundary = Boundary(self.geometry)
        self.heritage = heritage_of(data.mesh)
        self.uses_coordinates = False
        self.members = group_members(data)
        self.names = group_names(data)
        self.pieces = label_pieces(self.geometry)
        self._unglued: Domain | None = None
        warn_of_touching_pieces(
            self.geometry, self.boundary, *self.pieces, self.heritage.dialect.joining
        )

    def glued(self, lattice: Floats) -> "Domain":
        """The domain as one cell of a body that repeats by these vectors."""
        result = copy.copy(self)
        geometry = PeriodicGeometry(self.geometry, lattice)
        geometry.require_one_endless_body(*self.pieces)
        geometry.warn_of_hinges()
        result.geometry = geometry
        result.boundary = Boundary(geometry)
        result.pieces = (1, np.zeros_like(self.pieces[1]))
        result._unglued = self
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
            chosen = self._marker(key).cells()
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
                found = on_any_rank(self.comm, self._marker(where).entities(dim))
            else:
                found = self._has_group(where, dim)
            if on_any_rank(self.comm, found):
                return dim
        return self.dim - 1

    def names_ridges(self, where: Where) -> bool:
        """Whether `where` means points or edges, and not facets."""
        return self.dimension_of(where) < self.dim - 1

    def means_region(self, where: Where) -> bool:
        """Whether a place that may be either is a region, and not a part of the boundary."""
        if callable(where):
            return on_any_rank(self.comm, self._marker(where).cells())
        is_region = self._has_group(where, self.dim)
        is_boundary = self._has_group(where, self.dim - 1)
        with errors_on_every_rank(self.comm):
            if is_region and is_boundary:
                raise ValueError(
                    f"{where!r} is both a region and a part of the boundary. Choose one by a name "
                    "or a tag that only it has, or by a marker."
                )
            if not (is_region or is_boundary):
                known = [self.label(own) for own in sorted(self.members) if own[0] >= self.dim - 1]
                raise ValueError(
                    f"The mesh has no region or boundary {where!r}. Give a marker, or one of its "
                    f"groups: {', '.join(known) or 'it has none'}."
                )
        require_same(self.comm, is_region, "The places")
        return is_region

    def means_facets(self, where: Where) -> bool:
        """Whether `where` selects facets of the boundary, and is no name of ridges too."""
        if callable(where):
            marks = self._marker(where).holds_at(self.boundary.corners)
            return on_any_rank(self.comm, marks.all(axis=1))
        if where is None:
            return True
        return self._has_group(where, self.dim - 1) and not self._has_group(where, self.dim - 2)

    def boundary_facets(self, where: Where) -> Ints:
        """The positions in `boundary` of the facets that `where` selects."""
        if where is None:
            return np.arange(len(self.boundary))
        if callable(where):
            chosen = self._marker(where).boundary_facets(self.boundary)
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
                f"{_subject(where)} selects only facets that Periodic glues to the opposite face. "
                "Those lie inside the body, and can have no support, load or reaction."
            )
        self._require_some(chosen, where, "boundary facet")
        return np.flatnonzero(chosen)

    def warn_of_misfit(self, where: Where, subject: str, shape: Shape) -> None:
        """Warn if a marker's boundary facets are not the surface on which it holds."""
        if callable(where):
            self._marker(where).warn_of_misfit(self.boundary, subject, shape)

    def any_facets(self, where: Where, of_regions: bool = False) -> Mask:
        """Which facets of the owned cells are selected, inner ones too, (cells, d + 1).

        Args:
            of_regions: Let a region's name stand for all facets of its cells.
        """
        geometry = self.geometry
        owned = slice(self.geometry.num_owned)
        is_region = self._has_group(where, self.dim) and not self._has_group(where, self.dim - 1)
        if where is None:
            chosen = geometry.is_exterior
        elif callable(where):
            chosen = self._marker(where).facets()
        elif of_regions and is_region:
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
        """The cells and ridges that a pin holds. In 3D, a point stands for its shortest edge."""
        if self.dim == 2 or self.dimension_of(where) > 0:
            return self.ridges(where)
        local = entity_vertices(3, 1)
        corners = self._corners(1)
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
            chosen = self._marker(where).entities(dim)
        elif is_point(where) and dim == 0:
            self.uses_coordinates = True
            chosen = vertex_at(self.geometry, where)
        else:
            members = self._group(where, dim, f"{kind} group")
            chosen = np.isin(self.geometry.entities(dim)[: self.geometry.num_owned], members)
        self._require_some(chosen, where, kind)
        return chosen

    def _marker(self, function: Callable[[Floats], Any]) -> Marker:
        self.uses_coordinates = True
        return Marker(function, self.geometry, self.heritage)

    def _has_group(self, key: Any, dim: int) -> bool:
        return any(group in self.members for group in self._groups(key, dim))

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
        """The names that a reader gave to the groups that all claim one short name."""
        pattern = rf"(.*\.)?{re.escape(canonical_name(str(key)))}( \(.*\))?"
        rivals = (name for name, group in self.names if (group[0] == self.dim) == (dim == self.dim))
        return sorted({name for name in rivals if re.fullmatch(pattern, name) and name != key})

    def label(self, group: Group) -> str:
        """How messages name a group."""
        names = [name for name, named in self.names if named == group]
        return f"{names[0]!r} (tag {group[1]})" if names else f"tag {group[1]}"

    def _require_some(self, chosen: Mask, where: Where, kind: str) -> None:
        if not on_any_rank(self.comm, chosen):
            raise ValueError(
                f"{_subject(where)} selects no {kind}. It must hold at every vertex of one: check "
                "the coordinates, their unit and the tolerance."
            )


def is_point(where: Where) -> bool:
    """Whether a place is given by coordinates."""
    return isinstance(where, tuple | list | np.ndarray)


def _is_tag(key: Any) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool)


def _subject(where: Where) -> str:
    return "The marker" if callable(where) else f"The group {where!r}"
