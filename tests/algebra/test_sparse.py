"""Vectors and matrices from arrays."""

from petsc4py import PETSc
from samples import COMM

from sgemorley.algebra import sparse


def test_one_norm_does_not_spoil_another():
    vector = sparse.vector(COMM, [3, 4])
    assert vector.norm(PETSc.NormType.INFINITY) == 4
    assert vector.norm() == 5
