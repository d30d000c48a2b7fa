"""How the material on one side of a facet resists a kink of ∂ₙu. See `springs` for the symbols."""

import numpy as np

from sgemorley.arrays import Floats, Ints, diagonal_sums, from_eigenpairs, outer
from sgemorley.model.moduli import Bulk
from sgemorley.model.regions import CellMaterials
from sgemorley.schemes.lifted.constants import NO_LENGTH, ROUND_OFF


class HalfSpaces:
    """The cells on one side of some facets. Each argument and attribute has a row for each facet.

    Args:
        acoustic: A and B, (facets, 2, d, d).

    Attributes:
        heights: The cells' heights over the facets.
        modulus, shear, shear_gradient: n·A n, and tr A and tr B across n.
        c: The c of a compression along n, with all of λ.
        shear_compliance: c/μ for the mean of the shear modes.
        stiffness: The inverse of Σ c v vᵀ with the moderate moduli, (facets, d, d).
        whole_stiffness: The inverse of Σ c v vᵀ with all of λ.
    """

    def __init__(self, normals: Floats, acoustic: Floats, heights: Floats, excess: Bulk):
        self.heights = heights
        along = outer(normals)
        dim = normals.shape[1]
        A, B = acoustic.swapaxes(0, 1)
        self.modulus = diagonal_sums(A @ along)
        self.shear = diagonal_sums(A) - self.modulus
        size = diagonal_sums(B)
        normal_gradient = diagonal_sums(B @ along)
        self.shear_gradient = _without_round_off(size - normal_gradient, size)
        shear_c = layer_compliance(self.shear_gradient / self.shear, heights)
        self.shear_compliance = shear_c * (dim - 1) / self.shear

        # The moderate spring gets the ℓ that all of λ gives, so that the excess only scales it.
        whole = self.modulus + excess.value
        share = self.modulus / whole
        whole_gradient = _without_round_off(normal_gradient, size) + excess.gradient
        self.c = layer_compliance(whole_gradient / whole, heights)
        scaling = np.eye(dim) + (np.sqrt(share) - 1)[:, None, None] * along
        scaled = scaling @ B @ scaling + (share * excess.gradient)[:, None, None] * along
        self.stiffness = layer_stiffness(A, scaled, heights)
        self.whole_stiffness = self.stiffness + (excess.value / self.c)[:, None, None] * along


def acoustic_tensors(materials: CellMaterials, cells: Ints, normals: Floats) -> Floats:
    """A_il = C_ijlm n_j n_m and B_il = D_ijklmn n_j n_k n_m n_n, (facets, 2, d, d).

    No charge crosses a flexoelectric layer. That adds v ⊗ v/(n·κn) to B, with vᵢ = f_lijk nₗ nⱼ nₖ.
    """
    dim = normals.shape[1]
    A = materials.moduli.elastic.in_dimension(dim).acoustic(cells, normals)
    B = materials.moduli.gradient.in_dimension(dim).acoustic(cells, normals)
    if materials.electric is not None:
        kappa, _, flexo = (table.in_dimension(dim).of(cells) for table in materials.electric)
        v = np.einsum("slijk,sl,sjk->si", flexo, normals, outer(normals))  # s numbers the facets
        across = np.where(materials.dielectric[cells], diagonal_sums(outer(normals) @ kappa), 1)
        B += outer(v) / across[:, None, None]
    return np.stack([A, B], axis=1)


def relaxing_kinks(materials: CellMaterials, cells: Ints, normals: Floats, jumps: Floats) -> Floats:
    """The kink a with which a jump Δ of the eigenstrain has the least gradient energy, (facets, d).

    A jump is the limit of a steep ramp, whose energy is that of (sym(a ⊗ n) - Δ) ⊗ n. So
    B a = D_ijklmn n_j n_k Δ_lm n_n, with all of λ in B and D.
    """
    dim = normals.shape[1]
    moduli = materials.moduli
    # The kink n tr Δ takes the change of volume, so that a large λ multiplies nothing in the rest.
    swelling = diagonal_sums(jumps)
    stresses = _moderate_stresses(materials, cells, normals, jumps, swelling[:, None] * normals)
    forces = -np.sum(stresses[:, :dim, :dim, :dim] * outer(normals)[:, None], axis=(2, 3))[
        ..., None
    ]
    B = moduli.gradient.in_dimension(dim).acoustic(cells, normals)
    size = np.maximum(diagonal_sums(B), np.finfo(float).tiny)[:, None, None]
    excess = moduli.excess.gradient[cells, None, None]
    share = size / (size + excess)
    scaling = np.eye(dim) + (np.sqrt(share) - 1) * outer(normals)
    scaled = scaling @ B @ scaling + share * excess * outer(normals)
    rest = scaling @ np.linalg.pinv(scaled, 1e-10, hermitian=True) @ scaling @ forces
    return swelling[:, None] * normals + rest[..., 0]


def unrelaxed_stresses(
    materials: CellMaterials, cells: Ints, normals: Floats, jumps: Floats, kinks: Floats
) -> Floats:
    """D ⋮ (sym(a ⊗ n) - Δ) ⊗ n for the `relaxing_kinks` a, with all of λ, (facets, 3, 3, 3)."""
    n = normals @ np.eye(normals.shape[1], 3)
    moderate = _moderate_stresses(materials, cells, normals, jumps, kinks)
    # The excess of λ adds the pressure that leaves no double traction.
    # f: facet, i, j and k: directions.
    pressure = -np.einsum("fijk,fi,fj,fk->f", moderate, n, n, n)
    return moderate + np.einsum("f,ij,fk->fijk", pressure, np.eye(3), n)


def _moderate_stresses(
    materials: CellMaterials, cells: Ints, normals: Floats, jumps: Floats, kinks: Floats
) -> Floats:
    """D ⋮ (sym(a ⊗ n) - Δ) ⊗ n with the moderate moduli. A term in UFL does not count from Δ."""
    padding = np.eye(normals.shape[1], 3)
    n = normals @ padding
    # f: facet. The other indices are those of D, which is symmetric in l and m.
    of_kinks = np.einsum("fl,fm,fn->flmn", kinks @ padding, n, n)
    of_jumps = np.einsum("flm,fn->flmn", jumps, n)
    whole = np.einsum("fijklmn,flmn->fijk", materials.moduli.gradient.of(cells), of_kinks)
    return whole - np.einsum("fijklmn,flmn->fijk", materials.of_laws.gradient.of(cells), of_jumps)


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
