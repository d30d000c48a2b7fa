"""The whole energy at finite strain, and its tangent.

A stress makes ∂²W/∂F² indefinite, and jumps between the cells could then lower the energy where
no smooth field does. So the penalty gains 8m/H, with -m the least eigenvalue of each cell's mean
stiffness. Without a stress that is zero.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import ZERO
from sgemorley.arrays import Floats, from_eigenpairs
from sgemorley.model.finite.laws import FiniteLaw
from sgemorley.parallel import largest, with_ghosts
from sgemorley.schemes.lifted.constants import STABILISING
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.finite.cells import Cells
from sgemorley.schemes.lifted.finite.compression import FiniteCompression
from sgemorley.schemes.lifted.finite.forms import FiniteFormTerm
from sgemorley.schemes.lifted.finite.increments import Increments
from sgemorley.schemes.lifted.finite.pressure import FollowerPressure
from sgemorley.schemes.lifted.finite.springs import TurnedSprings
from sgemorley.schemes.lifted.finite.term import CellStiffness, Deformation, FiniteTerm
from sgemorley.schemes.lifted.fused.outline import Outline, Shapes
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.rubber.compression import Compression
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.penalty import Penalty
from sgemorley.schemes.lifted.terms.term import Term


class Linearisation(NamedTuple):
    """The tangent in one state.

    Attributes:
        terms: Its terms, without the penalty.
        outline: What the multigrid cycle takes it to be.
        stabilising: What the state adds to the penalty's first factor in each owned slot.
    """

    terms: list[Term]
    outline: Outline
    stabilising: Floats


class FiniteEnergy:
    """The terms at finite strain that take the place of a model's linear ones."""

    def __init__(self, energy: Energy, linear: Sequence[Term], laws: Sequence[FiniteLaw]):
        self._energy = energy
        self._model = energy.model
        springs = TurnedSprings(energy.springs)
        self._terms: list[Term] = [Cells(energy.kinematics, laws)]
        if energy.springs in energy.squares:
            self._terms.append(springs)
        keeps_volume = np.zeros(self._model.geometry.num_owned, dtype=bool)
        for law in laws:
            keeps_volume[law.cells] = law.keeps_volume
        for term in linear:
            if isinstance(term, Compression):
                self._terms.append(FiniteCompression(term, springs, keeps_volume))
            elif isinstance(term, FormTerm):
                self._terms.append(FiniteFormTerm.like(term))

    def terms(self, pressures: Floats | None) -> list[Term]:
        """All terms but the penalty, for load cases that have a pressure only where these do."""
        if pressures is None:
            return self._terms
        return [*self._terms, FollowerPressure(self._energy.kinematics, pressures)]

    def penalty(self, stabilising: Floats | None) -> Penalty:
        """The penalty with what a `Linearisation` adds to it."""
        plain = self._energy.penalty
        return plain if stabilising is None else plain.stiffened(stabilising)

    def penalty_change(self, old: Floats | None, new: Floats) -> float:
        """The largest fraction by which the penalty's first part differs between two states."""
        old = 0 * new if old is None else old
        return largest(
            self._model.comm, np.abs(new - old) / (self._energy.penalty.factors[0] + old)
        )

    def linearisation(self, loading: Loading, state: State) -> Linearisation:
        """The tangent of a loading's terms."""
        model = self._model
        finite = [term for term in loading.terms if isinstance(term, FiniteTerm)]
        brief = CellStiffness(model)
        terms = [tangent for term in finite for tangent in term.tangents(state, brief)]
        terms.append(Increments(finite, Deformation(loading.case), state))
        volumes = model.body.volumes[: len(brief.elastic), None, None]
        values, vectors = np.linalg.eigh(np.nan_to_num(brief.elastic / volumes))
        elastic = from_eigenpairs(values.clip(0), vectors).reshape(-1, *(model.dim,) * 4)
        cells = np.arange(len(volumes))
        gradient = Shapes.none(6, model.dim, len(cells))
        if brief.gradient.any():
            D = brief.gradient.reshape(-1, *(model.dim,) * 6).transpose(0, 3, 2, 1, 6, 5, 4)
            gradient = Shapes(D, cells, 1 / volumes.ravel())
        outline = Outline(
            Shapes(elastic.transpose(0, 2, 1, 4, 3), cells, np.ones(len(cells))),
            gradient,
            None if brief.nodal is ZERO else sparse.detach(brief.nodal.assemble().copy()),
            is_turned=True,
        )
        return Linearisation(terms, outline, self._stabilising((-values[:, 0]).clip(0)))

    def equations(self, linear: Equations, tangent: Linearisation, penalty: Penalty) -> Equations:
        """The equations of a tangent, in the unknowns of the linear ones."""
        energy = copy.copy(self._energy)
        energy.penalty = penalty
        energy.squares = [penalty]
        return linear.deformed(energy, [penalty, *tangent.terms], tangent.outline)

    def _stabilising(self, softness: Floats) -> Floats:
        """|F| times the mean of 8m/H over each facet's sides. Two slots of a facet take half."""
        geometry = self._model.geometry
        lifting = self._energy.kinematics.lifting
        m = with_ghosts(geometry.cell_map, softness)
        sides = geometry.sum_over_sides(np.ones_like(geometry.heights))
        means = geometry.sum_over_sides(STABILISING * m[:, None] / geometry.heights) / sides
        return lifting.slot_sums(means * geometry.areas / sides)[: lifting.num_slots]
