"""The stiffness of each cell, split in a moderate part and one that acts on the dilatation alone.

Up to λ = 2.5μ, all of the classical energy is taken of the cell strain ê, which is the more
accurate one in 3D. That would lock for a larger λ, so the *excess* acts on the dilatation θ = tr e.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.tensors import IDENTITY, VOLUMETRIC
from sgemorley.model.tables import Table


@dataclass(frozen=True)
class Bulk:
    """For each cell, the moduli in an energy density (`value` θ² + `gradient` |∇θ|²)/2."""

    value: Floats
    gradient: Floats

    def __mul__(self, factors: np.ndarray | float) -> "Bulk":
        return Bulk(self.value * factors, self.gradient * factors)


@dataclass(frozen=True)
class Moduli:
    """Arrays over the cells of a rank, ghosts included.

    Attributes:
        mu, lmbda, iota: A law that lacks these has its isotropic equivalents. In plane stress λ is
            2λμ / (λ + 2μ), which follows from σ_zz = 0.
        elastic, gradient: The moderate parts of C and D.
        excess: What is left of λ, and of ι²λ.
    """

    dim: int
    mu: Floats
    lmbda: Floats
    iota: Floats
    elastic: Table
    gradient: Table
    excess: Bulk

    @cached_property
    def longitudinal(self) -> Bulk:
        """The moderate parts' mean stiffness against a compression wave: λ + 2μ, and ι² × that."""
        fourth, sixth = _direction_means(self.dim)
        C = self.elastic.in_dimension(self.dim).mapped(lambda C: np.tensordot(C, fourth, 4))
        D = self.gradient.in_dimension(self.dim).mapped(lambda D: np.tensordot(D, sixth, 6))
        return Bulk(C.of(), D.of().clip(0))


def _direction_means(dim: int) -> tuple[Floats, Floats]:
    """The means of n_i n_j n_k n_l, and of six such factors, over all unit vectors n."""
    fourth = (VOLUMETRIC + 2 * IDENTITY)[*[slice(dim)] * 4] / (dim * (dim + 2))
    first = np.multiply.outer(np.eye(dim), fourth)
    pairings = [np.moveaxis(first, 1, place) for place in range(1, 6)]
    return fourth, np.sum(pairings, axis=0) / (dim + 4)
