"""The lifted scheme as the rest of the package sees it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.cost import Cost
from sgemorley.algebra.system import Method
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Load
from sgemorley.parallel import largest
from sgemorley.schemes.accuracy import relative_changes
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.interface import (
    Discretization,
    Fields,
    LinearSystem,
    SchemeSystem,
    SupportForces,
)
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.export import linear_system
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.multigrid.preconditioner import (
    CyclePreconditioner,
    FactoredPreconditioner,
    Preconditioner,
)
from sgemorley.schemes.lifted.recovery.fields import fields, strain_and_stress
from sgemorley.schemes.lifted.recovery.forces import Forces
from sgemorley.schemes.lifted.terms.compression import Compression, compile_dilatation_form
from sgemorley.schemes.lifted.terms.energy import Energy
from sgemorley.schemes.lifted.vibration import Vibration

_PRIMAL_RATIO = 1e6  # the largest λ/μ for which one definite matrix keeps enough digits
# Measured, by dimension: the thickness of a factorisation's separators in layers of vertices, and
# the flops of it that iterating is worth for each unknown.
_SEPARATOR = {2: 1.35, 3: 1.0}
_ITERATING = {2: 3e5, 3: 1e6}


class LiftedDiscretization(Discretization):
    """The lifted scheme on a model that has two normal derivatives at every interface."""

    def loading(self, body_force: Value, loads: Sequence[Load]) -> Loading:
        return Loading(self._energy, self._compression, body_force, loads)

    def system(self, method: str) -> "LiftedSystem":
        if method == "custom" or (method == "direct" and self._needs_pivoting):
            return LiftedSystem(self._assembled_equations(), None)
        equations = Equations(self._energy, self._compression, "mixed")
        if method == "direct":
            return LiftedSystem(equations, lambda _: FactoredPreconditioner(equations))
        return LiftedSystem(equations, partial(CyclePreconditioner, equations, self._vertex_cost))

    def factoring_cost(self) -> Cost:
        return self._vertex_cost.widened(_SEPARATOR[self.dim] * self._unknowns_per_vertex)

    def iterating_flops(self) -> float:
        if self._needs_pivoting:
            return math.inf
        aspect = stretch(self.model.geometry)
        factor = min(aspect, 5) if self.dim == 2 else aspect
        factor *= 1 + self.model.materials.nearly_incompressible
        if not self._energy.laws.resists_compression:
            # Multigrid knows nothing of the many fields without gradient energy.
            factor *= 1 + largest(
                self.comm, self.model.materials.iota / self.model.geometry.diameters
            )
        return _ITERATING[self.dim] * self.size * factor

    def vibration(self) -> Vibration:
        """The inertia and the rigid motions."""
        return Vibration(self._energy, self._compression)

    def assemble(self, loading: Loading) -> LinearSystem:
        return linear_system(self._assembled_equations(), loading)

    def _assembled_equations(self) -> Equations:
        form = "symmetric" if self._is_extreme else "primal"
        return Equations(self._energy, self._compression, form)

    @property
    def _needs_pivoting(self) -> bool:
        # Loose walls can have nearly singular pressure modes, which only pivoting is sure to find.
        return self._is_extreme and bool(self._compression and self._compression.has_loose_walls)

    @property
    def _is_extreme(self) -> bool:
        return bool(np.any(self._energy.laws.excess.value > _PRIMAL_RATIO * self._energy.laws.mu))

    @cached_property
    def _energy(self) -> Energy:
        return Energy(self.model)

    @cached_property
    def _compression(self) -> Compression | None:
        if self._energy.laws.excess.value.any():
            return Compression(self._energy)
        compile_dilatation_form(self.model)  # so that a sweep over λ compiles nothing later
        return None


class LiftedSystem(SchemeSystem):
    """The equations, with what makes their preconditioner. Without one they are multiplied out."""

    def __init__(
        self, equations: Equations, preconditioner: Callable[[ksp.Options], Preconditioner] | None
    ):
        self.equations, self._preconditioner = equations, preconditioner
        self.comm = equations.model.comm
        self.operator = equations.apply if equations.is_mixed else equations.operator()
        held = round(float(np.einsum("nii", equations.held_nodes).sum()))
        self.count = self.comm.allreduce(equations.num_nodal - held)

    def method(self, options: ksp.Options) -> Method:
        equations = self.equations
        if self._preconditioner is None:
            defaults = ksp.factoring_options(options, "cholesky", pivoting=equations.is_mixed)
            # Incomplete factors of this matrix meet negative pivots.
            if defaults.get("pc_type") is None:
                for block in ("", "sub_"):
                    defaults[f"{block}pc_factor_shift_type"] = "positive_definite"
            matrix = equations.operator().assemble()
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            return Method(matrix, defaults)
        matrix = ksp.shell_matrix(self.operator, equations.size, self.comm)
        preconditioner = self._preconditioner(options)
        return Method(matrix, preconditioner.options, preconditioner.blocks, preconditioner)

    def rhs(self, loading: Loading) -> PETSc.Vec:
        zero = sparse.vector(self.comm, np.zeros(self.equations.size))
        return self.equations.residual(zero, loading)

    def residual(self, loading: Loading, b: PETSc.Vec, y: PETSc.Vec) -> PETSc.Vec:
        return self.equations.residual(y, loading)

    def changes(self, loading: Loading, y: PETSc.Vec, step: PETSc.Vec) -> tuple[float, float]:
        equations, model = self.equations, self.equations.model

        def sizes(vector: PETSc.Vec, data: Loading | None) -> list[float]:
            state = equations.state(vector, data)
            strain, stress = strain_and_stress(equations, state, data)
            squeezed = model.materials.lmbda * np.abs(strain).max(axis=(1, 2, 3), initial=0)
            extremes = (largest(self.comm, np.abs(values)) for values in (stress, squeezed))
            return [model.nodes.largest_ridge_value(state.u), *extremes]

        (motion, stress, squeezed), (moved, stressed, _) = sizes(y, loading), sizes(step, None)
        # A pressure that the supports fix is no more certain than λ times the strain's round-off.
        stressed = max(stressed - 1e-15 * squeezed, 0)
        return relative_changes(model, (moved, stressed), motion, stress)

    def results(self, loading: Loading, y: PETSc.Vec) -> tuple[Fields, SupportForces]:
        equations, state = self.equations, self.equations.state(y, loading)
        forces = Forces(equations, state, loading)
        return fields(equations, state, loading, forces), forces.of_supports()
