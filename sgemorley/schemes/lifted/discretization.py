"""The lifted scheme as the rest of the package sees it."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from sgemorley.algebra.cost import Cost
from sgemorley.arrays import Floats
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Load
from sgemorley.parallel import largest, on_any_rank
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.interface import (
    Discretization,
    LinearSystem,
)
from sgemorley.schemes.lifted.drift import FreeMotions
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.export import linear_system
from sgemorley.schemes.lifted.field import Field
from sgemorley.schemes.lifted.loading import Loading, inner_loading, static_loading
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.preconditioner import (
    CyclePreconditioner,
    FactoredPreconditioner,
)
from sgemorley.schemes.lifted.system import LiftedSystem
from sgemorley.schemes.lifted.terms.compression import Compression, compile_dilatation_form
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.vibration import LiftedVibration
from sgemorley.schemes.lifted.waves.system import LiftedWaves


class LiftedDiscretization(Discretization):
    """The lifted scheme on a model that has two normal derivatives at every interface."""

    def loading(self, body_force: Value, loads: Sequence[Load]) -> Loading:
        parts = self._energy, self._compression, self._free, self._field
        return static_loading(*parts, body_force, loads)

    def inner_loading(self, eigenstrain: Floats, force: Floats | None = None) -> Loading:
        return inner_loading(self._energy, self._compression, self._free, eigenstrain, force)

    def system(self, method: str) -> LiftedSystem:
        if method == "custom" or (method == "direct" and self._needs_pivoting):
            subject = (
                "A pc_type of your own" if method == "custom" else "NormalDerivative on rubber"
            )
            self.model.refuse_dielectrics(subject)
            return LiftedSystem(self._assembled_equations(), None)
        equations = Equations(self._energy, self._compression, "mixed", self._field)
        if method == "direct":
            return LiftedSystem(equations, lambda _: FactoredPreconditioner(equations))
        return LiftedSystem(equations, partial(CyclePreconditioner, equations, self._vertex_cost))

    def factoring_cost(self) -> Cost:
        return self._vertex_cost.widened(tuning.SEPARATOR[self.dim] * self._unknowns_per_vertex)

    def iterating_flops(self) -> float:
        if self._needs_pivoting:
            return math.inf
        aspect = stretch(self.model.geometry)
        factor = min(aspect, tuning.WORST_STRETCH_2D) if self.dim == 2 else aspect
        factor *= 1 + self.model.materials.nearly_incompressible
        if not self._energy.laws.resists_compression:
            # Multigrid knows nothing of the many fields without gradient energy.
            lengths = self.model.materials.iota / self.model.geometry.diameters
            factor *= 1 + largest(self.comm, lengths)
        piezo, flexo = (own[self.model.materials.index] for own in self._energy.laws.couplings())
        resisted = (
            self.model.materials.iota**2
            + tuning.RESISTING * self.model.geometry.heights.min(axis=1) ** 2
        )
        factor *= np.sqrt(
            1 + largest(self.comm, piezo + flexo / resisted)
        )  # the field's stiffening
        return tuning.ITERATING[self.dim] * self.size * factor

    def least_memory(self) -> float:
        is_rubber = self.model.materials.nearly_incompressible
        return tuning.BYTES[self.dim] * self.size * (tuning.RUBBER_BYTES if is_rubber else 1)

    def vibration(self) -> LiftedVibration:
        return LiftedVibration(self._energy)

    def waves(self) -> LiftedWaves:
        return LiftedWaves(self._energy, self.size, self.factoring_cost())

    def assemble(self, loading: Loading) -> LinearSystem:
        self.model.refuse_dielectrics("assemble")
        return linear_system(self._assembled_equations(), loading)

    def _assembled_equations(self) -> Equations:
        form = "symmetric" if self._is_extreme else "primal"
        return Equations(self._energy, self._compression, form)

    @property
    def _needs_pivoting(self) -> bool:
        """Whether λ is extreme, and ∂ₙu·n is prescribed on a wall that may stretch.

        Such a wall can have nearly singular pressure modes, which only pivoting is sure to find.
        """
        if self._compression is None or not self._is_extreme:
            return False
        springs, own = self._energy.springs, self._compression.dilatations.springs
        return on_any_rank(self.comm, (springs.on_wall & springs.along_normal)[own])

    @property
    def _is_extreme(self) -> bool:
        return bool(np.any(self._energy.laws.excess.value > tuning.DEFINITE * self._energy.laws.mu))

    @cached_property
    def _energy(self) -> Energy:
        return Energy(self.model)

    @cached_property
    def _field(self) -> Field | None:
        return None if self.model.electrodes is None else Field(self._energy)

    @cached_property
    def _free(self) -> FreeMotions:
        return FreeMotions(self.model)

    @cached_property
    def _compression(self) -> Compression | None:
        if self._energy.laws.excess.value.any():
            return Compression(self._energy)
        compile_dilatation_form(self.model)  # so that a sweep over λ compiles nothing later
        return None
