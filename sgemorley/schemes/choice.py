"""From the name of a scheme to its discretization."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sgemorley.laws.material import Law, Material, is_finite
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.sampling import Value
from sgemorley.model.conditions import Condition, Free, Periodic, Sliding, Support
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


def discretize(
    choice: Choice,
    domain: Domain,
    material: Law | Mapping[Any, Law],
    conditions: Sequence[Condition],
    plane_stress: bool,
    eigenstrain: Value | Mapping[Any, Value] = None,
    may_move: bool = False,
    curved: bool = True,
) -> Discretization:
    """Check the input, and apply the scheme to it. See Model for the last two.

    The loads among the conditions play no part here.
    """
    with errors_on_every_rank(domain.comm):
        choice.check()
    require_same(domain.comm, (choice, eigenstrain is None, curved), "The problems' settings")
    supports = [c for c in conditions if isinstance(c, Support)]
    domain, strain = periodic_domain(domain, [c for c in conditions if isinstance(c, Periodic)])
    free = None if eigenstrain is None else Eigenstrain(domain, eigenstrain)
    materials = CellMaterials(domain, material, plane_stress, None if free is None else free.parts)
    electrodes = electrodes_of(domain, materials, conditions)
    if choice.name == "lifted":
        may_move = may_move or any(isinstance(c, Free | Periodic) for c in conditions)
        interfaces = materials.interfaces()
        if electrodes is not None:  # the strain may jump with the field
            is_plain = domain.geometry.sum_over_sides(interfaces) == 0
            interfaces |= electrodes.sheets & is_plain & domain.geometry.is_first
        return LiftedDiscretization(
            Model(
                domain, materials, supports, interfaces, free, may_move, curved, strain, electrodes
            )
        )
    extras = [type(law).__name__ for law in materials.laws if not isinstance(law, Material)]
    extras += [type(c).__name__ for c in conditions if isinstance(c, Sliding | Periodic | Free)]
    if extras := extras + ["eigenstrain"] * (free is not None):
        raise ValueError(
            f"The flux scheme {choice.name!r} is for the plain one-length model, not {extras[0]}. "
            'Use scheme="lifted".'
        )
    length = choice.penalty_length or domain.geometry.length
    variant = Variant(choice.name, choice.penalty_exponent, length, choice.conserve_volume)
    return FluxDiscretization(FluxModel(domain, materials, supports, variant))
