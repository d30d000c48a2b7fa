"""The tensors of a law, whose energy density is (ε : C : ε + ∇ε ⋮ D ⋮ ∇ε)/2.

Entry (i, j, k) of ∇ε is ∂ₖεᵢⱼ. All tensors are three-dimensional. Further axes in front of their
own number the points at which a graded law is taken.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgemorley.arrays import Floats, diagonal_sums

EYE = np.eye(3)
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])  # xx, yy, zz, yz, xz, xy
VOLUMETRIC = np.einsum("ij,kl->ijkl", EYE, EYE)
IDENTITY = (np.einsum("ik,jl->ijkl", EYE, EYE) + np.einsum("il,jk->ijkl", EYE, EYE)) / 2
MODERATE = 2.5  # the largest λ/μ that is treated like one

# An orthonormal basis of the symmetric tensors: the spherical one, then five deviators.
_BASIS = np.array(
    [
        *(np.diag(entries) for entries in ((1.0, 1, 1), (1, -1, 0), (1, 1, -2))),
        *(1.0 * (k == VOIGT) for k in (3, 4, 5)),
    ]
)
_BASIS /= np.linalg.norm(_BASIS, axis=(1, 2), keepdims=True)


def strain_basis(dim: int) -> Floats:
    """An orthonormal basis of the strains in `dim` dimensions, padded to 3 × 3."""
    plane = np.array([np.diag([1.0, 1, 0]) / np.sqrt(2), _BASIS[1], _BASIS[5]])
    return _BASIS if dim == 3 else plane


def with_one_length(elastic: Floats, iota: Any = 1.0) -> Floats:
    """D_ijklmn = ι² C_ijlm δ_kn, for which the gradient energy is ι² ∇σ ⋮ ∇ε / 2."""
    scaled = np.reshape(np.square(iota, dtype=np.float64), np.shape(iota) + (1,) * 4) * elastic
    result = np.zeros((*scaled.shape, 3, 3))
    for k in range(3):
        result[..., k, :, :, k] = scaled
    return result


def as_matrix(tensor: Floats, order: int, dim: int = 3) -> Floats:
    """C, of order 4, or D, of order 6, as a matrix on `strain_basis`, with the same eigenvalues."""
    basis = strain_basis(dim).reshape(-1, 9)
    if order == 6:
        basis = np.kron(basis, EYE[:dim])
    return basis @ tensor.reshape(*tensor.shape[:-order], *basis.shape[1:] * 2) @ basis.T


@dataclass(frozen=True)
class Tensors:
    """C = `elastic` + `bulk` I ⊗ I, and D = `gradient` + `bulk_gradient` I ⊗ I ⊗ δ_kn.

    The two numbers stand apart because they may be so large that a sum would lose the rest.
    """

    elastic: Floats
    bulk: Any
    gradient: Floats
    bulk_gradient: Any

    def whole(self) -> tuple[Floats, Floats]:
        """C and D, with their bulk parts added in."""
        elastic = self.elastic + np.multiply.outer(self.bulk, VOLUMETRIC)
        gradient = np.multiply.outer(self.bulk_gradient, with_one_length(VOLUMETRIC))
        return elastic, self.gradient + gradient

    def resists(self, flexo: Floats, dim: int) -> bool:
        """Whether each change of ∂ₙu along a direction n that polarises has a gradient energy."""
        size = np.abs(self.gradient).max() or 1.0  # a large bulk part would hide the rest
        gradient = self.gradient + min(self.bulk_gradient, 1e3 * size) * with_one_length(VOLUMETRIC)
        n = np.vstack([np.eye(dim), np.random.default_rng(0).normal(size=(20, dim))])
        squares = n[:, :, None] * n[:, None]
        # s numbers the directions n. The other indices are those of D and f.
        acoustic = np.einsum("ijklmn,sjk,smn->sil", gradient[(slice(dim),) * 6], squares, squares)
        rows = np.einsum("lijk,sjk->sli", flexo, squares)
        unresisted = rows - rows @ np.linalg.pinv(acoustic, 1e-10, True) @ acoustic
        return bool(np.abs(unresisted).max() <= 1e-6 * np.abs(rows).max())

    def isotropic_equivalents(self) -> tuple[Floats, Floats, Floats]:
        """A μ, λ and ι that no rotation changes, and that are the law's own if it has those."""
        mu, bulk, confined = _moduli(self.elastic, 4)
        shear_gradient, _, confined_gradient = _moduli(self.gradient, 6)
        volumetric = (confined_gradient + self.bulk_gradient) / (confined + self.bulk)
        iota = np.sqrt(np.maximum(shear_gradient / mu, volumetric).clip(0))
        return mu, self.bulk + bulk - 2 * mu / 3, iota

    def split(self) -> "Tensors":
        """Equal tensors whose `bulk` and `bulk_gradient` hold only what exceeds a moderate λ."""
        elastic, excess = self.split_elastic()
        kept, excess_gradient = _split_bulk(self.gradient, 6, self.bulk_gradient, excess > 0)
        gradient = self.gradient + np.multiply.outer(kept, with_one_length(VOLUMETRIC))
        return Tensors(elastic, excess, gradient, excess_gradient)

    def split_elastic(self) -> tuple[Floats, Floats]:
        """The moderate C, and the excess of λ over it."""
        kept, excess = _split_bulk(self.elastic, 4, self.bulk, True)
        return self.elastic + np.multiply.outer(kept, VOLUMETRIC), excess

    def in_plane_stress(self, iota: Floats) -> tuple["Tensors", Floats]:
        """The law with one length and no stress out of the plane, and the strain there from ε."""
        elastic, gradient = self.whole()
        misfit = np.abs(gradient - with_one_length(elastic, iota))
        own_axes = tuple(range(-6, 0))
        if np.any(misfit.max(axis=own_axes) > 1e-10 * np.abs(gradient).max(axis=own_axes)):
            raise ValueError(
                "plane_stress is defined only for a law with one length, D = iota² C. In any other "
                "the strain through the thickness has a gradient energy of its own: use plane "
                "strain, or mesh the plate in 3D."
            )
        # With the compliance, a large λ does no harm. Its spherical part is taken by itself.
        spherical = np.multiply.outer(3 * self.bulk, np.diag([1.0, 0, 0, 0, 0, 0]))
        whole = _BASIS.reshape(6, 9)
        compliance = whole.T @ np.linalg.inv(as_matrix(self.elastic, 4) + spherical) @ whole
        plane = strain_basis(2).reshape(3, 9)
        stiffness = plane.T @ np.linalg.inv(plane @ compliance @ plane.T) @ plane
        reduced = stiffness.reshape(elastic.shape)
        thinning = (compliance @ stiffness).reshape(elastic.shape)
        return Tensors(reduced, 0.0, with_one_length(reduced, iota), 0.0), thinning


class Electric(NamedTuple):
    """The tensors in the electric displacement κ_lm E_m + p_lij ε_ij + f_lijk ε_ij,k."""

    permittivity: Floats
    piezo: Floats
    flexo: Floats


def _moduli(tensor: Floats, order: int) -> tuple[Floats, Floats, Floats]:
    """The mean shear modulus, and the bulk modulus with the deviator free, and with it zero."""
    matrix = as_matrix(tensor, order)
    n = matrix.shape[-1] // 6
    spherical = free = matrix[..., :n, :n]
    deviatoric = matrix[..., n:, n:]
    coupling = matrix[..., :n, n:]
    shear = diagonal_sums(deviatoric) / (10 * n)
    if np.any(np.abs(coupling) > 1e-9 * shear[..., None, None]):
        inverse = np.linalg.pinv(deviatoric, 1e-12, True)
        free = spherical - coupling @ inverse @ coupling.swapaxes(-1, -2)
    return shear, np.linalg.eigvalsh(free)[..., 0] / 3, diagonal_sums(spherical) / (3 * n)


def _split_bulk(tensor: Floats, order: int, extra: Any, may_exceed: Any) -> tuple[Floats, Floats]:
    """The part of an extra bulk modulus with which the tensor stays moderate, and the excess."""
    shear, bulk, _ = _moduli(tensor, order)
    room = (MODERATE + 2 / 3) * shear - bulk
    is_large = (extra - room > 1e-12 * shear) & may_exceed
    return np.where(is_large, room, extra), np.where(is_large, extra - room, 0.0)


def definiteness(matrices: Floats) -> Floats:
    """The least eigenvalue of each symmetric matrix, over its largest magnitude."""
    values = np.linalg.eigvalsh(matrices)
    return values[..., 0] / np.maximum(np.abs(values).max(axis=-1), np.finfo(float).tiny)


def require_semidefinite(tensors: Tensors) -> None:
    """Raise ValueError if some strain gradient has a negative energy."""
    whole = as_matrix(tensors.whole()[1], 6)
    # A large bulk part would hide a negative eigenvalue of the rest.
    for matrix in (whole, as_matrix(tensors.gradient, 6)[3:, 3:]):
        values = np.linalg.eigvalsh(matrix)
        scale = max(np.abs(values).max(), np.abs(tensors.gradient).max())
        if values[0] < -1e-12 * scale:
            raise ValueError(
                f"The gradient tensor is indefinite: it has the negative eigenvalue "
                f"{values[0]:.6g}, beside a largest of {values[-1]:.6g}. Such a body has no stable "
                "equilibrium."
            )
