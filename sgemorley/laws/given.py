"""The arrays and rotations that users give to a law. A first axis numbers the points."""

from typing import Any

import numpy as np

from sgemorley.arrays import Floats


def as_arrays(name: str, values: Any, *shapes: tuple[int, ...]) -> Floats:
    """A value at each point, as finite numbers of one of the shapes."""
    try:
        arrays = np.asarray(values).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers.") from error
    if arrays.shape[1:] not in shapes:
        raise ValueError(
            f"{name} has shape {arrays.shape[1:]}, but needs {' or '.join(map(str, shapes))}."
        )
    if not np.isfinite(arrays).all():
        raise ValueError(f"{name} has an entry that is NaN or infinite.")
    return arrays


def as_rotations(R: Any) -> Floats:
    """R at each point, as an exact 3 × 3 rotation. A 2 × 2 one turns about z."""
    given = as_arrays("R", R, (3, 3), (2, 2))
    turns = np.tile(np.eye(3), (len(given), 1, 1))
    turns[:, : given.shape[1], : given.shape[1]] = given
    if (misfit := np.abs(turns.swapaxes(1, 2) @ turns - np.eye(3)).max(initial=0)) > 1e-5:
        raise ValueError(f"R is no rotation: RᵀR differs from the identity by {misfit:.1g}.")
    if np.any(np.linalg.det(turns) < 0):
        raise ValueError("R is no rotation but a reflection: its determinant is -1.")
    left, _, right = np.linalg.svd(turns)  # mends entries that were typed with six digits
    return left @ right


def turned(tensors: Any, turns: Any) -> Floats:
    """The tensor at each point, with each of its indices turned by the matrix there."""
    result = np.asarray(tensors)
    shape = result.shape
    for _ in shape[1:]:
        first_last = result.reshape(shape[0], 3, 3 ** (len(shape) - 2)).swapaxes(1, 2)
        result = first_last @ np.swapaxes(turns, 1, 2)
    return result.reshape(shape)
