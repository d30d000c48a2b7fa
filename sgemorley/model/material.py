"""The constitutive law."""

import math
import numbers
from dataclasses import dataclass, field

from mpi4py import MPI


@dataclass(frozen=True)
class Material:
    """An isotropic strain gradient material with one length (Aifantis's model).

    The stress is σ = 2μ ε + λ tr(ε) I, and the energy density is (σ : ε + ι² ∇σ ⋮ ∇ε) / 2.
    Strains must be small. Any consistent units serve.

    Invalid constants raise ValueError at once in a serial run. Under mpirun the error comes from
    the Problem that uses the material, so that it reaches every rank.

    Attributes:
        mu: The shear modulus μ > 0.
        lmbda: Lamé's first parameter λ > -2μ/3. It may be as large as 1e12 μ.
        iota: The material length ι ≥ 0. Zero gives classical elasticity.
    """

    mu: float
    lmbda: float
    iota: float
    _fault: str = field(default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        if MPI.COMM_WORLD.size == 1:
            check_material(self)

    @classmethod
    def from_young(cls, E: float, nu: float, iota: float) -> "Material":
        """The material with Young's modulus E > 0 and Poisson's ratio -1 < ν < 1/2."""
        if not (is_finite(E) and E > 0):
            fault = f"Young's modulus E must be positive and finite, not {E!r}."
        elif not (is_finite(nu) and -1 < nu < 0.5):
            fault = (
                f"Poisson's ratio nu must lie strictly between -1 and 1/2, not {nu!r}. "
                "For an incompressible material take nu = 0.4999999."
            )
        else:
            return cls(E / (2 * (1 + nu)), E * nu / ((1 + nu) * (1 - 2 * nu)), iota)
        return cls(math.nan, math.nan, iota, fault)


def is_finite(value: object) -> bool:
    """Whether the value is a finite real number."""
    return isinstance(value, numbers.Real) and math.isfinite(value)


def check_material(material: Material) -> None:
    """Raise ValueError unless the material has a positive definite energy."""
    if not isinstance(material, Material):
        raise ValueError(f"Expected a sgemorley.Material, not {material!r}.")
    if material._fault:
        raise ValueError(material._fault)
    for name in ("mu", "lmbda", "iota"):
        if not is_finite(value := getattr(material, name)):
            raise ValueError(f"The material's {name} must be a finite number, not {value!r}.")
    if material.mu <= 0 or 3 * material.lmbda + 2 * material.mu <= 0:
        raise ValueError(
            f"The material is not positive definite: it needs mu > 0 and lmbda > -2 mu / 3, but "
            f"mu = {material.mu:g} and lmbda = {material.lmbda:g}."
        )
    if material.iota < 0:
        raise ValueError(f"The length iota must be zero or positive, not {material.iota:g}.")
