"""An elastic law that also carries an electric field."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.given import as_arrays, as_rotations, turned
from sgemorley.laws.graded import derived, identity
from sgemorley.laws.material import Law, check_material
from sgemorley.laws.tensors import EYE, IDENTITY, VOIGT, VOLUMETRIC, Electric, Tensors, definiteness
from sgemorley.magnitudes import MODULI, require_computable

_PASCALS = 1e5  # a larger modulus is taken to be in pascals
_RELATIVE = 1e-2  # no permittivity in F/m is larger
_CHARGE_CONSTANT = 1e-7  # no piezoelectric constant in C/m² is smaller


@dataclass(frozen=True, eq=False)
class Dielectric(Law):
    """A law with the electric displacement D_l = κ_lm E_m + p_lij ε_ij + f_lijk ε_ij,k.

    With E = -∇φ and the elastic law's energy W, the enthalpy density is

        W - E·κE/2 - E_l p_lij ε_ij - E_l f_lijk ε_ij,k.

    The tensors are three-dimensional on a 2D mesh too, where u and E lie in the plane.

    Attributes:
        law: Any elastic law. Its moduli are those at a fixed field, and it gives the density.
        permittivity: κ at a fixed strain, in F/m and not relative: a number, or 3 × 3.
        piezo: p, of shape (3, 3, 3), or Voigt's 3 × 6 matrix e in C/m².
        flexo: f, of shape (3, 3, 3, 3), or (f_L, f_T, f_S) of a cubic crystal, in C/m. Then
            D_y has f_L ε_yy,y + f_T ε_xx,y + 2 f_S ε_xy,x. It needs a law with a length.
    """

    law: Law
    permittivity: Any
    piezo: Any = None
    flexo: Any = None

    def __post_init__(self) -> None:
        try:
            self._take_inertia()
            piezo = np.zeros((3, 6)) if self.piezo is None else self.piezo
            flexo = np.zeros(3) if self.flexo is None else self.flexo
            object.__setattr__(self, "permittivity", derived(_permittivity, self.permittivity))
            object.__setattr__(self, "piezo", derived(_piezo, piezo))
            object.__setattr__(self, "flexo", derived(_flexo, flexo))
        except ValueError as error:
            object.__setattr__(self, "_fault", str(error))
        super().__post_init__()

    def rotated(self, R: Any) -> "Dielectric":
        """The material turned by R, as by Anisotropic.rotated. An anisotropic law turns too."""
        if self._fault:
            return self
        try:
            turn = derived(as_rotations, R)
        except ValueError as error:
            return replace(self, _fault=str(error))
        law = self.law.rotated(turn) if isinstance(self.law, Anisotropic) else self.law
        permittivity, piezo, flexo = (derived(turned, tensor, turn) for tensor in self.electric())
        return replace(self, law=law, permittivity=permittivity, piezo=piezo, flexo=flexo)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dielectric) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        tensors = map(identity, self.electric())
        return (self.law, *tensors, self.density, self.inertia_length)

    def _take_inertia(self) -> None:
        if not isinstance(self.law, Law) or isinstance(self.law, Dielectric):
            raise ValueError(f"A Dielectric takes an elastic law first, not {self.law!r}.")
        if self.law.needs_finite_strain:
            raise ValueError(
                f"A Dielectric cannot take {type(self.law).__name__}, since the electric field is "
                "solved at small strain only. Give it a linear law, such as Material."
            )
        for name in ("density", "inertia_length"):
            object.__setattr__(self, name, getattr(self, name) or getattr(self.law, name))

    def check(self) -> None:
        check_material(self.law)
        values = np.linalg.eigvalsh(self.permittivity)
        if values[0] <= 1e-14 * values[-1] or values[0] <= 0:
            raise ValueError(
                f"The permittivity must be positive definite, but has an eigenvalue {values[0]:g}."
            )
        require_computable(values[-1], "The permittivity", MODULI)
        if self.tensors().isotropic_equivalents()[0] > _PASCALS:
            self._warn_of_units(values[0])

    def _warn_of_units(self, permittivity: float) -> None:
        if permittivity > _RELATIVE:
            warnings.warn(
                f"The permittivity {permittivity:.4g} looks relative, while the moduli look like "
                "pascals. In SI units, multiply it by 8.854e-12 F/m.",
                stacklevel=2,
            )
        if 0 < np.abs(self.piezo).max() < _CHARGE_CONSTANT and permittivity > 1e-12:
            warnings.warn(
                "piezo looks like the constants d in C/N. It takes the constants e = d C, in C/m².",
                stacklevel=2,
            )

    def tensors(self) -> Tensors:
        return self.law.tensors()

    def margins(self) -> list[Floats]:
        return [*self.law.margins(), definiteness(self.permittivity)]

    def electric(self) -> Electric:
        return Electric(self.permittivity, self.piezo, self.flexo)


def _permittivity(given: Any) -> Floats:
    tensors = as_arrays("The permittivity", given, (), (3, 3))
    whole = tensors if tensors.ndim == 3 else np.multiply.outer(tensors, EYE)
    return _symmetrised("permittivity", whole, 1, "κ_lm = κ_ml")


def _piezo(given: Any) -> Floats:
    tensors = as_arrays("piezo", given, (3, 3, 3), (3, 6))
    whole = tensors if tensors.ndim == 4 else tensors[:, :, VOIGT]
    return _symmetrised("piezo", whole, 2, "p_lij = p_lji")


def _flexo(given: Any) -> Floats:
    tensors = as_arrays("flexo", given, (3,), (3,) * 4)
    if tensors.ndim == 2:
        on_axes = np.einsum("li,lj,lk->lijk", EYE, EYE, EYE)  # one where l = i = j = k
        across = np.moveaxis(VOLUMETRIC, 2, 0) - on_axes
        shear = 2 * (np.moveaxis(IDENTITY, 2, 0) - on_axes)
        tensors = np.tensordot(tensors, np.array([on_axes, across, shear]), 1)
    return _symmetrised("flexo", tensors, 2, "f_lijk = f_ljik, with ε_ij in the middle,")


def _symmetrised(name: str, tensors: Floats, first: int, rule: str) -> Floats:
    """The tensor at each point, made symmetric in the axis `first` and the next."""
    swapped = tensors.swapaxes(first, first + 1)
    if np.abs(tensors - swapped).max(initial=0) > 1e-8 * np.abs(tensors).max(initial=0):
        raise ValueError(
            f"The {name} tensor is not symmetric: {rule} fails. Check its index order."
        )
    return (tensors + swapped) / 2
