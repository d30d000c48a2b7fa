"""What sets the four flux schemes apart."""

from collections.abc import Sequence
from dataclasses import dataclass

from sgemorley.mesh.domain import Domain
from sgemorley.model.conditions import Support
from sgemorley.model.model import Model
from sgemorley.model.regions import CellMaterials

# The polynomial degrees to which J and s project 2με and λ div u. Degree 1 projects nothing.
_DEGREES = {
    "stabilized": (0, 0),
    "stabilized-div": (1, 0),
    "consistent": (1, 1),
    "superpenalty": (0, 0),  # has neither J nor s
}
FLUX_SCHEMES = tuple(_DEGREES)


@dataclass(frozen=True)
class Variant:
    """A scheme, with the superpenalty's exponent p and length L. See Problem for the arguments."""

    name: str
    exponent: float
    length: float
    conserve_volume: bool | None = None

    @property
    def penalised(self) -> bool:
        """Whether a penalty on jumps takes the place of J and s."""
        return self.name == "superpenalty"

    @property
    def shear_degree(self) -> int:
        """The polynomial degree to which J projects 2με."""
        return _DEGREES[self.name][0]

    @property
    def pressure_degree(self) -> int:
        """The polynomial degree to which J and s project λ div u."""
        return _DEGREES[self.name][1]


class FluxModel(Model):
    """A model with the flux scheme that is to solve it.

    Attributes:
        free_pressure: The cells where the pressure in the facet terms is an unknown of its own.
            Tied to λ div u, it lets volume leak at clamped walls and interfaces when ι > 0.
    """

    def __init__(
        self, domain: Domain, materials: CellMaterials, supports: Sequence[Support], scheme: Variant
    ):
        super().__init__(domain, materials, supports, materials.kinks())
        self.scheme = scheme
        conserve = scheme.conserve_volume
        if conserve is None:
            conserve = materials.is_composite and not scheme.penalised
        self.free_pressure = materials.rubbery & bool(conserve)
