"""The estimate of the stress's L² error. In each cell its square is

    w² (‖σ - σ̄‖² + 4 ‖σ₂‖²) + what the scheme knows to be hidden.

σ̄ is the mean at the vertices within each material, and σ₂ the quadratic part of the stress, from
the change of σ̄'s recovered gradient along the edges. Neither changes if the mesh is stretched
together with the field. The weights are fitted to problems with known solutions.

In a dielectric, the relative error of √κ E is estimated in the same way, and its square is added.
"""

from dataclasses import dataclass
from functools import cache
from os import PathLike
from typing import Any

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats
from sgemorley.mesh.fields import at_vertices, facet_means, gradient, vertex_means
from sgemorley.mesh.geometry import entity_vertices
from sgemorley.mesh.quadrature import simplex_rule
from sgemorley.parallel import total
from sgemorley.results.body import Body
from sgemorley.schemes.interface import Fields

# By dimension, for a moderate and a large λ. With a large λ, the pressure has no jumps to show.
_WEIGHTS = {2: (1.3, 1.8), 3: (1.1, 1.1)}
_FIELD_WEIGHTS = (1.3, 0.7)  # for E as it comes, and where it is reported smoothed
_CANCELLED = 1e-3  # a stress below this fraction of the field's own is as good as none
_NO_STRESS = 1e-7  # a stress below this fraction of μ ∇u is round-off, or the solver's tolerance


@dataclass(frozen=True)
class Estimate:
    """The estimated error of a solution.

    Attributes:
        stress: The L² norm of the stress's error, over that of the stress. With a Dielectric it is
            the root of the sum of the squares of that and of `electric_field`.
        electric_field: The relative L² error of E, weighted by the permittivity. It counts against
            the polarization where that is larger, as in a short circuit.
    """

    stress: float
    electric_field: float
    _solution: Any

    def __repr__(self) -> str:
        return f"Estimate(stress={self.stress:.3g})"

    @property
    def cells(self) -> fem.Function:
        """Each cell's share of the error. The shares' squares add up to the square of `stress`."""
        return self._solution._kept("error")

    def write(self, path: str | PathLike[str]) -> None:
        """Write the solution, whose field "error" is `cells`."""
        self._solution.write(path)

    def plot(self, path: str | PathLike[str] | None = None, **options: Any) -> Any:
        """Draw `cells`, with the options of Solution.plot."""
        return self._solution.plot("error", path, **options)


def cell_errors(body: Body, fields: Fields) -> Floats:
    """Each owned cell's share of the estimated relative error."""
    geometry = body.domain.geometry
    dim = body.domain.dim
    owned = slice(geometry.num_owned)
    values = _stress_vectors(fields, dim)
    slope = gradient(geometry, facet_means(fields.displacement[:, : dim + 1]))[owned]
    motion = np.sum(fields.displacement[owned, 0] ** 2, axis=1) / geometry.length**2
    floor = (_NO_STRESS * body.mu[owned]) ** 2 * (np.sum(slope**2, axis=(1, 2)) + motion)
    if fields.electric is not None:
        floor += _CANCELLED**2 * fields.electric.stresses
    whole = total(geometry.comm, geometry.volumes[owned] @ (_mean_squares(values[owned]) + floor))
    squares = squared_errors(body, fields) / max(float(whole), np.finfo(float).tiny)
    return np.sqrt(squares + field_errors(body, fields))


def field_errors(body: Body, fields: Fields) -> Floats:
    """The square of each owned cell's share of the relative error of E."""
    if fields.electric is None or body.dielectrics is None:
        return np.zeros(body.domain.geometry.num_owned)
    values = fields.electric.rough_field @ body.dielectrics.permittivity
    is_smoothed = body.dielectrics.is_flexoelectric[: body.domain.geometry.num_owned]
    weights = np.take(_FIELD_WEIGHTS, is_smoothed.astype(np.int64)) ** 2
    squares = weights * _roughness(body, values) + fields.electric.hidden_error
    return squares / max(fields.electric.scale, np.finfo(float).tiny)


def squared_errors(body: Body, fields: Fields) -> Floats:
    """∫ |σ - σ_h|² over each owned cell."""
    dim = body.domain.dim
    is_rubber = body.rubbery[: body.domain.geometry.num_owned]
    weights = np.take(_WEIGHTS[dim], is_rubber.astype(np.int64)) ** 2
    shown = weights * _roughness(body, _stress_vectors(fields, dim))
    return shown if fields.hidden_error is None else shown + fields.hidden_error


def _roughness(body: Body, values: Floats) -> Floats:
    """‖σ - σ̄‖² + 4 ‖σ₂‖² on each owned cell, for any vectors at the vertices."""
    geometry = body.domain.geometry
    dim = body.domain.dim
    owned = slice(geometry.num_owned)
    smooth = vertex_means(geometry, values, body.zones)
    slopes = gradient(geometry, facet_means(smooth))[:, None].repeat(dim + 1, axis=1)
    slopes = vertex_means(geometry, slopes, body.zones)[owned]
    corners = geometry.corners[owned]
    # A quadratic rises above its chord by an eighth of the change of its slope times the length.
    a, b = entity_vertices(dim, 1).T
    rises = ((slopes[:, a] - slopes[:, b]) @ (corners[:, b] - corners[:, a])[..., None])[..., 0] / 8
    curved = np.sum(rises * (_bubble_gram(dim) @ rises), axis=(1, 2))
    return geometry.volumes[owned] * (_mean_squares((values - smooth)[owned]) + 4 * curved)


def _stress_vectors(fields: Fields, dim: int) -> Floats:
    """The stress at the cells' vertices, as vectors that have the same norms as the tensors."""
    i, j = np.triu_indices(dim)
    return at_vertices(fields.stress[..., i, j] * np.where(i == j, 1, np.sqrt(2)))


def _mean_squares(values: Floats) -> Floats:
    """The mean square of a linear field on each cell, from its values at the vertices."""
    count = values.shape[1]
    return (np.sum(values**2, axis=(1, 2)) + np.sum(values.sum(1) ** 2, 1)) / (count * (count + 1))


@cache
def _bubble_gram(dim: int) -> Floats:
    """The mean products of the edges' quadratic bubbles, less their linear parts."""
    points, weights = simplex_rule(dim, 4)
    a, b = entity_vertices(dim, 1).T
    bubbles = 4 * points[:, a] * points[:, b]
    tests = points.T * weights
    bubbles -= points @ np.linalg.solve(tests @ points, tests @ bubbles)
    return (bubbles.T * weights) @ bubbles
