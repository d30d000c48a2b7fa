"""The true shape of a mesh, from the best source at hand: see `true_shape`."""

from dataclasses import replace

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.mesh.geometry import Geometry, entity_vertices
from sgemorley.mesh.heritage import Heritage
from sgemorley.mesh.shape import rules
from sgemorley.mesh.shape.cad import CadSurface
from sgemorley.mesh.shape.exact import ExactSurfaces
from sgemorley.mesh.shape.freeform import freeform_heights
from sgemorley.mesh.shape.patches import Patches
from sgemorley.mesh.shape.risks import Risks, open_bends
from sgemorley.mesh.shape.shape import (
    FLAT,
    FREEFORM,
    INSIDE,
    Anchors,
    Shape,
    Surface,
    common_steps,
    facet_edges,
)
from sgemorley.mesh.shape.skin import Skin, components
from sgemorley.parallel import count_before, on_any_rank, sum_into, with_ghosts
from sgemorley.readers.request import Source


def true_shape(
    geometry: Geometry, heritage: Heritage, regions: Ints, exactly: bool = True
) -> Shape:
    """The true shape of the boundary, and of the interfaces between different regions.

    A refined mesh keeps the shape of the first. A file may give the steps. Or else they are fitted.

    Args:
        exactly: Look for the exact surfaces behind a file's steps too. Only refinement and sliding
            walls need those.
    """
    geometry = geometry.unglued
    polygon = Shape.polygon(len(regions), geometry.dim)
    if heritage.shape is not None:
        return heritage.shape
    if heritage.steps is not None and not on_any_rank(geometry.comm, heritage.steps):
        return polygon
    sides = _Sides(geometry, regions)
    if heritage.steps is not None:
        return _given(sides, heritage.steps, heritage.source, exactly)
    if sides.skin.is_bent.any():
        return _fitted(sides)
    return _polygon(sides)


class _Sides:
    """The facets of this rank's cells that are in the skin. An interface counts from one side."""

    def __init__(self, geometry: Geometry, regions: Ints):
        self.geometry = geometry
        dim = geometry.dim
        comm = geometry.comm
        own = regions[: geometry.num_owned, None]
        across = geometry.across(regions[:, None])[: geometry.num_owned]
        facets = np.nonzero(geometry.is_exterior | (own < across))
        self.cells, self.sides = facets
        interfaces = np.where(geometry.is_exterior, -1, own * (1 << 20) + across)[facets]
        self.edges = (self.cells[:, None], facet_edges(dim)[self.sides])
        vertices = (self.cells[:, None], entity_vertices(dim, dim - 1)[self.sides])
        corners = np.concatenate(comm.allgather(geometry.corners[vertices]))
        # In the order of their positions, so that no numbering or partition changes a result.
        self._order = np.lexsort(np.round(corners.mean(axis=1) / geometry.length, 9).T)
        first = count_before(comm, len(self.cells))
        self._mine = np.argsort(self._order)[first : first + len(self.cells)]
        numbers = self.gathered(geometry.vertex_numbers[vertices])
        normals = self.gathered(geometry.normals[facets])
        self.skin = Skin(numbers, corners[self._order], normals, self.gathered(interfaces))

    def gathered(self, values: Floats | Ints) -> np.ndarray:
        """The rows for the whole skin, from each rank's rows for its own facets."""
        return np.concatenate(self.geometry.comm.allgather(values))[self._order]

    def mine(self, values: np.ndarray) -> np.ndarray:
        """The rows for this rank's facets, from the rows for the whole skin."""
        return values[self._mine]

    def anchors(self, surface: Surface) -> Anchors:
        """The anchors of the first mesh's own cells."""
        facets = np.full(self.geometry.facets.shape, -1)
        facets[self.cells, self.sides] = self._mine
        count, corners = facets.shape
        return Anchors(surface, facets, np.broadcast_to(np.eye(corners), (count, corners, corners)))

    def shape(self, steps: Floats, of_skin: Ints, table: Floats, source: str) -> Shape:
        """The shape with these steps, in which both cells of an interface know its surface."""
        surfaces = np.full(self.geometry.facets.shape, INSIDE)
        surfaces[self.cells, self.sides] = self.mine(of_skin)
        on_both_sides = self.geometry.sum_over_sides(surfaces - INSIDE) + INSIDE
        surfaces = np.rint(on_both_sides).astype(np.int64)
        return Shape(steps, surfaces, table, source)


def _surfaces(exact: ExactSurfaces, is_curved: Mask) -> tuple[Ints, Floats]:
    """What each facet of the skin lies on, and the table of the exact surfaces."""
    others = np.where(is_curved, FREEFORM, FLAT)
    return np.where(exact.numbers < 0, others, exact.numbers), np.array(exact.rows)


def _polygon(sides: _Sides) -> Shape:
    """The shape of a bare mesh in which no curve was found."""
    skin = sides.skin
    risks = Risks(skin, open_bends(skin, np.zeros(skin.count, dtype=bool)))
    shape = Shape.polygon(len(sides.geometry.facets), skin.dim, risks if risks.exist else None)
    return replace(shape, doubts=_doubts(skin))


def _given(sides: _Sides, given: Floats, source: Source | None, exactly: bool) -> Shape:
    """The shape with the steps that a file gives for the edges of the skin."""
    geometry = sides.geometry
    skin = sides.skin
    edges = geometry.entities(1)
    on_skin = sum_into(geometry.mesh.topology.index_map(1), edges[sides.edges], 1.0) > 0
    steps = sides.gathered(given[sides.edges])
    heights = np.abs(steps @ skin.normals[..., None]).max(axis=(1, 2))
    is_curved = heights > np.maximum(
        rules.STRAIGHT * skin.sizes, np.minimum(skin.rounding, 1e-4 * skin.sizes)
    )
    if not is_curved.any():
        return Shape.polygon(len(given), geometry.dim)
    links = skin.links[(skin.angles < rules.MESHED_CORNER) & is_curved[skin.links].all(axis=1)]
    exact = ExactSurfaces(skin, links if exactly else links[:0], skin.ends.mean(axis=2) + steps)
    surfaces, table = _surfaces(exact, is_curved)
    shape = sides.shape(given * on_skin[edges, None], surfaces, table, "the file's own geometry")
    # A short piece of a spline can pass for a conic, so the file's word counts too.
    is_freeform = (surfaces == FREEFORM).any() or (source is not None and source.is_freeform)
    if not is_freeform:
        return shape
    patches = Patches(skin, steps, surfaces, table, are_nodes=True)
    surface = patches if source is None else CadSurface(source, skin, steps, is_curved, patches)
    risks = Risks(skin, np.zeros(skin.count), surface.doubts)
    return replace(shape, anchors=sides.anchors(surface), risks=risks)


def _fitted(sides: _Sides) -> Shape:
    """The shape whose exact and freeform surfaces are fitted through the vertices of the skin."""
    geometry = sides.geometry
    skin = sides.skin
    mesh = sides.geometry.mesh
    edges = geometry.entities(1)
    exact = ExactSurfaces(skin, skin.smooth_links(skin.in_flat_face))
    is_exact = (exact.numbers >= 0) & ~exact.by_chance()
    is_settled = is_exact | (skin.in_flat_face & ~skin.at_inflection)
    is_freeform, heights = freeform_heights(skin, skin.smooth_links(is_settled))
    exact.numbers[is_freeform] = -1
    is_curved = is_freeform | (exact.numbers >= 0)
    if not is_curved.any():
        return _polygon(sides)
    normals = sides.mine(is_freeform[:, None] * skin.normals)[:, None].repeat(heights.shape[1], 1)
    steps = common_steps(mesh, edges[sides.edges], sides.mine(heights), normals)[edges]
    surfaces, table = _surfaces(exact, is_curved)
    shape = sides.shape(steps, surfaces, table, "a fit through the vertices")
    owned = slice(geometry.num_owned)
    own = shape.projected(mesh, geometry.corners[owned])
    bends = open_bends(skin, is_curved)
    risks = Risks(skin, bends)
    if is_freeform.any():
        # Those steps are a first guess, from which the smooth patches make better ones.
        guess = sides.gathered(own.steps[sides.edges])
        patches = Patches(skin, guess, surfaces, table, are_nodes=False)
        risks = Risks(skin, bends, patches.doubts)
        anchors = sides.anchors(patches)
        shape = replace(shape, anchors=anchors)
        own = replace(own, anchors=Anchors(patches, anchors.facets[owned], anchors.places[owned]))
        own = own.followed(mesh, geometry.corners[owned], np.ones(edges[owned].shape, dtype=bool))
    steps = with_ghosts(geometry.cell_map, own.steps)
    doubts = _doubts(skin, is_curved)
    return replace(shape, steps=steps, doubts=doubts, risks=risks if risks.exist else None)


def _doubts(skin: Skin, is_curved: Mask | None = None) -> tuple[tuple[Floats, str], ...]:
    """One point where a coarse curve was taken as round, and one where it was taken as corners."""
    is_curved = np.zeros(skin.count, dtype=bool) if is_curved is None else is_curved
    least, most = rules.DOUBTFUL
    is_short = ~is_curved & ~skin.in_flat_face
    rounded = is_curved[skin.links].all(axis=1) & skin.is_bent & (skin.angles > least)
    kept = is_short[skin.links].all(axis=1) & ~skin.is_coplanar & (skin.angles < most)
    # One such bend between two long sides is a kink. It takes a row of bends to suggest a curve.
    gentle = skin.links[skin.angles < most]
    labels = components(skin.count, gentle)
    planes = np.bincount(labels[np.unique(skin.planes, return_index=True)[1]])
    kept &= planes[labels[skin.links[:, 0]]] > rules.FEWEST_PLANES
    found = {"as a curve": rounded, "as corners": kept}
    return tuple(
        (skin.centres[skin.links[links][0]].mean(axis=0), reading)
        for reading, links in found.items()
        if links.any()
    )
