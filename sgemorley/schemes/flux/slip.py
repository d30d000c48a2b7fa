"""Warnings for the kinds of problem that the flux schemes get wrong on ordinary meshes."""

import warnings

import numpy as np

from sgemorley.mesh.fields import lagrange_basis
from sgemorley.parallel import on_any_rank, total
from sgemorley.schemes.flux.variants import FluxModel
from sgemorley.schemes.interface import Fields

_NOTICEABLE = 0.1  # measured: beyond it, errors of 10% and more are common


def _slip_share(model: FluxModel, fields: Fields) -> float:
    """The energy that the jumps between cells would have as strain, over the stored energy."""
    geometry = model.geometry
    boundary = model.boundary
    owned = slice(model.geometry.num_owned)
    materials = model.materials
    basis = [boundary.weights @ lagrange_basis(2, points) for points in boundary.points]
    means = np.array(basis) @ fields.displacement
    # Axes: cell c, facet f, component i of u, component j of the normal.
    jumps = geometry.sum_over_sides(np.einsum("cfi,cfj->cfij", means, geometry.normals))
    compliance = geometry.sum_over_sides(geometry.heights / materials.mu[:, None])
    energies = (geometry.areas * np.sum(jumps**2, axis=(2, 3)) / compliance)[owned]
    slip = model.dim * (model.dim + 1) / 2 * energies[~geometry.is_exterior].sum()
    # A rigid motion has only round-off for both.
    stiffnesses = materials.mu * geometry.volumes / geometry.heights.min(axis=1) ** 2
    round_off = 1e-20 * stiffnesses[owned] @ np.sum(means[owned] ** 2, axis=(1, 2))
    slip, round_off = total(model.comm, [slip, round_off])
    return float(slip / max(fields.energies[0], round_off, np.finfo(float).tiny))


def warn_of_slip(model: FluxModel, fields: Fields) -> None:
    """Warn if the facets slip noticeably, or if the superpenalty meets rubber that it locks."""
    materials = model.materials
    share = _slip_share(model, fields)
    unresolved = materials.rubbery & (materials.iota < model.geometry.heights.min(axis=1))
    if share > _NOTICEABLE:
        fault = (
            f"The cells slip against each other, with {share:.0%} of the strain energy. That "
            "happens on coarse or stretched cells and in thin layers"
        )
    elif model.scheme.penalised and on_any_rank(model.comm, unresolved):
        fault = "A nearly incompressible material has cells that are larger than its length"
    else:
        return
    warnings.warn(
        f'{fault}, where the scheme "{model.scheme.name}" can be far off. Use scheme="lifted".',
        stacklevel=4,
    )
