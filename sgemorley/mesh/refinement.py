"""Refining a mesh to given sizes with DOLFINx, on its true shape and with all its groups."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import mesh as dolfinx_mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.cutting import cut_edges
from sgemorley.mesh.distribution import locate_group
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.groups import Members, with_groups
from sgemorley.mesh.heritage import Heritage, bequeath, by_new_cell
from sgemorley.mesh.partition import partitioned_mesh
from sgemorley.mesh.periodic import matching
from sgemorley.mesh.shape.bending import bent_inside, bulges
from sgemorley.mesh.shape.shape import Shape
from sgemorley.parallel import global_indices, on_any_rank, sum_into

SLACK = 1.3  # an edge is cut in two if it exceeds its size by this factor
_SQUASHED = 0.25  # the least share of its volume that a cell keeps when its vertices move
_BENT = 0.3  # an edge that bulges by this share of its cell's height is cut along with the others
_MOST_CUTS = 3


@dataclass(frozen=True)
class _Level:
    """One mesh in the course of a refinement, with arrays over its owned cells.

    Attributes:
        ancestors: For each cell, the cell of the given mesh that it lies in.
        barycentric: Each cell's vertices within its ancestor, before any moved onto a curve.
        lattice: The vectors of a periodic cell, whose faces must stay alike.
    """

    mesh: dolfinx_mesh.Mesh
    shape: Shape
    ancestors: Ints
    barycentric: Floats
    lattice: Floats

    @property
    def vertices(self) -> Ints:
        return self.mesh.geometry.dofmaps[0][: len(self.ancestors)]

    @property
    def corners(self) -> Floats:
        return self.mesh.geometry.x[self.vertices, : self.mesh.topology.dim]


def refined(domain: Domain, sizes: Floats, shape: Shape | None = None) -> MeshData:
    """A finer mesh, given the longest edge that is wanted at each vertex of each owned cell."""
    geometry = domain.geometry
    dim = domain.dim
    cells = np.arange(geometry.num_owned)
    ends = entity_vertices(dim, 1)
    itself = np.broadcast_to(np.eye(dim + 1), (len(cells), dim + 1, dim + 1))
    shape = (shape or Shape.polygon(len(cells), dim)).of_children(cells, itself)
    if shape.is_curved and domain.heritage.shape is None:
        # A file's steps need not be on the surface, as on the diagonals of its quadrilaterals.
        every_edge = np.ones((len(cells), len(ends)), dtype=bool)
        shape = shape.followed(geometry.mesh, geometry.corners[cells], every_edge)
    level = _Level(geometry.mesh, shape, cells, itself, geometry.lattice)
    while True:
        wanted = (level.barycentric @ sizes[level.ancestors, :, None])[:, ends, 0].mean(axis=2)
        too_long = _edge_lengths(level) > SLACK * wanted
        if not on_any_rank(geometry.comm, too_long):
            return _rebalanced(domain, level)
        level = _bisected(level, too_long)


def _bisected(level: _Level, marked: Mask) -> _Level:
    """The next level, with at least the marked edges cut, and the new vertices on the true shape.

    A vertex that moves may squash a thin cell. Then the inner edges bend with the surface, and all
    that bend much are cut too, until the cells are short enough to follow it.
    """
    shape = level.shape
    comm = level.mesh.comm
    finer, parents, within = _cut(level, marked)
    if not shape.is_curved:
        return replace(finer, shape=Shape.polygon(len(parents), within.shape[1] - 1, shape.risks))
    if on_any_rank(comm, _is_squashed(finer.corners, shape.shifts(parents, within))):
        shape = shape if shape.is_bent_inside else bent_inside(level.mesh, shape)
        bent = bulges(level.corners, shape.steps) > _BENT
        finer, parents, within = _cut(level, marked | bent)
    moves = shape.shifts(parents, within)
    for cuts_left in reversed(range(_MOST_CUTS + 1)):
        squashed = _is_squashed(finer.corners, moves)
        if not on_any_rank(comm, squashed):
            break
        if cuts_left == 0:
            moves = _held_back(finer, moves)
            break
        shape = _followed(shape, finer, parents, within, moves)
        bent = bulges(finer.corners + moves, shape.steps) > _BENT
        finer, parents, within = _cut(finer, bent | squashed[:, None])
        moves = within @ moves[parents] + shape.shifts(parents, within)
    if len(level.lattice):
        moves = matching.alike_on_both_faces(finer.mesh, level.lattice, moves)
    shape = _followed(shape, finer, parents, within, moves)
    finer.mesh.geometry.x[finer.vertices, : moves.shape[2]] = finer.corners + moves
    return replace(finer, shape=shape)


def _followed(shape: Shape, finer: _Level, parents: Ints, within: Floats, moves: Floats) -> Shape:
    """The true shape on the cells of a finer level, once its vertices have made their moves."""
    is_old = within.max(axis=2) == 1
    is_new = ~is_old[:, entity_vertices(moves.shape[2], 1)].all(axis=2)
    return shape.of_children(parents, within).followed(finer.mesh, finer.corners + moves, is_new)


def _edge_lengths(level: _Level) -> Floats:
    ends = level.corners[:, entity_vertices(level.mesh.topology.dim, 1)]
    return np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)


def _cut(level: _Level, marked: Mask) -> tuple[_Level, Ints, Floats]:
    """The level with the marked edges cut, each cell's parent, and its corners in the parent."""
    if len(level.lattice):
        mesh, parents, within = matching.cut_alike(level.mesh, level.lattice, marked)
    else:
        mesh, parents, within = cut_edges(level.mesh, marked)
    ancestors = level.ancestors[parents]
    barycentric = within @ level.barycentric[parents]
    return _Level(mesh, level.shape, ancestors, barycentric, level.lattice), parents, within


def _is_squashed(corners: Floats, moves: Floats) -> Mask:
    moved = corners + moves
    before = np.linalg.det(corners[:, 1:] - corners[:, :1])
    after = np.linalg.det(moved[:, 1:] - moved[:, :1])
    return after / before < _SQUASHED


def _held_back(level: _Level, moves: Floats) -> Floats:
    """Shorten the moves until no cell is squashed, which leaves some vertices off the surface."""
    warnings.warn(
        "Some cells are too thin for their curved surface, so a few new vertices stay off it. "
        "Start from a mesh with shorter facets there.",
        stacklevel=2,
    )
    while on_any_rank(level.mesh.comm, squashed := _is_squashed(level.corners, moves)):
        is_held = sum_into(level.mesh.geometry.index_map(), level.vertices[squashed], 1.0) > 0
        moves[is_held[level.vertices]] /= 2
    return moves


def _rebalanced(domain: Domain, level: _Level) -> MeshData:
    """The last level's mesh, partitioned anew, with ghost cells and the groups of the domain."""
    geometry = domain.geometry
    mesh = level.mesh
    top = domain.dim
    cells = global_indices(mesh.geometry.index_map())[level.vertices]
    points = mesh.geometry.x[: mesh.geometry.index_map().size_local, : mesh.geometry.dim].copy()
    result = partitioned_mesh(domain.comm, cells, points)
    bequeath(result, _heritage(domain, level, result))

    # An entity lies in the entity of its ancestor that the spans of its vertices make together.
    spans = (level.barycentric > 0) @ 2 ** np.arange(top + 1)
    members: Members = {}
    for dim in sorted({group[0] for group in domain.members}):
        local = entity_vertices(top, dim)
        numbers = np.full(2 ** (top + 1), -1)
        numbers[np.sum(2**local, axis=1)] = np.arange(len(local))
        places = numbers[np.bitwise_or.reduce(spans[:, local], axis=2)]
        children, entities = np.nonzero(places >= 0)
        own = level.ancestors[children]
        if dim < top:
            own = geometry.entities(dim)[own, places[children, entities]]
        rows = cells[children[:, None], local[entities]]
        for group in sorted(group for group in domain.members if group[0] == dim):
            members[group] = locate_group(result, dim, rows[np.isin(own, domain.members[group])])
    data = with_groups(result, members, {group: name for name, group in domain.names})
    for name, group in domain.names:  # a group may have several names
        data.physical_groups.setdefault(name, PhysicalGroup(*group))
    return data


def _heritage(domain: Domain, level: _Level, result: dolfinx_mesh.Mesh) -> Heritage:
    origins = domain.heritage.origins
    spans = domain.heritage.spans
    shape = level.shape
    if origins is None or spans is None:
        origins = domain.geometry.corners
        spans = np.broadcast_to(2 ** np.arange(domain.dim + 1), origins.shape[:2])
    spans = np.bitwise_or.reduce((level.barycentric > 0) * spans[level.ancestors, None], axis=2)
    origins = by_new_cell(result, origins[level.ancestors])
    spans = by_new_cell(result, spans)
    if shape.is_curved:
        steps = by_new_cell(result, shape.steps)
        surfaces = by_new_cell(result, shape.surfaces)
        anchors = shape.anchors
        if anchors is not None:
            facets = by_new_cell(result, anchors.facets)
            anchors = anchors._replace(facets=facets, places=by_new_cell(result, anchors.places))
        shape = replace(shape, steps=steps, surfaces=surfaces, doubts=(), anchors=anchors)
    else:
        shape = Shape.polygon(len(origins), domain.dim, shape.risks)
    return Heritage(None, shape, origins, spans, lattice=domain.heritage.lattice)
