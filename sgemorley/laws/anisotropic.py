"""A law that is given by its tensors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.given import as_arrays, as_rotations, turned
from sgemorley.laws.graded import derived, identity
from sgemorley.laws.material import Law, require_lengths
from sgemorley.laws.tensors import (
    VOIGT,
    Tensors,
    as_matrix,
    definiteness,
    require_semidefinite,
    with_one_length,
)
from sgemorley.magnitudes import MODULI, require_computable

_TOLERANCE = 1e-8
# Each symmetry with the order of indices that it leaves unchanged.
_SYMMETRIES: dict[str, dict[str, tuple[int, ...]]] = {
    "C": {"C_ijkl = C_jikl": (1, 0, 2, 3), "C_ijkl = C_klij": (2, 3, 0, 1)},
    "D": {"D_ijklmn = D_jiklmn": (1, 0, 2, 3, 4, 5), "D_ijklmn = D_lmnijk": (3, 4, 5, 0, 1, 2)},
}


@dataclass(frozen=True, eq=False)
class Anisotropic(Law):
    """The energy density (ε_ij C_ijkl ε_kl + ε_ij,k D_ijklmn ε_lm,n)/2, with ε_ij,k = ∂ₖεᵢⱼ.

    The tensors are three-dimensional on a 2D mesh too, where all displacements lie in the plane.

    Attributes:
        C: Positive definite, of shape (3, 3, 3, 3). Voigt's 6 × 6 matrix may be given instead, in
            the order xx, yy, zz, yz, xz, xy and for engineering shear strains.
        D: Positive semidefinite, of shape (3,) * 6.
        iota: In place of D, a length that makes D_ijklmn = ι² C_ijlm δ_kn. With neither, D = 0.
    """

    C: Any
    D: Any = None
    iota: Any = None

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "C", derived(_elastic, self.C))
            if self.D is not None:
                object.__setattr__(self, "D", derived(_gradient, self.D))
        except ValueError as error:
            object.__setattr__(self, "_fault", str(error))
        super().__post_init__()

    def rotated(self, R: Any) -> "Anisotropic":
        """The material turned by R, whose columns are its own axes in the mesh's coordinates.

        A 2 × 2 matrix turns it about z. R may vary like any constant, as along a curved fibre.
        """
        if self._fault:
            return self
        try:
            turn = derived(as_rotations, R)
        except ValueError as error:
            return replace(self, _fault=str(error))
        D = None if self.D is None else derived(turned, self.D, turn)
        return replace(self, C=derived(turned, self.C, turn), D=D)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Anisotropic) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        return tuple(map(identity, (self.C, self.D, self.iota, self.density, self.inertia_length)))

    def check(self) -> None:
        if self.iota is not None:
            require_lengths(iota=self.iota)
            if self.D is not None:
                raise ValueError("Give the material either D or iota, not both.")
        require_computable(np.abs(self.C).max(), "The tensor C", MODULI)
        values = np.linalg.eigvalsh(as_matrix(self.C, 4))
        if values[0] <= 1e-14 * values[-1]:
            kind = "indefinite: it has the negative" if values[0] < 0 else "singular: it has the"
            raise ValueError(
                f"The tensor C must be positive definite, but is {kind} eigenvalue {values[0]:.6g}."
            )
        require_semidefinite(self.tensors())

    def margins(self) -> list[Floats]:
        of_D = [] if self.D is None else [definiteness(as_matrix(self.D, 6))]
        return [definiteness(as_matrix(self.C, 4)), *of_D]

    def tensors(self) -> Tensors:
        iota = 0.0 if self.iota is None else self.iota
        D = with_one_length(self.C, iota) if self.D is None else self.D
        return Tensors(self.C, 0.0, D, 0.0)


def _elastic(given: Any) -> Floats:
    C = as_arrays("C", given, (3,) * 4, (6, 6))
    return _symmetrised("C", C if C.ndim == 5 else C[:, VOIGT[:, :, None, None], VOIGT])


def _gradient(given: Any) -> Floats:
    return _symmetrised("D", as_arrays("D", given, (3,) * 6))


def _symmetrised(name: str, tensors: Floats) -> Floats:
    """The tensor at each point, without the round-off by which it misses its symmetries."""
    orders = {rule: (0, *np.add(order, 1)) for rule, order in _SYMMETRIES[name].items()}
    sizes = np.abs(tensors).max(axis=tuple(range(1, tensors.ndim)), keepdims=True)
    for rule, order in orders.items():
        misfit = np.abs(tensors - tensors.transpose(order)) - _TOLERANCE * sizes
        if misfit.max(initial=0) > 0:
            index = "".join("xyz"[i] for i in np.unravel_index(misfit.argmax(), misfit.shape)[1:])
            raise ValueError(f"The tensor {name} is not symmetric: {rule} fails at {name}_{index}.")
    for order in [*orders.values()] * 2:
        tensors = (tensors + tensors.transpose(order)) / 2
    return tensors
