"""The lifted scheme's linear system. With A the moderate energy's matrix, it is

    A u + Qᵀ K q = f,    Q u - q = 0.

The unknowns y are the nodes of u and then the dilatations q, all scaled to have an energy of about
one, so that the system does not depend on the units. A held direction keeps its place in y, with
the equation y = 0. In a dielectric, A includes the stiffening by the field: see `field`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Factor, Operator, Pointwise
from sgemorley.arrays import Floats
from sgemorley.schemes.lifted.field import Field, FieldState
from sgemorley.schemes.lifted.fused.stiffness import Stiffness
from sgemorley.schemes.lifted.fused.traces import Basis, LocalTraces
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.scaling import Resistance, node_scales
from sgemorley.schemes.lifted.terms.compression import Compression
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.terms.law import Bulk


@dataclass(frozen=True)
class State:
    """What y stands for. q and the offsets are None if λ is moderate.

    Attributes:
        u: The displacement on the owned nodes.
        traces: Its traces, less the moments of the prescribed displacement.
        q: The dilatations.
        offsets: The axial kinks, as q gives them, that leave the springs slack.
        field: None without a dielectric.
    """

    u: PETSc.Vec
    traces: PETSc.Vec
    q: PETSc.Vec | None
    offsets: PETSc.Vec | None
    field: FieldState | None


class Equations:
    """The system in one of three forms.

    Args:
        energy, compression: The two parts of the energy. The second is None if λ is moderate.
        form: "primal" eliminates q. "mixed" is the form above, which needs no solver for K.
            "symmetric" multiplies its second equation by K.
        field: That of the dielectrics. It is no part of `operator`.
        is_held: False lets go of all nodes, and leaves the matrix singular.

    Attributes:
        basis: From the first part of y to the nodes.
        held: The projector on the held directions of that part.
        traces: From that part to the traces.
        num_nodal, size: The local lengths of that part, and of y.
        scales, q_scales, row_scales: The sizes of u, of q and of the second equation.
    """

    def __init__(
        self,
        energy: Energy,
        compression: Compression | None,
        form: str,
        field: Field | None = None,
        is_held: bool = True,
    ):
        self.energy, self.compression, self.model = energy, compression, energy.model
        self.field, self.is_coupled = field, field is not None and field.coupling is not ZERO
        comm, nodes, dim = self.model.comm, self.model.nodes, self.model.dim
        owned = nodes.index_map.size_local
        # A prescribed ∂ₙu acts through a spring, so only ridges are held.
        is_ridge = ~nodes.is_slot[:owned, None, None]
        self.held_nodes = self.model.supports.held_nodes[:owned] * (is_ridge & is_held)
        self.scales = node_scales(self.model)[:owned]
        count = np.rint(np.einsum("nii->n", self.held_nodes))
        self.partly_held = (count > 0) & (count < dim)
        self.free_scales = self.scales * (count < dim)
        places = np.flatnonzero(self.partly_held)
        blocks = self.held_nodes[places]
        self.basis = Pointwise(comm, self.free_scales, places, np.eye(dim) - blocks)
        self.held = Pointwise(comm, 1.0 * (count > 0), places, blocks)
        self.traces = energy.traces @ self.basis
        self.num_nodal = self.size = owned * dim
        self.is_mixed = compression is not None and form != "primal"
        if compression is not None:
            self.resistance = Resistance(energy, compression)
        if compression is not None and self.is_mixed:
            self.size += compression.dilatations.size
            # The pressure K q does the work of a unit shear stress when its unknown is one.
            self.row_scales = np.sqrt(self.resistance.diagonal)
            self.q_scales = self.resistance.yielding / self.row_scales
            self._rows: Operator = Factor(sparse.diagonal(comm, self.row_scales))
            if form == "symmetric":
                self._rows = Factor(sparse.scale_rows(compression.matrix, self.q_scales))

    def _stiffness(self, matrix: PETSc.Mat | None = None) -> Operator:
        """The operator A + Qᵀ matrix Q on the first part of y."""
        inner = self.energy.stiffness
        if self.compression is not None and matrix is not None:
            Q = self.compression.dilatations.measure
            inner += Q.T @ (Factor(matrix) @ Q)
        return self.traces.T @ (inner @ self.traces) + self.held

    def operator(self) -> Operator:
        """The whole operator on y, as a product of sparse matrices."""
        compression, comm = self.compression, self.model.comm
        if compression is None or not self.is_mixed:
            return self._stiffness(None if compression is None else compression.matrix)
        U = self.nodal_part()
        S = Factor(sparse.selection(comm, self.size, np.arange(self.num_nodal, self.size))).T
        Q = compression.dilatations.measure @ self.traces
        q = Factor(sparse.diagonal(comm, self.q_scales)) @ S
        first = self._stiffness() @ U + Q.T @ (Factor(compression.matrix) @ q)
        return U.T @ first + S.T @ (self._rows @ (Q @ U - q))

    def nodal_part(self) -> Operator:
        """From y to its first part."""
        return Factor(sparse.selection(self.model.comm, self.size, np.arange(self.num_nodal))).T

    def apply(self, y: PETSc.Vec) -> PETSc.Vec:
        """What `operator` gives, in one compiled pass."""
        if self.compression is None or not self.is_mixed:
            return self.apply_primal(y)
        nodal, q = self.split(y)
        q.array *= self.q_scales
        traces = self._local.of(nodal)
        misfit = sparse.wrapped(self.model.comm, self._Q @ traces) - q
        self._local.forces += self._Q.T @ (self.compression.matrix @ q).array_r
        return self.join(self._nodal_forces(nodal, traces), self._rows(misfit))

    def apply_primal(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """(A + Qᵀ K Q) u."""
        traces = self._local.of(nodal)
        if self.compression is not None:
            q = sparse.wrapped(self.model.comm, self._Q @ traces)
            self._local.forces += self._Q.T @ (self.compression.matrix @ q).array_r
        return self._nodal_forces(nodal, traces)

    def _nodal_forces(self, nodal: PETSc.Vec, traces: Floats) -> PETSc.Vec:
        """A u, together with the forces that are already on the local traces."""
        self._moderate.add_forces(traces)
        if self.field is not None and self.is_coupled:
            self._local.add_owned(self.field.stiffening(self._local.owned(traces)))
        return self._moderate.completed(nodal)

    def dilatations(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """Q u."""
        return sparse.wrapped(self.model.comm, self._Q @ self._local.of(nodal))

    def pressure_forces(self, pressure: PETSc.Vec) -> PETSc.Vec:
        """Qᵀ p."""
        self._local.forces += self._Q.T @ pressure.array_r
        return self._local.collected()

    def stiffness(self, excess: Bulk | None = None) -> Stiffness:
        """A on the first part of y, with a part of the excess of λ if one is given."""
        return self._moderate if excess is None else Stiffness(self.energy, self._local, excess)

    @cached_property
    def _local(self) -> LocalTraces:
        scalar = sparse.diagonal(self.model.comm, self.free_scales)
        return LocalTraces(
            self.energy, Basis(self.basis, scalar, self.partly_held, self.held_nodes)
        )

    @cached_property
    def _moderate(self) -> Stiffness:
        return Stiffness(self.energy, self._local)

    @cached_property
    def _Q(self) -> csr_array:
        assert self.compression is not None
        return self._local.on_own(self.compression.dilatations.measure.assemble())

    def join(self, first: PETSc.Vec, second: PETSc.Vec) -> PETSc.Vec:
        """The vector with these two parts."""
        return sparse.vector(self.model.comm, np.append(first.array_r, second.array_r))

    def split(self, y: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """The two parts of a vector."""
        first, second = np.split(y.array_r, [self.num_nodal])
        return sparse.vector(self.model.comm, first), sparse.vector(self.model.comm, second)

    def completed(self, nodal: PETSc.Vec) -> PETSc.Vec:
        """The y with this first part and no misfit."""
        if self.compression is None or not self.is_mixed:
            return nodal
        q = self.dilatations(nodal)
        q.array /= self.q_scales
        return self.join(nodal, q)

    def state(self, y: PETSc.Vec, loading: Loading) -> State:
        """What y stands for under a loading."""
        energy, compression = self.energy, self.compression
        nodal, q = self.split(y)
        u = self.basis(nodal) + loading.lift
        traces = energy.traces(u) - loading.wall
        field = None if self.field is None else self.field.state(traces, loading.sources)
        if compression is None:
            return State(u, traces, None, None, field)
        if self.is_mixed:
            q.array *= self.q_scales
        else:
            q = self._measured_dilatations(traces, loading)
        # The level of a sealed piece's pressure is λ times a volume, which the data give exactly.
        yielding = self.resistance.yielding
        q.array = compression.sealed.with_volumes(q.array, loading.volumes, yielding)
        offsets = compression.dilatations.axial(loading.kinks)
        offsets += compression.wall_stretch(energy.traces(loading.lift))
        if loading.swelling is not None:
            offsets -= compression.dilatations.kinks(loading.swelling.values)
        return State(u, traces, q, offsets, field)

    def _measured_dilatations(self, traces: PETSc.Vec, loading: Loading) -> PETSc.Vec:
        """Q u, counted from the swelling."""
        assert self.compression is not None
        q = self.compression.dilatations.measure(traces)
        return q if loading.swelling is None else q - loading.swelling.values

    def trace_forces(self, state: State, loading: Loading, with_level: bool) -> PETSc.Vec:
        """The derivative of the potential energy with respect to the traces."""
        forces = self.energy.forces(state.traces, loading.kinks, loading.rest) - loading.trace_force
        if self.field is not None and state.field is not None:
            forces += self.field.forces(state.field)
        if self.compression is not None:
            pressure = self.compression.forces(state.q, state.offsets)
            if loading.swelling is not None:
                pressure += loading.swelling.forces
            if not with_level:
                pressure.array = self.compression.sealed.without_level(pressure.array)
            forces += self.compression.dilatations.measure.T(pressure)
        return forces

    def residual(self, y: PETSc.Vec, loading: Loading) -> PETSc.Vec:
        """b - A y, with the data subtracted before anything large multiplies them."""
        state = self.state(y, loading)
        forces = self.trace_forces(state, loading, with_level=False)
        first = self.basis.T(loading.force - self.energy.traces.T(forces))
        first -= self.held(self.split(y)[0])
        if self.compression is None or not self.is_mixed:
            return first
        misfit = state.q - self._measured_dilatations(state.traces, loading)
        evenly = np.ones(misfit.local_size)
        misfit.array = self.compression.sealed.with_volumes(misfit.array, 0.0, evenly)
        return self.join(first, self._rows(misfit))

    def rhs(self, loading: Loading) -> PETSc.Vec:
        """b."""
        return self.residual(sparse.vector(self.model.comm, np.zeros(self.size)), loading)
