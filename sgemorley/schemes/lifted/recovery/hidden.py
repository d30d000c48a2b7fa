"""The error of the stress that its jumps and curvature do not show. Each is a square by cell."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.parallel import sum_into
from sgemorley.schemes.lifted.equations import Equations, State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery import weights
from sgemorley.schemes.lifted.recovery.smoothing import smooth_theta
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.half_spaces import layer_compliance


def hidden_error(
    equations: Equations, state: State, loading: Loading, of_springs: Floats, double_stress: Floats
) -> Floats:
    """The weighted sum of the three parts below, in each owned cell."""
    energy, model = equations.energy, equations.model
    on_faces = _unbalanced_double_forces(model, loading, double_stress)
    squares = weights.LAYERS * _missed_layers(energy, on_faces, of_springs)
    squares += weights.JUMPS * _stress_in_jumps(energy, state)
    if equations.compression is not None and not energy.laws.has_one_length:
        squares += weights.SMOOTHING * _pressure_doubt(equations, state)
    return squares[: model.geometry.num_owned]


def _unbalanced_double_forces(model: Model, loading: Loading, double_stress: Floats) -> Floats:
    """|F| (τ : n ⊗ n - R) in the free directions of each boundary facet, (facets, d)."""
    boundary, dim, n = model.boundary, model.dim, model.boundary.normals
    misfit = np.einsum("fijk,fj,fk->fi", double_stress[boundary.cells, :dim, :dim], n, n)
    if loading.applied is not None:
        misfit -= loading.applied.double_tractions
    misfit -= np.einsum("fij,fj->fi", model.supports.held_derivatives, misfit)
    return misfit * boundary.areas[:, None]


def _missed_layers(energy: Energy, on_faces: Floats, of_springs: Floats) -> Floats:
    """∫ |σ|² over the layers at free faces, and on both sides of each spring.

    A layer exp(-x/ι) that carries the double traction R has the stress R/ι at its face. Of that,
    the cells miss cR, with the c of the springs. Its square has the integral |cR|² ι/2.
    """
    model, springs, boundary = energy.model, energy.springs, energy.model.boundary
    geometry, materials, inner = model.geometry, model.materials, ~springs.on_wall
    others = [array[springs.cells, springs.sides][inner] for array in geometry.neighbours]
    cells = np.concatenate([boundary.cells, springs.cells, others[0]])
    sides = np.concatenate([boundary.sides, springs.sides, others[1]])
    areas, iota = geometry.areas[cells, sides], materials.iota[cells]
    tractions = np.vstack([on_faces, of_springs, of_springs[inner]]) / areas[:, None]
    missed = layer_compliance(iota**2, geometry.heights[cells, sides])[:, None] * tractions
    # A shear stress has two entries, and a compression also pushes sideways.
    pushed = np.sum(missed * geometry.normals[cells, sides], axis=1) ** 2
    sideways = (materials.lmbda / materials.modulus)[cells]
    squares = 2 * np.sum(missed**2, axis=1) + ((model.dim - 1) * sideways**2 - 1) * pushed
    return sum_into(geometry.cell_map, cells, areas * squares * iota / 2)


def _stress_in_jumps(energy: Energy, state: State) -> Floats:
    """μ times the first penalty's energy. It is large where the cells cannot bend with the body."""
    by_slot = energy.penalties[0] * energy.lifting.jump_squares(state.traces)
    return energy.model.materials.mu * energy.model.nodes.slot_values_by_cell(by_slot).sum(axis=1)


def _pressure_doubt(equations: Equations, state: State) -> Floats:
    """∫ |λ δθ I|², with δθ the change of θ if it is smoothed half as far."""
    model, excess = equations.model, equations.energy.laws.excess.value
    change = smooth_theta(equations, state.q) - smooth_theta(equations, state.q, effort=0.25)
    squares = excess[model.materials.index] ** 2 * np.mean(change**2, axis=1)
    return model.dim * model.geometry.volumes * squares
