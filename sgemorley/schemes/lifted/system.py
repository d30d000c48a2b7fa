"""The lifted scheme's equations as a solver sees them."""

import copy
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.system import Inverse, Method, NonlinearSystem
from sgemorley.model.energy.form_energy import FormEnergy
from sgemorley.model.energy.integrals import Values
from sgemorley.model.rigid import HOLD_SOFTLY, Holds, require_still_held, rigid_motions
from sgemorley.parallel import largest, on_any_rank, total
from sgemorley.schemes.accuracy import relative_changes, stiffness_contrast
from sgemorley.schemes.interface import Fields, SchemeSystem, SupportForces
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.loading import Loading, unloaded
from sgemorley.schemes.lifted.multigrid import tuning
from sgemorley.schemes.lifted.multigrid.preconditioner import Preconditioner
from sgemorley.schemes.lifted.recovery.fields import (
    Response,
    all_results,
    response,
    strain_and_stress,
)
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.term import Term


class LiftedSystem(SchemeSystem, NonlinearSystem):
    """The equations, with what makes their preconditioner. Without one they are multiplied out."""

    def __init__(
        self,
        equations: Equations,
        preconditioner: Callable[[Equations, ksp.Options], Preconditioner] | None,
    ):
        self.equations = equations
        self._preconditioner = preconditioner
        self.comm = equations.model.comm
        self.is_linear = equations.is_linear
        self.operator = equations.apply
        self.balance = partial(_balancing_step, equations)
        held = round(float(np.einsum("nii", equations.held_nodes).sum()))
        self.count = self.comm.allreduce(equations.num_nodal - held)
        self.contrast = stiffness_contrast(equations.model)
        energies = equations.model.energies
        self.has_springs = any("u" in own.fields and own.has_stiffness for own in energies)

    def method(self, options: ksp.Options) -> Method:
        equations = self.equations
        if self._preconditioner is None:
            is_mixed = on_any_rank(self.comm, equations.size > equations.num_nodal)
            defaults = ksp.factoring_options(options, "cholesky", pivoting=is_mixed)
            # Incomplete factors of this matrix meet negative pivots.
            if defaults.get("pc_type") is None:
                for block in ("", "sub_"):
                    defaults[f"{block}pc_factor_shift_type"] = "positive_definite"
            matrix = equations.matrix()
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            return Method(matrix, defaults)
        matrix = ksp.shell_matrix(self.operator, equations.size, self.comm)
        preconditioner = self._preconditioner(equations, options)
        return Method(matrix, preconditioner.options, preconditioner.blocks, preconditioner)

    def rhs(self, loading: Loading) -> PETSc.Vec:
        return self.equations.rhs(loading)

    def residual(self, loading: Loading, b: PETSc.Vec, y: PETSc.Vec) -> PETSc.Vec:
        return self.equations.residual(y, loading)

    def changes(self, loading: Loading, y: PETSc.Vec, step: PETSc.Vec) -> tuple[float, float]:
        equations = self.equations
        model = equations.model

        def sizes(vector: PETSc.Vec, data: Loading) -> list[float]:
            state = equations.state(vector, data)
            strain, stress = strain_and_stress(state, data)
            squeezed = model.materials.lmbda * np.abs(strain).max(axis=(1, 2, 3), initial=0)
            extremes = (largest(self.comm, np.abs(values)) for values in (stress, squeezed))
            return [model.nodes.largest_ridge_value(state.u), *extremes]

        motion, stress, squeezed = sizes(y, loading)
        stress = max(stress, *(term.least_stress() for term in loading.terms))
        no_loading = Loading(equations.terms, unloaded(equations.energy.kinematics))
        moved, stressed, _ = sizes(step, no_loading)
        # A pressure that the supports fix is no more certain than λ times the strain's round-off.
        stressed = max(stressed - 1e-15 * squeezed, 0)
        return relative_changes(model, (moved, stressed), motion, stress)

    def doubtful_stiffness(self) -> tuple[Inverse, int] | None:
        equations = self.equations
        if not any(term.may_soften for term in equations.terms):
            return None
        excess = equations.model.materials.capped_excess(tuning.CHECKED_FOR_STABILITY)
        return equations.with_excess(excess), equations.num_nodal

    def unfactored(self) -> list[PETSc.Vec]:
        return self.equations.plate_units()

    def has_energy(self, loading: Loading, y: PETSc.Vec) -> bool:
        state = self.equations.state(y, loading)
        return all(term.is_defined(state) for term in _nonlinear(loading))

    def predictor(self, loading: Loading) -> tuple["LiftedSystem", Loading]:
        points = {term.energy: term.energy.equilibrium for term in self.equations.forms}
        linearised = copy.copy(loading)
        linearised.terms = _linearised(loading.terms, points)
        has_moved = [own.any() for point in points.values() for own in point.values()]
        return self._at(points) if on_any_rank(self.comm, has_moved) else self, linearised

    def tangent(self, loading: Loading, y: PETSc.Vec) -> "LiftedSystem":
        model = self.equations.model
        points = self._points(loading, y)
        is_curved = model.shape.is_curved
        holds = Holds(model.domain, model.nodes, model.supports, model.energies, is_curved, points)
        require_still_held(holds)
        return self._at(points)

    def accept(self, loading: Loading, y: PETSc.Vec) -> None:
        if self.equations.model.free_motions:
            self._require_indifference(loading, y)
        for energy, point in self._points(loading, y).items():
            energy.equilibrium = point
        self.last = y.copy()

    def _require_indifference(self, loading: Loading, y: PETSc.Vec) -> None:
        """The terms act on the pinned body, while users get one that has been moved rigidly."""
        state = self.equations.state(y, loading)
        prescribed = loading.case.prescribed
        moved = prescribed.state(loading.reported(state.u) - prescribed.u)
        for term in _nonlinear(loading):
            if term.feels_free_motions(state, moved):
                raise ValueError(
                    f"{term.energy.name} acts on a rigid motion that Free or Periodic takes away, "
                    f"as a wall across a gap does. {HOLD_SOFTLY}"
                )

    def _points(self, loading: Loading, y: PETSc.Vec) -> dict[FormEnergy, Values]:
        state = self.equations.state(y, loading)
        forms = (term for term in loading.terms if isinstance(term, FormTerm))
        return {term.energy: term.values(state) for term in forms}

    def _at(self, points: dict[FormEnergy, Values]) -> "LiftedSystem":
        return self.with_equations(
            self.equations.with_terms(_linearised(self.equations.terms, points))
        )

    def with_equations(self, equations: Equations) -> "LiftedSystem":
        """A system that is solved in the same way."""
        return LiftedSystem(equations, self._preconditioner)

    def results(self, loading: Loading, y: PETSc.Vec) -> tuple[Fields, SupportForces]:
        return all_results(self.equations.energy, self.equations.state(y, loading), loading)

    def response(self, loading: Loading, y: PETSc.Vec) -> Response:
        """The results in brief."""
        return response(self.equations.state(y, loading), loading)


def _nonlinear(loading: Loading) -> list[FormTerm]:
    forms = [term for term in loading.terms if isinstance(term, FormTerm)]
    return [term for term in forms if not term.energy.is_quadratic]


def _linearised(terms: Sequence[Term], points: dict[FormEnergy, Values]) -> list[Term]:
    """The terms, with those that are not quadratic linearised at their points."""
    return [
        term.linearised(points[term.energy])
        if isinstance(term, FormTerm) and not term.energy.is_quadratic
        else term
        for term in terms
    ]


def _balancing_step(equations: Equations, residual: PETSc.Vec) -> PETSc.Vec:
    """W (Wᵀ A W)⁻¹ Wᵀ r, with W the rigid motions of all nodes that are not held.

    Wᵀ r is the resultant force and moment of the residual, which the reactions would lack. The
    supports make these motions very stiff, so the step that takes it away is far below the error.
    """
    nodes = equations.model.nodes
    comm = equations.model.comm
    is_slot = nodes.is_slot[: nodes.index_map.size_local]
    arms = nodes.positions()[: len(is_slot)]
    arms[~is_slot] -= total(comm, arms[~is_slot].sum(axis=0)) / total(comm, np.sum(~is_slot))
    fields = rigid_motions(arms, ~is_slot)
    fields = (fields - equations.held_nodes @ fields) / equations.scales[:, None, None]
    padding = (0, equations.size - equations.num_nodal)
    motions = [sparse.vector(comm, np.pad(f.ravel(), padding)) for f in fields.transpose(2, 0, 1)]
    motions += equations.plate_units()  # so that each plate passes on just its own load
    matrix = np.array([equations.apply(motion).mDot(motions) for motion in motions])
    sizes = np.sqrt(np.abs(matrix.diagonal())).clip(np.finfo(float).tiny ** 0.5)
    inverse = np.linalg.pinv(matrix / np.outer(sizes, sizes), 1e-10) / np.outer(sizes, sizes)
    step = residual.duplicate()
    step.zeroEntries()
    step.maxpy(inverse @ residual.mDot(motions), motions)
    return step
