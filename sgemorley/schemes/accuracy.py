"""What the solvers must know of a model to tell when a solution is accurate."""

from collections.abc import Sequence

import numpy as np

from sgemorley.model.model import Model
from sgemorley.parallel import largest, total

# A rigid motion has no stress, and an incompressible body under pressure barely moves. Each
# quantity is therefore measured against no less than this fraction of what the other implies.
_FLOOR = 1e-6


def relative_changes(
    model: Model, changes: Sequence[float], motion: float, stress: float
) -> tuple[float, float]:
    """The largest changes in u and in the stress, over the largest u and the largest stress."""
    stiffness = largest(model.comm, model.materials.mu) / model.geometry.length
    scales = np.maximum(
        [motion, stress], _FLOOR * np.array([stress / stiffness, motion * stiffness])
    )
    relative = changes / np.maximum(scales, np.finfo(float).tiny)
    return float(relative[0]), float(relative[1])


def stiffness_contrast(model: Model) -> float:
    """The largest μ (1 + ι²/h²) of any cell over the least, with h the mean height of the cells."""
    heights = model.geometry.heights[: model.geometry.num_owned]
    height_sum, count = total(model.comm, [heights.sum(), heights.size])
    stiffness = model.materials.mu * (1 + (model.materials.iota * count / height_sum) ** 2)
    return largest(model.comm, stiffness) * largest(model.comm, 1 / stiffness)
