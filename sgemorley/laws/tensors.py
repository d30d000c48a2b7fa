"""The tensors of a law, whose energy density is (ε : C : ε + ∇ε ⋮ D ⋮ ∇ε)/2.

Entry (i, j, k) of ∇ε is ∂ₖεᵢⱼ. All tensors are three-dimensional.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.given import turned

EYE = np.eye(3)
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])  # xx, yy, zz, yz, xz, xy
TRACES = np.einsum("ij,kl->ijkl", EYE, EYE)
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
    """The same basis for the strains in `dim` dimensions, padded to 3 × 3."""
    plane = np.array([np.diag([1.0, 1, 0]) / np.sqrt(2), _BASIS[1], _BASIS[5]])
    return _BASIS if dim == 3 else plane


def with_one_length(elastic: Floats) -> Floats:
    """The D for which the gradient energy is ∇σ ⋮ ∇ε / 2."""
    return np.einsum("ijlm,kn->ijklmn", elastic, EYE)


def as_matrix(tensor: Floats) -> Floats:
    """C as a 6 × 6 matrix or D as an 18 × 18 one, with the same eigenvalues."""
    if tensor.ndim == 4:
        return np.tensordot(np.tensordot(_BASIS, tensor, 2), _BASIS, ((1, 2), (1, 2)))
    half = np.tensordot(np.tensordot(_BASIS, tensor, 2), _BASIS, ((2, 3), (1, 2)))
    return half.transpose(0, 1, 3, 2).reshape(18, 18)


@dataclass(frozen=True)
class Tensors:
    """C = `elastic` + `bulk` I ⊗ I, and D = `gradient` + `bulk_gradient` times the like for ∇tr ε.

    The two numbers stand apart because they may be so large that a sum would lose the rest.
    """

    elastic: Floats
    bulk: float
    gradient: Floats
    bulk_gradient: float

    def whole(self) -> tuple[Floats, Floats]:
        """C and D."""
        volumetric = self.bulk_gradient * with_one_length(TRACES)
        return self.elastic + self.bulk * TRACES, self.gradient + volumetric

    def is_unchanged_by(self, matrix: Floats, dim: int) -> bool:
        """Whether an orthogonal map keeps C and D, as far as they act in `dim` dimensions."""
        # The law of a symmetric unit cell keeps a little of its mesh's lack of symmetry.
        return (
            _misfit(self.elastic, matrix, dim) <= 1e-2
            and _misfit(self.gradient, matrix, dim) <= 3e-2
        )

    def resists(self, flexo: Floats, dim: int) -> bool:
        """Whether each change of ∂ₙu along a direction n that polarises has a gradient energy."""
        size = np.abs(self.gradient).max() or 1.0  # a large bulk part would hide the rest
        gradient = self.gradient + min(self.bulk_gradient, 1e3 * size) * with_one_length(TRACES)
        n = np.vstack([np.eye(dim), np.random.default_rng(0).normal(size=(20, dim))])
        squares = n[:, :, None] * n[:, None]
        acoustic = np.einsum("ijklmn,sjk,smn->sil", gradient[(slice(dim),) * 6], squares, squares)
        rows = np.einsum("lijk,sjk->sli", flexo, squares)
        unresisted = rows - rows @ np.linalg.pinv(acoustic, 1e-10, True) @ acoustic
        return bool(np.abs(unresisted).max() <= 1e-6 * np.abs(rows).max())

    def isotropic_equivalents(self) -> tuple[float, float, float]:
        """A μ, λ and ι that no rotation changes, and that are the law's own if it has those."""
        (mu, bulk, _), (shear, _, mean) = _moduli(self.elastic), _moduli(self.gradient)
        volumetric = (mean + self.bulk_gradient) / (_moduli(self.elastic)[2] + self.bulk)
        return mu, self.bulk + bulk - 2 * mu / 3, float(np.sqrt(max(shear / mu, volumetric, 0)))

    def split(self) -> "Tensors":
        """The same law, with the two numbers as what exceeds a moderate λ, or else zero."""
        parts: list[tuple[float, float]] = []
        for tensor, extra in ((self.elastic, self.bulk), (self.gradient, self.bulk_gradient)):
            shear, bulk, _ = _moduli(tensor)
            room = (MODERATE + 2 / 3) * shear - bulk
            is_large = extra - room > 1e-12 * shear and (not parts or parts[0][1] > 0)
            parts.append((room, extra - room) if is_large else (extra, 0.0))
        kept = Tensors(self.elastic, parts[0][0], self.gradient, parts[1][0]).whole()
        return Tensors(kept[0], parts[0][1], kept[1], parts[1][1])

    def in_plane_stress(self, iota: float) -> tuple["Tensors", Floats]:
        """The law with one length and no stress out of the plane, and the strain there from ε."""
        elastic, gradient = self.whole()
        misfit = gradient - iota**2 * with_one_length(elastic)
        if np.abs(misfit).max() > 1e-10 * np.abs(gradient).max():
            raise ValueError(
                "plane_stress is defined only for a law with one length, D = iota² C. In any other "
                "the strain through the thickness has a gradient energy of its own: use plane "
                "strain, or mesh the plate in 3D."
            )
        # With the compliance, a large λ does no harm. Its spherical part is taken by itself.
        matrix = as_matrix(self.elastic)
        matrix[0, 0] += 3 * self.bulk
        compliance = np.einsum("aij,ab,bkl->ijkl", _BASIS, np.linalg.inv(matrix), _BASIS)
        reduced = in_plane_inverse(compliance, 2)
        thinning = np.tensordot(compliance, reduced, 2)
        return Tensors(reduced, 0.0, iota**2 * with_one_length(reduced), 0.0), thinning


class Electric(NamedTuple):
    """The tensors in the electric displacement κ_lm E_m + p_lij ε_ij + f_lijk ε_ij,k."""

    permittivity: Floats
    piezo: Floats
    flexo: Floats

    def is_unchanged_by(self, matrix: Floats, dim: int) -> bool:
        """Whether an orthogonal map keeps them, if need be with the potential's sign reversed."""
        return _misfit(self.permittivity, matrix, dim) <= 1e-3 and any(
            max(_misfit(tensor, matrix, dim, sign) for tensor in self[1:]) <= 1e-3
            for sign in (1, -1)
        )


def _misfit(tensor: Floats, matrix: Floats, dim: int, sign: int = 1) -> float:
    """By what fraction an orthogonal map changes a tensor's entries in `dim` dimensions."""
    mapped = turned(sign * tensor, matrix)
    change = np.abs(mapped - tensor)[(slice(dim),) * tensor.ndim].max()
    return float(change / (np.abs(tensor).max() or 1))


def in_plane_inverse(tensor: Floats, dim: int) -> Floats:
    """The inverse of a tensor of fourth order on the symmetric dim × dim tensors, padded."""
    part, inverse = (slice(dim),) * 4, np.zeros((3,) * 4)
    size = np.abs(tensor[part]).max()
    skew = size * (np.eye(9).reshape((3,) * 4) - IDENTITY)
    flat = np.linalg.inv((tensor + skew)[part].reshape(dim * dim, -1))
    inverse[part] = flat.reshape((dim,) * 4)
    return np.tensordot(IDENTITY, inverse, 2)


def _moduli(tensor: Floats) -> tuple[float, float, float]:
    """The mean shear modulus, and the bulk modulus with the deviator free, and with it zero."""
    matrix = as_matrix(tensor)
    n = len(matrix) // 6
    deviatoric, coupling = matrix[n:, n:], matrix[:n, n:]
    free = matrix[:n, :n] - coupling @ np.linalg.pinv(deviatoric, 1e-12, True) @ coupling.T
    return (
        float(np.trace(deviatoric)) / (10 * n),
        float(np.linalg.eigvalsh(free)[0]) / 3,
        float(np.trace(matrix[:n, :n])) / (3 * n),
    )


def require_semidefinite(tensors: Tensors) -> None:
    """Raise ValueError if some strain gradient has a negative energy."""
    whole = as_matrix(tensors.whole()[1])
    # A large bulk part would hide a negative eigenvalue of the rest.
    for matrix in (whole, as_matrix(tensors.gradient)[3:, 3:]):
        values = np.linalg.eigvalsh(matrix)
        scale = max(np.abs(values).max(), np.abs(tensors.gradient).max())
        if values[0] < -1e-12 * scale:
            raise ValueError(
                f"The gradient tensor is indefinite: it has the negative eigenvalue "
                f"{values[0]:.6g}, beside a largest of {values[-1]:.6g}. Such a body has no stable "
                "equilibrium."
            )
