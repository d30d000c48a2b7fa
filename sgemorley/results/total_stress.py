"""The total stress T = σ - div τ, from a double stress τ that is constant on each cell.

No derivative of τ is taken. The hat function φ of a vertex inside a material vanishes on that
material's surface, so

    ∫ T φ = ∫ σ φ + ∫ τ·∇φ.

These means of T scatter from vertex to vertex, by an amount that does not fall with the cell size
h. So a linear field is fitted to them around each vertex, over a distance of about √(ιh). That also
carries T out to the surface. A layer of σ cancels in each mean, so the fit need not follow it.
"""

import warnings

import numpy as np

from sgemorley.arrays import Floats, Mask
from sgemorley.mesh.fields import at_vertices, linear_mass
from sgemorley.mesh.geometry import Geometry
from sgemorley.parallel import on_any_rank, total
from sgemorley.results.body import Body
from sgemorley.results.patches import Patches
from sgemorley.schemes.interface import Fields

# These are tuned on problems with closed forms.
_LEAST_PASSES = 2  # of averaging. So many reach from a corner to the inner vertices.
_PASSES = 4  # further ones, per ι/h
_MOST_PASSES = 60
_ROUNDS = 5  # each fits what the one before has left, so that a curved field is not flattened
_VISIBLE = 10  # σ shows a layer once ι exceeds h over this


def total_stress(body: Body, fields: Fields) -> Floats:
    """T at the vertices of each cell, (cells, d + 1, 3, 3)."""
    domain = body.domain.unglued
    geometry = domain.geometry
    stress = at_vertices(fields.stress)
    has_gradient = fields.double_stress.any(axis=(1, 2, 3))
    if not on_any_rank(domain.comm, has_gradient):
        return stress
    resolution = body.layer_widths / geometry.diameters
    passes = np.minimum(_LEAST_PASSES + _PASSES * resolution, _MOST_PASSES)
    patches = Patches(geometry, body.zones, domain.boundary.vertices, passes)
    _warn_if_too_thin(geometry, patches.has_no_inner_node().any(axis=1) & has_gradient)

    i, j = np.triu_indices(3)
    own = stress[..., i, j]
    mass = linear_mass(domain.dim)
    of_stress = patches.means(mass @ own)
    of_double = patches.means(geometry.gradients @ fields.double_stress[:, i, j].swapaxes(1, 2))
    means = np.hstack([of_stress, of_double])
    # What the inner vertices leave open, such as the slope across a thin beam, stays that of σ.
    values = np.hstack([patches.fit_to_all(of_stress), np.zeros_like(of_double)])
    for _ in range(_ROUNDS):
        values += patches.fit_to_inner(means - patches.means(mass @ values[patches.nodes]))
    smooth, less_divergence = np.split(values[patches.nodes], 2, axis=2)
    # Where ι is far below h, σ has no layer to take out, and is more accurate as it is.
    share = np.minimum(_VISIBLE * resolution, 1)[:, None, None]
    entries = own + share * (smooth - own) + less_divergence
    stress[..., i, j] = entries
    stress[..., j, i] = entries
    return stress


def _warn_if_too_thin(geometry: Geometry, is_too_thin: Mask) -> None:
    owned = slice(geometry.num_owned)
    volumes = geometry.volumes[owned]
    thin, whole = total(geometry.comm, [volumes @ is_too_thin[owned], volumes.sum()])
    if thin > 0:
        warnings.warn(
            f"The total stress lacks div τ in {100 * thin / whole:.3g}% of the body, where a "
            "material is only one cell thick. Use at least four cells across it.",
            stacklevel=2,
        )
