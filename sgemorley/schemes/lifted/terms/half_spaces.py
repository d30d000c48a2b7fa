"""How the material on one side of a facet resists a kink of ∂ₙu. See `springs` for the symbols."""

import numpy as np

from sgemorley.arrays import Floats, Ints, diagonal_sums, from_eigenpairs, outer
from sgemorley.schemes.lifted.terms.constants import NO_LENGTH, ROUND_OFF
from sgemorley.schemes.lifted.terms.law import Laws


class HalfSpaces:
    """The cells on one side of some facets. Each attribute has a row for each facet.

    Attributes:
        kinds, heights: The cells' materials, and their heights over the facets.
        modulus, shear, shear_gradient: n·A n, and the traces of A and B across n.
        c: That of a compression along n, with all of λ.
        shear_compliance: c/μ for the mean of the shear modes.
        stiffness: The inverse of Σ c v vᵀ with the moderate moduli, (facets, d, d).
    """

    def __init__(self, laws: Laws, normals: Floats, kinds: Ints, heights: Floats):
        self.kinds, self.heights, along, dim = kinds, heights, outer(normals), normals.shape[1]
        A, B = acoustic_tensors(laws, kinds, normals)
        self.modulus, normal_gradient = diagonal_sums(A @ along), diagonal_sums(B @ along)
        self.shear = diagonal_sums(A) - self.modulus
        self.shear_gradient = _without_round_off(
            diagonal_sums(B) - normal_gradient, diagonal_sums(B)
        )
        shear_c = layer_compliance(self.shear_gradient / self.shear, heights)
        self.shear_compliance = shear_c * (dim - 1) / self.shear

        # The moderate spring gets the ℓ that all of λ gives, so that the excess only scales it.
        whole = self.whole_modulus(laws.excess.value)
        share, excess = self.modulus / whole, laws.excess.gradient[kinds]
        whole_gradient = _without_round_off(normal_gradient, diagonal_sums(B)) + excess
        self.c = layer_compliance(whole_gradient / whole, heights)
        scaling = np.eye(dim) + (np.sqrt(share) - 1)[:, None, None] * along
        scaled = scaling @ B @ scaling + (share * excess)[:, None, None] * along
        self.stiffness = layer_stiffness(A, scaled, heights)

    def whole_stiffness(self, excess: Floats, normals: Floats) -> Floats:
        """`stiffness` with each material's excess of λ."""
        return self.stiffness + (excess[self.kinds] / self.c)[:, None, None] * outer(normals)

    def whole_modulus(self, excess: Floats) -> Floats:
        """n·A n with each material's excess of λ."""
        return self.modulus + excess[self.kinds]


def acoustic_tensors(laws: Laws, kinds: Ints, normals: Floats) -> tuple[Floats, Floats]:
    """A_il = C_ijlm n_j n_m and B_il = D_ijklmn n_j n_k n_m n_n, each (facets, d, d).

    No charge crosses a flexoelectric layer. That adds v ⊗ v/(n·κn) to B, with vᵢ = f_lijk nₗ nⱼ nₖ.
    """
    along = outer(normals)
    A, B = np.zeros((2, *along.shape))
    for kind in np.unique(kinds):
        own = along[kinds == kind]
        A[kinds == kind] = np.einsum("ijlm,sjm->sil", laws.elastic[kind], own)
        half = np.tensordot(own, laws.gradient[kind], ((1, 2), (1, 2)))
        B[kinds == kind] = np.einsum("silmn,smn->sil", half, own)
        if laws.electric is not None and laws.electric.flexo[kind].any():
            v = np.einsum("lijk,sl,sjk->si", laws.electric.flexo[kind], normals[kinds == kind], own)
            B[kinds == kind] += (
                outer(v) / diagonal_sums(own @ laws.electric.permittivity[kind])[:, None, None]
            )
    return A, B


def layer_compliance(squares: Floats, heights: Floats) -> Floats:
    """c = 1/ℓ - 1/√(ℓ² + H²/12) from ℓ² and H, written so that nothing cancels."""
    length = np.maximum(np.sqrt(squares), NO_LENGTH * heights)
    seen = np.sqrt(length**2 + heights**2 / 12)
    return heights / length * heights / (12 * seen * (seen + length))


def layer_stiffness(A: Floats, B: Floats, heights: Floats) -> Floats:
    """Σ (A v) ⊗ (A v) / c over the modes B v = ℓ² A v that have ℓ > 0, (n, d, d)."""
    root = np.linalg.cholesky(A)
    inverse = np.linalg.inv(root)
    values, modes = np.linalg.eigh(inverse @ B @ inverse.transpose(0, 2, 1))
    squares = _without_round_off(values, values[:, -1:])
    weights = (squares > 0) / layer_compliance(squares, heights[:, None])
    return from_eigenpairs(weights, root @ modes)


def _without_round_off(values: Floats, sizes: Floats) -> Floats:
    return np.where(values > ROUND_OFF * sizes, values, 0)
