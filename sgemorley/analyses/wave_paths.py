"""Wave vectors: given by the user, or along a path between the named points of a lattice."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.periodic.lattice import dual_vectors

_ALIKE = 1e-3  # lengths and cosines that differ by less are equal
_H, _T = 1 / 2, 1 / 3
_HEXAGONAL = {-_H: (_T, _T), _H: (2 * _T, _T)}  # K, by the cosine between a₁ and a₂
# In units of the reciprocal vectors, as listed by Setyawan and Curtarolo (2010). X of a square or
# a cube lies along a₁ here.
_CUBIC = {
    _H: {
        "X": (_H, 0, _H),
        "L": (_H, _H, _H),
        "W": (_H, 1 / 4, 3 / 4),
        "K": (3 / 8, 3 / 8, 3 / 4),
        "U": (5 / 8, 1 / 4, 5 / 8),
    },
    -_T: {"H": (_H, -_H, _H), "N": (0, 0, _H), "P": (1 / 4, 1 / 4, 1 / 4)},
}
_RECTANGULAR = {"X": (_H, 0, 0), "Y": (0, _H, 0), "M": (_H, _H, 0), "Z": (0, 0, _H), "R": (_H,) * 3}


class Path(NamedTuple):
    """Wave vectors, (n, d), and the names of some of them by their numbers."""

    wave_vectors: Floats
    labels: dict[int, str]

    def at(self, places: Floats) -> Floats:
        """The wave vectors at numbers that need not be whole."""
        numbers = np.arange(len(self.wave_vectors))
        return np.column_stack([np.interp(places, numbers, part) for part in self.wave_vectors.T])


def wave_path(given: Any, lattice: Floats, steps: int) -> Path:
    """From an array, or from letters with so many steps between each two."""
    if isinstance(given, str):
        return _named_path(given.upper().replace("Γ", "G"), lattice, steps)
    dim, unit = lattice.shape[1], np.linalg.norm(lattice, axis=1).max()
    try:
        vectors = np.atleast_2d(np.asarray(given).astype(np.float64, casting="same_kind"))
    except (TypeError, ValueError):
        vectors = np.zeros(0)
    if vectors.shape[1:] != (dim,) or not (len(vectors) and np.isfinite(vectors).all()):
        raise ValueError(
            f'The wave vectors must be finite numbers of shape (n, {dim}), or a path like "GXMG".'
        )
    across = vectors - vectors @ lattice.T @ dual_vectors(lattice)
    if np.abs(across).max() > 1e-4 * max(np.abs(vectors).max(), 1 / unit):
        raise ValueError(
            "A wave vector has a part across the lattice vectors, where the body does not repeat. "
            "Set that part to zero."
        )
    return Path(vectors, {})


def named_points(lattice: Floats) -> dict[str, Floats]:
    """The wave vectors of the points that have a name in this lattice."""
    count, lengths = len(lattice), np.linalg.norm(lattice, axis=1)
    cosines = (lattice @ lattice.T / np.outer(lengths, lengths))[np.triu_indices(count, 1)]
    is_equal = np.abs(lengths / lengths[0] - 1) < _ALIKE
    points: dict[str, Any] = {"G": (0, 0, 0)}
    if np.allclose(cosines, 0, atol=_ALIKE):
        points |= _RECTANGULAR
    for cosine, (first, second) in _HEXAGONAL.items():
        if (
            count > 1
            and is_equal[1]
            and np.allclose(cosines, [cosine, 0, 0][: len(cosines)], 0, _ALIKE)
        ):
            points |= {"M": (_H, 0, 0), "K": (first, second, 0)}
            points |= {"A": (0, 0, _H), "L": (_H, 0, _H), "H": (first, second, _H)}
    for cosine, own in _CUBIC.items():
        if count == 3 and is_equal.all() and np.allclose(cosines, cosine, 0, _ALIKE):
            points |= own
    reciprocal = 2 * np.pi * dual_vectors(lattice)
    return {name: p[:count] @ reciprocal for name, p in points.items() if not any(p[count:])}


def _named_path(letters: str, lattice: Floats, steps: int) -> Path:
    points = named_points(lattice)
    names = [letter for letter in letters if letter not in " -–,"]
    if not names or not set(names) <= set(points):
        raise ValueError(
            f"The path {letters!r} needs points that this lattice has: {', '.join(points)}. Only "
            "rectangular, hexagonal and cubic lattices have names. For others, give wave vectors."
        )
    legs = [
        np.linspace(points[start], points[end], steps, endpoint=False)
        for start, end in itertools.pairwise(names)
    ]
    labels = {steps * number: name.replace("G", "Γ") for number, name in enumerate(names)}
    return Path(np.vstack([*legs, points[names[-1]]]), labels)
