"""A problem's load case times an amplitude. The data are evaluated once, and then only scaled."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats
from sgemorley.model.energy.form_energy import work
from sgemorley.model.energy.integrals import Integrals, Values
from sgemorley.model.loads import Work
from sgemorley.model.rigid import drives
from sgemorley.model.spread import Spread
from sgemorley.schemes.lifted.electric.field import ElectricTerm
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.term import Case, Forces, Term


class ScaledForm(FormTerm):
    """A quadratic term in UFL, with a factor on its stiffness and another on its linear part.

    Args:
        factors: The stiffness's factor in each local cell.
        amplitude: The linear part's factor.
    """

    def __init__(self, term: FormTerm, factors: Floats | None, amplitude: float):
        vars(self).update(vars(term))
        self._unloaded = term
        self._factors = None if factors is None else factors[term.energy.cells]
        self._amplitude = amplitude

    def stress(self, state: State) -> Floats | float:
        return super().stress(state) if self._amplitude else self._unloaded.stress(state)

    def _unscaled_derivative(self, integrals: Integrals, values: Values) -> Values:
        result = integrals.products(self.point, values)
        if self._factors is not None:
            result = {name: (self._factors * own.T).T for name, own in result.items()}
        if self._amplitude == 0:
            return result
        at_rest = integrals.forces(self.point)
        if self._cancels(self.energy.forces(self.point)):
            return result
        return {name: own + self._amplitude * at_rest[name] for name, own in result.items()}

    def _energies(self, values: Values) -> Floats:
        energy = self.energy
        quadratic = work(values, energy.products(self.point, values)) / 2
        if self._amplitude == 0:
            return self.factor * quadratic
        linear = work(values, energy.forces(self.point))
        return quadratic + self._amplitude * (
            linear + self._amplitude * energy.energies(self.point)
        )


class Drive:
    """All data of a static loading, for any amplitude.

    Attributes:
        mechanical: The terms other than the electric field, without their data.
        electric: The electric field with its data, if there is one.
    """

    def __init__(self, terms: Sequence[Term], loading: Loading):
        self._is_nonlinear = terms[0].model.is_nonlinear
        self._loading = loading
        self.mechanical = [term for term in terms if not isinstance(term, ElectricTerm)]
        fields = (term for term in loading.terms if isinstance(term, ElectricTerm))
        self.electric = next(fields, None)

    def case(self, amplitude: float) -> Case:
        """The load case times an amplitude."""
        case = self._loading.case
        assert case.work is not None
        return replace(
            case,
            loads=Forces(case.loads.on_nodes * amplitude, case.loads.on_traces * amplitude),
            prescribed=case.prescribed.times(amplitude),
            work=_scaled_work(case.work, amplitude),
            eigenstrain=None if case.eigenstrain is None else amplitude * case.eigenstrain,
            spreads=[_scaled_spread(spread, amplitude) for spread in case.spreads],
            on_plates=case.on_plates * amplitude,
        )

    def loading(self, case: Case, amplitude: float, voltages: Mapping[int, float]) -> Loading:
        """The terms under a case with that amplitude, and with voltages on numbered conductors."""
        # In a nonlinear model, the terms' own forces belong to the prestress.
        of_terms = 0 if self._is_nonlinear else amplitude
        terms = [
            ScaledForm(term, None, of_terms) if isinstance(term, FormTerm) else term
            for term in self.mechanical
        ]
        loading = Loading(terms, case)
        if self.electric is not None:
            loading.terms.append(self.electric.driven(amplitude, voltages))
        return loading


def whole_load(loading: Loading) -> PETSc.Vec:
    """The forces on the nodes that can do work in a rigid motion."""
    case = loading.case
    terms = [term for term in loading.terms if not term.model.is_nonlinear]
    return case.loads.on_nodes + case.on_plates + sum(term.dead_loads() for term in terms)


def is_balanced(loading: Loading) -> bool:
    """Whether the loads drive no free rigid motion, as a static solve would judge."""
    model = loading.terms[0].model
    by_node = whole_load(loading).array.reshape(-1, model.dim)
    gross = sum(term.gross_load() for term in loading.terms)
    return not any(drives(model.comm, motion, by_node, gross) for motion in model.free_motions)


def _scaled_work(given: Work, factor: float) -> Work:
    """A copy with a factor on those of its arrays that terms and results read."""
    result = copy.copy(given)
    result.body_forces = factor * given.body_forces
    result.absorbed = factor * given.absorbed
    result.absorbed_couples = factor * given.absorbed_couples
    return result


def _scaled_spread(spread: Spread, factor: float) -> Spread:
    couples = None if spread.couples is None else np.multiply(factor, spread.couples)
    return Spread(spread.corners, factor * spread.forces, couples)
