"""A stable law from the raw tensors of a unit cell. The tensors are matrices on `strain_basis`.

The raw D is usually indefinite. Its eigenvalues ℓ² in D v = ℓ² (C ⊗ I) v are squared lengths, and
the law keeps the positive ones.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from sgemorley.arrays import Floats
from sgemorley.laws.anisotropic import Anisotropic
from sgemorley.laws.material import Law
from sgemorley.laws.tensors import strain_basis

_NO_LENGTH = 1e-3  # of the cell's size. A shorter one is the solver's error.
_NEGLIGIBLE = 0.03  # of the longest length
_STAND_INS = (
    "The law of a 2D cell has only stand-ins for its stiffness against shear across the plane, and "
    "no gradient stiffness there."
)


@dataclass(frozen=True, eq=False)
class PlaneCellLaw(Anisotropic):
    """The law of a 2D cell, which holds in the xy plane only: see `completed`."""

    plane_stress: bool = False

    def rotated(self, R: Any) -> Anisotropic:
        result = super().rotated(R)
        if not result._fault and _tilts_z(R):
            warnings.warn(
                f"{_STAND_INS} This rotation mixes them into the plane. Turn the law about z only, "
                "or homogenize a 3D cell.",
                stacklevel=2,
            )
        return result


def _tilts_z(R: Any) -> bool:
    """Whether a valid rotation, if it is given by numbers, turns the z axis away."""
    turn = np.asarray(R if isinstance(R, np.ndarray | list | tuple) else np.eye(3))
    return turn.dtype.kind in "fi" and bool(np.any(np.abs(turn[2:, :2]) > 1e-6))


def check_plane_laws(laws: Iterable[Law]) -> None:
    """For a 3D mesh, warn of the law of a cell in plane strain, and refuse one in plane stress."""
    for law in laws:
        elastic = getattr(law, "law", law)  # a Dielectric wraps its elastic law
        if not isinstance(elastic, PlaneCellLaw):
            continue
        advice = "Homogenize a 3D cell instead. One layer of tetrahedra is enough."
        if elastic.plane_stress:
            raise ValueError(
                "The law of a cell in plane stress cannot be used on a 3D mesh: it is that of a "
                f"thin plate, and knows nothing of the third direction. {advice}"
            )
        warnings.warn(
            f"{_STAND_INS} On a 3D mesh it is right only in plane strain. {advice}", stacklevel=2
        )


def as_tensor(matrix: Floats, dim: int) -> Floats:
    """C, G or D with all indices, each from 0 to d - 1. The derivative's follows its strain's."""
    basis = strain_basis(dim)[:, :dim, :dim]
    # The axes are the basis strain a, its direction k, and the tensor's indices i, j and l.
    gradients = np.einsum("aij,kl->akijl", basis, np.eye(dim)).reshape(-1, dim, dim, dim)
    left, right = (basis if size == len(basis) else gradients for size in matrix.shape)
    return np.tensordot(left, np.tensordot(matrix, right, 1), (0, 0))


def squared_lengths(C: Floats, D: Floats) -> tuple[Floats, Floats]:
    """The ℓ² in rising order, and the columns (C ⊗ I) v, for which D = Σ ℓ² column ⊗ column."""
    weight = np.kron(C, np.eye(len(D) // len(C)))
    squares, vectors = scipy.linalg.eigh(D, weight)
    return squares, weight @ vectors


def stable_gradient_matrix(C: Floats, G: Floats, D: Floats, size: float) -> Floats:
    """D without its negative ℓ², and a warning of all that the law then lacks."""
    squares, columns = squared_lengths(C, D)
    noise = max(_NO_LENGTH * size, _NEGLIGIBLE * np.sqrt(np.abs(squares).max()))
    if squares[0] < -(noise**2):
        warnings.warn(
            f"The cell's D is indefinite: its squared lengths run from {squares[0]:.3g} to "
            f"{squares[-1]:.3g}. The law sets the negative ones to zero, and lacks their effect.",
            stacklevel=3,
        )
    # G couples a strain to a gradient, so over the roots of C and C ⊗ I it is a length.
    root = np.linalg.inv(np.linalg.cholesky(C))
    coupling = np.linalg.norm(root @ G @ np.kron(root, np.eye(len(D) // len(C))).T, 2)
    if coupling > noise:
        warnings.warn(
            f"The cell's G is not negligible: it stands for a length of {coupling:.3g}. The law "
            "lacks this coupling of strain and gradient. It vanishes if the cell is symmetric "
            "about its centre.",
            stacklevel=3,
        )
    kept = np.where(squares > (1e-3 * _NO_LENGTH * size) ** 2, squares, 0)
    return (columns * kept) @ columns.T


def completed(C: Floats, sideways: Floats, normal: float) -> Floats:
    """A plane C with three dimensions, (3,) * 4.

    No plane problem feels the stiffness against shear out of the plane, so C_xyxy stands in for it.

    Args:
        sideways: C_zzij on the basis of strains.
        normal: C_zzzz.
    """
    whole = np.pad(as_tensor(C, 2), (0, 1))
    plane = np.tensordot(sideways, strain_basis(2), 1)
    whole[2, 2] = plane
    whole[:, :, 2, 2] = plane
    whole[2, 2, 2, 2] = normal
    shears = strain_basis(3)[3:5]
    return whole + 2 * whole[0, 1, 0, 1] * np.tensordot(shears, shears, (0, 0))
