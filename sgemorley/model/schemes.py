"""What sets the four schemes apart."""

from dataclasses import dataclass

from sgemorley.model.material import is_finite

# The polynomial degrees to which J and s project 2με and λ div u. Degree 1 projects nothing.
_DEGREES = {
    "stabilized": (0, 0),
    "stabilized-div": (1, 0),
    "consistent": (1, 1),
    "superpenalty": (0, 0),  # has neither J nor s
}
SCHEMES = tuple(_DEGREES)


@dataclass(frozen=True)
class Scheme:
    """A scheme, with the superpenalty's exponent p and length L. See Problem for the arguments."""

    name: str
    exponent: float
    length: float
    conserve_volume: bool | None = None

    def __post_init__(self) -> None:
        if self.name not in SCHEMES:
            raise ValueError(f"Unknown scheme {self.name!r}. Choose from {', '.join(SCHEMES)}.")
        if not (is_finite(self.exponent) and 0 < self.exponent <= 1):
            raise ValueError(f"penalty_exponent must lie in (0, 1], not {self.exponent!r}.")
        if not (is_finite(self.length) and self.length > 0):
            raise ValueError(f"penalty_length must be positive and finite, not {self.length!r}.")
        if self.conserve_volume and self.penalised:
            raise ValueError("conserve_volume needs a scheme other than the superpenalty.")

    @property
    def penalised(self) -> bool:
        """Whether a penalty on jumps takes the place of J and s."""
        return self.name == "superpenalty"

    @property
    def shear_degree(self) -> int:
        """The degree of 2με in J."""
        return _DEGREES[self.name][0]

    @property
    def pressure_degree(self) -> int:
        """The degree of λ div u in J and s."""
        return _DEGREES[self.name][1]
