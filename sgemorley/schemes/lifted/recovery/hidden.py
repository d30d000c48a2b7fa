"""The error of the stress that its jumps and curvature do not show.

A layer exp(-x/ι) that carries the double traction R has the stress R/ι at its face. Of that, the
cells miss cR, with the c of the springs. Such layers lie at the springs, and on free faces, where
the cells' own double stress differs from what is applied.

And where the cells cannot follow the body, as in thin bending, the first penalty stores energy.
"""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.parallel import sum_into
from sgemorley.schemes.lifted.equations import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.springs import layer_compliance
from sgemorley.schemes.lifted.terms.strain import jump_gram


def hidden_error(
    energy: Energy, state: State, loading: Loading, of_springs: Floats, double_stress: Floats
) -> Floats:
    """Its square in each owned cell."""
    model, springs, boundary, dim = (
        energy.model,
        energy.springs,
        energy.model.boundary,
        energy.model.dim,
    )
    geometry, materials = model.geometry, model.materials
    normals = boundary.normals
    misfit = np.einsum(
        "fijk,fj,fk->fi", double_stress[boundary.cells, :dim, :dim], normals, normals
    )
    if loading.applied is not None:
        misfit -= loading.applied.double_tractions
    misfit -= np.einsum("fij,fj->fi", model.supports.held_derivatives, misfit)

    inner = springs.slots != springs.partners
    others = [array[springs.cells, springs.sides][inner] for array in geometry.neighbours]
    cells = np.concatenate([boundary.cells, springs.cells, others[0]])
    sides = np.concatenate([boundary.sides, springs.sides, others[1]])
    areas, n = geometry.areas[cells, sides], geometry.normals[cells, sides]
    forces = np.vstack([misfit * boundary.areas[:, None], of_springs, of_springs[inner]])
    iota = materials.iota[cells]
    missed = forces * (layer_compliance(iota**2, geometry.heights[cells, sides]) / areas)[:, None]
    # A shear stress has two entries, and a compression also pushes sideways.
    pushed, sideways = np.sum(missed * n, axis=1) ** 2, (materials.lmbda / materials.modulus)[cells]
    squares = 2 * np.sum(missed**2, axis=1) + ((dim - 1) * sideways**2 - 1) * pushed
    layers = sum_into(geometry.cell_map, cells, areas * squares * iota / 2)[: geometry.num_owned]

    moments = state.traces.array_r.reshape(-1, energy.lifting.width, dim)[:, dim:]
    jumps = np.sum(moments * (jump_gram(dim) @ moments), axis=(1, 2))
    penalties = model.nodes.slot_values_by_cell(energy.penalties[0] * jumps).sum(axis=1)
    return 1.5 * layers + 0.5 * (materials.mu * penalties)[: geometry.num_owned]
