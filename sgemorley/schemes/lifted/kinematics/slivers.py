"""The jumps on curved walls and interfaces, which lie a distance δ off their facets.

The displacement is prescribed, or is continuous, on the true surface. So the jump is taken there:

    J = [u] + δ [Γ n],   with the prescribed value at x + δ n.

On the chord, a mean jump of order h² would be lifted to a strain of order h. For a uniform stress,
the work of this shift cancels that in the slivers, so such a stress stays exact. Beside a bent
ridge, the slivers also work on a jump of the gradient along the facet, which is lifted alike:

    Γ = g - reach (mean(J) n + mean(δ) [Γ] (I - n ⊗ n)).

Both formulas hold Γ on their right. Solving for it gives the *divisor* 1 + mean(δ) [reach].
"""

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats, diagonal_sums, outer
from sgemorley.model.model import Model
from sgemorley.parallel import count_before, on_any_rank
from sgemorley.schemes.lifted.kinematics.lifting import Lifting


class Slivers:
    """The slivers of the facets that have a jump.

    Attributes:
        exist: Whether any rank has one.
        depths, divisors: mean(δ) and the divisor, in each owned slot.
    """

    def __init__(self, model: Model, lifting: Lifting):
        self._model = model
        self._lifting = lifting
        boundary = model.boundary
        nodes = model.nodes
        count = lifting.num_slots
        self._num_held = np.rint(diagonal_sums(model.supports.held_values))
        has_jump = model.body.has_sliver.copy()
        has_jump[boundary.cells, boundary.sides] &= self._num_held > 0
        self.exist = on_any_rank(model.comm, has_jump)
        self.depths = np.broadcast_to(0.0, count)
        self.divisors = np.broadcast_to(1.0, count)
        if self.exist:
            by_vertex = np.zeros((*has_jump.shape, model.dim + 1))
            by_vertex[has_jump] = model.body.moments(*np.nonzero(has_jump))
            self._moments = lifting.slot_sums(lifting.by_moment(by_vertex))[:count]
            self._to_other = nodes.slot_means(nodes.partners).astype(np.int64)[:count]
            of_other = lifting.reach[np.arange(count) + self._to_other] * (self._to_other != 0)
            self._reach_jumps = lifting.reach[:count] - of_other
            self.depths = self._moments.sum(axis=1)
            self.divisors = 1 + self.depths * self._reach_jumps

    def shift(self) -> PETSc.Mat:
        """From the traces on the facets to those on the true surface."""
        model = self._model
        lifting = self._lifting
        dim = model.dim
        width = lifting.width
        own = np.flatnonzero(self._moments.any(axis=1))
        normals = model.nodes.slopes[own, 0]
        factors = (self._moments / self.divisors[:, None])[own, :, None]
        along_facet = -self._tangential_factors()[own, None, None] * (np.eye(dim) - outer(normals))
        on_gradient = np.hstack([along_facet, factors * normals[:, None]])
        on_moments = np.zeros((len(own), width, lifting.num_moments))
        on_moments[:, dim:] = -factors * self._reach_jumps[own, None, None]
        on_other = -1.0 * (self._to_other[own, None, None] != 0) * on_gradient
        values = np.concatenate([on_gradient, on_moments, on_other], axis=2)
        rows = width * own[:, None] + np.arange(width)
        columns = np.hstack([rows, rows[:, :dim] + width * self._to_other[own, None]])
        size = width * lifting.num_slots
        columns += count_before(model.comm, size)
        shape = (size, size)
        change = sparse.from_entries(model.comm, shape, rows[..., None], columns[:, None], values)
        return sparse.add_to(change, sparse.diagonal(model.comm, np.ones(size)))

    def data_factors(self) -> Floats:
        """On each boundary facet, the share of the data's gradient along it that g takes."""
        return self._tangential_factors()[self._lifting.boundary_slots]

    def _tangential_factors(self) -> Floats:
        """reach × mean(δ)/divisor in each owned slot whose facet has a jump in all directions."""
        lifting = self._lifting
        factors = lifting.reach[: lifting.num_slots] * self.depths / self.divisors
        factors[lifting.boundary_slots[self._num_held < self._model.dim]] = 0
        return factors * self._model.nodes.is_bent
