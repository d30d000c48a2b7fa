"""The dilatation θ as it is reported, for a large λ to multiply.

On stretched cells θ oscillates from facet to facet, at little cost in energy. Its mean at the
vertices is free of that.

The gradient term's error also pushes on θ, from cell to cell, by an amount that does not fall with
the cell size h. With one length, the term ι²λ|∇θ|² evens that out. In a law that lacks it, θ is
fitted by a linear field over a distance of about √(ιh), and then converges.
"""

import numpy as np

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.fields import facet_means, made_continuous, vertex_means
from sgemorley.mesh.geometry import Geometry
from sgemorley.model.model import Model
from sgemorley.parallel import largest, on_any_rank
from sgemorley.schemes.lifted.constants import MOST_PASSES, PASSES


def smoothed(model: Model, geometry: Geometry, theta: Floats, effort: float = 1.0) -> Floats:
    """θ as facet means, (cells, d + 1), averaged over the neighbours that a geometry gives.

    A lower effort smooths over a shorter distance.
    """
    materials = model.materials
    moduli = materials.moduli
    regions = np.where(materials.rubbery, materials.index, -1)
    whole = moduli.excess.value + moduli.longitudinal.value
    own = (moduli.excess.gradient + moduli.longitudinal.gradient) / whole  # ℓ² of a compression
    h = geometry.diameters
    lacks_it = (own < materials.iota**2 / 2) & materials.rubbery
    passes = PASSES * (materials.iota * h - own) / h**2 * lacks_it
    passes = np.floor(effort * np.clip(passes, 0, MOST_PASSES))
    result = made_continuous(geometry, theta, regions)
    if on_any_rank(geometry.comm, passes):
        fitted = _linear_fit(geometry.unglued, theta.mean(axis=1), regions, passes)
        result = np.where(passes[:, None] > 0, fitted, result)
    return result


def _linear_fit(geometry: Geometry, values: Floats, regions: Ints, passes: Floats) -> Floats:
    """Least squares around each vertex, with the weights that so many passes of averaging give.

    With ⟨·⟩ that weighted mean, the fit is ⟨θ⟩ + s·(x - ⟨x⟩), where cov(x, x) s = cov(x, θ).
    """
    dim = geometry.dim
    origin = np.array([largest(geometry.comm, x) for x in geometry.centres.T])
    x = geometry.centres - origin
    first = np.column_stack([x, values])
    moments = np.hstack([first, (x[:, :, None] * first[:, None]).reshape(len(x), dim * (dim + 1))])
    for done in range(int(largest(geometry.comm, passes)) + 1):
        at_vertices = vertex_means(geometry, moments[:, None].repeat(dim + 1, axis=1), regions)
        moments = np.where(passes[:, None] > done, at_vertices.mean(axis=1), moments)
    means = at_vertices[..., : dim + 1]
    products = at_vertices[..., dim + 1 :].reshape(-1, dim + 1, dim, dim + 1)
    covariances = products - means[..., :dim, None] * means[..., None, :]
    round_off = 1e-14 * np.sum(x**2, axis=1) + 1e-10 * geometry.heights.min(axis=1) ** 2
    of_x = covariances[..., :dim] + round_off[:, None, None, None] * np.eye(dim)
    slopes = np.linalg.solve(of_x, covariances[..., dim:])[..., 0]
    arms = geometry.corners - origin - means[..., :dim]
    return facet_means(means[..., dim] + np.sum(slopes * arms, axis=2))
