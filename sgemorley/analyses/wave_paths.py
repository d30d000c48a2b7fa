"""Wave vectors: given by the user, or along a path between the named points of a lattice."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from sgemorley.arrays import Floats
from sgemorley.mesh.periodic.lattice import dual_vectors

_ALIKE = 1e-3  # lengths and cosines that differ by less are equal
_MOST_WAVE_VECTORS = 10**6  # on a named path. At a second for each, they would take weeks.
_ROUND_OFF = 1e-13  # of a wave vector, within which it lies on the reciprocal lattice

# Points in units of the reciprocal vectors. The keys are the cosines between the lattice vectors.
_HEXAGONAL_K = {-1 / 2: (1 / 3, 1 / 3), 1 / 2: (2 / 3, 1 / 3)}
# The face-centred and the body-centred cube, as listed by Setyawan and Curtarolo (2010).
_CUBIC = {
    1 / 2: {
        "X": (1 / 2, 0, 1 / 2),
        "L": (1 / 2, 1 / 2, 1 / 2),
        "W": (1 / 2, 1 / 4, 3 / 4),
        "K": (3 / 8, 3 / 8, 3 / 4),
        "U": (5 / 8, 1 / 4, 5 / 8),
    },
    -1 / 3: {"H": (1 / 2, -1 / 2, 1 / 2), "N": (0, 0, 1 / 2), "P": (1 / 4, 1 / 4, 1 / 4)},
}
# Every lattice with right angles has the names of a cube, with X along a₁.
_RECTANGULAR = {
    "X": (1 / 2, 0, 0),
    "Y": (0, 1 / 2, 0),
    "M": (1 / 2, 1 / 2, 0),
    "Z": (0, 0, 1 / 2),
    "R": (1 / 2, 1 / 2, 1 / 2),
}


class Path(NamedTuple):
    """Wave vectors in the order in which they are visited.

    Attributes:
        wave_vectors: (n, d).
        labels: The names of the named points, by their numbers.
        jumps: The numbers of the wave vectors from which no leg leads to the next.
    """

    wave_vectors: Floats
    labels: dict[int, str]
    jumps: tuple[int, ...] = ()

    def at(self, places: Floats) -> Floats:
        """The wave vectors at numbers that need not be whole."""
        numbers = np.arange(len(self.wave_vectors))
        return np.column_stack([np.interp(places, numbers, part) for part in self.wave_vectors.T])

    def joined(self) -> "Path":
        """The path as a diagram shows it: each jump has no length, and one label for both ends."""
        vectors = self.wave_vectors.copy()
        labels = dict(self.labels)
        for jump in self.jumps:
            vectors[jump + 1 :] -= vectors[jump + 1] - vectors[jump]
            labels[jump + 1] = f"{labels.pop(jump)}|{labels[jump + 1]}"
        return Path(vectors, labels)


def wave_path(given: Any, lattice: Floats, steps: int) -> Path:
    """The path through an array of wave vectors, or through named points in `steps` a leg."""
    if isinstance(given, str):
        return _named_path(given.upper().replace("Γ", "G"), lattice, steps)
    dim = lattice.shape[1]
    period = np.linalg.norm(lattice, axis=1).max()
    try:
        vectors = np.atleast_2d(np.asarray(given).astype(np.float64, casting="same_kind"))
    except (TypeError, ValueError):
        vectors = np.zeros(0)
    if vectors.shape[1:] != (dim,) or not (len(vectors) and np.isfinite(vectors).all()):
        raise ValueError(
            f'The wave vectors must be finite numbers of shape (n, {dim}), or a path like "GXMG".'
        )
    across = vectors - vectors @ lattice.T @ dual_vectors(lattice)
    if np.abs(across).max() > 1e-4 * max(np.abs(vectors).max(), 1 / period):
        raise ValueError(
            "A wave vector has a part across the lattice vectors, where the body does not repeat. "
            "Set that part to zero."
        )
    return Path(vectors, {})


def named_points(lattice: Floats) -> dict[str, Floats]:
    """The wave vectors of the points that have a name in this lattice."""
    count = len(lattice)
    lengths = np.linalg.norm(lattice, axis=1)
    cosines = (lattice @ lattice.T / np.outer(lengths, lengths))[np.triu_indices(count, 1)]
    is_equal = np.abs(lengths / lengths[0] - 1) < _ALIKE
    points: dict[str, Any] = {"G": (0, 0, 0)}
    if np.allclose(cosines, 0, atol=_ALIKE):
        points |= _RECTANGULAR
    for cosine, (first, second) in _HEXAGONAL_K.items():
        if (
            count > 1
            and is_equal[1]
            and np.allclose(cosines, [cosine, 0, 0][: len(cosines)], 0, _ALIKE)
        ):
            points |= {"M": (1 / 2, 0, 0), "K": (first, second, 0)}
            points |= {"A": (0, 0, 1 / 2), "L": (1 / 2, 0, 1 / 2), "H": (first, second, 1 / 2)}
    for cosine, own in _CUBIC.items():
        if count == 3 and is_equal.all() and np.allclose(cosines, cosine, 0, _ALIKE):
            points |= own
    reciprocal = 2 * np.pi * dual_vectors(lattice)
    return {name: p[:count] @ reciprocal for name, p in points.items() if not any(p[count:])}


def nearest_equivalent(wave_vector: Floats, lattice: Floats) -> Floats:
    """The wave vector less a reciprocal one, with phases k·aᵢ from -π to π. Its waves are equal."""
    turns = lattice @ wave_vector / (2 * np.pi)
    rest = turns - np.rint(turns)
    rest[np.abs(rest) <= _ROUND_OFF * np.abs(turns)] = 0
    return 2 * np.pi * rest @ dual_vectors(lattice)


def missed_points(path: Path, lattice: Floats) -> dict[str, Floats]:
    """The halves of reciprocal vectors that a path leaves out, of those in its line or plane.

    Bands are level there, so the edges of gaps tend to lie there. The keys describe the points.
    """
    names = named_points(lattice)
    directions = np.linalg.pinv(path.wave_vectors, 1e-9) @ path.wave_vectors
    missed = {}
    for halves in itertools.product((0, 1 / 2), repeat=len(lattice)):
        point = 2 * np.pi * np.array(halves) @ dual_vectors(lattice)
        is_in_span = np.linalg.norm(point @ directions - point) <= 1e-6 * np.linalg.norm(point)
        if is_in_span and not _is_equivalent(point, path.wave_vectors, lattice).any():
            own = [name for name in names if _is_equivalent(point, names[name], lattice)]
            text = own[0] if own else f"k = ({', '.join(f'{part:.6g}' for part in point)})"
            missed[text] = point
    return missed


def _is_equivalent(point: Floats, wave_vectors: Floats, lattice: Floats) -> Any:
    """Whether each of the wave vectors differs from the point by a reciprocal vector."""
    turns = (wave_vectors - point) @ lattice.T / (2 * np.pi)
    return np.all(np.abs(turns - np.rint(turns)) < 1e-9, axis=-1)


def _named_path(letters: str, lattice: Floats, steps: int) -> Path:
    points = named_points(lattice)
    sections = _sections(letters)
    names = "".join(sections)
    if not names or not set(names) <= set(points):
        raise ValueError(
            f"The path {letters!r} needs points that this lattice has: {', '.join(points)}. Only "
            "rectangular, hexagonal and cubic lattices have names. For others, give wave vectors."
        )
    if (len(names) - len(sections)) * int(steps) > _MOST_WAVE_VECTORS:
        raise ValueError(
            f"steps={steps} gives more than {_MOST_WAVE_VECTORS:,} wave vectors, each of which is "
            "a solve. Use fewer steps: more are added by themselves where a gap is in doubt."
        )
    vectors: list[Floats] = []
    labels = {}
    ends = []
    for section in sections:
        for start, end in itertools.pairwise(section):
            labels[len(vectors)] = start.replace("G", "Γ")
            vectors.extend(np.linspace(points[start], points[end], steps, endpoint=False))
        labels[len(vectors)] = section[-1].replace("G", "Γ")
        ends.append(len(vectors))
        vectors.append(points[section[-1]])
    return Path(np.array(vectors), labels, tuple(ends[:-1]))


def _sections(letters: str) -> list[str]:
    """The unbroken parts of a path. A comma breaks it, unless one stands after every letter."""
    parts = re.findall("[^,]+", re.sub("[ –-]", "", letters))
    return ["".join(parts)] if all(len(part) == 1 for part in parts) else parts
