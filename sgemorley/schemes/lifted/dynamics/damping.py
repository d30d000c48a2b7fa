"""Damping in proportion to the stiffness, with a factor for each cell.

Its forces are those that the mechanical terms would have in another state, such as the velocity.
They count in the stress and in the reactions, and store no energy.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.parallel import largest
from sgemorley.schemes.lifted.dynamics.driving import ScaledForm
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.finite.increments import Increments
from sgemorley.schemes.lifted.finite.pressure import LoadStiffness
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.rubber.compression import Compression
from sgemorley.schemes.lifted.terms.eigenstrain_jumps import EigenstrainJumps
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.penalty import Penalty
from sgemorley.schemes.lifted.terms.tangent import Tangent
from sgemorley.schemes.lifted.terms.term import Case, Forces, Results, Square, Term


class Damping(Term):
    """The stiffness of some terms times factors. Use it through `of`.

    Args:
        terms: The mechanical terms.
        factors: The factor in each local cell.
        is_viscous: Whether this is Rayleigh's βK, with equal factors and the whole K. Otherwise it
            is a material's loss, which counts from the eigenstrain and which a pressure lacks.
    """

    _state: State
    _swelling: PETSc.Vec | float = 0.0  # what q lacks of the dilatations that are damped

    def __init__(self, energy: Energy, terms: list[Term], factors: Floats, is_viscous: bool):
        super().__init__(energy.kinematics)
        self._factors = factors
        self._is_viscous = is_viscous
        self._terms: list[Term] = []
        self._scaled: list[Term] = []
        self._row_factors: dict[int, Operator] = {}
        for term in terms:
            if (scaled := self._scaled_copy(term)) is not None:
                self._terms.append(
                    ScaledForm(term, None, 0) if isinstance(term, FormTerm) else term
                )
                self._scaled.append(scaled)

    def take(self, case: Case) -> None:
        eigenstrain = None if self._is_viscous else case.eigenstrain
        for term in self._terms:
            if isinstance(term, Compression) and eigenstrain is not case.eigenstrain:
                self._swelling = term.under(replace(case, work=None)).swelling
        data = replace(case, work=None, eigenstrain=eigenstrain)
        self._terms = [term.under(data) for term in self._terms]
        self._scaled = [term.under(data) for term in self._scaled]
        for number, row_factors in self._row_factors.items():
            square = self._scaled[number]
            assert isinstance(square, Square)
            if not isinstance(square.prestress, float):
                square.prestress = row_factors(square.prestress)

    def of(self, state: State) -> Self:
        """A copy whose forces and stress come of this state, whatever the displacement is."""
        result = copy.copy(self)
        unknowns = None if state.unknowns is None else state.unknowns + self._swelling
        result._state = State(state.kinematics, state.u, state.traces, unknowns)
        return result

    def add_forces(self, state: State, forces: Forces) -> None:
        for term in self._scaled:
            term.add_forces(self._state, forces)

    def nodal_forces(self) -> PETSc.Vec:
        """The whole forces on the nodes."""
        forces = Forces(*self.kinematics.zeros())
        self.add_forces(self._state, forces)
        return forces.on_nodes + self.kinematics.relative_traces.T(forces.on_traces)

    def stress(self, state: State) -> Floats:
        stress = sum((term.stress(self._state) for term in self._terms), 0 * state.strain)
        return self._factors[:, None, None, None] * stress

    def add_results(self, state: State, results: Results) -> None:
        scaled = self._results(self._scaled, results.forces)
        results.double_forces = results.double_forces + scaled.double_forces
        results.on_facets += scaled.on_facets
        results.couples += scaled.couples
        results.spreads += scaled.spreads

    def complete(self, state: State, results: Results) -> None:
        plain = self._results(self._terms, Forces(*self.kinematics.zeros()))
        for term in self._terms:
            if isinstance(term, Increments):
                term.complete(self._state, plain)
        results.double_stress += self._factors[:, None, None, None] * plain.double_stress

    def _scaled_copy(self, term: Term) -> Term | None:
        """The term with its forces multiplied, or None if it is not damped."""
        if isinstance(term, FormTerm):
            return ScaledForm(term, self._factors, 0)
        if isinstance(term, Compression | Tangent):
            return term.scaled(self._factors)
        if isinstance(term, Square):
            self._row_factors[len(self._scaled)] = row_factors = self._by_row(term)
            scaled = copy.copy(term)
            scaled.weights = row_factors @ term.weights
            return scaled
        if isinstance(term, LoadStiffness) and self._is_viscous:
            return term.times(largest(self.model.comm, self._factors))
        if isinstance(term, EigenstrainJumps) and not self._is_viscous:
            raise ValueError(
                'A loss factor cannot be used with gradient_of="elastic" in a body of several '
                'regions. Use rayleigh, or gradient_of="total".'
            )
        if isinstance(term, LoadStiffness | EigenstrainJumps):
            return None
        assert isinstance(term, Increments), f"{type(term).__name__} has no rule for damping."
        return term

    def _results(self, terms: list[Term], forces: Forces) -> Results:
        strain = self._state.strain
        results = Results(self._state, strain, np.zeros(strain.shape), forces)
        for term in terms:
            term.add_results(self._state, results)
        return results

    def _by_row(self, square: Square) -> Operator:
        """The diagonal matrix with the factor of each of a square's rows."""
        if isinstance(square, Penalty):
            in_slots = self.model.nodes.slot_means(self._factors[:, None])
            by_block = in_slots[: self.kinematics.lifting.num_slots]
        else:
            by_block = self._factors[square.cells]
        rows = square.rows(self.kinematics.zeros()[1]).local_size
        by_row = by_block.repeat(rows // max(len(by_block), 1))
        return Factor(sparse.diagonal(self.model.comm, by_row))
