"""The estimate of the stored energy's error. In each cell it is a weighted sum of

    δσ : δε/2 + σ₂ : ε₂/2 + δτ ⋮ δ∇ε/2 + δE·κ δE/2 + what the scheme knows to be hidden.

δ is a field's distance from its mean at the vertices, and σ₂ and ε₂ are the quadratic parts, as in
`estimate`. A stress times a strain lets each region count by its compliance, whatever its law.

The cells make the body too stiff and the jumps make it too soft. The estimate adds the sizes of
both errors, so it stays large on a mesh where they happen to cancel.
"""

import numpy as np

from sgemorley.arrays import Floats, diagonal_sums
from sgemorley.mesh.fields import at_vertices, gradient, linear_mass, vertex_means
from sgemorley.parallel import total
from sgemorley.results.blind_spots import contact_factors, locking_factors, skew_factors
from sgemorley.results.body import Body
from sgemorley.results.roughness import bubble_gram, jumps_and_rises, least_stresses, roughness
from sgemorley.schemes.interface import Fields

# By dimension. They are fitted so that the estimate exceeds the error on varied problems.
_JUMPS = {2: 1.6, 3: 0.5}
_RISES = {2: 2.0, 3: 4.0}
_SLOPES = {2: 0.7, 3: 0.45}
_PRESSURE_SLOPES = 2.0  # in rubber, whose reported pressure is smoothed
_FIELD = 1.5
_IDLE_PIN = 1e-5  # a pin is taken as free of force if P²/(μ hᵈ⁻²) is less, relative to the energy


class EnergyError:
    """The estimated error of a solution's energy.

    Attributes:
        scale: The size of the energy, which the errors are relative to.
        cells: Each owned cell's share. It is infinite at a force that no length spreads.
        orders: The power of each cell's size with which the root of its error's density falls.
        estimate: The sum of all shares.
    """

    def __init__(self, body: Body, fields: Fields):
        doubts = fields.energy_doubts
        if doubts is None:
            raise ValueError(
                "The error of the energy cannot be estimated for a flux scheme, whose slip and "
                'unresolved layers it does not see. Use scheme="lifted".'
            )
        geometry = body.domain.geometry
        owned = slice(geometry.num_owned)
        stored = sum(fields.energies) + fields.surface_energy
        classical = _of_strain(body, fields) + doubts.classical
        if fields.electric is not None and body.dielectrics is not None:
            stored += fields.electric.energy
            field = fields.electric.rough_field @ body.dielectrics.permittivity
            classical += _FIELD * roughness(body, field) / 2
        of_gradient = _of_gradient(body, fields) + doubts.gradient
        floor = geometry.volumes[owned] @ (least_stresses(body, fields) / body.mu[owned])
        self.scale = max(abs(stored) + float(total(geometry.comm, floor)), np.finfo(float).tiny)
        errors = classical + of_gradient
        # The strain is linear on each cell, but its gradient is only constant.
        self.orders = 2 - of_gradient / np.maximum(errors, np.finfo(float).tiny)
        factors = np.ones(len(errors))
        is_loaded = doubts.point_energies > _IDLE_PIN * self.scale
        np.maximum.at(factors, doubts.point_cells[is_loaded], doubts.point_factors[is_loaded])
        factors *= np.maximum(locking_factors(body.domain), skew_factors(geometry))
        factors *= contact_factors(body)
        self.cells = factors * np.maximum(errors / self.scale, np.finfo(float).tiny)
        self.estimate = float(total(geometry.comm, self.cells.sum()))


def _of_strain(body: Body, fields: Fields) -> Floats:
    """The weighted δσ : δε/2 + σ₂ : ε₂/2 over each owned cell."""
    geometry = body.domain.geometry
    dim = geometry.dim
    owned = slice(geometry.num_owned)
    stresses = jumps_and_rises(body, _as_vectors(at_vertices(fields.stress)))
    strains = jumps_and_rises(body, _as_vectors(at_vertices(fields.strain)))
    masses = (_JUMPS[dim] * linear_mass(dim), _RISES[dim] * bubble_gram(dim))
    has_eigenstrain = fields.applied is not None and fields.applied.eigenstrain is not None
    result = np.zeros(geometry.num_owned)
    for stress, strain, mass in zip(stresses, strains, masses, strict=True):
        # In a graded law, or under an eigenstrain, one of the two can be rough without the other.
        pressure = stress[..., :3].mean(axis=2, keepdims=True)
        shear = stress - pressure * (np.arange(6) < 3)
        of_stress = _products(shear, mass, shear) / (2 * body.mu[owned])
        of_strain = _products(strain, mass, strain) * (2 * body.mu[owned])
        alone = np.maximum(of_strain, of_stress) * (~body.is_homogeneous | has_eigenstrain)
        result += np.maximum(_products(stress, mass, strain), alone)
    return geometry.volumes[owned] * result / 2


def _of_gradient(body: Body, fields: Fields) -> Floats:
    """The weighted δτ ⋮ δ∇ε/2 over each owned cell."""
    geometry = body.domain.geometry
    dim = geometry.dim
    owned = slice(geometry.num_owned)
    mass = linear_mass(dim)
    slopes = gradient(geometry, fields.strain)

    def jumps(constants: Floats) -> Floats:
        values = constants[:, None].repeat(dim + 1, axis=1)
        return (values - vertex_means(geometry, values, body.zones))[owned]

    result = np.zeros(geometry.num_owned)
    squares = np.zeros(geometry.num_owned)
    of_pressure = np.zeros(geometry.num_owned)
    for axis in range(dim):  # one at a time, to save memory
        stress = fields.double_stress[..., axis]
        strain = slopes[..., axis]
        rough_strain = jumps(_as_vectors(strain))
        result += _products(jumps(_as_vectors(stress)), mass, rough_strain)
        squares += _products(rough_strain, mass, rough_strain)
        pressure = jumps(diagonal_sums(stress)[:, None] / 3)
        of_pressure += _products(pressure, mass, rough_strain[..., :3].sum(axis=2, keepdims=True))
    alone = (2 * body.mu * body.iota**2)[owned] * squares * ~body.is_homogeneous
    result = _SLOPES[dim] * np.maximum(result, alone)
    result += _PRESSURE_SLOPES * body.rubbery[owned] * of_pressure
    return geometry.volumes[owned] * result / 2


def _as_vectors(tensors: Floats) -> Floats:
    """Symmetric 3 × 3 tensors as vectors with the same products. The diagonal comes first."""
    return tensors[..., [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]] * np.sqrt([1, 1, 1, 2, 2, 2])


def _products(first: Floats, mass: Floats, second: Floats) -> Floats:
    """The size of the mean product of two fields in each cell, given their basis's mass matrix."""
    return np.abs(np.sum(first * (mass @ second), axis=(1, 2)))
