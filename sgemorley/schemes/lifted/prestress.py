"""The stiffness against a small motion about a static state.

About a state of small strain, the stresses σ and τ add the geometric stiffness

    σ : GᵀG/2 + τ ⋮ ∇(ΓᵀΓ)/2,

and a pressure adds that of following the surface. With Γ in place of the cell gradient G, a
confined body would have false modes. About a deformed state the stiffness is the whole tangent.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import ufl
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.system import Inverse
from sgemorley.laws.energy import green_strain_gradient
from sgemorley.model.finite.density import (
    CLASSICAL_DEGREE,
    GRADIENT_DEGREE,
    PointDensity,
    at_points,
    fill,
)
from sgemorley.model.model import Model
from sgemorley.model.tables import at_gauss_points
from sgemorley.parallel import largest, on_any_rank, total
from sgemorley.schemes.interface import Fields, Rest
from sgemorley.schemes.lifted.equations import Equations
from sgemorley.schemes.lifted.finite.energy import FiniteEnergy
from sgemorley.schemes.lifted.finite.pressure import FollowerPressure, LoadStiffness
from sgemorley.schemes.lifted.finite.term import CellStiffness
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.kinematics.points import gradients_at_gauss_points, slopes_at_centres
from sgemorley.schemes.lifted.kinematics.prescribed import Prescribed
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery.fields import strain_and_stress
from sgemorley.schemes.lifted.terms.form import FormTerm
from sgemorley.schemes.lifted.terms.tangent import Rows, Tangent
from sgemorley.schemes.lifted.terms.term import CLASSICAL, GRADIENT, Case, Forces, Term

Change = Callable[[Equations], Equations]  # from the equations of the unstressed body
_SAME = 1e-5  # the fraction by which a state's stress may differ when it is worked out anew
_SKEW = 0.1  # the skew part of a pressure's stiffness, over the body's, from which it matters


def geometric_terms(kinematics: Kinematics, fields: Fields, factor: float = 1.0) -> list[Term]:
    """The stiffness that a multiple of a linear solution's stresses and pressures adds."""
    model = kinematics.model
    mesh = model.nodes.mesh
    dim = model.dim
    cells = np.arange(model.geometry.num_owned)
    growth = factor * model.body.growth[cells]
    for energy in model.energies:
        if "on_surface" in energy.fields:
            raise ValueError(
                f"{energy.name} has a stress in the surface, whose geometric stiffness is missing "
                "in buckling_modes and in a linear prestress. Give the Problem finite_strain=True, "
                "and then use load_path, or its solution as the prestress."
            )

    def of_stress(G: ufl.core.expr.Expr, _: object, stress: ufl.core.expr.Expr) -> object:
        return ufl.inner(stress, G.T * G) / 2

    density = PointDensity(mesh, cells, CLASSICAL_DEGREE, of_stress, growth, dim == 2)
    fill(density.rest, cells, at_gauss_points(model.body.centred(fields.stress)[cells]))
    rows = Rows(
        kinematics, gradients_at_gauss_points(kinematics, cells), cells.repeat(dim + 1), dim
    )
    parts = [(density, rows, CLASSICAL)]
    if on_any_rank(model.comm, fields.double_stress):
        tau = at_points(mesh, GRADIENT_DEGREE, (3, 3, 3))
        eased = kinematics.lifting.easing[:, None, None, None] * fields.double_stress[cells]
        fill(tau, cells, (eased @ np.eye(dim, 3))[:, None])

        def of_double_stress(
            G: ufl.core.expr.Expr, hessian: ufl.core.expr.Expr, _: object
        ) -> object:
            return ufl.inner(tau, green_strain_gradient(G, hessian))

        density = PointDensity(mesh, cells, GRADIENT_DEGREE, of_double_stress, growth, dim == 2)
        rows = Rows(kinematics, slopes_at_centres(kinematics, cells), cells, (dim + 1) * dim)
        parts.append((density, rows, GRADIENT))
    terms: list[Term] = []
    for density, rows, kind in parts:
        blocks = density.blocks(density.zeros(), dim)
        terms.append(Tangent(rows, blocks.reshape(-1, *blocks.shape[2:]), kind))
    assert fields.rest is not None
    if (pressures := fields.rest.pressures) is not None:
        if model.plates is not None:
            raise ValueError(
                "RigidPlate cannot be used in buckling or with a prestress if the static loads "
                "have a Pressure. Use Traction, which keeps its direction."
            )
        still = Prescribed.zero(kinematics)
        case = Case(Forces(*kinematics.zeros()), still, pressures=factor * pressures)
        follower = FollowerPressure(kinematics, pressures).under(case)
        terms += follower.tangents(still.state(still.u), CellStiffness(model))
    return terms


def about_small_strain(kinematics: Kinematics, terms: Sequence[Term], fields: Fields) -> Change:
    """The stiffness about a solution of small strain, whose terms in UFL need not be quadratic."""
    added = [term.symmetrised() for term in geometric_terms(kinematics, fields)]
    tangents = list(terms)
    if kinematics.model.is_nonlinear:
        loading, state = _restored(kinematics, terms, fields)
        tangents = [
            loaded.tangent_at(state) if isinstance(loaded, FormTerm) else plain
            for plain, loaded in zip(terms, loading.terms, strict=True)
        ]
    return lambda equations: equations.with_terms([*tangents, *added])


def about_finite_strain(kinematics: Kinematics, energy: FiniteEnergy, fields: Fields) -> Change:
    """The stiffness about a deformed state."""
    assert fields.rest is not None
    loading, state = _restored(kinematics, energy.terms(fields.rest.pressures), fields)
    tangent = energy.linearisation(loading, state)
    tangent = tangent._replace(terms=[term.symmetrised() for term in tangent.terms])
    penalty = energy.penalty(tangent.stabilising)
    return lambda equations: energy.equations(equations, tangent, penalty)


def stress_level(model: Model, fields: Fields) -> float:
    """The root mean square of |σ|/μ over the body."""
    owned = slice(model.geometry.num_owned)
    volumes = model.body.volumes[owned]
    squares = np.sum(fields.stress[owned] ** 2, axis=(2, 3)).mean(axis=1)
    sums = total(model.comm, [volumes @ (squares / model.materials.mu[owned] ** 2), volumes.sum()])
    return float(np.sqrt(sums[0] / sums[1]))


def warn_unless_conservative(
    equations: Equations,
    terms: Sequence[Term],
    inverse: Inverse,
    modes: list[tuple[float, PETSc.Vec]],
) -> None:
    """Warn if a pressure's stiffness is far from symmetric on some modes.

    Args:
        terms: Among them are the pressures'.
        inverse: Of the equations, on the nodal part of y.
        modes: The factor on the pressure in each, and its y.
    """
    for term in (term for term in terms if isinstance(term, LoadStiffness)):
        for factor, y in modes:
            x = equations.nodal_part(y)
            force = factor * equations.basis.T(term.skew_forces(equations.basis(x)))
            if force.dot(inverse(force)) > _SKEW**2 * x.dot(equations.apply_nodal(x)):
                warnings.warn(
                    "The Pressure follows a surface whose rim is free to move, so it has no "
                    "energy. Only the symmetric part of its stiffness is counted, and these modes "
                    "may be far off. The body may even flutter. For a load that keeps its "
                    "direction, use Traction.",
                    stacklevel=3,
                )
                return


def _restored(
    kinematics: Kinematics, terms: Sequence[Term], fields: Fields
) -> tuple[Loading, State]:
    """A nonlinear solution's loading and state. Raises ValueError if they are another model's."""
    model = kinematics.model
    comm = model.comm
    rest = fields.rest
    assert rest is not None
    u, wall = kinematics.zeros()
    sizes = [None if own is None else len(own) for own in (rest.nodes, rest.wall)]
    fits = sizes == [u.local_size, wall.local_size]
    if not on_any_rank(comm, not fits) and _has_same_terms(model, rest):
        assert rest.values is not None
        u.array = rest.nodes
        wall.array = rest.wall
        prescribed = Prescribed(kinematics, rest.values, u, wall)
        data = (rest.eigenstrain, rest.mean_strain, True, (), rest.pressures, rest.share)
        loading = Loading(terms, Case(Forces(*kinematics.zeros()), prescribed, None, *data))
        state = prescribed.state(0 * u)
        if rest.unknowns is not None and model.materials.nearly_incompressible:
            state.unknowns = sparse.vector(comm, rest.unknowns)
        if _has_stress(state, loading, fields):
            return loading, state
    raise ValueError(
        "The prestress is no solution of this model. A nonlinear state needs the same laws, "
        "regions, supports and terms as its solve, with their Constants and Functions as they were "
        "then. For a point of a load_path, set its parameter to the factor times the given value."
    )


def _has_same_terms(model: Model, rest: Rest) -> bool:
    now = [energy.fingerprint() for energy in model.energies]
    pairs = zip(now, rest.term_data, strict=True)
    return len(now) == len(rest.term_data) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs
    )


def _has_stress(state: State, loading: Loading, fields: Fields) -> bool:
    """Whether the terms give a state the stresses that its solution has."""
    model = state.kinematics.model
    pairs = [(strain_and_stress(state, loading)[1], fields.stress, 1.0)]
    if model.is_finite:
        double_stress = np.asarray(sum(term.double_stress(state) for term in loading.terms))
        pairs.append(
            (double_stress, fields.double_stress, largest(model.comm, model.materials.iota))
        )
    round_off = 1e-13 * largest(model.comm, model.materials.modulus)
    return all(
        largest(model.comm, np.abs(own - given))
        <= _SAME * largest(model.comm, np.abs(given)) + unit * round_off
        for own, given, unit in pairs
    )
