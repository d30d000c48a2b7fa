"""The J-integral in 2D, as an integral over a disc around the tip.

Let the crack advance along x, and let q fall smoothly from 1 near the tip to 0 at the disc's rim.
With w = ∂u/∂x, τ the double stress and W the energy density, the energy release rate is

    ∫ (σ_ij w_i q_,j + τ_ijk (w_i q_,jk + w_i,j q_,k + w_i,k q_,j) - W q_,x)
    + ∫ (σ : ∂ε*/∂x - f·w) q - ∫ t·w q over the crack's faces.

All second derivatives of u come from the gradient of the strain. In the products here, c numbers
cells, f facets, p quadrature points, v vertices and n basis functions. The rest are directions.
"""

import warnings
from typing import Any

import numpy as np

from sgemorley.arrays import Floats, Ints, diagonal_sums
from sgemorley.laws.material import is_finite
from sgemorley.mesh.fields import at_vertices, gradient, lagrange_basis, vertex_means
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.points import LocatedPoints
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.applied import Applied
from sgemorley.parallel import (
    errors_on_every_rank,
    largest,
    on_any_rank,
    reject_at,
    require_same,
    total,
)
from sgemorley.results.body import Body
from sgemorley.schemes.interface import Fields

_PLATEAU = 0.3  # the fraction of the radius within which q = 1
_STRAIGHT = 0.02  # the largest angle between a face and the crack's line
_UNIFORM = 1e-3  # the largest relative change of a support along the crack's line
_SMOOTH = 0.05  # the largest relative jump of an eigenstrain


def j_integral(body: Body, fields: Fields, tip: Any, direction: Any, radius: float) -> float:
    """The energy release rate of a straight crack, with the arguments of Solution.j_integral."""
    domain = body.domain
    with errors_on_every_rank(domain.comm):
        if domain.dim != 2:
            raise ValueError("j_integral is for 2D problems. Solve a section of the crack in 2D.")
        if fields.electric is not None:
            raise ValueError("j_integral cannot count the electric field of a Dielectric.")
        if fields.applied is None:
            raise ValueError("j_integral is for static solutions, not for modes or responses.")
        if not (is_finite(radius) and radius > 0):
            raise ValueError(f"The radius must be positive and finite, not {radius!r}.")
        along = _unit(direction)
    require_same(domain.comm, (along.tolist(), radius), "The directions or radii")
    points = LocatedPoints(domain.geometry, domain.points(tip)).points
    if len(points) != 1:
        raise ValueError(f"The tip is one point, not {len(points)}.")
    disc = _Disc(body, fields.applied, points[0], along, radius)
    return disc.sides * disc.integral(fields)


def _unit(direction: Any) -> Floats:
    try:
        vector = np.asarray(direction, dtype=np.float64)
    except (TypeError, ValueError):
        vector = np.zeros(2)
    if vector.shape != (2,) or not 0 < np.linalg.norm(vector) < np.inf:
        raise ValueError(f"The direction must be two numbers, not both zero, not {direction!r}.")
    return vector / np.linalg.norm(vector)


class _Disc:
    """The cells and boundary facets within the radius, checked.

    Attributes:
        sides: 2 if the model ends at the crack's line by symmetry or antisymmetry, and else 1.
    """

    def __init__(self, body: Body, applied: Applied, tip: Floats, along: Floats, radius: float):
        self._domain = domain = body.domain
        self._applied = applied
        self._tip = tip
        self._along = along
        self._radius = radius
        self._across = np.array([-along[1], along[0]])
        geometry = domain.geometry
        comm = domain.comm
        edges = geometry.corners[: geometry.num_owned, entity_vertices(2, 1)]
        self._cells = cells = np.flatnonzero(self._within(edges).any(axis=1))
        self._facets = np.flatnonzero(self._within(domain.boundary.corners))
        on_seam = geometry.on_seam[: geometry.num_owned] & self._within(edges)
        self._reject(edges[on_seam].mean(axis=1), "a face that Periodic glues")
        first = min(comm.allgather(body.regions[cells].min(initial=np.iinfo(np.int32).max)))
        self._reject(geometry.centres[cells[body.regions[cells] != first]], "another material")
        is_other = ~body.is_homogeneous[cells]
        self._reject(geometry.centres[cells[is_other]], "a graded law or a further energy")
        forces = applied.concentrated
        self._reject(forces[np.linalg.norm(forces - tip, axis=1) < radius], "a point force or pin")
        self.sides = self._check_faces()
        self._require_smooth_eigenstrain(body)
        if on_any_rank(comm, geometry.diameters[cells] > radius / 2):
            warnings.warn(
                "The cells around the tip are larger than half the radius, so J is rough. Refine "
                "them, or take a larger radius.",
                stacklevel=4,
            )

    def _within(self, segments: Floats) -> Any:
        start = segments[..., 0, :] - self._tip
        step = segments[..., 1, :] - segments[..., 0, :]
        share = np.clip(-np.sum(start * step, axis=-1) / np.sum(step**2, axis=-1), 0, 1)
        return np.linalg.norm(start + share[..., None] * step, axis=-1) < (1 - 1e-9) * self._radius

    def _reject(self, points: Floats, what: str) -> None:
        reject_at(
            self._domain.comm,
            points,
            f"The contour of radius {self._radius:g} meets {what} at {{where}}. Take a smaller "
            "radius, and check the tip and the direction.",
        )

    def _check_faces(self) -> int:
        boundary = self._domain.boundary
        comm = self._domain.comm
        facets = self._facets
        centres = boundary.centres[facets]
        normals = boundary.normals[facets]
        x = (centres - self._tip) @ self._along
        y = np.sum((centres - self._tip) * normals, axis=1)
        on_line = (np.abs(normals @ self._along) < _STRAIGHT) & (np.abs(y) < _STRAIGHT * np.abs(x))
        held = diagonal_sums(self._applied.held_values[facets]) > 0.5
        self._reject(centres[~on_line | (held != (x > 0))], "another boundary")
        self._reject(
            centres[self._applied.double_tractions[facets].any(axis=1)], "a double traction"
        )
        # The faces, and a ligament if there is one, must reach from the tip to the rim.
        ends = np.clip((boundary.corners[facets] - self._tip) @ self._along / self._radius, -1, 1)
        behind, ahead = total(comm, np.array([x < 0, x > 0]) @ np.ptp(ends, axis=1))
        if min(abs(behind - 2) + ahead, abs(behind - 1) + abs(ahead - 1)) > 1e-3:
            raise ValueError(
                f"No straight crack runs from the tip to the contour of radius {self._radius:g}. "
                "Check the tip and the direction, and keep the radius below the crack's length."
            )
        self._ligament = facets[x > 0]
        self._require_uniform(self._applied.held_values, self._ligament)
        for side in (self._ligament, facets[x < 0]):
            self._require_uniform(self._applied.held_derivatives, side)
            self._require_uniform(self._applied.derivatives, side)
        self._require_uniform(self._applied.displacements, self._ligament)
        directions = np.array([self._along, self._across])
        is_held = np.einsum(
            "ki,fij,kj->kf", directions, self._applied.held_values[self._ligament], directions
        )
        self._reject(centres[x > 0][np.abs(is_held[0] - 0.5) < 0.49], "a slanted support")
        along, across = (on_any_rank(comm, row > 0.5) for row in is_held)
        self._may_turn = not across
        return 2 if along != across else 1

    def _require_uniform(self, by_facet: Floats, facets: Ints) -> None:
        """Refuse a support that changes along the crack's line: it would work as that grows."""
        comm = self._domain.comm
        values = by_facet[facets].reshape(-1, int(np.prod(by_facet.shape[1:])))
        changes = np.abs(values - np.vstack(comm.allgather(values[:1]))[:1]).max(axis=1)
        is_changed = changes > _UNIFORM * largest(comm, np.abs(by_facet))
        self._reject(self._domain.boundary.centres[facets[is_changed]], "a support that varies")

    def _require_smooth_eigenstrain(self, body: Body) -> None:
        geometry = self._domain.geometry
        means = self._applied.eigenstrain
        if means is not None:
            values = at_vertices(means)
            jumps = np.abs(values - vertex_means(geometry, values, body.regions))[self._cells]
            size = largest(geometry.comm, np.abs(values[self._cells]))
            is_rough = jumps.max(axis=(1, 2, 3)) > _SMOOTH * size
            self._reject(geometry.centres[self._cells[is_rough]], "a jump of the eigenstrain")
            changes = np.ptp(values[self._cells], axis=1).max(axis=(1, 2))
            is_varying = (changes > 1e-12 * size) & body.is_gradient_elastic
            what = 'an eigenstrain that varies, with gradient_of="elastic",'
            self._reject(geometry.centres[self._cells[is_varying]], what)

    def _weight(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The weight q at some points, with its first and second derivatives."""
        r = np.linalg.norm(x - self._tip, axis=-1)
        width = (1 - _PLATEAU) * self._radius
        s = np.clip((self._radius - r) / width, 0, 1)
        e = (x - self._tip) / r[..., None]
        slope = -140 * (s * (1 - s)) ** 3 / width
        bend = 420 * (s * (1 - s)) ** 2 * (1 - 2 * s)
        radial = e[..., None] * e[..., None, :]
        second = (bend / width**2)[..., None, None] * radial
        second += (slope / r)[..., None, None] * (np.eye(2) - radial)
        return s**4 * (35 - 84 * s + 70 * s**2 - 20 * s**3), slope[..., None] * e, second

    def integral(self, fields: Fields) -> float:
        """The integral over the part of the disc that the mesh covers."""
        geometry = self._domain.geometry
        cells = self._cells
        along = self._along
        applied = self._applied
        points, weights = simplex_rule(2, 10)
        weights = geometry.volumes[cells, None] * weights
        q, dq, ddq = self._weight(points @ geometry.corners[cells])
        free = 0 * fields.strain if applied.eigenstrain is None else applied.eigenstrain
        stress, strain, elastic = (
            np.einsum("pv,cvij->cpij", points, at_vertices(means[cells]))
            for means in (fields.stress, fields.strain, fields.strain - free)
        )
        tau = fields.double_stress[cells]
        slopes = gradient(geometry, fields.strain)[cells]
        of_gradient = np.sum(tau * slopes, axis=(1, 2, 3))
        energy = np.sum(stress * elastic, axis=(2, 3)) + of_gradient[:, None]
        tau = tau[:, :2, :2]
        slopes = slopes[:, :2, :2]
        # u_i,jk = ε_ij,k + ε_ik,j - ε_jk,i
        dw = (slopes + slopes.transpose(0, 1, 3, 2) - slopes.transpose(0, 3, 1, 2)) @ along
        turn = self._rotation(fields, cells, points)
        # A rigid rotation adds nothing to J, but would add its share of the stress's error. A
        # support across the crack's line would do work on it, though.
        sums = total(geometry.comm, [np.sum(weights * q * turn), np.sum(weights * q)])
        mean = sums[0] / sums[1] * self._may_turn
        w = strain[..., :2, :2] @ along + (turn - mean)[..., None] * self._across
        density = (
            np.einsum("cpij,cpi,cpj->cp", stress[..., :2, :2], w, dq)
            + np.einsum("cijk,cpi,cpjk->cp", tau, w, ddq)
            + np.einsum("cijk,cij,cpk->cp", tau + tau.transpose(0, 1, 3, 2), dw, dq)
            - energy / 2 * (dq @ along)
            + q * np.einsum("cpij,cij->cp", stress, gradient(geometry, free)[cells] @ along)
            - q * np.einsum("ci,cpi->cp", applied.body_forces[cells], w)
        )
        on_faces = self._face_work(fields, mean * self._across)
        return float(total(geometry.comm, np.sum(weights * density) - on_faces))

    def _rotation(self, fields: Fields, cells: Ints, points: Floats) -> Floats:
        geometry = self._domain.geometry
        # A central difference is exact for a quadratic.
        steps = np.eye(3)[1:] - np.eye(3)[0]
        basis = [
            lagrange_basis(2, points + s / 2) - lagrange_basis(2, points - s / 2) for s in steps
        ]
        slopes = np.einsum(
            "kpn,cni,ckj->cpij", basis, fields.displacement[cells], geometry.gradients[cells, 1:]
        )
        return (slopes[..., 1, 0] - slopes[..., 0, 1]) / 2

    def _face_work(self, fields: Fields, rigid: Floats) -> float:
        """∫ t·w q, with w from the values at each facet's ends."""
        boundary = self._domain.boundary
        facets = self._facets
        ends = entity_vertices(2, 1)[boundary.sides[facets]]
        rises = np.diff(fields.displacement[boundary.cells[facets, None], ends], axis=1)[:, 0]
        w = rises / (np.diff(boundary.corners[facets], axis=1) @ self._along) - rigid
        points = boundary.centres[facets, None] + boundary.arms(facets)
        q = self._weight(points)[0] @ boundary.weights
        works = np.sum(self._applied.tractions[facets] * w, axis=1)
        return float((boundary.areas[facets] * q) @ works)
