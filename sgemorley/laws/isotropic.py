"""The isotropic laws with other gradient energies. All are cases of Mindlin's."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.material import IsotropicLaw, require_finite, require_lengths
from sgemorley.laws.tensors import (
    EYE,
    IDENTITY,
    Tensors,
    as_matrix,
    definiteness,
    require_semidefinite,
)

# The pairs of indices of ε_ij,k ε_lm,n that Mindlin's five terms contract.
_TERMS = ("jk,lm,in", "ij,lm,kn", "jk,mn,il", "il,jm,kn", "in,jm,kl")
_ROTATION = np.array([1, -1 / 2, -1 / 2, 1, -1])
_DILATATION = np.array([0, 1, 0, 0, 0])
_STRETCH = np.array([-4, -1, -4, 5, 10]) / 15


@dataclass(frozen=True)
class _FiveConstants(IsotropicLaw):
    @abstractmethod
    def _constants(self) -> Floats:
        """Mindlin's constants a₁ to a₅."""

    def tensors(self) -> Tensors:
        a = self._constants()
        shear = np.multiply.outer(2.0 * self.mu, IDENTITY)
        gradient = np.tensordot(a * (1 - _DILATATION), _five_tensors(), 1)
        return Tensors(shear, self.lmbda, gradient, 2 * a[..., 1])

    def _freeze(self, name: str) -> None:
        if not callable(value := getattr(self, name)):
            with suppress(TypeError):  # `check` reports it
                object.__setattr__(self, name, tuple(value))


@dataclass(frozen=True)
class Mindlin(_FiveConstants):
    """Mindlin's isotropic law, in his form II. With ε_ij,k = ∂ₖεᵢⱼ, its gradient energy is

        a₁ ε_ik,k ε_jj,i + a₂ ε_jj,i ε_kk,i + a₃ ε_ij,j ε_ik,k
        + a₄ ε_ij,k ε_ij,k + a₅ ε_ij,k ε_kj,i.

    Attributes:
        a: The five constants, which are forces. The energy must not be negative.
    """

    a: Any

    def __post_init__(self) -> None:
        self._freeze("a")
        super().__post_init__()

    def check(self) -> None:
        super().check()
        require_finite(**_numbered("a", self.a, 5, first=1))
        require_semidefinite(self.tensors())

    def margins(self) -> list[Floats]:
        return [*super().margins(), definiteness(as_matrix(self.tensors().whole()[1], 6))]

    def _constants(self) -> Floats:
        return np.array(self.a, dtype=np.float64)


@dataclass(frozen=True)
class ModifiedCoupleStress(_FiveConstants):
    """The law of Yang, Chong, Lam and Tong (2002), with the gradient energy density μ l² χ : χ.

    χ is the symmetric gradient of the rotation curl(u)/2. So `Clamped` holds only the rotation, and
    the stress at a crack tip stays infinite.

    Attributes:
        length: l ≥ 0.
    """

    length: Any

    def check(self) -> None:
        super().check()
        require_lengths(length=self.length)

    def _constants(self) -> Floats:
        return np.multiply.outer(self.mu * self.length**2, _ROTATION)


@dataclass(frozen=True)
class ModifiedStrainGradient(_FiveConstants):
    """The law of Lam, Yang, Chong, Wang and Tong (2003), with the gradient energy density

        μ (l₀² γ · γ + l₁² η ⋮ η + l₂² χ : χ).

    γ is the gradient of tr ε, η the symmetric and traceless part of ∇ε, and χ that of
    ModifiedCoupleStress.

    Attributes:
        lengths: (l₀, l₁, l₂), each zero or positive.
    """

    lengths: Any

    def __post_init__(self) -> None:
        self._freeze("lengths")
        super().__post_init__()

    def check(self) -> None:
        super().check()
        require_lengths(**_numbered("l", self.lengths, 3, first=0))

    def _constants(self) -> Floats:
        moduli = np.expand_dims(self.mu, -1) * np.square(self.lengths)
        return moduli @ np.array([_DILATATION, _STRETCH, _ROTATION])


@cache
def _five_tensors() -> Floats:
    """The D of each of Mindlin's terms, with all the symmetries that D has."""
    tensors = []
    for pairs in _TERMS:
        form = np.einsum(f"{pairs}->ijklmn", EYE, EYE, EYE)
        form = form + form.transpose(1, 0, 2, 3, 4, 5)
        form = form + form.transpose(0, 1, 2, 4, 3, 5)
        tensors.append((form + form.transpose(3, 4, 5, 0, 1, 2)) / 4)
    return np.array(tensors)


def _numbered(letter: str, values: Any, count: int, first: int) -> dict[str, Any]:
    names = [f"{letter}{k + first}" for k in range(count)]
    if not (isinstance(values, tuple) and len(values) == count):
        raise ValueError(
            f"The material needs the {count} numbers ({', '.join(names)}), not {values!r}."
        )
    return dict(zip(names, values, strict=True))
