"""The stiffness of each cell, split in a moderate part and one that acts on the dilatation alone.

Up to λ = 2.5μ, all of the classical energy is taken of the cell strain ê, which is the more
accurate one in 3D. That would lock for a larger λ, so the *excess* acts on the dilatation θ = tr e.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sgemorley.arrays import Floats, Mask, chunks
from sgemorley.laws.tensors import IDENTITY, VOLUMETRIC, as_matrix
from sgemorley.model.tables import Table, at_gauss_points, from_gauss_points


@dataclass(frozen=True)
class Bulk:
    """For each cell, the moduli in an energy density (`value` θ² + `gradient` |∇θ|²)/2.

    Attributes:
        profile: In a graded law, the first modulus at the Gauss points over its mean `value`.
    """

    value: Floats
    gradient: Floats
    profile: Floats | None = None

    def __mul__(self, factors: np.ndarray | float) -> "Bulk":
        return Bulk(self.value * factors, self.gradient * factors, self.profile)

    def times(self, theta: Floats) -> Floats:
        """The first modulus times a linear field. Both fields are facet means, (cells, d + 1)."""
        if self.profile is not None:
            theta = from_gauss_points(self.profile * at_gauss_points(theta))
        return self.value[:, None] * theta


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
        C = self.elastic.means().in_dimension(self.dim).mapped(lambda C: np.tensordot(C, fourth, 4))
        D = self.gradient.in_dimension(self.dim).mapped(lambda D: np.tensordot(D, sixth, 6))
        return Bulk(C.of(), D.of().clip(0))

    def plus(self, elastic: Floats | None, gradient: Floats | None) -> "Moduli":
        """The moduli with a C and a D added in each cell. Those have the mesh's dimension."""
        result = self
        mu = self.mu
        lmbda = self.lmbda
        if elastic is not None:
            added = _lame_constants(elastic)
            mu = mu + added[0]
            lmbda = lmbda + added[1]
            result = replace(result, elastic=self.elastic.plus(elastic))
        # As in `Tensors.isotropic_equivalents`, ι² is the larger ratio: in shear, or in bulk.
        of_shear = self.mu * self.iota**2
        of_bulk = (self.lmbda + 2 * self.mu / self.dim) * self.iota**2
        if gradient is not None:
            # c: cell. The two derivatives of D are contracted.
            added = _lame_constants(np.einsum("cijklmk->cijlm", gradient) / self.dim)
            of_shear = of_shear + added[0]
            of_bulk = of_bulk + added[1] + 2 * added[0] / self.dim
            result = replace(result, gradient=self.gradient.plus(gradient))
        with np.errstate(divide="ignore", invalid="ignore"):  # see `is_indefinite`
            squares = np.maximum(of_shear / mu, of_bulk / (lmbda + 2 * mu / self.dim))
        squares[squares < 1e-13 * self.iota**2] = 0  # what is left if a term cancels the law's D
        return replace(result, mu=mu, lmbda=lmbda, iota=np.sqrt(squares))

    def is_indefinite(self, before: "Moduli") -> Mask:
        """Which cells have a strain without energy, or a strain gradient with a negative one.

        Args:
            before: The moduli that something was added to. They give the size of the round-off.
        """
        result = np.zeros(len(self.mu), dtype=bool)
        pairs = ((4, self.elastic, before.elastic, 1), (6, self.gradient, before.gradient, -1))
        for order, table, old, sign in pairs:
            if table is not old:
                floors = sign * 1e-12 * np.maximum(table.largest(), old.largest())
                for cells in chunks(len(result)):
                    least = np.linalg.eigvalsh(as_matrix(table.of(cells), order, self.dim))[:, 0]
                    result[cells] |= least < floors[cells]
        return result


def _lame_constants(C: Floats) -> tuple[Floats, Floats]:
    """The μ and λ of the isotropic tensor that is nearest to each of some, (cells, d, d, d, d)."""
    dim = C.shape[1]
    spherical = np.einsum("ciijj->c", C)  # d²λ + 2dμ
    diagonal = np.einsum("cijij->c", C)  # dλ + d(d + 1)μ
    mu = (dim * diagonal - spherical) / (dim * (dim**2 + dim - 2))
    return mu, (spherical - 2 * dim * mu) / dim**2


def _direction_means(dim: int) -> tuple[Floats, Floats]:
    """The means of n_i n_j n_k n_l, and of six such factors, over all unit vectors n."""
    fourth = (VOLUMETRIC + 2 * IDENTITY)[*[slice(dim)] * 4] / (dim * (dim + 2))
    first = np.multiply.outer(np.eye(dim), fourth)
    pairings = [np.moveaxis(first, 1, place) for place in range(1, 6)]
    return fourth, np.sum(pairings, axis=0) / (dim + 4)
