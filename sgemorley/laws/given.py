"""The arrays and rotations that users give to a law."""

from typing import Any, overload

import numpy as np

from sgemorley.arrays import Floats


def as_array(name: str, value: Any, *shapes: tuple[int, ...]) -> Floats:
    """The value as finite numbers of one of the shapes."""
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers.") from error
    if array.shape not in shapes:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs {' or '.join(map(str, shapes))}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is NaN or infinite.")
    return array


def as_rotation(R: Any) -> Floats:
    """R as an exact 3 × 3 rotation. A 2 × 2 one turns about z."""
    given, turn = as_array("R", R, (3, 3), (2, 2)), np.eye(3)
    turn[: len(given), : len(given)] = given
    if (misfit := np.abs(turn.T @ turn - np.eye(3)).max()) > 1e-5:
        raise ValueError(f"R is no rotation: RᵀR differs from the identity by {misfit:.1g}.")
    if np.linalg.det(turn) < 0:
        raise ValueError("R is no rotation but a reflection: its determinant is -1.")
    left, _, right = np.linalg.svd(turn)  # mends entries that were typed with six digits
    return left @ right


@overload
def turned(tensor: Floats, turn: Floats) -> Floats: ...
@overload
def turned(tensor: None, turn: Floats) -> None: ...
def turned(tensor: Floats | None, turn: Floats) -> Floats | None:
    """The tensor with each of its indices turned."""
    if tensor is not None:
        for _ in range(tensor.ndim):
            tensor = np.tensordot(tensor, turn, (0, 1))
    return tensor
