"""Forces from outside the body, with where they act, so that a plane can part them."""

from dataclasses import dataclass

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import lagrange_points, quadratic_mass
from sgemorley.mesh.geometry import Geometry, cross, entity_vertices
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.model.true_body import TrueBody
from sgemorley.morley.element import tabulate


def bernstein(barycentric: Floats) -> Floats:
    """The quadratics λₐ² and 2λₐλ_b on a simplex of any dimension. They add up to one."""
    a, b = np.triu_indices(barycentric.shape[-1])
    return np.where(a == b, 1, 2) * barycentric[..., a] * barycentric[..., b]


def _moving(dim: int, body: TrueBody) -> Floats:
    """`TrueBody.moving` on the quadratic Lagrange basis."""
    table = tabulate(lagrange_points(dim, 2))
    return table @ body.moving() @ np.linalg.inv(table)


@dataclass(frozen=True)
class Spread:
    """Forces and couples that are spread over some points, edges, facets or cells.

    Attributes:
        corners: The vertices of those simplices, (n, k + 1, d).
        forces: The integrals of the force times each of `bernstein`, (n, quadratics, d).
        couples: The integrals of the couple times each λₐ, (n, k + 1, 3). None if there is none.
    """

    corners: Floats
    forces: Floats
    couples: Floats | None = None

    @classmethod
    def even(cls, corners: Floats, forces: Floats, couples: Floats | None = None) -> "Spread":
        """Spread a force, (n, d), and a couple, (n, 3), evenly over each simplex."""
        acts = forces.any(axis=1)
        vertices = corners.shape[1]
        if couples is not None:
            acts |= couples.any(axis=1)
            couples = couples[acts, None].repeat(vertices, axis=1) / vertices
        quadratics = vertices * (vertices + 1) // 2
        shares = forces[acts, None].repeat(quadratics, axis=1) / quadratics
        return cls(corners[acts], shares, couples)

    @classmethod
    def linear(cls, corners: Floats, sizes: Floats, values: Floats) -> "Spread":
        """A force per length, area or volume, from its values at the corners."""
        points, weights = simplex_rule(corners.shape[1] - 1, 3)
        products = (bernstein(points).T * weights) @ points
        return cls(corners, sizes[:, None, None] * (products @ values))

    @classmethod
    def of_density(cls, geometry: Geometry, body: TrueBody, values: Floats) -> "Spread":
        """A force per volume, from its values at each cell's quadratic Lagrange points."""
        owned = slice(geometry.num_owned)
        mass = quadratic_mass(geometry.dim)
        work = mass @ values[owned]
        if body.is_curved:  # the force and the basis both move to the true centroid
            moving = _moving(geometry.dim, body)
            work[body.cells] = moving.swapaxes(1, 2) @ mass @ moving @ values[body.cells]
        return cls.in_cells(geometry.corners[owned], body.volumes[owned, None, None] * work)

    @classmethod
    def in_cells(cls, corners: Floats, work: Floats) -> "Spread":
        """A body force, from its work on each cell's quadratic Lagrange basis."""
        acts = work.any(axis=(1, 2))
        points = lagrange_points(corners.shape[2], 2)
        return cls(corners[acts], bernstein(points).T @ work[acts])

    @classmethod
    def of_stress(cls, corners: Floats, work: Floats) -> "Spread":
        """The couples of a load that does the work ∫ P : ∇v, given ∫ λₐ P_ij as (cells, a, j, i).

        In a rigid motion only the skew part of P does work, as the couple Σⱼ eⱼ × P eⱼ.
        """
        count, vertices, dim = corners.shape
        couples = cross(np.eye(dim), work).sum(axis=2)
        acts = np.abs(couples).max(axis=(1, 2)) > 1e-14 * np.abs(work).max(axis=(1, 2, 3))
        forces = np.zeros((count, vertices * (vertices + 1) // 2, dim))
        return cls(corners[acts], forces[acts], couples[acts])

    @classmethod
    def on_facets(cls, geometry: Geometry, cells: Ints, sides: Ints, work: Floats) -> "Spread":
        """A load on some facets, from its work on their cells' quadratic Lagrange bases."""
        vertices = entity_vertices(geometry.dim, geometry.dim - 1)[sides]
        return cls.on_part(geometry.corners[cells], vertices, work)

    @classmethod
    def on_part(cls, cells: Floats, vertices: Ints, work: Floats) -> "Spread":
        """A load on the facet or ridge that some vertices of each cell span.

        Its work on fields that are constant across that part gives the forces. A double traction,
        or a load on a curved surface, also works on the slopes across it, which gives the couples.

        Args:
            cells: The cells' corners.
            work: The load's work on their quadratic Lagrange bases.
        """
        corners = cells[np.arange(len(cells))[:, None], vertices]
        edges = corners[:, 1:] - corners[:, :1]
        x = lagrange_points(cells.shape[2], 2) @ (cells - corners[:, :1])
        # The barycentric coordinates of each Lagrange point's foot on the part.
        along = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ x.swapaxes(1, 2))
        feet = np.hstack([1 - along.sum(axis=1, keepdims=True), along])
        forces = bernstein(feet.swapaxes(1, 2)).swapaxes(1, 2) @ work
        return cls(corners, forces, feet @ cross(x - along.swapaxes(1, 2) @ edges, work))

    def resultants(self) -> tuple[Floats, Floats]:
        """The force on each simplex, (n, d), and the moment about its centre, (n, 3)."""
        arms = self.corners - self.corners.mean(axis=1, keepdims=True)
        # The position x is the sum of the quadratics times (xₐ + x_b)/2.
        a, b = np.triu_indices(arms.shape[1])
        moments = cross((arms[:, a] + arms[:, b]) / 2, self.forces).sum(axis=1)
        if self.couples is not None:
            moments += self.couples.sum(axis=1)
        return self.forces.sum(axis=1), moments

    def cancelled(self) -> "Spread":
        """The even forces and couples that balance these on each simplex."""
        forces, moments = self.resultants()
        return Spread.even(self.corners, -forces, -moments)
