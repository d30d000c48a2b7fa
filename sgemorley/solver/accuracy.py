"""How much a correction changes a solution, in the quantities that users read."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats
from sgemorley.parallel import largest
from sgemorley.system.loading import Loading
from sgemorley.system.system import System

# A rigid motion has no stress, and an incompressible body under pressure barely moves. Each
# quantity is therefore measured against no less than this fraction of what the other implies.
_FLOOR = 1e-6


def relative_changes(
    system: System, loading: Loading, y: PETSc.Vec, step: PETSc.Vec
) -> tuple[float, float]:
    """The largest changes that a step makes in u and in 2με, over the largest u and stress at y."""
    model, terms, unknowns = system.model, system.terms, system.unknowns

    def size(values: Floats) -> float:
        return largest(model.comm, np.abs(values))

    def sizes(u: PETSc.Vec) -> tuple[float, float]:
        shear_stress = terms.shear_stress(terms.strain(u))
        return model.nodes.largest_ridge_value(u), size(shear_stress.array_r)

    u, _, p = system.fields(y, loading)
    motion, stress = sizes(u)
    stress = max(stress, size(p.array_r))
    stiffness = size(model.materials.mu) / model.geometry.length
    scales = np.maximum(
        [motion, stress], _FLOOR * np.array([stress / stiffness, motion * stiffness])
    )
    changes = sizes(unknowns.displacement(step)) / np.maximum(scales, np.finfo(float).tiny)
    return float(changes[0]), float(changes[1])
