"""What all material laws share, and the law with one length."""

import math
import numbers
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, cast

from mpi4py import MPI

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.graded import Derived, varies, varying_constants
from sgemorley.laws.tensors import IDENTITY, Electric, Tensors, with_one_length
from sgemorley.magnitudes import LENGTHS, MODULI, require_computable


@dataclass(frozen=True, kw_only=True)
class Law(ABC):
    """An elastic material, with its moduli at a small strain. Any consistent units serve.

    Each constant may also be a callable of x or a UFL expression, which makes the law *graded*.

    Invalid constants raise ValueError at once in a serial run. Under mpirun the error comes from
    the Problem that uses the material, so that it reaches every rank. So does that of a graded law.

    Attributes:
        density: The mass ρ per volume, for `natural_modes`.
        inertia_length: g in the kinetic energy ρ (|v|² + g² |∇v|²)/2.
    """

    needs_finite_strain: ClassVar[bool] = False
    density: Any = None
    inertia_length: Any = 0.0
    _fault: str = field(default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        if MPI.COMM_WORLD.size == 1:
            check_material(self)

    @abstractmethod
    def check(self) -> None:
        """Raise ValueError if the constants are invalid."""

    @abstractmethod
    def tensors(self) -> Tensors:
        """C and D. In a graded law each constant may be an array over some points."""

    def electric(self) -> Electric | None:
        """κ, p and f, if the material carries an electric field."""
        return None

    def margins(self) -> list[Floats]:
        """Quantities that are least where a graded law is nearest to being unstable.

        `check` is run at those points, and at the extremes of each constant.
        """
        return []


@dataclass(frozen=True)
class IsotropicLaw(Law):
    """A law with the stress σ = 2μ ε + λ tr(ε) I.

    Attributes:
        mu: The shear modulus μ > 0.
        lmbda: Lamé's first parameter λ > -2μ/3.
    """

    mu: Any
    lmbda: Any

    @classmethod
    def from_young(cls, E: Any, nu: Any, *lengths: Any, **keywords: Any) -> Self:
        """The material with Young's modulus E > 0 and Poisson's ratio -1 < ν < 1/2.

        The further arguments are those of the class.
        """
        if not (varies(E) or (is_finite(E) and E > 0)):
            keywords["_fault"] = f"Young's modulus E must be positive and finite, not {E!r}."
        elif not (varies(nu) or (is_finite(nu) and -1 < nu < 0.5)):
            keywords["_fault"] = (
                f"Poisson's ratio nu must lie strictly between -1 and 1/2, not {nu!r}. "
                "For an incompressible material take nu = 0.4999999."
            )
        elif varies((E, nu)):
            return cls(Derived(_mu, (E, nu)), Derived(_lmbda, (E, nu)), *lengths, **keywords)
        else:
            return cls(_mu(E, nu), _lmbda(E, nu), *lengths, **keywords)
        return cls(math.nan, math.nan, *lengths, **keywords)

    def margins(self) -> list[Floats]:
        return [3 * self.lmbda + 2 * self.mu]

    def check(self) -> None:
        require_finite(mu=self.mu, lmbda=self.lmbda)
        if self.mu <= 0 or 3 * self.lmbda + 2 * self.mu <= 0:
            raise ValueError(
                f"The material is not positive definite: it needs mu > 0 and lmbda > -2 mu / 3, "
                f"but mu = {self.mu:g} and lmbda = {self.lmbda:g}."
            )
        require_computable(self.mu, "The material's mu", MODULI)
        require_computable(max(self.lmbda, 1), "The material's lmbda", MODULI)


@dataclass(frozen=True)
class Material(IsotropicLaw):
    """An isotropic strain gradient material with one length (Aifantis's model).

    The stress is σ = 2μ ε + λ tr(ε) I, and the energy density is (σ : ε + ι² ∇σ ⋮ ∇ε) / 2.

    Attributes:
        mu: The shear modulus μ > 0.
        lmbda: Lamé's first parameter λ > -2μ/3. It may be as large as 1e12 μ.
        iota: The material length ι ≥ 0. Zero gives classical elasticity.
        density: A keyword for `natural_modes`.
        inertia_length: A keyword for `natural_modes`.
    """

    iota: Any

    def check(self) -> None:
        super().check()
        require_lengths(iota=self.iota)

    def tensors(self) -> Tensors:
        shear = np.multiply.outer(2.0 * self.mu, IDENTITY)
        bulk_gradient = np.square(self.iota, dtype=np.float64) * self.lmbda
        return Tensors(shear, self.lmbda, with_one_length(shear, self.iota), bulk_gradient)


def _mu(E: Any, nu: Any) -> Any:
    return E / (2 * (1 + nu))


def _lmbda(E: Any, nu: Any) -> Any:
    return E * nu / ((1 + nu) * (1 - 2 * nu))


def is_finite(value: object) -> bool:
    """Whether the value is a finite real number."""
    return isinstance(value, numbers.Real) and bool(abs(cast(float, value)) <= sys.float_info.max)


def require_finite(**constants: Any) -> None:
    """Raise ValueError unless all are finite numbers."""
    for name, value in constants.items():
        if not is_finite(value):
            raise ValueError(f"The material's {name} must be a finite number, not {value!r}.")


def require_lengths(**lengths: Any) -> None:
    """Raise ValueError unless all are finite and not negative."""
    require_finite(**lengths)
    for name, value in lengths.items():
        if value < 0:
            raise ValueError(f"The length {name} must be zero or positive, not {value:g}.")
        require_computable(max(value, 1), f"The length {name}", LENGTHS)


def check_material(material: Law) -> None:
    """Raise ValueError unless this is a material with a stable energy."""
    if not isinstance(material, Law):
        raise ValueError(f"Expected a sgemorley.Material or another law, not {material!r}.")
    if material._fault:
        raise ValueError(material._fault)
    if varying_constants(material):
        return  # a model checks it, point by point
    material.check()
    require_lengths(inertia_length=material.inertia_length)
    if material.density is not None and not (is_finite(material.density) and material.density > 0):
        raise ValueError(f"The density must be positive and finite, not {material.density!r}.")
    require_computable(material.density or 0, "The density", MODULI)


def require_densities(laws: list[Law], analysis: str) -> None:
    """Raise ValueError if a material has no density."""
    for law in laws:
        if law.density is None:
            raise ValueError(
                f"{analysis} needs the density of every material, but a {type(law).__name__} "
                "has none. Pass density=... to it."
            )
