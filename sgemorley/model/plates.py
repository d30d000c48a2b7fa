"""The rigid plates of a problem: their facets, their inertia, and the motions that they may make.

A plate's *motion* is the translation of its centroid, followed by its rotation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from sgemorley.arrays import Floats, Ints, Mask
from sgemorley.laws.material import is_finite
from sgemorley.mesh.domain import Domain
from sgemorley.model.conditions import (
    Clamped,
    Displacement,
    RigidPlate,
    Support,
    Symmetry,
    describe,
)
from sgemorley.model.energy.form_energy import FormEnergy
from sgemorley.model.prescriptions import PARALLEL
from sgemorley.model.rigid import rigid_motions
from sgemorley.model.true_body import TrueBody
from sgemorley.model.true_facets import TrueFacets
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import (
    errors_on_every_rank,
    on_any_rank,
    reject_at,
    require_same,
    sum_into,
    total,
)


class Plates:
    """All rigid plates. Each list has one entry for each plate.

    Attributes:
        facets: The positions of the plate's facets in the boundary.
        on_nodes: Which local nodes are the plate's ridges.
        centres: The centroid of the plate's facets.
        freedoms: The motions that the mirror planes allow, as columns. They are orthonormal in the
            mean square of the displacement, so the plate's mass matrix on them is its mass.
    """

    def __init__(
        self,
        domain: Domain,
        nodes: Nodes,
        body: TrueBody,
        supports: Sequence[Support],
        energies: Sequence[FormEnergy],
    ):
        self._domain = domain
        self._nodes = nodes
        self.conditions = [own for own in supports if isinstance(own, RigidPlate)]
        self._refuse_other_features(energies)
        self.masses = self._checked_masses()
        self.loads()
        self.facets = [domain.boundary_facets(own.where) for own in self.conditions]
        self.on_nodes = [self._ridges_of(facets) for facets in self.facets]
        self.centres: list[Floats] = []
        self.freedoms: list[Floats] = []
        for number, facets in enumerate(self.facets):
            centre, squares = _centre_and_squares(domain, body, facets)
            self.centres.append(centre)
            self.freedoms.append(_freedoms(self._mirrors(number, supports), squares))

    def loads(self) -> Floats:
        """The force and then the moment on each plate, as its row, evaluated anew."""
        dim = self._domain.dim
        with errors_on_every_rank(self._domain.comm):
            rows = [
                np.append(_numbers(own, "force", dim), _numbers(own, "moment", 2 * dim - 3))
                for own in self.conditions
            ]
        require_same(self._domain.comm, np.array(rows).tolist(), "The loads on the rigid plates")
        return np.array(rows)

    def require_one_piece_each(self) -> None:
        """Raise ValueError if a plate joins pieces, whose rigid motions are found one by one."""
        for own, facets in zip(self.conditions, self.facets, strict=True):
            cells = self._domain.boundary.cells[facets]
            if np.count_nonzero(self._domain.sum_by_piece(cells, np.ones(len(cells)))) > 1:
                raise ValueError(
                    f"{describe(own)} cannot join separate pieces of the mesh while a piece is "
                    "free to move rigidly. Give each piece a support, or mesh the plate itself."
                )

    def _checked_masses(self) -> list[float]:
        with errors_on_every_rank(self._domain.comm):
            for own in self.conditions:
                if not (is_finite(own.mass) and own.mass >= 0):
                    raise ValueError(
                        f"The mass of {describe(own)} must be a finite number that is not "
                        f"negative, not {own.mass!r}."
                    )
        masses = [float(own.mass) for own in self.conditions]
        require_same(self._domain.comm, masses, "The masses of the rigid plates")
        return masses

    def _refuse_other_features(self, energies: Sequence[FormEnergy]) -> None:
        name = describe(self.conditions[0])
        if len(self._domain.geometry.lattice):
            raise ValueError(
                f"{name} cannot be used with Periodic. Prescribe the motion with Displacement, or "
                "mesh the plate as a stiff layer."
            )
        if not all(energy.is_quadratic for energy in energies):
            raise ValueError(
                f"{name} turns only by small angles, so it needs a quadratic energy. Prescribe "
                "the motion with Displacement, or mesh the plate as a stiff region."
            )

    def _ridges_of(self, facets: Ints) -> Mask:
        boundary = self._domain.boundary
        ridges = self._nodes.ridges_of(boundary.cells[facets], boundary.sides[facets])
        return sum_into(self._nodes.index_map, ridges, 1.0) > 0

    def _mirrors(self, number: int, supports: Sequence[Support]) -> Floats:
        """Σ n ⊗ n over the mirror facets that touch a plate. No other support may touch it."""
        domain = self._domain
        boundary = domain.boundary
        plate = self.conditions[number]
        ridges = self._nodes.ridges_of(boundary.cells, boundary.sides)
        touches = self.on_nodes[number][ridges].any(axis=1)
        normals = [np.zeros((0, domain.dim))]
        for other in supports:
            if isinstance(other, Symmetry):
                facets = domain.boundary_facets(other.where)
                if on_any_rank(domain.comm, np.isin(facets, self.facets[number])):
                    raise ValueError(
                        f"{describe(plate)} lies on the plane of {describe(other)}. Keep their "
                        "facets apart."
                    )
                normals.append(boundary.normals[facets[touches[facets]]])
            elif isinstance(other, Clamped | Displacement | RigidPlate) and other is not plate:
                reject_at(
                    domain.comm,
                    self._nodes.ridge_centres()[self.on_nodes[number] & self._held_by(other)],
                    f"{describe(plate)} touches {describe(other)} at {{where}}, but only a "
                    "Symmetry or Sliding may touch it. Leave a gap between them.",
                )
        found = np.vstack(normals)
        return total(domain.comm, found.T @ found)

    def _held_by(self, support: Clamped | Displacement | RigidPlate) -> Mask:
        domain = self._domain
        if isinstance(support, Displacement) and domain.names_ridges(support.where):
            pinned = self._nodes.of_cells[domain.pinned_ridges(support.where)]
            return sum_into(self._nodes.index_map, pinned, 1.0) > 0
        return self._ridges_of(domain.boundary_facets(support.where))


def _centre_and_squares(domain: Domain, body: TrueBody, facets: Ints) -> tuple[Floats, Floats]:
    """The centroid of some facets, and the mean of |u|² on them as a matrix on rigid motions."""
    boundary = domain.boundary
    rule = TrueFacets(domain.geometry, body, boundary.cells[facets], boundary.sides[facets])
    points = (boundary.centres[facets, None] + rule.arms()).reshape(-1, domain.dim)
    weights = rule.areas.ravel() / total(domain.comm, rule.areas.sum())
    centre = total(domain.comm, weights @ points)
    motions = rigid_motions(points - centre, np.ones(len(points), dtype=bool))
    # q: point, i: direction, m and n: motions.
    return centre, total(domain.comm, np.einsum("q,qim,qin->mn", weights, motions, motions))


def _freedoms(mirrors: Floats, squares: Floats) -> Floats:
    """The motions that are their own mirror images: along each plane, and about its normal."""
    dim = len(mirrors)
    values, vectors = np.linalg.eigh(mirrors)
    is_normal = values > PARALLEL * values.sum()
    axes: Floats = np.eye(2 * dim - 3)
    if is_normal.any():
        axes = vectors[:, is_normal] if dim == 3 and is_normal.sum() == 1 else axes[:, :0]
    allowed = scipy.linalg.block_diag(vectors[:, ~is_normal], axes)
    if not allowed.size:
        raise ValueError(
            "The planes of Symmetry that touch a RigidPlate leave it no motion. Use Displacement "
            "for a plate that stays at rest."
        )
    return allowed @ np.linalg.inv(np.linalg.cholesky(allowed.T @ squares @ allowed)).T


def _numbers(plate: RigidPlate, name: str, size: int) -> Floats:
    """A plate's force or moment, which may be a DOLFINx Constant, or 0 for a vector of zeros."""
    given: Any = getattr(plate, name)
    try:
        values = np.array(getattr(given, "value", given), dtype=np.float64).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.tolist() == [0]:
        return np.zeros(size)
    if len(values) != size or not np.isfinite(values).all():
        expected = "a finite number" if size == 1 else f"{size} finite numbers"
        raise ValueError(f"The {name} of {describe(plate)} must be {expected}, not {given!r}.")
    return values
