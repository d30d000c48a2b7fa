"""An elastic law that also carries an electric field."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.given import as_array, as_rotation, turned
from sgemorley.laws.material import Law, check_material
from sgemorley.laws.tensors import EYE, IDENTITY, VOIGT, VOLUMETRIC, Electric, Tensors
from sgemorley.magnitudes import MODULI, require_computable

# Beside a modulus in pascals, no permittivity in F/m is larger, and no e in C/m² smaller.
_PASCALS, _RELATIVE, _CHARGE_CONSTANT = 1e5, 1e-2, 1e-7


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
            object.__setattr__(self, "permittivity", _permittivity(self.permittivity))
            object.__setattr__(self, "piezo", _piezo(self.piezo))
            object.__setattr__(self, "flexo", _flexo(self.flexo))
        except ValueError as error:
            object.__setattr__(self, "_fault", str(error))
        super().__post_init__()

    def rotated(self, R: Any) -> "Dielectric":
        """The material turned by R, as by Anisotropic.rotated. An anisotropic law turns too."""
        if self._fault:
            return self
        try:
            turn = as_rotation(R)
        except ValueError as error:
            return replace(self, _fault=str(error))
        law = self.law.rotated(turn) if isinstance(self.law, Anisotropic) else self.law
        permittivity, piezo, flexo = (turned(tensor, turn) for tensor in self.electric())
        return replace(self, law=law, permittivity=permittivity, piezo=piezo, flexo=flexo)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dielectric) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        tensors = (t.tobytes() for t in self.electric() if isinstance(t, np.ndarray))
        return (self.law, *tensors, self.density, self.inertia_length)

    def _take_inertia(self) -> None:
        if not isinstance(self.law, Law) or isinstance(self.law, Dielectric):
            raise ValueError(f"A Dielectric takes an elastic law first, not {self.law!r}.")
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

    def isotropic_equivalents(self, tensors: Tensors) -> tuple[Any, Any, Any]:
        return self.law.isotropic_equivalents(tensors)

    def electric(self) -> Electric:
        return Electric(self.permittivity, self.piezo, self.flexo)


def _permittivity(given: Any) -> Floats:
    tensor = as_array("The permittivity", given, (), (3, 3))
    return _symmetrised("permittivity", tensor if tensor.ndim else tensor * EYE, 0, "κ_lm = κ_ml")


def _piezo(given: Any) -> Floats:
    tensor = np.zeros((3, 6)) if given is None else as_array("piezo", given, (3, 3, 3), (3, 6))
    return _symmetrised(
        "piezo", tensor if tensor.ndim == 3 else tensor[:, VOIGT], 1, "p_lij = p_lji"
    )


def _flexo(given: Any) -> Floats:
    tensor = np.zeros(3) if given is None else as_array("flexo", given, (3,), (3,) * 4)
    if tensor.ndim == 1:
        along, across, shear = tensor
        on_axes = np.einsum("li,lj,lk->lijk", EYE, EYE, EYE)
        isotropic = np.moveaxis(across * VOLUMETRIC + 2 * shear * IDENTITY, 2, 0)
        tensor = isotropic + (along - across - 2 * shear) * on_axes
    return _symmetrised("flexo", tensor, 1, "f_lijk = f_ljik, with ε_ij in the middle,")


def _symmetrised(name: str, tensor: Floats, first: int, rule: str) -> Floats:
    """In the index `first` and the next."""
    swapped = tensor.swapaxes(first, first + 1)
    if np.abs(tensor - swapped).max() > 1e-8 * np.abs(tensor).max():
        raise ValueError(
            f"The {name} tensor is not symmetric: {rule} fails. Check its index order."
        )
    result = (tensor + swapped) / 2
    result.flags.writeable = False
    return result
