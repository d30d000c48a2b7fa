"""The *seam*: the pairs of boundary facets that the lattice moves onto each other.

A *shift* is a row of m integers s, and stands for the translation Σ sᵢ aᵢ. The ranks exchange their
boundary facets to find the pairs, but none of their cells. A facet without a partner is a free
surface, if it faces a void.
"""

import numpy as np
from scipy.spatial import KDTree

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.boundary import Boundary
from sgemorley.mesh.geometry import Geometry
from sgemorley.mesh.heritage import heritage_of
from sgemorley.mesh.periodic.contact import Facets, face_a_gap, face_a_solid
from sgemorley.mesh.periodic.lattice import dual_vectors, extents
from sgemorley.parallel import format_point
from sgemorley.readers.lattices import neighbouring_shifts

# Files may hold four decimals of a unit cell, or single precision far from the origin.
_OF_CELL = 3e-4
_OF_COORDINATES = 2e-6
_OF_FACET = 0.1  # of its shortest edge. Vertices further apart are never the same one.


class Seam:
    """The pairs of glued facets, which every rank holds, listed once from either side.

    Attributes:
        shifts: From the first facet of each pair to the second, (pairs, m).

    Raises:
        ValueError: If the mesh's copies do not fit together.
    """

    def __init__(self, geometry: Geometry, lattice: Floats):
        self._geometry = geometry
        self._lattice = lattice
        boundary = Boundary(geometry)
        self._own = boundary.cells, boundary.sides
        self._corners = self._gathered(boundary.corners)
        self._normals = self._gathered(boundary.normals)
        self._centres = self._corners.mean(axis=1)
        self._tolerances = _tolerances(self._corners)
        tree = KDTree(self._centres)
        found = [self._pairs(tree, shift) for shift in neighbouring_shifts(len(lattice))]
        self._first, self._second, self._order, self.shifts = map(
            np.concatenate, zip(*found, strict=True)
        )
        self._require_single_partners()
        self._require_partners()

    def links(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the first and the second facet of each pair have at the same vertex.

        Args:
            values: One for each vertex of each facet of each cell, (cells, d + 1, d, ...).
        """
        by_facet = self._gathered(values[self._own])
        return by_facet[self._first], by_facet[self._second[:, None], self._order]

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate(self._geometry.comm.allgather(values))

    def _pairs(self, tree: KDTree, shift: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """The pairs with one shift: both facets, the order of the second's vertices, the shift."""
        translation = shift @ self._lattice
        # Both faces of a crack are as near, and only the one that faces the other way fits.
        distances, nearest = tree.query(
            self._centres + translation, k=2, distance_upper_bound=self._tolerances.max()
        )
        first, which = np.nonzero(np.isfinite(distances))
        second = nearest[first, which]
        gaps = self._corners[first, :, None] + translation - self._corners[second, None]
        gaps = np.linalg.norm(gaps, axis=3)
        allowed = np.minimum(self._tolerances[first], self._tolerances[second])
        fits = gaps.min(axis=2).max(axis=1) < allowed
        fits &= np.sum(self._normals[first] * self._normals[second], axis=1) < 0
        return first[fits], second[fits], gaps[fits].argmin(axis=2), np.tile(shift, (fits.sum(), 1))

    def _require_single_partners(self) -> None:
        """Raise ValueError if two translations differ by less than the faces' tolerance."""
        twice = np.flatnonzero(np.bincount(self._first) > 1)
        if len(twice):
            one, other = self.shifts[self._first == twice[0]][:2] @ self._lattice
            raise ValueError(
                f"The lattice vectors {self._lattice.tolist()} do not fit the mesh: they move it "
                f"by as little as {np.linalg.norm(one - other):.3g}, so that its copies overlap. "
                "Check the vectors and their unit."
            )

    def _require_partners(self) -> None:
        lattice = self._lattice
        own = heritage_of(self._geometry.mesh).lattice
        # A mesh's own vectors are right, so only a void can keep one from pairing any facets.
        if own is not None and own.shape == lattice.shape and np.allclose(own, lattice, atol=0):
            require_all_directions(np.linalg.matrix_rank(self.shifts.T @ self.shifts), len(lattice))
        for vector, dual, is_used in zip(
            lattice, dual_vectors(lattice), self.shifts.any(axis=0), strict=True
        ):
            if not is_used:
                outermost = self._centres[np.argmax(self._centres @ dual)]
                raise ValueError(
                    f"The lattice vector {format_point(vector)} does not fit the mesh: the facet "
                    f"at {format_point(outermost)} has no partner, nor has any other. "
                    + self._why_unused(dual)
                )
        facets = Facets(self._corners, self._normals, self._tolerances)
        alone = facets.some(~np.isin(np.arange(len(self._centres)), self._first))
        if (wrong := face_a_solid(self._geometry, lattice, alone)).any():
            raise ValueError(
                f"The facet at {_first_point(alone.centres[wrong])} has no partner, although the "
                "opposite face of the cell is solid there. Opposite faces need the same mesh where "
                "both are solid: read a script or a CAD file with periodic=True. Check also that "
                "the lattice vectors are right, and lead to the nearest copies of the cell."
            )
        translations = neighbouring_shifts(len(lattice)) @ lattice
        if (wrong := face_a_gap(facets.some(self._first), alone, translations)).any():
            raise ValueError(
                f"The lattice vectors {lattice.tolist()} do not fit the mesh: the facet at "
                f"{_first_point(alone.centres[wrong])} has no partner, because the copies of the "
                "cell leave a gap there. Check the vectors."
            )

    def _why_unused(self, dual: Floats) -> str:
        """The likely reason why the lattice vector with this dual vector pairs no facets."""
        low, high = extents(self._geometry, dual[None])[:, 0]
        if abs(high - low - 1) >= _OF_CELL:
            advice = f"The mesh spans {high - low:.6g} times that vector: check it and its unit."
            if high - low < 1:
                advice += " If the vector is right, a void parts the copies of the cell."
            return advice
        heights = self._corners @ dual
        if all((np.abs(heights - end) < _OF_CELL).all(axis=1).any() for end in (low, high)):
            return (
                "The mesh spans just that vector, so its opposite faces are not meshed alike, or "
                "are nowhere both solid. Read a script or a CAD file with periodic=True."
            )
        return (
            "The mesh has no pair of flat faces across that vector. The default lattice suits only "
            "a box along the axes, so give a rhombic, hexagonal or turned cell its own vectors."
        )


def require_all_directions(joined: int, count: int) -> None:
    """Raise ValueError if the body is continuous in fewer directions than its lattice has."""
    if joined < count:
        raise ValueError(
            f"The periodic body hangs together in only {joined} of the lattice's {count} "
            "directions, and falls into loose islands in the rest. Look for a void that runs "
            "through the whole cell, and check the lattice vectors."
        )


def _first_point(points: Floats) -> str:
    """The point that a message names, whatever the numbering."""
    return format_point(points[np.lexsort(points.T)[0]])


def _tolerances(corners: Floats) -> Floats:
    """By how much each facet's vertices may miss those of its partner."""
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    size = np.ptp(corners, axis=(0, 1)).max()
    rounding = _OF_CELL * size + _OF_COORDINATES * np.abs(corners).max()
    return np.minimum(rounding, _OF_FACET * edges.min(axis=1))
