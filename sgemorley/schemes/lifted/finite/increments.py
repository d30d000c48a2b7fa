"""The changes of the stress and the strain that a small motion about a deformed state makes."""

from collections.abc import Callable, Sequence

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.parallel import largest
from sgemorley.schemes.lifted.finite.term import Deformation
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.terms.term import Forces, Results, Term

_STEP = 1e-5  # of ∇u, at which a central difference has about ten digits


class Increments(Term):
    """A term without forces, which reports those changes.

    Args:
        terms: The terms at finite strain, under the load case of the state `point`.
    """

    is_fused = True  # there is nothing to apply

    def __init__(self, terms: Sequence[Term], deformation: Deformation, point: State):
        super().__init__(point.kinematics)
        self._terms = terms
        self._deformation = deformation
        self._point = point

    def add_forces(self, state: State, forces: Forces) -> None:
        """The tangents have the forces."""

    def stress(self, state: State) -> Floats:
        return self._change(lambda own: sum(term.stress(own) for term in self._terms), state)

    def add_results(self, state: State, results: Results) -> None:
        results.strain = self._change(self._deformation.strain, state)

    def complete(self, state: State, results: Results) -> None:
        results.double_stress = self._change(
            lambda own: sum(term.double_stress(own) for term in self._terms), state
        )

    def _change(self, field: Callable[[State], Floats | float], motion: State) -> Floats:
        point = self._point
        slopes = self.kinematics.slot_gradient(motion.traces).array_r
        step = _STEP / (largest(self.model.comm, np.abs(slopes)) or 1.0)

        def moved(factor: float) -> State:
            u = point.u + factor * motion.u
            state = State(self.kinematics, u, point.traces + factor * motion.traces)
            if point.unknowns is not None and motion.unknowns is not None:
                state.unknowns = point.unknowns + factor * motion.unknowns
            return state

        return np.subtract(field(moved(step)), field(moved(-step))) / (2 * step)
