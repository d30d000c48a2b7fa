"""The derivatives of det M, for matrices of shape (..., d, d) with two or three rows."""

import numpy as np

from sgemorley.arrays import Floats, diagonal_sums

_ALTERNATING_2D = np.array([[0.0, 1], [-1, 0]])
_ALTERNATING = np.cross(np.eye(3)[:, None], np.eye(3))


def volume_changes(G: Floats) -> Floats:
    """det(I + G) - 1, written so that a small G loses no digits."""
    trace = diagonal_sums(G)
    result = trace + (trace**2 - diagonal_sums(G @ G)) / 2
    return result + np.linalg.det(G) if G.shape[-1] == 3 else result


def cofactors(M: Floats) -> Floats:
    """The first derivative, cof M."""
    if M.shape[-1] == 2:
        return _ALTERNATING_2D @ M @ _ALTERNATING_2D.T
    return np.cross(np.roll(M, -1, axis=-2), np.roll(M, -2, axis=-2))


def curvatures(M: Floats) -> Floats:
    """The second derivative, by M_ab and M_cd, as (..., a, b, c, d)."""
    if M.shape[-1] == 2:
        constant = np.einsum("ac,bd->abcd", _ALTERNATING_2D, _ALTERNATING_2D)
        return np.broadcast_to(constant, (*M.shape, 2, 2))
    return np.tensordot(M, np.einsum("ace,bdf->efabcd", _ALTERNATING, _ALTERNATING), 2)
