"""Forces from outside the body, with where they act, so that a plane can part them."""

from dataclasses import dataclass

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import lagrange_points, quadratic_mass
from sgemorley.mesh.geometry import Geometry, cross, entity_vertices
from sgemorley.mesh.quadrature import simplex_rule


def bernstein(barycentric: Floats) -> Floats:
    """The quadratics λₐ² and 2λₐλ_b on a simplex of any dimension. They add up to one."""
    a, b = np.triu_indices(barycentric.shape[-1])
    return np.where(a == b, 1, 2) * barycentric[..., a] * barycentric[..., b]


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
    def of_density(cls, geometry: Geometry, values: Floats) -> "Spread":
        """A force per volume, from its values at each cell's quadratic Lagrange points."""
        owned = slice(geometry.num_owned)
        work = geometry.volumes[owned, None, None] * (quadratic_mass(geometry.dim) @ values[owned])
        return cls.in_cells(geometry.corners[owned], work)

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
        """A load on some facets, from its work on their cells' quadratic Lagrange bases.

        Its work on fields that are constant along the normal gives the forces. A double traction
        also works on the distance s from the facet, and that gives the couples.
        """
        dim = geometry.dim
        vertices = entity_vertices(dim, dim - 1)[sides]
        normals = geometry.normals[cells, sides]
        points = lagrange_points(dim, 2).T
        # Axes: facet f, its vertex a, Lagrange point p, direction i.
        s = -geometry.heights[cells, sides, None] * points[sides]
        slopes = np.einsum("fai,fi->fa", geometry.gradients[cells[:, None], vertices], normals)
        feet = np.einsum("fap->fpa", points[vertices] - slopes[..., None] * s[:, None])
        forces = bernstein(feet).transpose(0, 2, 1) @ work
        couples = cross(normals[:, None], np.einsum("fpa,fp,fpi->fai", feet, s, work))
        return cls(geometry.corners[cells[:, None], vertices], forces, couples)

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
