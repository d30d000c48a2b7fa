"""A term in UFL, such as a user's own, in a problem at finite strain."""

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.model.energy.integrals import Integrals, Values
from sgemorley.model.tables import at_gauss_points
from sgemorley.schemes.lifted.finite.term import CellStiffness, Deformation, FiniteTerm
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.term import Case, Results, Term


class FiniteFormTerm(FormTerm, FiniteTerm):
    """The term, whose own loads rise with the others.

    A quadratic term's load is its linear part. Any other term that pushes on the undeformed body,
    as an electrode across a gap does, is taken for a load as a whole.
    """

    _relief = 0.0  # the share of the linear part that is taken away

    def take(self, case: Case) -> None:
        super().take(case)
        self._deformation = Deformation(case)
        if case.share != 1 and self.energy.is_quadratic:
            self._relief = 1 - case.share
        elif case.share != 1 and self.gross_load() > 0:
            self.factor = case.share

    def tangents(self, state: State, brief: CellStiffness) -> list[Term]:
        energy = self.energy
        dim = self.model.dim
        if not (energy.has_stiffness and self.factor):
            return []
        tangent = _FormTangent.like(self.tangent_at(state))
        brief.nodal += tangent.stiffening[0]
        if "cell_gradient" in energy.fields:
            blocks = energy.blocks(tangent.point, ["cell_gradient"])
            by_vertices = blocks.reshape(-1, dim + 1, dim**2, dim + 1, dim**2)
            brief.elastic[energy.cells] += self.factor * by_vertices.sum(axis=(1, 3))
        if "hessian" in energy.fields:
            blocks = energy.blocks(tangent.point, ["hessian"]).reshape(-1, *(dim,) * 6)
            in_order = blocks.transpose(0, 2, 1, 3, 5, 4, 6).reshape(-1, dim**3, dim**3)
            brief.gradient[energy.cells] += self.factor * in_order
        return [tangent]

    def fault(self, state: State) -> str | None:
        return None if self.is_defined(state) else f"a term is NaN or infinite ({self.energy.name})"

    def stress(self, state: State) -> Floats | float:
        if "cell_gradient" not in self._maps:
            return 0.0
        P = at_gauss_points(self._derivative_by_gradient(state))
        return self._deformation.cauchy_stress(state, P)

    def double_stress(self, state: State) -> Floats | float:
        if "hessian" not in self._maps:
            return 0.0
        integrals = self._derivative(self.energy, self.values(state))["hessian"][:, 0]
        M = self._in_all_cells(np.moveaxis(integrals, 3, 1), (3, 3, 3))
        return self._deformation.double_stress(state, M)

    def add_results(self, state: State, results: Results) -> None:
        before = results.double_stress.copy()
        super().add_results(state, results)
        results.double_stress = before + self.double_stress(state)

    def _derivative(self, integrals: Integrals, values: Values) -> Values:
        derivative = super()._derivative(integrals, values)
        if not self._relief:
            return derivative
        at_rest = integrals.forces(integrals.zeros())
        return {name: own - self._relief * at_rest[name] for name, own in derivative.items()}


class _FormTangent(FormTerm):
    """The term's second derivative, whose change of stress `Increments` gives."""

    def stress(self, state: State) -> float:
        return 0.0
