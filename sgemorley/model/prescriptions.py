"""What each support holds: which directions of u or of ∂ₙu, and at which nodes."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, diagonal_sums, outer
from sgemorley.mesh.boundary import DATA_DEGREE
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.quadrature import entity_rule
from sgemorley.mesh.sampling import Value, positions, sample
from sgemorley.model.conditions import (
    Clamped,
    Displacement,
    NormalDerivative,
    RigidPlate,
    Symmetry,
    describe,
)
from sgemorley.model.regions import CellMaterials
from sgemorley.morley.element import facet_ridges
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import errors_on_every_rank, on_any_rank, reject_at, sum_into

PARALLEL = 1e-8  # unit vectors are parallel if the squared sine of their angle is below this
_CORNER = np.sin(np.radians(25)) ** 2  # two mirror planes meet at 50 degrees or more
_THIN_LAYER = 0.1  # ι over the height of a boundary cell, below which the layer is unresolved


@dataclass
class Prescription:
    """Directions of u (on ridges) or of ∂ₙu (on facets) that one support holds.

    There is one row for each facet, or for each pair of a facet and one of its ridges.

    Attributes:
        facets: Each row's position in the boundary, or -1 for a ridge that is held by itself.
        cells, entities: Each row's cell, and the number of its ridge or facet in that cell.
        projectors: The projector on the held directions, (rows, d, d).
        mean_strain: E, if the values are to be those of u - E x.
        takes_force: False for a pin that only stops a rigid motion.
        is_plate: Whether the ridges follow a rigid plate, and so are not tied to the ground.
    """

    name: str
    value: Value
    components: tuple[int, ...]
    derivative: bool
    facets: Ints
    cells: Ints
    entities: Ints
    nodes: Ints
    projectors: Floats
    mean_strain: Floats | None = None
    takes_force: bool = True
    is_plate: bool = False

    def means(self, domain: Domain, offsets: Floats | None = None) -> Floats:
        """The prescribed degrees of freedom, (rows, d). See `sampling.sample` for the offsets."""
        entity_dim = domain.dim - 1 if self.derivative else domain.dim - 2
        points, weights = entity_rule(domain.dim, entity_dim, DATA_DEGREE)
        rows = np.arange(len(self.cells))
        return weights @ self.sample(domain, rows, points, self.entities, offsets)

    def sample(
        self, domain: Domain, rows: Ints, points: Floats, sides: Ints, offsets: Floats | None = None
    ) -> Floats:
        """The held part of the value at points in some rows' cells, (rows, points, d)."""
        facets = self.facets[rows]
        on_ridges = on_any_rank(domain.comm, facets < 0)
        normals = None if on_ridges else domain.boundary.normals[facets]
        sizes = (domain.dim, len(self.components))
        name = f"The {'normal derivative' if self.derivative else 'value'} of {self.name}"
        cells = self.cells[rows]
        values = sample(
            self.value, domain.geometry, name, sizes, cells, points, sides, normals, offsets
        )
        if values.shape[-1] != domain.dim:
            values = values @ np.eye(domain.dim)[list(self.components)]
        if self.mean_strain is not None and self.derivative:
            values = values - domain.boundary.normals[facets, None] @ self.mean_strain
        elif self.mean_strain is not None:
            x = positions(domain.geometry, cells, points, sides, offsets)
            values = values - x @ self.mean_strain
        return values @ self.projectors[rows]


def prescribe(
    support: Clamped | Displacement | NormalDerivative | Symmetry | RigidPlate,
    domain: Domain,
    nodes: Nodes,
    materials: CellMaterials,
) -> list[Prescription]:
    """The prescriptions of one support: one for u, one for ∂ₙu, or both."""
    boundary = domain.boundary
    dim = domain.dim
    name = describe(support)
    with errors_on_every_rank(domain.comm):
        components = _components(getattr(support, "components", None), dim, name)
    axes = np.diag(np.isin(np.arange(dim), components).astype(np.float64))

    def on_entities(
        value: Value, derivative: bool, facets: Ints, cells: Ints, entities: Ints, held: Floats
    ) -> Prescription:
        own = nodes.of_cells[cells, nodes.num_ridges + entities if derivative else entities]
        held = np.broadcast_to(held, (len(cells), dim, dim))
        return Prescription(name, value, components, derivative, facets, cells, entities, own, held)

    def values(value: Value, facets: Ints, held: Floats) -> Prescription:
        rows = np.repeat(facets, dim)
        ridges = facet_ridges(dim)[boundary.sides[facets]].ravel()
        return on_entities(value, False, rows, boundary.cells[rows], ridges, held)

    def derivatives(value: Value, facets: Ints, held: Floats) -> Prescription:
        cells = boundary.cells[facets]
        sides = boundary.sides[facets]
        return on_entities(value, True, facets, cells, sides, held)

    if isinstance(support, Displacement) and domain.names_ridges(support.where):
        cells, ridges = domain.pinned_ridges(support.where)
        if dim == 3 and domain.dimension_of(support.where) == 0:
            warnings.warn(
                f"{name} holds a point, but the element has no value at points in 3D. It holds "
                "the mean along the shortest edge there instead.",
                stacklevel=2,
            )
        return [on_entities(support.value, False, np.full(len(cells), -1), cells, ridges, axes)]
    facets = domain.boundary_facets(support.where)
    if isinstance(support, Displacement):
        return [values(support.value, facets, axes)]
    if isinstance(support, RigidPlate):
        return [replace(values(0, facets, axes), is_plate=True)]
    if isinstance(support, Symmetry):
        normal = outer(boundary.normals[facets])
        across = values(0, facets, np.repeat(normal, dim, axis=0))
        _require_flat(across, domain, nodes)
        return [across, derivatives(0, facets, np.eye(dim) - normal)]
    with_length = _where_iota_is_positive(support, facets, domain, materials)
    if isinstance(support, NormalDerivative):
        return [derivatives(support.value, with_length, axes)]
    return [
        values(support.value, facets, axes),
        derivatives(support.normal_derivative, with_length, axes),
    ]


def _components(components: Any, dim: int, name: str) -> tuple[int, ...]:
    if components is None:
        return tuple(range(dim))
    listed = np.atleast_1d(components)
    valid = listed.ndim == 1 and listed.dtype.kind in "iu" and np.isin(listed, range(dim)).all()
    if not (valid and len(set(listed)) == len(listed) > 0):
        raise ValueError(
            f"The components of {name} must be distinct numbers from 0 to {dim - 1}, "
            f"not {components!r}."
        )
    return tuple(listed.tolist())


def _require_flat(across: Prescription, domain: Domain, nodes: Nodes) -> None:
    # Two normals at an angle α give n⊗n + m⊗m the eigenvalues 2 cos²(α/2) and 2 sin²(α/2).
    sums = sum_into(nodes.index_map, across.nodes, across.projectors)[across.nodes]
    bend = np.linalg.eigvalsh(sums)[:, -2] / diagonal_sums(sums)
    reject_at(
        domain.comm,
        domain.boundary.centres[across.facets[(bend > PARALLEL) & (bend < _CORNER)]],
        f"{across.name} needs a flat boundary, but it is curved at {{where}}. Select one plane "
        "for each Symmetry.",
    )


def _where_iota_is_positive(
    support: Clamped | NormalDerivative, facets: Ints, domain: Domain, materials: CellMaterials
) -> Ints:
    """The facets that can take a condition on ∂ₙu, with a warning where it is not resolved."""
    boundary = domain.boundary
    name = describe(support)
    iota = materials.iota[boundary.cells[facets]]
    if on_any_rank(domain.comm, iota == 0):
        warnings.warn(
            f"{name} meets iota = 0. Classical elasticity has no condition on the normal "
            "derivative, so none is imposed there. Displacement says the same without a warning.",
            stacklevel=2,
        )
    if on_any_rank(domain.comm, (iota > 0) & (iota < _THIN_LAYER * boundary.heights[facets])):
        warnings.warn(
            f"{name} meets a length iota much smaller than the boundary cells. The layer that it "
            "makes is not resolved: the stress at the wall does not show it, and the rate in the "
            "energy norm drops to 1/2. Refine towards the boundary, or use Displacement if that is "
            "what was meant.",
            stacklevel=2,
        )
    return facets[iota > 0]
