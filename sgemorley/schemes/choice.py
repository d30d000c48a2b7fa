"""From the name of a scheme to its discretization."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sgemorley.laws.graded import varying_constants
from sgemorley.laws.material import Law, Material, is_finite
from sgemorley.mesh.domain import Domain, Where
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Conditions, describe
from sgemorley.model.eigenstrain import Eigenstrain
from sgemorley.model.electric.electrodes import electrodes_of
from sgemorley.model.energy.forms import USERS_TERM
from sgemorley.model.energy.terms import FormEnergies
from sgemorley.model.finite.laws import finite_laws
from sgemorley.model.finite.limits import check_finite_model
from sgemorley.model.finite.linearising import linearised
from sgemorley.model.model import Model
from sgemorley.model.periodicity import Means, periodic_domain
from sgemorley.model.reductions import warn_of_coated_mirrors
from sgemorley.model.regions import CellMaterials
from sgemorley.parallel import errors_on_every_rank, on_any_rank, require_same
from sgemorley.schemes.flux.discretization import FluxDiscretization
from sgemorley.schemes.flux.variants import FLUX_SCHEMES, FluxModel, Variant
from sgemorley.schemes.interface import Discretization
from sgemorley.schemes.lifted.discretization import LiftedDiscretization

SCHEMES = (*FLUX_SCHEMES, "lifted")
DEFAULT_SCHEME = "lifted"
_GRADIENTS = ("total", "elastic")


@dataclass(frozen=True)
class Choice:
    """A scheme with its settings. See Problem for their meaning."""

    name: str = DEFAULT_SCHEME
    penalty_exponent: float = 1.0
    penalty_length: float | None = None
    conserve_volume: bool | None = None

    def check(self) -> None:
        """Raise ValueError if a setting is invalid."""
        exponent = self.penalty_exponent
        length = self.penalty_length
        if self.name not in SCHEMES:
            raise ValueError(f"Unknown scheme {self.name!r}. Choose from {', '.join(SCHEMES)}.")
        if not (is_finite(exponent) and 0 < exponent <= 1):
            raise ValueError(f"penalty_exponent must lie in (0, 1], not {exponent!r}.")
        if length is not None and not (is_finite(length) and length > 0):
            raise ValueError(f"penalty_length must be positive and finite, not {length!r}.")
        if self.conserve_volume and self.name == "superpenalty":
            raise ValueError("conserve_volume needs a scheme other than the superpenalty.")


@dataclass(frozen=True)
class Statement:
    """What a user has asked for, apart from the scheme. See Problem, and Model for `may_move`."""

    domain: Domain
    material: Law | Mapping[Any, Law]
    conditions: Conditions
    plane_stress: bool = False
    eigenstrain: Value | Mapping[Any, Value] = None
    may_move: bool = False
    curved: bool = True
    energy: Any = None
    gradient_of: str = "total"
    finite_strain: bool = False

    @cached_property
    def glued(self) -> tuple[Domain, Means]:
        """The domain as `Periodic` makes it, and its means."""
        return periodic_domain(self.domain, self.conditions.periodic)

    @cached_property
    def forms(self) -> FormEnergies:
        """The terms that are written in UFL."""
        terms = [(describe(condition), condition.energy) for condition in self.conditions.energies]
        if self.energy is not None:
            terms.append((USERS_TERM, self.energy))
        return FormEnergies(self.glued[0], terms, self.finite_strain)


def discretize(statement: Statement, choice: Choice) -> Discretization:
    """Check the input, and apply a scheme to it. The loads play no part here."""
    domain = statement.domain
    conditions = statement.conditions
    with errors_on_every_rank(domain.comm):
        choice.check()
    _check_settings(statement)
    require_same(domain.comm, choice, "The problems' settings")
    if choice.name == "lifted":
        return discretize_lifted(statement)
    if statement.finite_strain:
        raise ValueError(
            f"The flux scheme {choice.name!r} is for small strains, not for finite_strain, "
            'NeoHookean or Hyperelastic. Use scheme="lifted".'
        )
    materials = CellMaterials(domain, statement.material, statement.plane_stress)
    others: list[Any] = [law for law in materials.laws if not isinstance(law, Material)]
    others += [*conditions.sliding, *conditions.periodic, *conditions.free, *conditions.conductors]
    others += conditions.plates
    names = [type(other).__name__ for other in [*others, *conditions.energies]]
    if any(map(varying_constants, materials.laws)):
        names.append("a graded law, or one with a Constant")
    if statement.energy is not None:
        names.append("energy=")
    if statement.gradient_of != "total":
        names.append("gradient_of=")
    if statement.eigenstrain is not None:
        names.append("eigenstrain")
    if names:
        raise ValueError(
            f"The flux scheme {choice.name!r} is for the plain one-length model, not {names[0]}. "
            'Use scheme="lifted".'
        )
    length = choice.penalty_length or domain.geometry.length
    variant = Variant(choice.name, choice.penalty_exponent, length, choice.conserve_volume)
    return FluxDiscretization(FluxModel(domain, materials, conditions.supports, variant))


def discretize_lifted(statement: Statement) -> LiftedDiscretization:
    """Check the input, and apply the lifted scheme, which alone has modes, waves and cells."""
    conditions = statement.conditions
    _check_settings(statement)
    domain, means = statement.glued
    free = None
    if statement.eigenstrain is not None:
        free = Eigenstrain(domain, statement.eigenstrain, statement.gradient_of == "elastic")
    parts = statement.forms.parts(None if free is None else free.parts)
    laws, hyperelastic = linearised(domain, statement.material)
    materials = CellMaterials(domain, laws, statement.plane_stress, parts)
    materials.moduli = statement.forms.added_to(materials.of_laws)
    if free is not None and free.is_in_gradient and materials.electric is not None:
        _refuse_flexoelectricity(materials)
    electrodes = electrodes_of(domain, materials, conditions)
    interfaces = materials.interfaces()
    if electrodes is not None:  # the strain may jump with the field
        is_plain = domain.geometry.sum_over_sides(interfaces) == 0
        interfaces |= electrodes.sheets & is_plain & domain.geometry.is_first
    may_move = statement.may_move or bool(conditions.free or conditions.periodic)
    model = Model(
        domain,
        materials,
        conditions.supports,
        interfaces,
        free,
        may_move,
        statement.curved,
        means,
        electrodes,
        statement.forms.energies,
        statement.finite_strain,
    )
    if model.is_finite:
        check_finite_model(model)
    for condition in conditions.energies:
        domain.warn_of_misfit(condition.where, describe(condition), model.shape)
    warn_of_coated_mirrors(domain, conditions.supports, _coatings(statement))
    return LiftedDiscretization(model, finite_laws(model, hyperelastic) if model.is_finite else ())


def _coatings(statement: Statement) -> list[tuple[str, Where]]:
    """The names and places of the boundary's terms that may reach a mirror plane by mistake."""
    conditions = statement.conditions.energies
    found = [(describe(own), own.where) for own in conditions if own.acts_along_the_surface]
    if any(own.name == USERS_TERM and own.covers_boundary for own in statement.forms.energies):
        found.append((f"{USERS_TERM} on f.ds()", None))
    return found


def _check_settings(statement: Statement) -> None:
    comm = statement.domain.comm
    with errors_on_every_rank(comm):
        if not (isinstance(statement.gradient_of, str) and statement.gradient_of in _GRADIENTS):
            raise ValueError(
                f'gradient_of must be "total" or "elastic", not {statement.gradient_of!r}.'
            )
    given = (statement.eigenstrain is None, statement.energy is None, statement.finite_strain)
    require_same(comm, (given, statement.curved, statement.gradient_of), "The problems' settings")


def _refuse_flexoelectricity(materials: CellMaterials) -> None:
    assert materials.electric is not None
    if on_any_rank(materials.comm, materials.electric.flexo.rows):
        raise ValueError(
            'gradient_of="elastic" cannot be used with a flexoelectric Dielectric, whose '
            'polarization follows the total strain\'s gradient. Use gradient_of="total".'
        )
