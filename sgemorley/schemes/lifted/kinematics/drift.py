"""The rigid motions of a body that no support holds, and how they are kept out of a solution.

Pins hold such a body. They take no force from a load without resultants, so the body's motion is
that of the pinned one, less its rigid part.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.model.loads import Work
from sgemorley.model.model import Model
from sgemorley.model.spread import Spread
from sgemorley.morley.space import quadratic_values


class FreeMotions:
    """The model's free motions r, made orthonormal in a mass M.

    Args:
        mass: M. It is applied to rigid motions only. By default the density is one.
    """

    def __init__(self, model: Model, mass: Callable[[PETSc.Vec], PETSc.Vec] | None = None):
        self._model = model
        self.motions: list[PETSc.Vec] = []
        self._momenta: list[PETSc.Vec] = []
        for motion in model.free_motions:  # Gram-Schmidt, twice over for accuracy
            u = self.elastic_part(self.elastic_part(sparse.vector(model.comm, motion)))
            momentum = (mass or self._unit_mass)(u)
            size = np.sqrt(u.dot(momentum))
            self.motions.append(u / size)
            self._momenta.append(momentum / size)

    def elastic_part(self, u: PETSc.Vec) -> PETSc.Vec:
        """A displacement less its rigid part: u - Σ r (r·M u)."""
        return _reduced(u, self._momenta, self.motions)

    def balanced(self, force: PETSc.Vec) -> PETSc.Vec:
        """f - Σ M r (r·f): the force with the inertia of the motion that it would drive."""
        return _reduced(force, self.motions, self._momenta)

    def relief(self, force: PETSc.Vec) -> Spread:
        """The body force -Σ r (r·f) that `balanced` adds where the density is one."""
        model = self._model
        density = 0 * force
        density.maxpy(-np.array(force.mDot(self.motions)), self.motions)
        values = quadratic_values(model.nodes, density.array_r, (model.dim,))
        return Spread.of_density(model.geometry, model.body, values)

    def _unit_mass(self, u: PETSc.Vec) -> PETSc.Vec:
        """(u, v) for a linear u."""
        model = self._model
        work = Work(self._model)
        values = quadratic_values(model.nodes, u.array_r, (model.dim,))
        work.add_linear_force(values[: model.geometry.num_owned, : model.dim + 1])
        return sparse.vector(model.comm, work.on_nodes())


def _reduced(vector: PETSc.Vec, tests: list[PETSc.Vec], steps: list[PETSc.Vec]) -> PETSc.Vec:
    result = vector.copy()
    if tests:
        result.maxpy(-np.array(vector.mDot(tests)), steps)
    return result
