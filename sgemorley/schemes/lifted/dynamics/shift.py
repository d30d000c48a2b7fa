"""A multiple of the mass as a term, which makes the matrix of a time step or of a frequency."""

from sgemorley.algebra.operators import ZERO, Factor
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.mass import Mass
from sgemorley.schemes.lifted.terms.term import Forces, Results, Term


class Shift(Term):
    """The energy σ u·M u/2, for a σ of either sign. It serves solvers alone, and has no results."""

    is_fused = True

    def __init__(self, mass: Mass, factor: float):
        super().__init__(mass.kinematics)
        self._mass = mass
        self._factor = factor
        self.on_nodes = Factor(mass.matrix * factor)

    def add_forces(self, state: State, forces: Forces) -> None:
        forces.on_nodes.axpy(self._factor, self._mass.on_nodes(state.u))
        if self._mass.on_traces is not ZERO:
            forces.on_traces.axpy(self._factor, self._mass.on_traces(state.traces))

    def add_results(self, state: State, results: Results) -> None:
        pass
