"""From the name of a scheme to its discretization."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sgemorley.laws.material import Law, Material, is_finite
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Conditions
from sgemorley.model.eigenstrain import Eigenstrain
from sgemorley.model.electric.electrodes import electrodes_of
from sgemorley.model.model import Model
from sgemorley.model.periodicity import periodic_domain
from sgemorley.model.regions import CellMaterials
from sgemorley.parallel import errors_on_every_rank, require_same
from sgemorley.schemes.flux.discretization import FluxDiscretization
from sgemorley.schemes.flux.variants import FLUX_SCHEMES, FluxModel, Variant
from sgemorley.schemes.interface import Discretization
from sgemorley.schemes.lifted.discretization import LiftedDiscretization

SCHEMES = (*FLUX_SCHEMES, "lifted")
DEFAULT_SCHEME = "lifted"


@dataclass(frozen=True)
class Choice:
    """A scheme with its settings. See Problem for their meaning."""

    name: str = DEFAULT_SCHEME
    penalty_exponent: float = 1.0
    penalty_length: float | None = None
    conserve_volume: bool | None = None

    def check(self) -> None:
        """Raise ValueError if a setting is invalid."""
        exponent, length = self.penalty_exponent, self.penalty_length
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
    """What a user has asked for, apart from the scheme. See Model for the last two."""

    domain: Domain
    material: Law | Mapping[Any, Law]
    conditions: Conditions
    plane_stress: bool = False
    eigenstrain: Value | Mapping[Any, Value] = None
    may_move: bool = False
    curved: bool = True


def discretize(statement: Statement, choice: Choice) -> Discretization:
    """Check the input, and apply a scheme to it. The loads play no part here."""
    domain = statement.domain
    conditions = statement.conditions
    with errors_on_every_rank(domain.comm):
        choice.check()
    require_same(domain.comm, (choice, statement.eigenstrain is None), "The problems' settings")
    if choice.name == "lifted":
        return discretize_lifted(statement)
    materials = CellMaterials(domain, statement.material, statement.plane_stress)
    others: list[Any] = [law for law in materials.laws if not isinstance(law, Material)]
    others += [*conditions.sliding, *conditions.periodic, *conditions.free, *conditions.conductors]
    names = [type(other).__name__ for other in others]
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
    require_same(statement.domain.comm, statement.curved, "The problems' settings")
    domain, strain = periodic_domain(statement.domain, conditions.periodic)
    free = None if statement.eigenstrain is None else Eigenstrain(domain, statement.eigenstrain)
    parts = None if free is None else free.parts
    materials = CellMaterials(domain, statement.material, statement.plane_stress, parts)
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
        strain,
        electrodes,
    )
    return LiftedDiscretization(model)
