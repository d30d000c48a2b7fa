"""All supports together: the directions that are held at each node and on each boundary facet."""

from collections.abc import Sequence

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, from_eigenpairs, outer
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.fields import lagrange_points
from sgemorley.mesh.shape.shape import Shape, bubbles
from sgemorley.model.conditions import Sliding, Support
from sgemorley.model.prescriptions import PARALLEL, Prescription, prescribe
from sgemorley.model.regions import CellMaterials
from sgemorley.model.sliding import SlidingWalls
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import largest, reject_at, sum_into

_AGREEMENT = 1e-6  # supports that differ by less than this fraction of their data agree
_ROUND_OFF = 1e-13  # supports that differ by less than this strain agree too


class Supports:
    """The union of the supports.

    Where several meet, their projectors add up to a matrix M. The range of M is held, and the
    prescribed vector is M⁺ times the sum of the prescribed parts.

    Attributes:
        held_nodes: The projector on the held directions of each local node.
        on_plates: Which local nodes follow a rigid plate. They count as held.
        grounded_nodes: `held_nodes` without the plates.
        held_values, held_derivatives: The projectors on the held directions of u and of ∂ₙu, on
            each boundary facet.
        sliding: The sliding walls, whose facets hold no node.
    """

    def __init__(
        self,
        supports: Sequence[Support],
        domain: Domain,
        nodes: Nodes,
        materials: CellMaterials,
        shape: Shape,
        curved: bool = False,
    ):
        self._domain = domain
        self._nodes = nodes
        self.prescriptions: list[Prescription] = []
        sliding = [s for s in supports if isinstance(s, Sliding)]
        self.sliding = SlidingWalls(domain, sliding, shape, curved)
        others = [s for s in supports if not isinstance(s, Sliding)]
        self.add([p for s in others for p in prescribe(s, domain, nodes, materials)])

    def take_mean_strain(self, mean_strain: Floats | None) -> None:
        """Let the supports' values be those of u - E x."""
        for held in self.prescriptions:
            held.mean_strain = mean_strain if held.takes_force else None
        if mean_strain is not None:
            self.sliding.require_unmoved_by(mean_strain, self._domain)

    def add(self, prescriptions: list[Prescription]) -> None:
        """Add prescriptions, and find the held directions anew."""
        self.prescriptions += prescriptions
        domain = self._domain
        nodes = self._nodes
        dim = self._domain.dim
        at_nodes = np.zeros((len(nodes.is_slot), dim, dim))
        on_facets = np.zeros((len(domain.boundary), dim, dim))
        grounded = np.zeros(at_nodes.shape)
        for held in self.prescriptions:
            own = sum_into(nodes.index_map, held.nodes, held.projectors)
            at_nodes += own
            if not held.is_plate:
                grounded += own
            rows = self._one_row_per_facet(held)
            on_facets[held.facets[rows]] += held.projectors[rows]
        sliding = self.sliding.facets
        normals = domain.boundary.normals[self.sliding.facets]
        reject_at(
            domain.comm,
            domain.boundary.centres[sliding][on_facets[sliding].any(axis=(1, 2))],
            "Sliding and another condition on the displacement share the facet at {where}. Keep "
            "them apart.",
        )
        on_facets[sliding] = outer(normals)
        self.held_nodes, self.node_inverses = range_and_inverse(at_nodes)
        self.on_plates = (at_nodes != grounded).any(axis=(1, 2))
        self.grounded_nodes = self.held_nodes.copy()
        self.grounded_nodes[self.on_plates] = range_and_inverse(grounded[self.on_plates])[0]
        self.held_values, self._facet_inverses = range_and_inverse(on_facets)
        slots = nodes.of_cells[domain.boundary.cells, nodes.num_ridges + domain.boundary.sides]
        self.held_derivatives = self.held_nodes[slots]

    def held_without_pins(self) -> Floats:
        """The projectors `held_nodes`, without the pins that only stop a rigid motion."""
        sums = np.zeros(self.held_nodes.shape)
        for held in self.prescriptions:
            if held.takes_force:
                sums += sum_into(self._nodes.index_map, held.nodes, held.projectors)
        return range_and_inverse(sums)[0]

    def free_frames(self) -> tuple[Floats, Mask]:
        """Orthonormal directions (columns) at each node, free ones first, and which are free."""
        held = self.held_nodes
        frames = np.broadcast_to(np.eye(held.shape[1]), held.shape).copy()
        free = np.ones(held.shape[:2], dtype=bool)
        some = held.any(axis=(1, 2))
        values, frames[some] = np.linalg.eigh(held[some])
        free[some] = values < 0.5
        return frames, free

    def node_values(self) -> Floats:
        """The prescribed degrees of freedom of each local node, zero in the free directions."""
        means = [held.means(self._domain, self._bends(held)) for held in self.prescriptions]
        values = self._joined(means)
        for held, mean in zip(self.prescriptions, means, strict=True):
            self._require_agreement(held, mean, values)
        return values

    def flat_node_values(self) -> Floats:
        """The values that the nodes would be given if no ridge were bent."""
        return self._joined([held.means(self._domain) for held in self.prescriptions])

    def facet_values(self, offsets: Floats | None = None) -> Floats:
        """The prescribed part g of u at the boundary's quadrature points, (facets, points, d).

        Args:
            offsets: For each facet, how far off it the value is taken: see `sample`.
        """
        boundary = self._domain.boundary
        sums = np.zeros((len(boundary), len(boundary.weights), self._domain.dim))
        for held in self.prescriptions:
            if not held.derivative:
                rows = self._one_row_per_facet(held)
                facets = held.facets[rows]
                own = None if offsets is None else offsets[facets]
                sums[facets] += held.sample(
                    self._domain, rows, boundary.points, boundary.sides[facets], own
                )
        return sums @ self._facet_inverses

    def facet_derivatives(self) -> Floats:
        """The prescribed part of ∂ₙu at the boundary's quadrature points, (facets, points, d)."""
        boundary = self._domain.boundary
        nodes = self._nodes
        sums = np.zeros((len(boundary), len(boundary.weights), self._domain.dim))
        for held in self.prescriptions:
            if held.derivative:
                rows = np.arange(len(held.facets))
                sums[held.facets] += held.sample(self._domain, rows, boundary.points, held.entities)
        slots = nodes.of_cells[boundary.cells, nodes.num_ridges + boundary.sides]
        return sums @ self.node_inverses[slots]

    def _joined(self, means: list[Floats]) -> Floats:
        sums = np.zeros(self.held_nodes.shape[:2])
        for held, mean in zip(self.prescriptions, means, strict=True):
            sums += sum_into(self._nodes.index_map, held.nodes, mean)
        # Axes: node n, components i and j.
        return np.einsum("nij,nj->ni", self.node_inverses, sums)

    def _bends(self, held: Prescription) -> Floats | None:
        """The field that bends each row's ridges, at the Lagrange points of its cell."""
        nodes = self._nodes
        if held.derivative or not nodes.is_bent:
            return None
        steps = nodes.steps[nodes.of_cells[held.cells, : nodes.num_ridges]]
        return bubbles(lagrange_points(3, 2)) @ steps

    def _one_row_per_facet(self, held: Prescription) -> Ints:
        if held.derivative:
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(held.facets >= 0)[:: self._domain.dim]

    def _require_agreement(self, held: Prescription, means: Floats, values: Floats) -> None:
        comm = self._domain.comm
        geometry = self._domain.geometry
        size = largest(comm, np.abs(values[self._nodes.is_slot == held.derivative]))
        unit = 1.0 if held.derivative else largest(comm, np.abs(geometry.corners))
        # Axes: row n, components i and j.
        misfit = np.abs(np.einsum("nij,nj->ni", held.projectors, values[held.nodes]) - means)
        wrong = misfit.max(axis=1) > _AGREEMENT * size + _ROUND_OFF * unit
        across = " Periodic joins the cell's opposite faces too." if len(geometry.lattice) else ""
        reject_at(
            comm,
            geometry.centres[held.cells[wrong]],
            f"{held.name} contradicts another condition near {{where}}: they prescribe different "
            f"{'normal derivatives' if held.derivative else 'displacements'}. Make the values "
            f"agree where the conditions meet, or keep them apart.{across}",
        )


def range_and_inverse(matrices: Floats) -> tuple[Floats, Floats]:
    """The projectors on the ranges of sums of projectors, and the sums' pseudo-inverses."""
    projectors = np.zeros_like(matrices)
    inverses = np.zeros_like(matrices)
    some = matrices.any(axis=(1, 2))
    values, vectors = np.linalg.eigh(matrices[some])
    kept = values > PARALLEL * values.sum(axis=1, keepdims=True)
    projectors[some] = from_eigenpairs(kept, vectors)
    inverses[some] = from_eigenpairs(kept / np.where(kept, values, 1), vectors)
    return projectors, inverses
