"""The true shape, as a quadratic geometry.

Each edge has a *step* s from its middle to the true curve. With barycentric coordinates λ, a point
of a cell then stands for the point x + Σ 4 λₐ λ_b s, summed over the edges from a to b.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from sgemorley.arrays import Floats, Ints, Mask, outer
from sgemorley.mesh.geometry import diameters, entity_vertices
from sgemorley.mesh.shape import implicit, rules
from sgemorley.mesh.shape.risks import Risks
from sgemorley.parallel import lasting_comm, sum_into

# What a facet lies on, if not on an exact surface.
INSIDE = -3
FLAT = -2
FREEFORM = -1


def facet_edges(dim: int) -> Ints:
    """The cell's edges on each of its facets, in the order of `skin.facet_edge_ends`."""
    if dim == 2:
        return np.arange(3)[:, None]
    return np.array([[0, 1, 2], [0, 3, 4], [1, 3, 5], [2, 4, 5]])


def bubbles(barycentric: Floats) -> Floats:
    """4 λₐ λ_b for each edge, from (..., d + 1) to (..., edges)."""
    a, b = entity_vertices(barycentric.shape[-1] - 1, 1).T
    return 4 * barycentric[..., a] * barycentric[..., b]


class SkinEdges(NamedTuple):
    """Edges of a finer mesh that lie in facets of the first mesh's skin.

    Attributes:
        facets: The number of that facet in the skin.
        places: The barycentric coordinates of each edge's ends in that facet, (edges, 2, d).
        ends: The coordinates of those ends, (edges, 2, d).
        steps: The steps that the edges have so far.
    """

    facets: Ints
    places: Floats
    ends: Floats
    steps: Floats


class Surface(Protocol):
    """What knows the true shape between the nodes of the first mesh.

    Attributes:
        is_whole: Whether it knows the exact surfaces too, and not only the freeform ones.
    """

    is_whole: bool

    def steps(self, comm: MPI.Comm, edges: SkinEdges) -> tuple[Floats, Mask]:
        """The steps of some edges of a finer mesh, and which of them are known. Collective."""


class Anchors(NamedTuple):
    """Where the cells of a rank lie in the first mesh, so that refinement can follow a surface.

    Attributes:
        facets: For each facet, (cells, d + 1), the skin's facet that it lies in, or a negative
            number. Only one side of an interface has it.
        places: Each cell's vertices within its ancestor in the first mesh, (cells, d + 1, d + 1).
    """

    surface: Surface
    facets: Ints
    places: Floats


@dataclass(frozen=True)
class Shape:
    """The true shape of the cells of a rank.

    Attributes:
        steps: The step of each edge, (cells, edges, d).
        surfaces: For each facet, (cells, d + 1), its row of `table`, or INSIDE, FLAT or FREEFORM.
        table: The exact surfaces, as in `implicit`.
        source: Where the steps come from, in words.
        doubts: Points at which the mesh could be read either way, with how it was read.
        is_bent_inside: Whether inner edges have steps too: see `bending`.
        anchors: What refinement follows, if the steps and the exact surfaces do not tell it all.
        risks: The facets of the first mesh whose shape is not certain.
    """

    steps: Floats
    surfaces: Ints
    table: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    source: str = ""
    doubts: tuple[tuple[Floats, str], ...] = ()
    is_bent_inside: bool = False
    anchors: Anchors | None = None
    risks: Risks | None = None

    @classmethod
    def polygon(cls, cells: int, dim: int, risks: Risks | None = None) -> "Shape":
        """The shape whose facets are all flat."""
        steps = np.broadcast_to(0.0, (cells, 3 * dim - 3, dim))
        return cls(steps, np.broadcast_to(INSIDE, (cells, dim + 1)), risks=risks)

    @property
    def is_curved(self) -> bool:
        """Whether any rank has a step."""
        return bool(self.source)

    def heights(self, cells: Ints, sides: Ints, normals: Floats) -> Floats:
        """The steps of some facets' edges along their normals, (facets, edges of a facet)."""
        steps = self.steps[cells[:, None], facet_edges(normals.shape[1])[sides]]
        is_curved = self.surfaces[cells, sides] >= FREEFORM
        # Axes: facet f, edge e, coordinate i.
        return np.einsum("fei,fi,f->fe", steps, normals, is_curved)

    def shifts(self, cells: Ints | slice, points: Floats) -> Floats:
        """The vectors, (cells, k, d), from barycentric points, (..., k, d + 1), to true places."""
        return bubbles(points) @ self.steps[cells]

    def normals(self, corners: Floats, cells: Ints, sides: Ints, points: Floats) -> Floats:
        """Outward normals at barycentric points, (facets, k, d + 1), given the cells' corners."""
        dim = corners.shape[2]
        steps = self.steps[cells]
        # A central difference is exact for a quadratic.
        directions = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
        slopes = bubbles(points[:, :, None] + directions) - bubbles(points[:, :, None] - directions)
        jacobians = (directions @ corners)[:, None] + slopes @ steps[:, None] / 2
        inward = np.linalg.solve(jacobians, directions.T[sides, None, :, None])[..., 0]
        result = -inward / np.linalg.norm(inward, axis=2, keepdims=True)
        exact = self.surfaces[cells, sides] >= 0
        if exact.any():
            x = (points @ corners + self.shifts(cells, points))[exact]
            found = implicit.distances(self.table[self.surfaces[cells, sides][exact], None], x)[1]
            result[exact] = found * np.sign(np.sum(found * result[exact], axis=2, keepdims=True))
        return result

    def of_children(self, parents: Ints, barycentric: Floats) -> "Shape":
        """The shape on the cells of a finer mesh, given their corners within their parents."""
        a, b = entity_vertices(barycentric.shape[1] - 1, 1).T
        # A quadratic lies off its chord by -1/8 of its second derivative along the chord.
        steps = -bubbles(barycentric[:, b] - barycentric[:, a]) @ self.steps[parents] / 4
        # Facet f lies in the parent's facet g if λ_g vanishes at all vertices but f.
        lies_in = (1 - np.eye(barycentric.shape[1])) @ barycentric == 0
        inherited = np.where(lies_in, self.surfaces[parents, None], INSIDE).max(axis=2)
        anchors = self.anchors
        if anchors is not None:
            facets = np.where(lies_in, anchors.facets[parents, None], -1).max(axis=2)
            anchors = anchors._replace(facets=facets, places=barycentric @ anchors.places[parents])
        return replace(self, steps=steps, surfaces=inherited, anchors=anchors)

    def followed(self, mesh: Mesh, corners: Floats, is_new: Mask) -> "Shape":
        """The owned cells' shape, with the middles of the new edges on the true surface.

        Args:
            corners: Where the vertices of the owned cells are to be.
            is_new: The edges whose steps are only inherited, (cells, edges).
        """
        if self.anchors is None:
            return self.projected(mesh, corners)
        dim = corners.shape[2]
        surface, facets, places = self.anchors
        is_asked = (facets >= 0)[..., None] & is_new[:, facet_edges(dim)]
        cells, sides, which = np.nonzero(is_asked)
        local = facet_edges(dim)[sides, which]
        ends = (cells[:, None], entity_vertices(dim, 1)[local])
        # The first facet lacks that corner of the ancestor whose coordinate vanishes all over it.
        on_facets = entity_vertices(dim, dim - 1)
        lacking = places[cells[:, None], on_facets[sides]].sum(axis=1).argmin(axis=1)
        within = np.take_along_axis(places[ends], on_facets[lacking, None], axis=2)
        asked = SkinEdges(facets[cells, sides], within, corners[ends], self.steps[cells, local])
        found, is_known = surface.steps(lasting_comm(mesh.comm), asked)

        edges = edges_of_cells(mesh)[: len(corners)]
        rows = np.column_stack([found, np.ones(len(found))])[is_known]
        sums = sum_into(mesh.topology.index_map(1), edges[cells, local][is_known], rows)[edges]
        counts = sums[..., -1:]
        steps = np.where(counts > 0, sums[..., :-1] / np.maximum(counts, 1), self.steps)
        if not surface.is_whole:
            return replace(self, steps=steps).projected(mesh, corners)
        shape = replace(self, steps=_bounded(steps, corners))
        return replace(shape, surfaces=shape._with_bent_flats(corners))

    def _with_bent_flats(self, corners: Floats) -> Ints:
        """The surfaces, with FREEFORM for each flat facet that has turned out to be curved.

        The middle of a facet at an inflection can lie in its plane.
        """
        cells, sides = np.nonzero(self.surfaces == FLAT)
        steps = self.steps[cells[:, None], facet_edges(corners.shape[2])[sides]]
        heights = np.abs(steps @ flat_normals(corners[cells], sides)[..., None]).max(axis=(1, 2))
        is_bent = heights > rules.COPLANAR[0] * diameters(corners[cells])
        surfaces = self.surfaces.copy()
        surfaces[cells[is_bent], sides[is_bent]] = FREEFORM
        return surfaces

    def projected(self, mesh: Mesh, corners: Floats) -> "Shape":
        """The owned cells' shape, with each edge's middle on its planes and exact surfaces.

        Distances count from those of the edge's ends, so that rounded coordinates make no ledges.

        Args:
            corners: Where the vertices of the owned cells are to be.
        """
        dim = mesh.topology.dim
        owned = len(corners)
        cells, sides = np.nonzero((self.surfaces[:owned] >= 0) | (self.surfaces[:owned] == FLAT))
        local = facet_edges(dim)[sides]
        edges = edges_of_cells(mesh)[:owned]
        ends = corners[cells[:, None, None], entity_vertices(dim, 1)[local]]
        flat = np.broadcast_to(flat_normals(corners[cells], sides)[:, None], ends[:, :, 0].shape)
        exact = self.surfaces[cells, sides] >= 0
        steps = self.steps[:owned].copy()
        for _ in range(4):  # Newton's method
            own = steps[cells[:, None], local]
            missing = -np.sum(own * flat, axis=2)
            normals = flat.copy()
            if exact.any():
                rows = self.table[self.surfaces[cells, sides][exact], None]
                gaps, normals[exact] = implicit.distances(rows, (ends.mean(axis=2) + own)[exact])
                at_ends, _ = implicit.distances(rows[:, None], ends[exact])
                missing[exact] = gaps - at_ends.mean(axis=2)
            steps += common_steps(mesh, edges[cells[:, None], local], missing, normals)[edges]
        return replace(self, steps=_bounded(steps, corners), surfaces=self.surfaces[:owned])


def _bounded(steps: Floats, corners: Floats) -> Floats:
    """The steps without those that are round-off, and none longer than its edge allows."""
    ends = corners[:, entity_vertices(corners.shape[2], 1)]
    shares = np.linalg.norm(steps, axis=2) / np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    factors = rules.LONGEST_STEP / np.maximum(shares, rules.LONGEST_STEP)
    return np.where(shares[..., None] >= rules.STRAIGHT, factors[..., None] * steps, 0.0)


def edges_of_cells(mesh: Mesh) -> Ints:
    """The local numbers of each cell's edges."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, 1)
    return mesh.topology.connectivity(dim, 1).array.reshape(-1, 3 * dim - 3)


def flat_normals(corners: Floats, sides: Ints) -> Floats:
    """The outward unit normal of one facet of each cell."""
    dim = corners.shape[2]
    directions = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
    inward = np.linalg.solve(directions @ corners, directions.T[sides, :, None])[..., 0]
    return -inward / np.linalg.norm(inward, axis=1, keepdims=True)


def common_steps(mesh: Mesh, edges: Ints, heights: Floats, normals: Floats) -> Floats:
    """For each local edge, the shortest step s that has s·n = height for all its facets."""
    rows = np.concatenate([outer(normals), (heights[..., None] * normals)[..., None]], axis=-1)
    sums = sum_into(mesh.topology.index_map(1), edges, rows)
    steps = np.zeros(sums.shape[:2])
    some = sums[..., -1].any(axis=1)
    inverses = np.linalg.pinv(sums[some, :, :-1], rules.TANGENT, hermitian=True)
    steps[some] = (inverses @ sums[some, :, -1:])[..., 0]
    return steps
