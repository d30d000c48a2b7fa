"""The warning that a solution turns too far for a linear theory.

A rotation ω stretches a slender part by ω²/2, which the linear strain lacks. That matters once ω is
large, or much earlier if supports keep the part from getting shorter, as they do in a bridge.

Strains that no solid could bear show a load of unit size, whose result is meant to be scaled.
Such a solution gets no warning.
"""

import warnings

import numpy as np

from sgemorley.arrays import Floats, Ints, outer
from sgemorley.mesh.fields import facet_means, gradient
from sgemorley.model.model import Model
from sgemorley.parallel import largest, total
from sgemorley.results.large_strains import warn_of_doubtful_rubber
from sgemorley.schemes.interface import Fields

# All of these bound root mean squares over the body.
_LARGE_ROTATION = 0.35  # a cantilever's deflection is then 9% off
_LARGE_STRETCH = 0.25  # of the strain. A bridge is then 12% stiffer.
_ABSURD_STRAIN = 0.1  # a larger strain shows a unit load
_ELASTIC_STRAIN = 0.025  # beside a large rotation, a larger strain than this shows one already
_RIGID = 0.05  # a rotation that varies by less than this fraction of itself bends nothing


def warn_if_nonlinear(model: Model, fields: Fields) -> None:
    """Warn if the strains are those of a real load, and the rotations are too large for them."""
    if model.is_finite:
        warn_of_doubtful_rubber(model, fields)
    if model.is_nonlinear:
        return  # the user's own energy may hold the rotations
    geometry = model.geometry
    owned = slice(geometry.num_owned)
    at_corners = fields.displacement[:, : model.dim + 1]
    slopes = gradient(geometry, facet_means(at_corners))[owned]
    spins = (slopes - slopes.swapaxes(1, 2)) / 2
    weights = geometry.volumes[owned] / geometry.length**model.dim
    strains = fields.strain[owned, :, : model.dim, : model.dim]
    squares = [np.sum(spins**2, axis=(1, 2)) / 2, np.sum(strains**2, axis=(2, 3)).mean(axis=1)]
    rotation, strain = np.sqrt(total(model.comm, np.array(squares) @ weights))
    is_large = rotation > _LARGE_ROTATION
    is_scaled = strain > (_ELASTIC_STRAIN if is_large else _ABSURD_STRAIN)
    mean_spin = total(model.comm, np.tensordot(weights, spins, 1))
    is_rigid = np.sum(mean_spin**2) / 2 >= (1 - _RIGID**2) * rotation**2
    if is_scaled or is_rigid:
        return
    stretch = 0.0
    if rotation**2 > _LARGE_STRETCH * strain:
        stretch = _held_stretch(model, spins, at_corners[owned].mean(axis=1))
    if stretch > _LARGE_STRETCH * strain:
        finding = (
            f"would be stretched between its supports by {stretch:.2g} as it turns, beside a mean "
            f"strain of {strain:.2g}"
        )
    elif is_large:
        finding = f"turns by {rotation:.2g} radians in the mean"
    else:
        return
    warnings.warn(
        f"The rotations are too large for a linear solve: the body {finding}. The real body's "
        "deflection may be far smaller. Lower the load, or pass finite_strain=True to Problem. If "
        "you mean to scale the result, solve(check_resolution=False) skips this check.",
        stacklevel=3,
    )


def _held_stretch(model: Model, spins: Floats, displacements: Floats) -> float:
    """The part of the rotations' mean stretch that the supports or a lattice do not let go."""
    geometry = model.geometry
    cells = np.arange(geometry.num_owned)
    volumes = geometry.volumes[cells]
    # A slender part moves across itself, so the stretch along its displacement is of no account.
    lengths = np.linalg.norm(displacements, axis=1, keepdims=True)
    across = spins @ (np.eye(model.dim) - outer(displacements / np.where(lengths > 0, lengths, 1)))
    piece_volumes = _sum_by_piece(model, cells, volumes)
    stretches = _sum_by_piece(model, cells, volumes[:, None, None] * across.swapaxes(1, 2) @ across)
    stretches /= 2 * piece_volumes[:, None, None]
    centres = _sum_by_piece(model, cells, volumes[:, None] * geometry.centres[cells])
    centres /= piece_volumes[:, None]

    directions = geometry.lattice / np.linalg.norm(geometry.lattice, axis=1, keepdims=True)
    by_lattice = np.sum(directions @ stretches[0] * directions, axis=1).max(initial=0)
    arms = geometry.centres - centres[model.domain.pieces[1]]
    radius = largest(model.comm, np.linalg.norm(arms, axis=1))
    return max(by_lattice, _misfit_at_supports(model, stretches, centres, radius))


def _misfit_at_supports(model: Model, stretches: Floats, centres: Floats, radius: float) -> float:
    """How far each piece's uniform stretch moves its supports, at best, over the radius."""
    dim = model.dim
    held = [p for p in model.supports.prescriptions if p.takes_force and not p.derivative]
    held = [p for p in held if not p.is_plate]
    if not held:
        return 0.0
    cells = np.concatenate([p.cells for p in held])
    projectors = np.concatenate([p.projectors for p in held])
    pieces = model.domain.pieces[1][cells]
    points = model.nodes.ridge_centres()[np.concatenate([p.nodes for p in held])]
    arms = (points - centres[pieces]) / radius
    moves = projectors @ stretches[pieces] @ arms[..., None]
    turns = np.cross(np.eye(3), (arms @ np.eye(dim, 3))[:, None]).swapaxes(1, 2)[:, :dim]
    rigid = np.concatenate([projectors, projectors @ turns], axis=2)
    normal_matrices = _sum_by_piece(model, cells, rigid.swapaxes(1, 2) @ rigid)
    right_sides = _sum_by_piece(model, cells, rigid.swapaxes(1, 2) @ moves)
    best = np.linalg.pinv(normal_matrices, 1e-12, True) @ right_sides
    return largest(model.comm, np.linalg.norm(moves - rigid @ best[pieces], axis=1))


def _sum_by_piece(model: Model, cells: Ints, values: Floats) -> Floats:
    count, pieces = model.domain.pieces
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, pieces[cells], values)
    return total(model.comm, sums)
