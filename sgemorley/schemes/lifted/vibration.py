"""The kinetic energy ρ (|v|² + g² |∇v|²)/2, and the eigenproblem that it makes.

∇v is the lifted gradient. With the broken one, fields that are mostly jumps would have much inertia
and little strain, and would show up as false low modes.

A free body is held by pins, which take no force from a load without resultants. So its elastic
modes are those of the pinned body, with the rigid part taken out of the mass.
"""

import copy

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Blocks, Componentwise, Operator
from sgemorley.algebra.system import Pencil
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.parallel import largest
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.terms import forms
from sgemorley.schemes.lifted.terms.compression import Compression
from sgemorley.schemes.lifted.terms.energy import Energy, elastic_table

_PRIMAL_RATIO = 10  # the largest excess of λ over μ for which the plain cycle still preconditions


class Vibration:
    """The mass M on the nodes.

    Attributes:
        rigid: The free rigid motions, orthonormal in M.
    """

    def __init__(self, energy: Energy, compression: Compression | None):
        model, self._energy = energy.model, energy
        nodes, materials, dim = model.nodes, model.materials, model.dim
        density, length = np.array([(m.density, m.inertia_length) for m in materials.laws], float).T
        u, v = ufl.TrialFunction(nodes.broken), ufl.TestFunction(nodes.broken)
        form = forms.mass(u, v, CellSpace(nodes, 0).coefficient(density[materials.index]))
        broken = form_matrix(form, model.comm)
        self._plain = Componentwise(sparse.reduce(broken, nodes.transformation), dim)
        self.mass: Operator = self._plain
        self._on_traces = None
        if length.any():
            tables = np.einsum("a,il,jm->aijlm", density * length**2, np.eye(dim), np.eye(dim))
            kinds, R = materials.index[: model.geometry.num_owned], energy.cell_gradient
            self._on_traces = R.T @ (Blocks(model.comm, elastic_table(tables), kinds, dim) @ R)
            self.mass += energy.traces.T @ (self._on_traces @ energy.traces)

        self.rigid: list[PETSc.Vec] = []
        self._momenta: list[PETSc.Vec] = []
        for motion in model.free_motions:
            vector = sparse.vector(model.comm, motion[: nodes.index_map.size_local])
            vector = self.normalised(self.elastic_part(self.elastic_part(vector)))
            self.rigid.append(vector)
            self._momenta.append(self.mass(vector))
        self._at_rest = Loading(energy, compression, 0, [])
        for data in (self._at_rest.lift, self._at_rest.wall, self._at_rest.kinks):
            data.zeroEntries()
        self._at_rest.volumes[:] = 0
        self._at_rest.applied = None

    def elastic_part(self, u: PETSc.Vec) -> PETSc.Vec:
        """u without its rigid part."""
        result = u.copy()
        if self.rigid:
            result.maxpy(-np.array(u.mDot(self._momenta)), self.rigid)
        return result

    def normalised(self, u: PETSc.Vec) -> PETSc.Vec:
        """u with a modal mass of one."""
        return u / np.sqrt(u.dot(self.mass(u)))

    def pencil(self, equations: Equations) -> Pencil:
        """The eigenproblem on the first part of y."""
        basis, compression, laws = equations.basis, equations.compression, self._energy.laws
        return Pencil(
            equations.stiffness(None if compression is None else compression.matrix),
            lambda x: basis.T(self.mass(self.elastic_part(basis(x)))),
            equations.held,
            equations.num_nodal,
            equations.size,
            equations.completed if np.all(laws.excess.value < _PRIMAL_RATIO * laws.mu) else None,
        )

    def mode(self, equations: Equations, y: PETSc.Vec, square: float) -> tuple[Loading, PETSc.Vec]:
        """The loading by a mode's inertia at ω² = `square`, and y, both for a modal mass of one."""
        pinned = equations.basis(equations.split(y)[0])
        u, nodes = self.elastic_part(pinned), self._energy.model.nodes
        # The largest displacement is positive, so that the sign does not depend on the solver.
        ridges = u.array_r.reshape(-1, nodes.dim)[~nodes.is_slot[: nodes.index_map.size_local]]
        sign = np.sign(largest(nodes.comm, ridges) - (1 - 1e-6) * largest(nodes.comm, -ridges))
        factor = sign / np.sqrt(u.dot(self.mass(u)))
        loading = self.rigid_mode((u - pinned) * factor)
        loading.force = self._plain(u) * (square * factor)
        if self._on_traces is not None:
            loading.trace_force = self._on_traces(self._energy.traces(u)) * (square * factor)
        return loading, y * factor

    def rigid_mode(self, motion: PETSc.Vec) -> Loading:
        """The loading that makes y = 0 stand for a rigid motion."""
        loading = copy.copy(self._at_rest)
        loading.drift = motion
        return loading
