"""The errors of the stress that its jumps and curvature do not show, as squares by cell."""

import numpy as np

from sgemorley.arrays import Floats, Ints, diagonal_sums
from sgemorley.mesh.shape.shape import FREEFORM
from sgemorley.model.model import Model
from sgemorley.schemes.lifted.constants import LAYERS, SHAPE
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.terms.half_spaces import layer_compliance
from sgemorley.schemes.lifted.terms.springs import Springs
from sgemorley.schemes.lifted.terms.term import Results


def add_hidden_errors(springs: Springs, loading: Loading, results: Results) -> Floats:
    """Add the errors of the layers and of the shape, and return the layers' height in each cell."""
    model = springs.model
    owned = slice(model.geometry.num_owned)
    on_faces = unbalanced_double_forces(model, loading, results.double_stress)
    layers, heights = _missed_layers(springs, loading, on_faces, results.double_forces)
    results.layers = LAYERS * layers[owned]
    results.hidden_error += results.layers
    if model.shape.is_curved:
        results.hidden_error += _missed_shape(springs.kinematics, results.stress)
    return heights[owned]


def unbalanced_double_forces(model: Model, loading: Loading, double_stress: Floats) -> Floats:
    """|F| (τ : n ⊗ n - R) in the free directions of each boundary facet, (facets, d)."""
    boundary = model.boundary
    dim = model.dim
    n = model.boundary.normals
    # f: boundary facet, i, j and k: directions.
    misfit = np.einsum("fijk,fj,fk->fi", double_stress[boundary.cells, :dim, :dim], n, n)
    if loading.applied is not None:
        misfit -= loading.applied.double_tractions
    misfit -= np.einsum("fij,fj->fi", model.supports.held_derivatives, misfit)
    return misfit * boundary.areas[:, None]


def _missed_layers(
    springs: Springs, loading: Loading, on_faces: Floats, of_springs: Floats
) -> tuple[Floats, Floats]:
    """∫ |σ|² over the layers at free faces and on both sides of each spring, and their peak |σ|.

    A layer exp(-x/ι) that carries the double traction R has the stress R/ι at its face. Of that,
    the cells miss cR, with the c of the springs. Its square has the integral |cR|² ι/2.
    """
    model = springs.model
    geometry = model.geometry
    boundary = model.boundary
    materials = model.materials
    inner = ~springs.on_wall
    # A wall that holds the strain at zero only lowers the stress.
    may_raise = inner | loading.case.prescribed.values[springs.nodes].any(axis=1)
    facets = (springs.cells, springs.sides)
    widths = np.sqrt(materials.iota**2 + materials.couplings[1])  # a field widens the layer
    constants = np.column_stack([widths, materials.lmbda / materials.modulus])
    own, other = (
        _layers(model, facets, beside, side.heights, of_springs)
        for beside, side in zip(springs.on_both_sides(constants), springs.half_spaces, strict=True)
    )
    own[:, 1] *= may_raise
    by_side = np.zeros((*geometry.facets.shape, 2))
    by_side[facets] = other * inner[:, None]
    by_side = geometry.across(by_side)
    by_side[facets] += own
    faces = boundary.cells, boundary.sides
    by_side[faces] += _layers(model, faces, constants[boundary.cells], boundary.heights, on_faces)
    integrals, peaks = by_side.sum(axis=1).T
    return integrals, np.sqrt(peaks)


def _layers(
    model: Model, facets: tuple[Ints, Ints], constants: Floats, heights: Floats, forces: Floats
) -> Floats:
    """∫ |σ|² and the peak of |σ|² in some layers, (facets, 2), from each one's ι and λ/(λ + 2μ)."""
    iota, sideways = constants.T
    areas = model.geometry.areas[facets]
    normals = model.geometry.normals[facets]
    missed = (layer_compliance(iota**2, heights) / areas)[:, None] * forces
    # A shear stress has two entries, and a compression also pushes sideways.
    pushed = np.sum(missed * normals, axis=1) ** 2
    squares = 2 * np.sum(missed**2, axis=1) + ((model.dim - 1) * sideways**2 - 1) * pushed
    return np.column_stack([areas * squares * iota / 2, squares * (iota > 0)])


def _missed_shape(kinematics: Kinematics, stress: Floats) -> Floats:
    """Σ |σ|² δ² |F|/H over the curved facets, with δ the mean distance that no sliver counts.

    Moving a facet by δ changes the stress by about σ δ/H in its cell.
    """
    model = kinematics.model
    geometry = kinematics.model.geometry
    cells, sides = facets = np.nonzero(model.shape.surfaces[: geometry.num_owned] >= FREEFORM)
    heights = model.shape.heights(cells, sides, geometry.normals[facets])
    missed = heights.sum(axis=1) * (2 / 3 if model.dim == 2 else 1 / 3)
    missed -= model.body.slivers[facets] / geometry.areas[facets]
    # A pressure in rubber does not notice the shape.
    in_rubber = model.materials.rubbery[cells] * diagonal_sums(stress[facets]) / 3
    own = stress[facets] - in_rubber[:, None, None] * np.eye(3)
    squares = np.sum(own**2, axis=(1, 2)) * missed**2 * (geometry.areas / geometry.heights)[facets]
    boundary = model.boundary
    is_held = ~geometry.is_exterior
    is_held[boundary.cells, boundary.sides] = model.supports.held_values.any(axis=(1, 2))
    of_free, of_held = SHAPE
    squares *= np.where(is_held[facets], of_held, of_free)
    return np.bincount(cells, squares, geometry.num_owned)
