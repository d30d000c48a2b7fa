"""The equations at finite strain along a path of load cases."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from petsc4py import PETSc

from sgemorley.arrays import Floats
from sgemorley.schemes.lifted.blending import Loads, between, combined
from sgemorley.schemes.lifted.finite.energy import FiniteEnergy
from sgemorley.schemes.lifted.finite.pressure import wherever_loaded
from sgemorley.schemes.lifted.finite.term import FiniteTerm
from sgemorley.schemes.lifted.finite.turning import TurningWalls
from sgemorley.schemes.lifted.homotopy import LoadHomotopy
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms.penalty import Penalty
from sgemorley.schemes.lifted.terms.term import Term

_CHORD = 1e-6  # the share of a step over which the residual is differentiated


class FiniteHomotopy(LoadHomotopy):
    """The equations at finite strain. `frozen` is what a state has added to the penalty.

    Args:
        pressures: Any that is not zero wherever one of the loads has a pressure.
    """

    def __init__(
        self,
        system: LiftedSystem,
        loads: Callable[[float], Loads],
        reported: Callable[[PETSc.Vec], PETSc.Vec],
        energy: FiniteEnergy,
        pressures: Floats | None,
    ):
        super().__init__(system, loads, reported)
        self._energy = energy
        self._finite = energy.terms(pressures)
        self._needed: Floats | None = None
        self._stiffened: tuple[Floats | None, Penalty] = (None, energy.penalty(None))

    def tangent(self, y: PETSc.Vec, t: float) -> LiftedSystem:
        loading = self.loading(t)
        tangent = self._energy.linearisation(loading, self._equations.state(y, loading))
        self._needed = tangent.stabilising
        equations = self._energy.equations(self._equations, tangent, self._penalty)
        return self._system.with_equations(equations)

    def refreeze(self, tolerance: float) -> bool:
        assert self._needed is not None
        if self._energy.penalty_change(self.frozen, self._needed) <= tolerance:
            return False
        self.frozen = self._needed
        return True

    def fault(self, y: PETSc.Vec, t: float) -> str | None:
        loading = self.loading(t)
        state = self._equations.state(y, loading)
        faults = [term.fault(state) for term in loading.terms if isinstance(term, FiniteTerm)]
        return next(filter(None, faults), None)

    @property
    def _penalty(self) -> Penalty:
        if self._stiffened[0] is not self.frozen:
            self._stiffened = (self.frozen, self._energy.penalty(self.frozen))
        return self._stiffened[1]

    def _terms(self) -> Sequence[Term]:
        return [*self._finite, self._penalty]


class Ramp(FiniteHomotopy):
    """The way from one load case to another, on which rigid walls turn. None is no loads."""

    def __init__(
        self,
        system: LiftedSystem,
        start: Loads | None,
        end: Loads,
        reported: Callable[[PETSc.Vec], PETSc.Vec],
        energy: FiniteEnergy,
    ):
        given = [own.case.pressures for own in (start, end) if own is not None]
        walls = TurningWalls(start and start.case.prescribed, end.case.prescribed)

        def loads(t: float) -> Loads:
            straight = between(start, end, t)
            if not walls.exist or t == 1:
                return straight
            turned = combined(walls.detour(t), 1.0, straight.case.prescribed, 1.0)
            return straight._replace(case=replace(straight.case, prescribed=turned))

        super().__init__(system, loads, reported, energy, wherever_loaded(given))
        self.is_straight = not walls.exist

    def loads(self, t: float) -> Loads:
        """The loads at a share of the way."""
        return self._loads(t)

    def rate(self, y: PETSc.Vec, t: float, size: float) -> PETSc.Vec:
        if self.is_straight:
            return super().rate(y, t, size)
        # Along the step's chord, the predicted body meets its walls at the end of the step.
        near = between(self._loads(t), self._loads(t + size), _CHORD)
        moved = self._equations.residual(y, self._under(near))
        return (moved - self.residual(y, t)) / (_CHORD * size)
