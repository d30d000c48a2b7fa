"""The system in rubber. With A the other terms' matrix, it is

    A u + Qᵀ K q = f,    Q u - q = 0.

The dilatations q follow the nodes in y. This form needs no solver for K.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.model.moduli import Bulk
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.fused.outline import Outline
from sgemorley.schemes.lifted.fused.stiffness import Stiffness
from sgemorley.schemes.lifted.fused.traces import LocalTraces
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.rubber.compression import Compression
from sgemorley.schemes.lifted.terms.term import Term


class MixedEquations(Equations):
    """The equations for the nodes and the dilatations together.

    Args:
        is_symmetric: Multiply the second equation by K.

    Attributes:
        q_scales, row_scales: The sizes of q and of the second equation.
    """

    def __init__(self, energy: Energy, terms: Sequence[Term], is_symmetric: bool = False):
        super().__init__(energy, terms)
        compression = self.compression
        self.size += compression.dilatations.size
        # The pressure K q does the work of a unit shear stress when its unknown is one.
        self.row_scales = np.sqrt(compression.resistance.diagonal)
        self.q_scales = compression.resistance.yielding / self.row_scales
        self._rows: Operator = Factor(sparse.diagonal(self.model.comm, self.row_scales))
        if is_symmetric:
            self._rows = Factor(sparse.scale_rows(compression.matrix, self.q_scales))

    @property
    def compression(self) -> Compression:
        """The term whose unknowns the dilatations are."""
        return _compression(self.terms)

    def apply(self, y: PETSc.Vec) -> PETSc.Vec:
        if self.plates is not None:
            return self._term_by_term(y, self.size)
        nodal, q = self.split(y)
        q.array *= self.q_scales
        traces = self._local.of(nodal)
        misfit = sparse.wrapped(self.model.comm, self._Q @ traces) - q
        self._local.forces += self._Q.T @ (self.compression.matrix @ q).array_r
        return self.join(self._forces(nodal, traces), self._rows(misfit))

    def apply_nodal(self, nodal: PETSc.Vec) -> PETSc.Vec:
        if self.plates is not None:
            return super().apply_nodal(nodal)
        traces = self._local.of(nodal)
        q = sparse.wrapped(self.model.comm, self._Q @ traces)
        self._local.forces += self._Q.T @ (self.compression.matrix @ q).array_r
        return self._forces(nodal, traces)

    def matrix(self) -> PETSc.Mat:
        comm = self.model.comm
        U, S = (
            Factor(sparse.selection(comm, self.size, places)).T
            for places in np.split(np.arange(self.size), [self.num_nodal])
        )
        Q = self.compression.dilatations.measure @ (self.energy.kinematics.traces @ self.basis)
        q = Factor(sparse.diagonal(comm, self.q_scales)) @ S
        first = Factor(super().matrix()) @ U + Q.T @ (Factor(self.compression.matrix) @ q)
        return (U.T @ first + S.T @ (self._rows @ (Q @ U - q))).assemble()

    def dilatations(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """The dilatations Q u of a displacement."""
        return sparse.wrapped(self.model.comm, self._Q @ self._local.of(nodal))

    def pressure_forces(self, pressure: PETSc.Vec) -> PETSc.Vec:
        """The nodal forces Qᵀ p of a pressure."""
        self._local.forces += self._Q.T @ pressure.array_r
        return self._local.collected()

    def join(self, first: PETSc.Vec, second: PETSc.Vec) -> PETSc.Vec:
        """The vector with a nodal part and a part for the dilatations."""
        return sparse.vector(self.model.comm, np.append(first.array_r, second.array_r))

    def split(self, y: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """A vector's nodal part, and its part for the dilatations."""
        return self.nodal_part(y), sparse.vector(self.model.comm, y.array_r[self.num_nodal :])

    def completed(self, nodal: PETSc.Vec) -> PETSc.Vec:
        q = self.dilatations(nodal)
        if self.plates is not None:
            traces = self.energy.kinematics.relative_traces(self.motion(nodal))
            q = self.compression.dilatations.measure(traces)
        q.array /= self.q_scales
        return self.join(nodal, q)

    def state(self, y: PETSc.Vec, loading: Loading) -> State:
        nodal, q = self.split(y)
        q.array *= self.q_scales
        return loading.case.prescribed.state(self.motion(nodal), q)

    def unknowns_of(self, state: State) -> PETSc.Vec:
        assert state.unknowns is not None
        q = sparse.vector(self.model.comm, state.unknowns.array_r / self.q_scales)
        return self.join(super().unknowns_of(state), q)

    def residual(self, y: PETSc.Vec, loading: Loading) -> PETSc.Vec:
        state = self.state(y, loading)
        misfit = _compression(loading.terms).misfit(state)
        return self.join(
            self._nodal_residual(self.nodal_part(y), state, loading), self._rows(misfit)
        )

    def _is_applied_apart(self, term: Term) -> bool:
        return term.is_fused or isinstance(term, Compression)

    def _kernel(self, outline: Outline, excess: Bulk | None, traces: LocalTraces) -> Stiffness:
        if excess is not None and self.turned is not None:  # the kernel's own θ is tr e
            nodal = self.compression.tangent(excess).assemble()
            if outline.nodal is not None:
                sparse.add_to(nodal, outline.nodal)
            return super()._kernel(outline._replace(nodal=nodal), None, traces)
        return super()._kernel(outline, excess, traces)

    def _forget_tangents(self) -> None:
        super()._forget_tangents()
        if self.turned is not None:
            vars(self).pop("_Q", None)

    @cached_property
    def _Q(self) -> csr_array:
        return self._local.on_own(self.compression.dilatations.measure.assemble())


def _compression(terms: Sequence[Term]) -> Compression:
    return next(term for term in terms if isinstance(term, Compression))
