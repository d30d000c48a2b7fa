"""The lifted scheme as the rest of the package sees it."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from sgemorley.algebra import ksp
from sgemorley.algebra.cost import Cost
from sgemorley.arrays import Floats
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Load
from sgemorley.model.finite.laws import FiniteLaw
from sgemorley.model.finite.limits import require_no_free_rotation
from sgemorley.model.model import Model
from sgemorley.parallel import largest, on_any_rank
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.interface import Discretization, Fields, LinearSystem
from sgemorley.schemes.lifted.electric.field import ElectricTerm
from sgemorley.schemes.lifted.energy import Energy
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.export import linear_system
from sgemorley.schemes.lifted.finite.energy import FiniteEnergy
from sgemorley.schemes.lifted.kinematics.drift import FreeMotions
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.loading import Loading, inner_loading, static_loading, uniform_loading
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.plates import PlatePreconditioner
from sgemorley.schemes.lifted.multigrid.preconditioner import (
    CyclePreconditioner,
    FactoredPreconditioner,
    Preconditioner,
)
from sgemorley.schemes.lifted.prestress import Change, about_finite_strain, about_small_strain
from sgemorley.schemes.lifted.rubber.compression import Compression
from sgemorley.schemes.lifted.rubber.equations import MixedEquations
from sgemorley.schemes.lifted.rubber.matrices import compile_form
from sgemorley.schemes.lifted.rubber.preconditioner import MixedPreconditioner
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms.eigenstrain_jumps import EigenstrainJumps
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.term import Term
from sgemorley.schemes.lifted.vibration import Vibration
from sgemorley.schemes.lifted.waves.system import Waves


class LiftedDiscretization(Discretization):
    """The lifted scheme on a model that has two normal derivatives at every interface.

    This is the one place that says which terms a model has.

    Args:
        finite_laws: The laws' densities, if the model is at finite strain.
    """

    def __init__(self, model: Model, finite_laws: Sequence[FiniteLaw] = ()):
        super().__init__(model)
        self._finite_laws = finite_laws
        self._change: Change = lambda equations: equations

    def about(self, fields: Fields) -> "LiftedDiscretization":
        """A copy whose systems are those of a small motion about a static solution on this mesh."""
        require_no_free_rotation(self.model, "A prestress")
        kinematics = self.energy.kinematics
        if self.model.is_finite:
            change = about_finite_strain(kinematics, self.finite_energy, fields)
        else:
            change = about_small_strain(kinematics, self.terms, fields)
        result = copy.copy(self)
        result._change = change
        return result

    @cached_property
    def finite_energy(self) -> FiniteEnergy:
        """The terms at finite strain. `terms` are then those of a small load."""
        return FiniteEnergy(self.energy, self.terms, self._finite_laws)

    @cached_property
    def energy(self) -> Energy:
        """The kinematics, and the terms that every model has."""
        return Energy(Kinematics(self.model))

    @cached_property
    def terms(self) -> list[Term]:
        """All terms of the energy."""
        terms: list[Term] = list(self.energy.squares)
        if self.model.materials.nearly_incompressible:
            terms.append(self._compression)
        else:
            compile_form(self.model)  # so that a sweep over λ compiles nothing later
        if self.model.electrodes is not None:
            terms.append(ElectricTerm(self.energy))
        free = self.model.eigenstrain
        if free is not None and free.is_in_gradient and self.model.materials.is_composite:
            terms.append(EigenstrainJumps(self.energy.kinematics))
        return terms + [FormTerm(self.energy.kinematics, own) for own in self.model.energies]

    def have_laws_changed(self) -> bool:
        has_changed = on_any_rank(self.comm, [law.has_changed() for law in self._finite_laws])
        return has_changed or super().have_laws_changed()

    def with_terms(self, terms: Sequence[Term]) -> "LiftedDiscretization":
        """A copy whose systems have these terms. Those of the kernel must stay the same."""
        result = copy.copy(self)
        result._change = lambda equations: self._change(equations).with_terms(terms)
        return result

    def loading(
        self, body_force: Value, loads: Sequence[Load], may_accelerate: bool = False
    ) -> Loading:
        return static_loading(self.terms, self._free, body_force, loads, may_accelerate)

    def uniform_loading(self, strain: Floats, field: Floats | None = None) -> Loading:
        """The load case of a periodic cell's mean strain and mean field alone."""
        return uniform_loading(self.terms, self._free, strain, field)

    def inner_loading(self, eigenstrain: Floats, force: Floats | None = None) -> Loading:
        """The load case of an eigenstrain and a body force: see `loading.inner_loading`."""
        return inner_loading(self.terms, self._free, eigenstrain, force)

    def system(self, method: str) -> LiftedSystem:
        if method == "custom":
            self.model.refuse_dielectrics("A pc_type of your own")
            return LiftedSystem(self._assembled_equations(), None)
        if method == "direct" and self.needs_pivoting:
            self.model.refuse_dielectrics("The solver for NormalDerivative on rubber")
            return LiftedSystem(self._assembled_equations(), None)
        kind = MixedEquations if self.model.materials.nearly_incompressible else Equations
        equations = self._change(kind(self.energy, self.terms))
        vertex_cost = None if method == "direct" else self._vertex_cost
        return LiftedSystem(equations, partial(_preconditioner, vertex_cost))

    def factoring_cost(self) -> Cost:
        return self._vertex_cost.widened(tuning.SEPARATOR[self.dim] * self._unknowns_per_vertex)

    def iterating_flops(self) -> float:
        if self.needs_pivoting:
            return math.inf
        geometry = self.model.geometry
        materials = self.model.materials
        aspect = stretch(geometry)
        factor = min(aspect, tuning.WORST_STRETCH_2D) if self.dim == 2 else aspect
        if materials.nearly_incompressible:
            factor *= 2
        if not materials.resists_compression:
            # Multigrid knows nothing of the many fields without gradient energy.
            factor *= 1 + largest(self.comm, materials.iota / geometry.diameters)
        piezo, flexo = materials.couplings  # the field stiffens the body
        resisted = materials.iota**2 + tuning.RESISTING * geometry.heights.min(axis=1) ** 2
        factor *= np.sqrt(1 + largest(self.comm, piezo + flexo / resisted))
        return tuning.ITERATING[self.dim] * self.size * factor

    def least_memory(self) -> float:
        is_rubber = self.model.materials.nearly_incompressible
        return tuning.BYTES[self.dim] * self.size * (tuning.RUBBER_BYTES if is_rubber else 1)

    def vibration(self) -> Vibration:
        """The inertia, and the eigenproblem that it makes with any of the systems."""
        return Vibration(self.energy.kinematics)

    def waves(self, count: int) -> Waves:
        """The Bloch waves of a periodic cell, for so many wave vectors."""
        return Waves(self.energy, self.size, self.factoring_cost(), self.iterating_flops(), count)

    def assemble(self, loading: Loading) -> LinearSystem:
        self.model.refuse_dielectrics("assemble")
        return linear_system(self._assembled_equations(), loading)

    def _assembled_equations(self) -> Equations:
        if self.model.plates is not None:
            raise ValueError(
                "RigidPlate cannot be used with assemble, with a pc_type of your own, or with "
                "NormalDerivative on rubber, since these need one sparse matrix. Prescribe the "
                "plate's motion with Displacement there."
            )
        if self.model.materials.excess_ratio > tuning.DEFINITE:
            return self._change(MixedEquations(self.energy, self.terms, is_symmetric=True))
        return self._change(Equations(self.energy, self.terms))

    @property
    def needs_pivoting(self) -> bool:
        """Whether the pressure can have nearly singular modes, which only pivoting finds."""
        is_extreme = self.model.materials.excess_ratio > tuning.DEFINITE
        return is_extreme and self._compression.stiffens_a_stretching_wall()

    @cached_property
    def _free(self) -> FreeMotions:
        return FreeMotions(self.model)

    @cached_property
    def _compression(self) -> Compression:
        return Compression(self.energy)


def _preconditioner(
    vertex_cost: Cost | None, equations: Equations, options: ksp.Options
) -> Preconditioner:
    """A multigrid cycle, or a factorisation if `vertex_cost` is None."""
    nodal: Preconditioner
    if vertex_cost is None:
        nodal = FactoredPreconditioner(equations)
    else:
        nodal = CyclePreconditioner(equations, vertex_cost, options)
    whole: Preconditioner = nodal
    if isinstance(equations, MixedEquations):
        whole = MixedPreconditioner(equations, nodal)
    return whole if equations.plates is None else PlatePreconditioner(equations, whole)
