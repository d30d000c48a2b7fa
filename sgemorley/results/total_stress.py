"""The total stress T = σ - div τ, from a double stress τ that is constant on each cell.

No derivative of τ is taken. The hat function φ of a vertex inside a material vanishes on that
material's surface, so

    ∫ T φ = ∫ σ φ + ∫ τ·∇φ.

These means of T scatter from vertex to vertex, by an amount that does not fall with the cell size
h. So a linear field is fitted to them around each vertex, over a distance of about √(ιh). That also
carries T out to the surface. A layer of σ cancels in each mean, so the fit need not follow it.

A long ι makes the fit so wide that it flattens T. A second, narrower fit shows where it does.
"""

import warnings

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask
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
_NARROWER = 1 / 3  # the second fit's share of the further passes
_DOUBT = 0.1  # T is doubtful where that fit changes it by more than this share
_NOTABLE = 0.05  # the share of a place that may be doubtful without a warning


def total_stress(body: Body, fields: Fields) -> Floats:
    """T at the vertices of each cell, (cells, d + 1, 3, 3)."""
    geometry = body.domain.unglued.geometry
    has_gradient = fields.double_stress.any(axis=(1, 2, 3))
    if not on_any_rank(geometry.comm, has_gradient):
        return at_vertices(fields.stress)
    patches = _patches(body, 1)
    _warn_if_too_thin(geometry, patches.has_no_inner_node().any(axis=1) & has_gradient)
    return _fitted(body, fields, patches)


def doubtful_cells(body: Body, fields: Fields, values: Floats) -> Mask:
    """The cells in which T depends on the width of its fit, given its values in all cells."""
    geometry = body.domain.unglued.geometry
    if not on_any_rank(geometry.comm, fields.double_stress.any()):
        return np.zeros(len(values), dtype=bool)
    narrow = _fitted(body, fields, _patches(body, _NARROWER))
    changes = np.linalg.norm(narrow - values, axis=(2, 3)).max(axis=1)
    sizes = np.linalg.norm(values, axis=(2, 3)).max(axis=1)
    volumes = geometry.volumes[: geometry.num_owned]
    squares, whole = total(geometry.comm, [volumes @ sizes[: len(volumes)] ** 2, volumes.sum()])
    return changes > _DOUBT * np.maximum(sizes, np.sqrt(squares / whole))


def warn_if_doubtful(geometry: Geometry, is_doubtful: Mask, cells: Ints) -> None:
    """Warn if T is doubtful in a notable share of some cells, in which a user asks for it."""
    volumes = geometry.volumes[cells]
    doubtful, whole = total(geometry.comm, [volumes @ is_doubtful[cells], volumes.sum()])
    if doubtful > _NOTABLE * whole:
        warnings.warn(
            f"The total stress is doubtful in {doubtful / whole:.0%} of the place asked for: it "
            f"changes by more than {_DOUBT:.0%} with the width of its fit, and may be far off. "
            "Use a finer mesh, unless it is infinite there, as at some corners. A long ι and "
            "rubber need many cells. The other fields are not affected.",
            stacklevel=5,
        )


def _patches(body: Body, width: float) -> Patches:
    """The patches of a fit that has the share `width` of the passes that ι calls for."""
    domain = body.domain.unglued
    resolution = body.layer_widths / domain.geometry.diameters
    passes = np.minimum(_LEAST_PASSES + width * _PASSES * resolution, width * _MOST_PASSES)
    return Patches(domain.geometry, body.zones, domain.boundary.vertices, passes)


def _fitted(body: Body, fields: Fields, patches: Patches) -> Floats:
    geometry = body.domain.unglued.geometry
    stress = at_vertices(fields.stress)
    i, j = np.triu_indices(3)
    own = stress[..., i, j]
    mass = linear_mass(geometry.dim)
    of_stress = patches.means(mass @ own)
    of_double = patches.means(geometry.gradients @ fields.double_stress[:, i, j].swapaxes(1, 2))
    means = np.hstack([of_stress, of_double])
    # What the inner vertices leave open, such as the slope across a thin beam, stays that of σ.
    values = np.hstack([patches.fit_to_all(of_stress), np.zeros_like(of_double)])
    for _ in range(_ROUNDS):
        values += patches.fit_to_inner(means - patches.means(mass @ values[patches.nodes]))
    smooth, less_divergence = np.split(values[patches.nodes], 2, axis=2)
    # Where ι is far below h, σ has no layer to take out, and is more accurate as it is.
    share = np.minimum(_VISIBLE * body.layer_widths / geometry.diameters, 1)[:, None, None]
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
