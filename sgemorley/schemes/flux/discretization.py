"""The flux schemes as the rest of the package sees them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import ksp, sparse
from sgemorley.algebra.cost import Cost
from sgemorley.algebra.operators import ZERO
from sgemorley.algebra.system import Method
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Load
from sgemorley.parallel import largest, on_any_rank
from sgemorley.schemes.accuracy import relative_changes, stiffness_contrast
from sgemorley.schemes.effort import stretch
from sgemorley.schemes.flux.equations import Equations
from sgemorley.schemes.flux.fields import Results
from sgemorley.schemes.flux.leakage import warn_of_leakage
from sgemorley.schemes.flux.loading import Loading
from sgemorley.schemes.flux.preconditioner import BlockPreconditioner
from sgemorley.schemes.flux.recovery import Recovery
from sgemorley.schemes.flux.slip import warn_of_slip
from sgemorley.schemes.flux.terms import Terms
from sgemorley.schemes.flux.variants import FluxModel
from sgemorley.schemes.interface import (
    Discretization,
    Fields,
    LinearSystem,
    SchemeSystem,
    SupportForces,
)

# These are measured, by dimension.
_SMALL = {2: 50_000, 3: 15_000}  # the unknowns up to which LU takes a second or two
_SEPARATOR = {2: 0.9, 3: 0.65}  # the thickness of LU's separators, in layers of vertices
_ITERATING = {2: 2.5e5, 3: 1e6}  # the flops of LU that iterating is worth, for each unknown
# The flops of LU that multiplying out and ordering the matrix are worth, for each unknown.
_PREPARING = {2: 4e5, 3: 0.0}


class FluxDiscretization(Discretization):
    """A flux scheme applied to a model."""

    model: FluxModel

    def loading(self, body_force: Value, loads: Sequence[Load]) -> Loading:
        return Loading(self._terms, body_force, loads)

    def system(self, method: str) -> SchemeSystem:
        return _System(self._terms, assembled=method != "iterative")

    def factoring_cost(self) -> Cost:
        width = _SEPARATOR[self.dim] * self._unknowns_per_vertex
        cost = self._vertex_cost.widened(width, copies=2)
        return replace(cost, flops=cost.flops + _PREPARING[self.dim] * self.size)

    def iterating_flops(self) -> float:
        model = self.model
        materials = self.model.materials
        # The preconditioner leaves out J, which is large where it is not projected and ι < h.
        # In 2D the hundreds of iterations that follow cost more than LU.
        unresolved = materials.rubbery & (materials.iota < model.geometry.diameters)
        misses_j = model.dim == 2 and model.scheme.shear_degree != 0
        if self.size <= _SMALL[self.dim] or (misses_j and on_any_rank(self.comm, unresolved)):
            return math.inf
        aspect = stretch(model.geometry)
        if self.dim == 3:
            factor = aspect**2
        elif materials.nearly_incompressible:
            factor = 3 * aspect
        else:
            factor = aspect
        return _ITERATING[self.dim] * self.size * factor

    def assemble(self, loading: Loading) -> LinearSystem:
        equations = Equations(self._terms, swap=True)
        unknowns = equations.unknowns
        offset, _ = unknowns.offsets(loading.prescribed)
        basis = unknowns.displacement.assemble()
        matrix = equations.operator.assemble()
        return LinearSystem(matrix, equations.rhs(loading), basis, sparse.vector(self.comm, offset))

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.model)


class _System(SchemeSystem):
    """The equations, either multiplied out in the pressure basis or applied factor by factor."""

    def __init__(self, terms: Terms, assembled: bool):
        self._terms = terms
        self._assembled = assembled
        equations = Equations(terms, swap=assembled)
        self._equations = equations
        self.comm = terms.model.comm
        self.operator = equations.operator
        self.count = equations.unknowns.count
        self.contrast = stiffness_contrast(terms.model)

    def method(self, options: ksp.Options) -> Method:
        if self._assembled:
            return Method(self._equations.operator.assemble(), self._assembled_options(options))
        matrix = ksp.shell_matrix(self.operator, self._equations.unknowns.size, self.comm)
        preconditioner = BlockPreconditioner(self._equations)
        return Method(matrix, ksp.GMRES, preconditioner.blocks, preconditioner)

    def rhs(self, loading: Loading) -> PETSc.Vec:
        return self._equations.rhs(loading)

    def changes(self, loading: Loading, y: PETSc.Vec, step: PETSc.Vec) -> tuple[float, float]:
        terms = self._terms
        model = self._terms.model

        def sizes(u: PETSc.Vec) -> tuple[float, float]:
            shear_stress = terms.shear_stress(terms.strain(u)).array_r
            return model.nodes.largest_ridge_value(u), largest(self.comm, np.abs(shear_stress))

        u, _, p = self._equations.evaluate(y, loading)
        motion, stress = sizes(u)
        stress = max(stress, largest(self.comm, np.abs(p.array_r)))
        changes = sizes(self._equations.unknowns.displacement(step))
        return relative_changes(model, changes, motion, stress)

    def results(self, loading: Loading, y: PETSc.Vec) -> tuple[Fields, SupportForces]:
        state = self._equations.state(y, loading)
        warn_of_leakage(self._terms, state)
        results = Results(self._terms, state, self._recovery)
        forces = results.support_forces()
        fields = results.fields(forces)
        warn_of_slip(self._terms.model, fields)
        return fields, forces

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self._terms, self._equations.unknowns.pinned)

    def _assembled_options(self, options: ksp.Options) -> dict[str, Any]:
        unknowns = self._equations.unknowns
        # These unknowns can give zero pivots.
        pivoting = unknowns.multiplier is not ZERO or unknowns.free_pressure is not ZERO
        symmetric = self._terms.model.scheme.penalised and not pivoting
        return ksp.factoring_options(options, "cholesky" if symmetric else "lu", pivoting)
