"""Each material's moduli, split in a moderate part and one that acts on the dilatation alone."""

from dataclasses import dataclass

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.model.regions import MODERATE, CellMaterials


@dataclass(frozen=True)
class Laws:
    """Arrays over the distinct materials.

    Up to λ = 2.5μ, all of the classical energy is taken of the cell strain ê, which is the more
    accurate one in 3D. That would lock for a larger λ, so the excess acts on θ = tr e.

    Attributes:
        elastic: The moderate part of the elastic tensor, C_ijkl.
        gradient: The moderate part of the gradient tensor, D_ijklmn.
        modulus: λ + 2μ of the moderate part.
        excess: What is left of λ.
    """

    mu: Floats
    iota: Floats
    elastic: Floats
    gradient: Floats
    modulus: Floats
    excess: Floats


def split_laws(materials: CellMaterials, dim: int) -> Laws:
    """The laws of a model."""
    mu, lmbda, iota = materials.constants
    moderate, eye = np.minimum(lmbda, MODERATE * mu), np.eye(dim)
    shear = np.einsum("ik,jl->ijkl", eye, eye) + np.einsum("il,jk->ijkl", eye, eye)
    elastic = np.multiply.outer(mu, shear) + np.einsum("m,ij,kl->mijkl", moderate, eye, eye)
    gradient = np.einsum("a,aijlm,kn->aijklmn", iota**2, elastic, eye)
    return Laws(mu, iota, elastic, gradient, moderate + 2 * mu, lmbda - moderate)
