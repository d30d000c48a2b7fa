"""The error of the stress that its jumps and curvature do not show. Each is a square by cell."""

import numpy as np

from sgemorley.arrays import Floats, Ints, diagonal_sums
from sgemorley.mesh.shape.shape import FREEFORM
from sgemorley.model.model import Model
from sgemorley.parallel import total
from sgemorley.schemes.lifted.equations import Equations, State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery import weights
from sgemorley.schemes.lifted.recovery.smoothing import smooth_theta
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.half_spaces import layer_compliance


def hidden_errors(
    equations: Equations,
    state: State,
    loading: Loading,
    of_springs: Floats,
    stresses: tuple[Floats, Floats],
    stored: float,
) -> tuple[Floats, Floats, Floats]:
    """In each owned cell, the weighted sum of the parts below, and its layers' height and part.

    Args:
        stresses: The stress and the double stress.
        stored: The strain energy.
    """
    energy, model, owned = equations.energy, equations.model, equations.model.geometry.num_owned
    on_faces = _unbalanced_double_forces(model, loading, stresses[1])
    layers, heights = _missed_layers(energy, loading, on_faces, of_springs)
    squares = weights.LAYERS * layers + weights.JUMPS * _stress_in_jumps(energy, state)
    if equations.compression is not None and not energy.laws.has_one_length:
        squares += weights.SMOOTHING * _pressure_doubt(equations, state)
    if model.shape.is_curved:
        squares[:owned] += _missed_shape(energy, stresses[0])
        if equations.compression is not None:
            squares[:owned] += _stiff_rubber(energy, state, stresses[0], stored)
    return squares[:owned], heights[:owned], weights.LAYERS * layers[:owned]


def _unbalanced_double_forces(model: Model, loading: Loading, double_stress: Floats) -> Floats:
    """|F| (τ : n ⊗ n - R) in the free directions of each boundary facet, (facets, d)."""
    boundary, dim, n = model.boundary, model.dim, model.boundary.normals
    misfit = np.einsum("fijk,fj,fk->fi", double_stress[boundary.cells, :dim, :dim], n, n)
    if loading.applied is not None:
        misfit -= loading.applied.double_tractions
    misfit -= np.einsum("fij,fj->fi", model.supports.held_derivatives, misfit)
    return misfit * boundary.areas[:, None]


def _missed_layers(
    energy: Energy, loading: Loading, on_faces: Floats, of_springs: Floats
) -> tuple[Floats, Floats]:
    """∫ |σ|² over the layers at free faces and on both sides of each spring, and their peak |σ|.

    A layer exp(-x/ι) that carries the double traction R has the stress R/ι at its face. Of that,
    the cells miss cR, with the c of the springs. Its square has the integral |cR|² ι/2.
    """
    model, springs, boundary = energy.model, energy.springs, energy.model.boundary
    geometry, kinds, inner = model.geometry, model.materials.index, ~springs.on_wall
    # A wall that holds the strain at zero only lowers the stress.
    may_raise = inner | loading.kinks.array_r.reshape(-1, model.dim).any(axis=1)
    facets = springs.cells, springs.sides
    own, other = (
        _layers(energy, facets, side.kinds, side.heights, of_springs)
        for side in springs.half_spaces
    )
    own[:, 1] *= may_raise
    by_side = np.zeros((*geometry.facets.shape, 2))
    by_side[facets] = other * inner[:, None]
    by_side = geometry.across(by_side)
    by_side[facets] += own
    faces = boundary.cells, boundary.sides
    by_side[faces] += _layers(energy, faces, kinds[boundary.cells], boundary.heights, on_faces)
    integrals, peaks = by_side.sum(axis=1).T
    return integrals, np.sqrt(peaks)


def _layers(
    energy: Energy, facets: tuple[Ints, Ints], kinds: Ints, heights: Floats, forces: Floats
) -> Floats:
    """That integral and the square of that peak, (facets, 2), for given double forces."""
    model = energy.model
    mu, lmbda, iota = (constants[kinds] for constants in model.materials.constants)
    iota = np.sqrt(iota**2 + energy.laws.couplings()[1][kinds])  # a field widens the layer
    areas, normals = model.geometry.areas[facets], model.geometry.normals[facets]
    missed = (layer_compliance(iota**2, heights) / areas)[:, None] * forces
    # A shear stress has two entries, and a compression also pushes sideways.
    pushed, sideways = np.sum(missed * normals, axis=1) ** 2, lmbda / (lmbda + 2 * mu)
    squares = 2 * np.sum(missed**2, axis=1) + ((model.dim - 1) * sideways**2 - 1) * pushed
    return np.column_stack([areas * squares * iota / 2, squares * (iota > 0)])


def _missed_shape(energy: Energy, stress: Floats) -> Floats:
    """Σ |σ|² δ² |F|/H over the curved facets, with δ the mean distance that no sliver counts.

    Moving a facet by δ changes the stress by about σ δ/H in its cell.
    """
    model, geometry = energy.model, energy.model.geometry
    cells, sides = facets = np.nonzero(model.shape.surfaces[: geometry.num_owned] >= FREEFORM)
    heights = model.shape.heights(cells, sides, geometry.normals[facets])
    missed = (
        heights.sum(axis=1) * (2 / 3 if model.dim == 2 else 1 / 3) - energy.slivers.by_side[facets]
    )
    # A pressure in rubber does not notice the shape.
    own = (
        stress[facets]
        - model.materials.rubbery[cells, None, None]
        * diagonal_sums(stress[facets])[:, None, None]
        * np.eye(3)
        / 3
    )
    squares = np.sum(own**2, axis=(1, 2)) * missed**2 * (geometry.areas / geometry.heights)[facets]
    is_held = np.zeros(geometry.is_exterior.shape, dtype=np.int64) + ~geometry.is_exterior
    is_held[model.boundary.cells, model.boundary.sides] = model.supports.held_values.any(
        axis=(1, 2)
    )
    squares *= np.take(weights.SHAPE, is_held[facets])
    return np.bincount(cells, squares, geometry.num_owned)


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


def _stiff_rubber(energy: Energy, state: State, stress: Floats, stored: float) -> Floats:
    """The error of all stresses that comes of rubber being too stiff, shared among its cells.

    Where rubber is squeezed through a gap, the pressure follows from its resistance to the flow.
    With a long ι, that is too high by a multiple of the second penalty's share of the energy.
    """
    model, owned = energy.model, slice(energy.model.geometry.num_owned)
    by_slot = energy.penalties[1] * energy.lifting.jump_squares(state.traces) / 2
    is_rubber, volumes = model.materials.rubbery[owned], model.geometry.volumes[owned]
    in_cells = is_rubber * model.nodes.slot_values_by_cell(by_slot)[owned].sum(axis=1) / 2
    plane = stress[owned, :, : model.dim, : model.dim]
    squares, pressures = (
        np.sum(plane**2, axis=(2, 3)).mean(axis=1),
        np.mean(diagonal_sums(plane) ** 2, axis=1) / model.dim,
    )
    sums = [
        in_cells.sum(),
        volumes @ squares,
        volumes @ (is_rubber * squares),
        volumes @ (is_rubber * pressures),
    ]
    penalty, whole, in_rubber, of_pressure = total(model.comm, sums)
    if not (stored > 0 and in_rubber > 0):
        return 0 * in_cells
    return (
        weights.STIFF_RUBBER**2
        * (penalty / stored)
        * (in_cells / stored)
        * whole
        * (of_pressure / in_rubber)
    )
