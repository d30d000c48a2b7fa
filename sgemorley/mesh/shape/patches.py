"""A surface without kinks through the nodes of a skin, for refinement to follow.

An edge from a to b stands for the curve (1 - t) a + t b + t (1 - t) p(t). The quadratic p makes it
pass the edge's middle node, and leave its ends in the tangent planes there. A triangle stands for

    Σ λₐ a + Σ λₐ λ_b p(t) + λ₀ λ₁ λ₂ Σ w g(t),     t = (1 + λ_b - λₐ)/2,

summed over its corners and edges. The last sum is Gregory's. Its weight w = λₐ λ_b / Σ λᵢ λⱼ is one
on its own edge and zero on the others. So each g sets the slope across one edge alone, and makes
the patch normal to a field that both sides of that edge share.
"""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, outer
from sgemorley.mesh.shape import rules
from sgemorley.mesh.shape.shape import FREEFORM, SkinEdges
from sgemorley.mesh.shape.skin import Skin, facet_edge_ends, unit_vectors
from sgemorley.mesh.shape.tangents import Tangents
from sgemorley.readers.raw import row_numbers

_TINY = 1e-30  # an imaginary step, which gives a derivative without round-off


class Patches:
    """The smooth patches of a skin's freeform facets. Nothing is computed until it is needed.

    Args:
        steps, surfaces, table, are_nodes: As for `Tangents`.
    """

    is_whole = False

    def __init__(self, skin: Skin, steps: Floats, surfaces: Ints, table: Floats, are_nodes: bool):
        self._skin = skin
        self._steps = steps
        self._surfaces = surfaces
        self._table = table
        self._are_nodes = are_nodes

    @cached_property
    def tangents(self) -> Tangents:
        """The normals that the patches have."""
        return Tangents(self._skin, self._steps, self._surfaces, self._table, self._are_nodes)

    def doubts(self) -> Floats:
        """The angle by which the normals of each facet may be wrong."""
        return self.tangents.doubts

    def steps(self, comm: MPI.Comm, edges: SkinEdges) -> tuple[Floats, Mask]:
        """The steps of some edges of a finer mesh, and which of them are known."""
        is_known = self._surfaces[edges.facets] == FREEFORM
        facets = edges.facets[is_known]
        ends = edges.places[is_known]
        # Counted from the ends, so that a vertex that lies a little off the patch makes no ledge.
        at_ends = self._shifts(facets, ends[:, 0]) + self._shifts(facets, ends[:, 1])
        steps = edges.steps.copy()
        steps[is_known] = self._shifts(facets, ends.mean(axis=1)) - at_ends / 2
        return steps, is_known

    @cached_property
    def _bows(self) -> Floats:
        """The values of p at the start, middle and end of each edge, (facets, edges, 3, d)."""
        skin = self._skin
        chords = (skin.ends[:, :, 1] - skin.ends[:, :, 0])[:, :, None]
        signs = np.array([[1], [-1]])
        guesses = chords + 4 * signs * self._steps[:, :, None]
        tangents = (self._tangent_projectors() @ guesses[..., None])[..., 0]
        if not self._are_nodes:
            # With tangents of this length, a cubic passes through the middle of a circle's arc.
            tangents = unit_vectors(tangents)
            lengths = np.linalg.norm(chords, axis=3, keepdims=True)
            tangents *= (
                2 * lengths / (1 + np.sum(tangents * chords, axis=3, keepdims=True) / lengths)
            )
        at_ends = signs * (tangents - chords)
        middles = 4 * self._steps if self._are_nodes else at_ends.mean(axis=2)
        return np.stack([at_ends[:, :, 0], middles, at_ends[:, :, 1]], axis=2)

    def _tangent_projectors(self) -> Floats:
        """At each end of each edge, the projector on the tangent planes of all its facets."""
        skin = self._skin
        ends = facet_edge_ends(skin.dim)
        # An edge that the boundary shares with an interface is one curve, so it goes by its place.
        both_ends = np.concatenate([skin.ends, skin.ends[:, :, ::-1]], axis=3)
        numbers = row_numbers(both_ends.reshape(-1, 2 * skin.dim))
        sums = np.zeros((numbers.max() + 1, skin.dim, skin.dim))
        np.add.at(sums, numbers, outer(self.tangents.at_corners[:, ends].reshape(-1, skin.dim)))
        values, vectors = np.linalg.eigh(sums)
        is_tangent = values < rules.SHARED_TANGENT * values[:, -1:]
        is_tangent[:, 0] = True
        projectors = (vectors * is_tangent[:, None]) @ vectors.transpose(0, 2, 1)
        return projectors[numbers].reshape(*skin.ends.shape, skin.dim)

    def _shifts(self, facets: Ints, places: Floats) -> Floats:
        """The vectors from barycentric points of the flat facets to the patches."""
        shifts = self._edge_shifts(facets, places)
        if self._skin.dim == 3:
            inside = (places > 0).all(axis=1)
            shifts[inside] += self._inner_shifts(facets[inside], places[inside])
        return shifts

    def _edge_shifts(self, facets: Ints, places: np.ndarray) -> np.ndarray:
        """Σ λₐ λ_b p(t), at real or complex points."""
        a, b = facet_edge_ends(self._skin.dim).T
        basis = _quadratics((1 + places[:, b] - places[:, a]) / 2)
        # Axes: point n, edge e, node k, coordinate i.
        return np.einsum("ne,nek,neki->ni", places[:, a] * places[:, b], basis, self._bows[facets])

    def _inner_shifts(self, facets: Ints, places: Floats) -> Floats:
        """λ₀ λ₁ λ₂ Σ w g(t), at points inside the triangles."""
        eye = np.eye(3)
        result = np.zeros(places.shape)
        weights = 1 / places / np.sum(1 / places, axis=1, keepdims=True)
        for edge, (a, b) in enumerate(facet_edge_ends(3)):
            t = (1 + places[:, [b]] - places[:, [a]]) / 2
            feet = (1 - t) * eye[a] + t * eye[b]
            along = unit_vectors(self._derivatives(facets, feet, eye[b] - eye[a]))
            across = self._derivatives(facets, feet, eye[edge] - (eye[a] + eye[b]) / 2)
            at_corners = self.tangents.at_corners[facets]
            nodes = [at_corners[:, a], self.tangents.at_middles[facets, edge], at_corners[:, b]]
            normals = (_quadratics(t) @ np.stack(nodes, axis=1))[:, 0]
            normals = unit_vectors(normals - along * np.sum(along * normals, axis=1, keepdims=True))
            slopes = np.sum(across * normals, axis=1, keepdims=True)
            result -= weights[:, [edge]] * slopes * normals / (t * (1 - t))
        return places.prod(axis=1, keepdims=True) * result

    def _derivatives(self, facets: Ints, places: Floats, direction: Floats) -> Floats:
        """The derivative of the patch without its last sum, in a barycentric direction."""
        bent = self._edge_shifts(facets, places + 1j * _TINY * direction).imag / _TINY
        return direction @ self._skin.corners[facets] + bent


def _quadratics(t: np.ndarray) -> np.ndarray:
    """The Lagrange polynomials of the nodes 0, 1/2 and 1, along a new last axis."""
    return np.stack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)], axis=-1)
