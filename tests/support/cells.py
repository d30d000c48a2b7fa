"""Periodic meshes, and the closed forms and reference values of unit cells."""

import itertools
from fractions import Fraction

import numpy as np
from meshing import MESHES, box_arrays, from_arrays

import sgemorley as sge

A, B = sge.Material(1, 1.5, 0, density=1), sge.Material(10, 5, 0, density=3)


def cell_arrays(dim, n, copies=1, distortion=0.15):
    """Copies of a distorted unit box whose faces match. The planes at its quarters are flat."""
    shape, copies = np.broadcast_to(n, dim), np.broadcast_to(copies, dim)
    points, cells = box_arrays(dim, shape * copies, 0)
    places = np.rint(points * shape * copies).astype(int)
    moves = np.random.default_rng(0).uniform(-distortion, distortion, (*shape, dim))
    moves = moves[tuple((places % shape).T)] * (4 * places % shape != 0)
    return (places + moves) / shape, cells


def cell(dim, n, copies=1, lattice=None, keep=None, **options):
    """That mesh, mapped to a lattice, and with only the cells at whose centre `keep` holds."""
    points, cells = cell_arrays(dim, n, copies)
    if keep is not None:
        cells = cells[keep(points[cells].mean(axis=1).T % 1)]
        used, cells = np.unique(cells, return_inverse=True)
        points = points[used]
    return from_arrays(points if lattice is None else points @ lattice, cells, **options)


def phases(marker, inside=B, outside=A):
    return {marker: inside, lambda x: ~marker(x): outside}


def central(x):
    return abs(x[1] % 1 - 0.5) < 0.25


def block(x):
    """An inclusion that is off the centre, and touches the cell's faces."""
    return (x[0] % 1 < 0.5) & (x[1] % 1 < 0.75) & (x[2] % 1 < 0.5)


def with_hole(h=0.04, filled=0):
    return sge.read_mesh(MESHES / "cell.geo", parameters={"h": h, "filled": filled})


def stiffness(law, dim=3):
    """c_ijkl of an isotropic law."""
    eye = np.eye(dim)
    pairs = np.einsum("ik,jl->ijkl", eye, eye) + np.einsum("il,jk->ijkl", eye, eye)
    return law.mu * pairs + law.lmbda * np.einsum("ij,kl->ijkl", eye, eye)


def exact_inverse(matrix):
    """The inverse of a 3 × 3 matrix of fractions."""
    cofactors = np.cross(np.roll(matrix, -1, axis=0), np.roll(matrix, -2, axis=0))
    return cofactors.T / (cofactors[0] @ matrix[0])


def laminate(tensors, normal):
    """C of equal layers. Each has the strain E + sym(a ⊗ n), and all the same traction.

    The arithmetic is exact, because in floating point the error would grow with (λ/μ)².
    """
    as_fractions = np.vectorize(Fraction)
    tensors = [as_fractions(c) for c in tensors]
    normal = as_fractions(normal)
    inverses = [exact_inverse(np.einsum("ijkl,j,l->ik", c, normal, normal)) for c in tensors]
    coupled = [
        np.einsum("ik,klmn,l->imn", k, c, normal) for k, c in zip(inverses, tensors, strict=True)
    ]
    relaxed = [
        c - np.einsum("ijkl,l,kmn->ijmn", c, normal, own)
        for c, own in zip(tensors, coupled, strict=True)
    ]
    mean = np.mean(coupled, axis=0)
    compliance = exact_inverse(np.mean(inverses, axis=0))
    whole = np.mean(relaxed, axis=0) + np.einsum("aij,ab,bkl->ijkl", mean, compliance, mean)
    return whole.astype(np.float64)


def listed_C(C):
    """xxxx, yyyy, xxyy and xyxy."""
    return np.array([C[0, 0, 0, 0], C[1, 1, 1, 1], C[0, 0, 1, 1], C[0, 1, 0, 1]])


def listed_D(D, swapped=False):
    """The upper triangle over (xx,x; yy,x; xy,y), or with x and y swapped."""
    rows = np.array([(0, 0, 0), (1, 1, 0), (0, 1, 1)]) ^ swapped
    return np.array([D[*a, *b] for a, b in itertools.combinations_with_replacement(rows, 2)])


def plane_waves(law, k, lattice, count):
    """ω = s κ √((1 + ι²κ²)/(1 + g²κ²)) for all wave speeds s and κ = |k + reciprocal vector|."""
    dim = len(k)
    shifts = np.array(list(itertools.product(range(-3, 4), repeat=dim)))
    kappa = np.linalg.norm(k + 2 * np.pi * shifts @ np.linalg.inv(lattice).T, axis=1)
    speeds = np.sqrt(np.array([law.lmbda + 2 * law.mu] + [law.mu] * (dim - 1)) / law.density)
    factors = np.sqrt((1 + (law.iota * kappa) ** 2) / (1 + (law.inertia_length * kappa) ** 2))
    return np.sort(np.outer(speeds, kappa * factors), axis=None)[:count]
