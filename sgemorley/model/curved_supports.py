"""Warnings of supports whose answer rests on the last digits of a curved surface's normals.

The quadratic surface's normal is off by the square of a facet's size. That is harmless, unless a
support lets the body slide along the surface and is very stiff across it.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from sgemorley.arrays import diagonal_sums
from sgemorley.mesh.domain import Domain
from sgemorley.model.energy.form_energy import FormEnergy
from sgemorley.model.regions import CellMaterials
from sgemorley.model.supports import Supports
from sgemorley.model.true_body import TrueBody
from sgemorley.parallel import on_any_rank

_CONFINED = 20  # λ/μ, from which a small leak outweighs the compression
_ACROSS = 0.9  # the share of a normal's square in the held directions, for a wall that seals
# The springs' stiffness over that of a cell, k H/μ, from which they leak rubber, and lock a slide.
_LEAKING = 30
_LOCKING = 1e4


def warn_of_leaking_walls(
    domain: Domain, body: TrueBody, materials: CellMaterials, supports: Supports
) -> None:
    """Warn if some components of u are meant to confine rubber within a curved wall in 3D."""
    boundary = domain.boundary
    is_curved = body.has_sliver[boundary.cells, boundary.sides]
    is_rubber = (materials.lmbda > _CONFINED * materials.mu)[boundary.cells]
    is_partly_held = diagonal_sums(supports.held_values) < domain.dim - 0.5
    for held in supports.prescriptions:
        if held.derivative:
            continue
        facets = held.facets[held.facets >= 0]
        facets = facets[is_curved[facets] & is_partly_held[facets]]
        across = np.sum(boundary.normals[facets][:, list(held.components)] ** 2, axis=1)
        seals = not on_any_rank(domain.comm, across < _ACROSS)
        if seals and on_any_rank(domain.comm, is_rubber[facets]):
            warnings.warn(
                f"{held.name} holds rubber across a curved wall, and lets it move along the wall. "
                "A little volume then leaks, which spoils the displacement and the shear stress of "
                "a confined body. Use Sliding, which lets none pass.",
                stacklevel=2,
            )


def warn_of_stiff_springs(
    domain: Domain, body: TrueBody, materials: CellMaterials, energies: Sequence[FormEnergy]
) -> None:
    """Warn of springs on a curved surface that are so stiff that they stand for a wall."""
    geometry = domain.geometry
    dim = domain.dim
    for energy in energies:
        if not (energy.is_on_boundary and energy.has_stiffness and "u" in energy.fields):
            continue
        cells = energy.cells
        stiffnesses = np.linalg.eigvalsh(energy.rigid_stiffness(energy.zeros())[:, :dim, :dim])
        # H/|F| is H²/(d |K|).
        heights = np.max(geometry.heights[cells] * body.has_sliver[cells], axis=1)
        ratios = stiffnesses[:, -1] * heights**2 / (dim * geometry.volumes * materials.mu)[cells]
        leaks = (ratios > _LEAKING) & (materials.lmbda > _CONFINED * materials.mu)[cells]
        locks = (ratios > _LOCKING) & (stiffnesses[:, 0] < 0.1 * stiffnesses[:, -1])
        if on_any_rank(domain.comm, leaks | locks):
            warnings.warn(
                f"{energy.name} is far stiffer than the body, on a curved surface. Such springs "
                "resist sliding, and let rubber leak. For a wall, use Sliding or Displacement.",
                stacklevel=2,
            )
