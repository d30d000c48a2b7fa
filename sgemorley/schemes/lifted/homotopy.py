"""The lifted scheme's equations along a path of load cases."""

from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.system import Homotopy
from sgemorley.parallel import largest, total
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.blending import Loads
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.term import Case, Term

_DIFFERENCE = 1e-6  # of the load factor, for the residual's derivative
_LEAST_STRAIN = 1e-6  # changes are measured against no less, since I + ∇u has round-off


class LoadHomotopy(Homotopy):
    """The equations at a small strain, whose terms in UFL need not be quadratic.

    Args:
        system: The linear system, whose unknowns these equations have.
        loads: Gives the loads at a factor. It may also set the data of terms.
        reported: See Loading.
    """

    def __init__(
        self,
        system: LiftedSystem,
        loads: Callable[[float], Loads],
        reported: Callable[[PETSc.Vec], PETSc.Vec],
    ):
        self.comm = system.comm
        self._system = system
        self._equations = equations = system.equations
        self._loads = loads
        self._reported = reported
        self._latest: tuple[float, object, Loading] | None = None
        is_ridge = ~equations.model.nodes.is_slot[: len(equations.scales)]
        squares = (is_ridge * equations.scales**2).repeat(equations.model.dim)
        self.weights = sparse.vector(self.comm, np.pad(squares, (0, equations.size - len(squares))))
        count = float(total(self.comm, is_ridge.sum()))
        self.least_size = (
            self._least_strain(loads(1.0).case) * equations.model.geometry.length * count**0.5
        )

    def loading(self, t: float) -> Loading:
        """The terms under the loads at a factor."""
        latest = self._latest
        if latest is None or latest[0] != t or latest[1] is not self.frozen:
            latest = self._latest = (t, self.frozen, self._under(self._loads(t)))
        return latest[2]

    def state(self, y: PETSc.Vec, t: float) -> State:
        """What y stands for."""
        return self._equations.state(y, self.loading(t))

    def residual(self, y: PETSc.Vec, t: float) -> PETSc.Vec:
        return self._equations.residual(y, self.loading(t))

    def rate(self, y: PETSc.Vec, t: float, size: float) -> PETSc.Vec:
        step = _DIFFERENCE * (abs(t) or abs(size))
        here = self.residual(y, t)  # first, since its loading is at hand
        return (self.residual(y, t + step) - here) / step

    def tangent(self, y: PETSc.Vec, t: float) -> LiftedSystem:
        loading = self.loading(t)
        state = self._equations.state(y, loading)
        terms = [
            loaded.tangent_at(state) if isinstance(loaded, FormTerm) else plain
            for plain, loaded in zip(self._equations.terms, loading.terms, strict=True)
        ]
        return self._system.with_equations(self._equations.with_terms(terms))

    def fault(self, y: PETSc.Vec, t: float) -> str | None:
        return None if self._system.has_energy(self.loading(t), y) else "a term is NaN or infinite"

    def change(self, y: PETSc.Vec, t: float, step: PETSc.Vec) -> float:
        equations = self._equations
        model = equations.model
        kinematics = equations.energy.kinematics

        def sizes(u: PETSc.Vec, traces: PETSc.Vec) -> list[float]:
            slopes = largest(self.comm, np.abs(kinematics.slot_gradient(traces).array_r))
            return [model.nodes.largest_ridge_value(u) / model.geometry.length, slopes]

        state = self.state(y, t)
        moved = equations.basis(equations.nodal_part(step))
        whole = np.maximum(sizes(state.u, state.traces), self._least_strain(self.loading(t).case))
        return float(np.max(sizes(moved, kinematics.traces(moved)) / whole))

    def results(self, y: PETSc.Vec, t: float) -> tuple[Fields, SupportForces]:
        """The fields and forces of an equilibrium."""
        return self._system.results(self.loading(t), y)

    def _least_strain(self, case: Case) -> float:
        """A body that its walls keep from expanding does not move, but has a strain's round-off."""
        free = 0.0 if case.eigenstrain is None else np.abs(case.eigenstrain)
        return max(largest(self.comm, free), _LEAST_STRAIN)

    def _terms(self) -> Sequence[Term]:
        return self._equations.terms

    def _under(self, loads: Loads) -> Loading:
        return Loading(self._terms(), loads.case, self._reported, loads.applied)
