"""The kinetic energy ρ (|v|² + g² |∇v|²)/2, and the eigenproblem that it makes.

∇v is the lifted gradient. With the broken one, fields that are mostly jumps would have much inertia
and little strain, and would show up as false low modes.

A free body's elastic modes are those of the pinned one, with the rigid part taken out of the mass:
see `drift`.
"""

from dataclasses import replace

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO, Blocks, Componentwise, Operator
from sgemorley.algebra.system import Pencil
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.morley.cells import CellSpace, form_matrix
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import largest
from sgemorley.schemes.interface import Mode, Vibration
from sgemorley.schemes.lifted.drift import FreeMotions
from sgemorley.schemes.lifted.loading import no_loading
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms import forms
from sgemorley.schemes.lifted.terms.energy import Energy, elastic_table


class LiftedVibration(Vibration):
    """The mass M on the nodes, and the free rigid motions, which are orthonormal in M."""

    def __init__(self, energy: Energy):
        self._energy, model = energy, energy.model
        laws = model.materials.laws
        density, length = np.array([(law.density, law.inertia_length) for law in laws], float).T
        self._plain = _plain_mass(model, density)
        self._on_traces = _micro_inertia(energy, density * length**2) if length.any() else ZERO
        self.mass = self._plain + energy.traces.T @ (self._on_traces @ energy.traces)

        self.num_rigid, self._free = len(model.free_motions), FreeMotions(model, self.mass)

    def pencil(self, system: LiftedSystem) -> Pencil:
        equations, laws = system.equations, self._energy.laws
        basis = equations.basis
        is_moderate = np.all(laws.excess.value < tuning.PLAIN_CYCLE * laws.mu)
        return Pencil(
            stiffness=equations.apply_primal,
            mass=lambda x: basis.T(self.mass(self._free.elastic_part(basis(x)))),
            held=equations.held,
            size=equations.num_nodal,
            whole_size=equations.size,
            completed=equations.completed if is_moderate else None,
        )

    def rigid_mode(self, system: LiftedSystem, number: int) -> Mode:
        loading = replace(no_loading(self._energy), drift=self._free.motions[number])
        still = sparse.vector(system.comm, np.zeros(system.equations.size))
        return Mode(*system.results(loading, still), residual=0.0)

    def mode(self, system: LiftedSystem, square: float, y: PETSc.Vec) -> Mode:
        """A mode is the static solution under its own inertia, ω² M u."""
        energy, equations = self._energy, system.equations
        pinned = equations.basis(equations.split(y)[0])
        u = self._free.elastic_part(pinned)
        factor = _sign(energy.model.nodes, u) / np.sqrt(u.dot(self.mass(u)))
        loading = replace(no_loading(energy), drift=(u - pinned) * factor)
        loading.force = self._plain(u) * (square * factor)
        if self._on_traces is not ZERO:
            loading.trace_force = self._on_traces(energy.traces(u)) * (square * factor)
        residual = equations.residual(y * factor, loading).norm() / equations.rhs(loading).norm()
        return Mode(*system.results(loading, y * factor), residual)


def _plain_mass(model: Model, density: Floats) -> Operator:
    """(ρu, v) on the nodes."""
    nodes = model.nodes
    u, v = ufl.TrialFunction(nodes.broken), ufl.TestFunction(nodes.broken)
    form = forms.mass(u, v, CellSpace(nodes, 0).coefficient(density[model.materials.index]))
    matrix = sparse.reduce(form_matrix(form, model.comm), nodes.transformation)
    return Componentwise(matrix, model.dim)


def _micro_inertia(energy: Energy, moduli: Floats) -> Operator:
    """(ρg² ∇u, ∇v) on the traces, from each material's ρg²."""
    model, eye, R = energy.model, np.eye(energy.model.dim), energy.cell_gradient
    tables = elastic_table(np.einsum("a,il,jm->aijlm", moduli, eye, eye))
    kinds = model.materials.index[: model.geometry.num_owned]
    return R.T @ (Blocks(model.comm, tables, kinds) @ R)


def _sign(nodes: Nodes, u: PETSc.Vec) -> float:
    """That of the largest displacement, so that a mode's sign does not depend on the solver."""
    ridges = u.array_r.reshape(-1, nodes.dim)[~nodes.is_slot[: nodes.index_map.size_local]]
    return float(np.sign(largest(nodes.comm, ridges) - (1 - 1e-6) * largest(nodes.comm, -ridges)))
