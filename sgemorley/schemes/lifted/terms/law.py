"""Each material's tensors, split in a moderate part and one that acts on the dilatation alone."""

from dataclasses import dataclass

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.tensors import IDENTITY, TRACES, Electric
from sgemorley.model.regions import CellMaterials
from sgemorley.schemes.lifted.terms.constants import ALIKE


@dataclass(frozen=True)
class Bulk:
    """For each material, the moduli in an energy density (`value` θ² + `gradient` |∇θ|²)/2."""

    value: Floats
    gradient: Floats


@dataclass(frozen=True)
class Laws:
    """Arrays over the distinct materials.

    Up to λ = 2.5μ, all of the classical energy is taken of the cell strain ê, which is the more
    accurate one in 3D. That would lock for a larger λ, so the excess acts on θ = tr e.

    Attributes:
        elastic, gradient: The moderate parts of C and D, in the mesh's dimension.
        elastic_3d, gradient_3d: The same with all their entries.
        longitudinal: Their mean stiffness against a compression wave: λ + 2μ, and ι² times that.
        excess: What is left of λ, and of ι²λ.
        electric: κ, p and f in the mesh's dimension, if there is a dielectric.
    """

    mu: Floats
    iota: Floats
    elastic: Floats
    gradient: Floats
    elastic_3d: Floats
    gradient_3d: Floats
    longitudinal: Bulk
    excess: Bulk
    electric: Electric | None

    @property
    def has_one_length(self) -> bool:
        """Whether the excess of ι²λ over that of λ is about the moderate moduli's ratio."""
        excess, own = self.excess, self.longitudinal
        products = excess.gradient * own.value, own.gradient * excess.value
        return bool(np.allclose(*products, rtol=ALIKE, atol=0) and self.resists_compression)

    @property
    def resists_compression(self) -> bool:
        """Whether each gradient energy does so about as much as it resists shear."""
        return bool(np.all(self.longitudinal.gradient >= ALIKE * self.mu * self.iota**2))

    def couplings(self) -> tuple[Floats, Floats]:
        """The largest p²/κM, and ℓ_f² = f²/κM, of each material, with M = λ + 2μ."""
        if self.electric is None:
            return 0 * self.mu, 0 * self.mu
        least = np.linalg.eigvalsh(self.electric.permittivity)[:, 0]
        products = np.where(least > 0, least, np.inf) * (
            self.longitudinal.value + self.excess.value
        )
        piezo, flexo = (np.abs(t).reshape(len(t), -1).max(axis=1) for t in self.electric[1:])
        return piezo**2 / products, flexo**2 / products

    def with_excess(self, excess: Bulk) -> tuple[Floats, Floats]:
        """`elastic` and `gradient`, with some excess of λ in them."""
        eye = np.eye(self.elastic.shape[1])
        of_value = np.einsum("a,ij,lm->aijlm", excess.value, eye, eye)
        of_gradient = np.einsum("a,ij,lm,kn->aijklmn", excess.gradient, eye, eye, eye)
        return self.elastic + of_value, self.gradient + of_gradient

    def capped(self, ratio: float) -> Bulk:
        """The excess, but no more than that multiple of μ."""
        excess, cap = self.excess, ratio * self.mu
        return Bulk(np.minimum(excess.value, cap), np.minimum(excess.gradient, cap * self.iota**2))


def split_laws(materials: CellMaterials, dim: int) -> Laws:
    """The laws of a model."""
    (mu, _, iota), tensors = materials.constants, materials.tensors
    C, D = np.array([t.elastic for t in tensors]), np.array([t.gradient for t in tensors])
    elastic, gradient = C[:, *[slice(dim)] * 4], D[:, *[slice(dim)] * 6]
    fourth, sixth = _direction_means(dim)
    longitudinal = Bulk(np.tensordot(elastic, fourth, 4), np.tensordot(gradient, sixth, 6).clip(0))
    excess = Bulk(*np.array([(t.bulk, t.bulk_gradient) for t in tensors], dtype=np.float64).T)
    electric = materials.electric
    if electric is not None:
        electric = Electric(*(t[:, *[slice(dim)] * (t.ndim - 1)] for t in electric))
    return Laws(mu, iota, elastic, gradient, C, D, longitudinal, excess, electric)


def _direction_means(dim: int) -> tuple[Floats, Floats]:
    """The means of n_i n_j n_k n_l, and of six such factors, over all unit vectors n."""
    fourth = (TRACES + 2 * IDENTITY)[*[slice(dim)] * 4] / (dim * (dim + 2))
    first = np.multiply.outer(np.eye(dim), fourth)
    return fourth, np.sum([np.moveaxis(first, 1, place) for place in range(1, 6)], axis=0) / (
        dim + 4
    )


def contract(tensors: Floats, kinds: np.ndarray, values: Floats) -> Floats:
    """Each cell's tensor, by its kind, times the last indices of its values."""
    order = (tensors.ndim - 1) // 2
    flat = values.reshape(*values.shape[:-order], 3**order)
    result = np.empty_like(flat)
    for kind in np.unique(kinds):
        own = kinds == kind
        rows = flat[own]
        product = rows.reshape(-1, 3**order) @ tensors[kind].reshape(3**order, -1).T
        result[own] = product.reshape(rows.shape)
    return result.reshape(values.shape)
