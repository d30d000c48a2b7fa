"""A mesh with its named parts, and the meaning of `where`."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.files.raw import Group
from sgemorley.mesh.boundary import Boundary
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.groups import canonical_name, group_members, group_names
from sgemorley.mesh.pieces import label_pieces
from sgemorley.parallel import errors_on_every_rank, on_any_rank, reject_at, require_same, total

Where = str | int | Callable[[Floats], Any] | None
_ISCLOSE_ATOL = 1e-8  # NumPy's default


def as_columns(points: Floats) -> Floats:
    """Points of shape (..., d) as DOLFINx passes them to callables: (3, n)."""
    flat = points.reshape(-1, points.shape[-1])
    return np.vstack([flat.T, np.zeros((3 - flat.shape[1], len(flat)))])


class Domain:
    """The geometry, boundary and physical groups of a mesh."""

    def __init__(self, source: Mesh | MeshData):
        if not isinstance(source, Mesh | MeshData):
            raise ValueError(
                f"Expected a DOLFINx Mesh or MeshData, not {type(source).__name__}. "
                "sgemorley.read_mesh makes one from a file."
            )
        data = source if isinstance(source, MeshData) else MeshData(source, *[None] * 4, {})
        self.mesh = data.mesh
        self.geometry = Geometry(data.mesh)
        self.comm, self.dim = self.geometry.comm, self.geometry.dim
        self.boundary = Boundary(self.geometry)
        self._members = group_members(data)
        self._names = group_names(data)

    @cached_property
    def pieces(self) -> tuple[int, Ints]:
        """The number of connected pieces, and the piece of each cell."""
        return label_pieces(self.geometry)

    def sum_by_piece(self, cells: Ints, values: Floats | Mask) -> Floats:
        """For each piece, the sum over all ranks of the values that belong to its cells."""
        count, pieces = self.pieces
        return total(self.comm, np.bincount(pieces[cells], values, minlength=count))

    def region(self, key: str | int) -> Mask:
        """Which cells, ghosts included, belong to a named or tagged region."""
        members = self._group(key, self.dim, "region")
        return np.isin(np.arange(len(self.geometry.volumes)), members)

    def regions_holding(self, cells: Mask) -> list[str]:
        """How messages name the regions that hold any of the marked cells."""
        return [
            self._label(group)
            for group, members in sorted(self._members.items())
            if group[0] == self.dim and on_any_rank(self.comm, cells[members])
        ]

    def names_ridges(self, where: Where) -> bool:
        """Whether `where` is the name of a group of points (2D) or edges (3D)."""
        dims = {dim for dim, _ in self._named(where)} if isinstance(where, str) else set()
        return self.dim - 2 in dims and self.dim - 1 not in dims

    def boundary_facets(self, where: Where) -> Ints:
        """The positions in `boundary` of the facets that `where` selects."""
        if where is None:
            return np.arange(len(self.boundary))
        if callable(where):
            chosen = self._mark(where, self.boundary.corners)
        else:
            members = self._group(where, self.dim - 1, "boundary")
            geometry = self.geometry
            owned = slice(geometry.num_owned)
            inside = np.isin(geometry.facets[owned], members) & ~geometry.is_exterior
            reject_at(
                self.comm,
                geometry.centres[owned][inside.any(axis=1)],
                f"The group {where!r} has facets inside the body, near {{where}}. Conditions "
                "apply on the boundary only: take the inner facets out of the group.",
            )
            chosen = np.isin(self.boundary.facets, members)
        self._require_some(chosen, where, "boundary facet")
        return np.flatnonzero(chosen)

    def ridges(self, where: Where) -> tuple[Ints, Ints]:
        """Each owned cell at a selected ridge, and the number of that ridge within the cell."""
        geometry = self.geometry
        owned = slice(geometry.num_owned)
        kind = "point" if self.dim == 2 else "edge"
        if callable(where):
            corners = geometry.corners[owned][:, entity_vertices(self.dim, self.dim - 2)]
            chosen = self._mark(where, corners)
        else:
            members = self._group(where, self.dim - 2, f"{kind} group")
            chosen = np.isin(geometry.entities(self.dim - 2)[owned], members)
        self._require_some(chosen, where, kind)
        cells, ridges = np.nonzero(chosen)
        return cells, ridges

    def _group(self, key: Any, dim: int, kind: str) -> Ints:
        with errors_on_every_rank(self.comm):
            if isinstance(key, str):
                groups = self._named(key)
            elif isinstance(key, int | np.integer) and not isinstance(key, bool):
                groups = [(dim, int(key))]
            else:
                raise ValueError(f"A {kind} is given by a name or a tag, not by {key!r}.")
            groups = [group for group in groups if group[0] == dim and group in self._members]
            if not groups:
                known = [self._label(other) for other in sorted(self._members) if other[0] == dim]
                advice = "none: define physical groups, and pass the MeshData with them"
                raise ValueError(
                    f"The mesh has no {kind} {key!r}. It has {', '.join(known) or advice}."
                )
        require_same(self.comm, groups, f"The {kind} names")
        return np.concatenate([self._members[group] for group in groups])

    def _named(self, name: str) -> list[Group]:
        return [group for known, group in self._names if known == canonical_name(name)]

    def _label(self, group: Group) -> str:
        names = [name for name, named in self._names if named == group]
        return f"{names[0]!r} (tag {group[1]})" if names else f"tag {group[1]}"

    def _mark(self, marker: Callable[[Floats], Any], corners: Floats) -> Mask:
        """Which entities have the marker true at all their vertices."""
        x = as_columns(corners)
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


def _uses_default_isclose(marker: Callable[[Floats], Any]) -> bool:
    code = getattr(marker, "__code__", None)
    return code is not None and "isclose" in code.co_names and "atol" not in str(code.co_consts)
