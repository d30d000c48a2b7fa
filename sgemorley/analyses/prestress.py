"""What the analyses of small motions share when they start from a static solution."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from sgemorley.parallel import errors_on_every_rank, on_any_rank, require_same
from sgemorley.results.solution import Solution, contents_of
from sgemorley.schemes.choice import Statement, discretize_lifted
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.schemes.lifted.prestress import stress_level
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.stability import is_definite

LARGE_STRESS = (
    0.15  # over μ, in the mean. The strain's own effect on the stiffness is then as large.
)


def for_small_motions(statement: Statement, prestress: Any, analysis: str) -> LiftedDiscretization:
    """The discretization about a static Solution, or about the undeformed body if that is None."""
    comm = statement.domain.comm
    with errors_on_every_rank(comm):
        is_static = isinstance(prestress, Solution) and contents_of(prestress)[1].rest is not None
        if not (prestress is None or is_static):
            raise ValueError(
                'prestress must be the Solution of a static solve with scheme="lifted", which a '
                f"mode or a {type(prestress).__name__} of another kind is not."
            )
    require_same(comm, prestress is None, "The prestresses")
    if prestress is None:
        discretization = discretize_lifted(replace(statement, finite_strain=False))
        if discretization.model.is_nonlinear:
            raise ValueError(
                f"{analysis} needs a quadratic energy, or else the state to move about. Pass a "
                "static solution as prestress=."
            )
        return discretization
    body, fields = contents_of(prestress)
    discretization = discretize_lifted(replace(statement, finite_strain=fields.is_finite))
    model = discretization.model
    own = (model.geometry.corners, model.boundary.cells)
    given = (body.domain.geometry.corners, body.domain.boundary.cells)
    is_alike = (
        all(map(np.array_equal, own, given)) and model.shape.is_curved == body.shape.is_curved
    )
    if on_any_rank(comm, not is_alike):
        raise ValueError(
            "The prestress is a solution on another mesh, or with another Periodic or curved=. "
            "Solve for it on the same one."
        )
    if not fields.is_finite and (level := stress_level(model, fields)) > LARGE_STRESS:
        warnings.warn(
            f"The prestress is {level:.2g} times the shear modulus in the mean, which is too much "
            "for a state of small strain. Solve for it with finite_strain=True.",
            stacklevel=3,
        )
    return discretization.about(fields)


def require_stable(linear: LinearSolver) -> None:
    """Raise ValueError if the stiffness about a prestress is indefinite."""
    if not is_definite(linear):
        raise ValueError(
            "The prestressed state is unstable: it is beyond buckling or pull-in, so some small "
            "motion grows and has no frequency. Lower the load. Or solve with finite_strain=True and "
            "a small load that breaks the symmetry, and pass that buckled state."
        )
