"""The laws that are given at finite strain. A Problem that has one is solved at finite strain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.material import IsotropicLaw, Law, Material, require_lengths
from sgemorley.laws.tensors import Tensors


@dataclass(frozen=True)
class NeoHookean(IsotropicLaw):
    """Rubber at finite strain. With Green's strain E and J = det F, its energy density is

        μ (tr E - ln J) + λ (J - 1)²/2 + ι² (μ ∇E ⋮ ∇E + λ |∇J|²/2).

    At a small strain it is Material(mu, lmbda, iota).

    Attributes:
        iota: The material length ι ≥ 0.
    """

    needs_finite_strain = True
    iota: Any

    def check(self) -> None:
        super().check()
        require_lengths(iota=self.iota)

    def tensors(self) -> Tensors:
        return Material.tensors(self)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Hyperelastic(Law):
    """Any elastic law at finite strain, from its energy per undeformed volume.

    Attributes:
        energy: A function of F and ∇F that returns a scalar in UFL. F is 3 × 3 and ∇F is
            3 × 3 × 3, in 2D too. Entry (i, j, k) of ∇F is ∂ₖFᵢⱼ. A rotation must not change the
            energy, and F = I must have no stress. Write a large bulk modulus κ as κ (det F - 1)²/2.
    """

    needs_finite_strain = True
    energy: Callable[[Any, Any], Any] | None = None

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        if self.energy is None:  # the energy density was passed as density=
            object.__setattr__(self, "energy", self.density)
            object.__setattr__(self, "density", None)
        if not callable(self.energy):
            fault = f"Hyperelastic takes a function of F and grad_F, not {self.energy!r}."
            object.__setattr__(self, "_fault", fault)
        super().__post_init__()

    def check(self) -> None:
        """Nothing can be checked without a mesh: see `model.finite.linearising`."""

    def tensors(self) -> Tensors:
        raise ValueError("Hyperelastic has no moduli until a Problem evaluates it on a mesh.")


@dataclass(frozen=True, eq=False)
class Linearised(Anisotropic):
    """The moduli of a Hyperelastic law in the undeformed body.

    Attributes:
        number: Which of a problem's Hyperelastic laws it stands for.
    """

    number: int = 0

    def _key(self) -> tuple[Any, ...]:
        return (*super()._key(), self.number)
