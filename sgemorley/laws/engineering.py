"""A stiffness as engineers state it: Voigt's matrix, and the moduli of simple tests."""

import itertools

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.laws.tensors import as_matrix, strain_basis

VOIGT_ORDER = {2: ("xx", "yy", "xy"), 3: ("xx", "yy", "zz", "yz", "xz", "xy")}


def voigt_columns(tensor: Floats) -> Floats:
    """A tensor with its last two indices replaced by Voigt's one."""
    pairs = [["xyz".index(axis) for axis in name] for name in VOIGT_ORDER[tensor.shape[-1]]]
    return tensor[..., *np.transpose(pairs)]


def voigt_matrix(C: Floats) -> Floats:
    """Voigt's matrix of a stiffness, for engineering shear strains."""
    return voigt_columns(np.moveaxis(voigt_columns(C), -1, 0))


def compliance(C: Floats) -> Floats:
    """The inverse S of a stiffness of shape (3,) * 4."""
    basis = strain_basis(3)
    inverse = np.linalg.inv(as_matrix(C, 4))
    return np.tensordot(basis, np.tensordot(inverse, basis, 1), (0, 0))


def young_moduli(S: Floats, directions: Floats) -> Floats:
    """Young's modulus 1/(n ⊗ n : S : n ⊗ n) along unit vectors n of shape (..., 2 or 3)."""
    dim = directions.shape[-1]
    squares = (directions[..., None] * directions[..., None, :]).reshape(-1, dim * dim)
    matrix = S[:dim, :dim, :dim, :dim].reshape(dim * dim, -1)
    return 1 / np.sum(squares * (squares @ matrix), axis=1).reshape(directions.shape[:-1])


def engineering_constants(S: Floats, stretched: int, sheared: int) -> dict[str, float]:
    """The moduli and Poisson's ratios of a compliance, by names such as "E_x" and "nu_xy".

    Args:
        stretched: The number of axes along which S knows the response to a tension.
        sheared: The number of axes between which S knows the response to a shear.
    """
    constants = {f"E_{'xyz'[i]}": 1 / S[i, i, i, i] for i in range(stretched)}
    for i, j in itertools.combinations(range(sheared), 2):
        constants[f"G_{'xyz'[i]}{'xyz'[j]}"] = 1 / (4 * S[i, j, i, j])
    for i, j in itertools.permutations(range(stretched), 2):
        constants[f"nu_{'xyz'[i]}{'xyz'[j]}"] = -S[j, j, i, i] / S[i, i, i, i]
    if stretched == 3:
        constants["K"] = 1 / np.einsum("iijj", S)
    return {name: float(value) for name, value in constants.items()}
